"""How other systems write the sides, statuses and fields of a position record.

Topics, files and the Python API all read them through this module, so they read a row alike. A
field that could change what a record means is honoured, or the record is refused with its name.
Any other field is dropped.

A name is known as it stands, or by its `core`: `fill_status` is a status. A field with an unknown
name is never obeyed, but it gets the record refused if it seems to contradict it.
"""

from functools import lru_cache
from typing import Any

from stream_risk.schema.inputs.position_fields import Fields, read_kind, reader_of
from stream_risk.schema.inputs.position_words import (
    HOLDING_SIDES,
    LIVE,
    TELLING,
    TRADE_SIDES,
    VOID,
    all_of,
    core,
    has_clue,
    hinted_sign,
    hints_void,
    is_elsewhere,
    plain,
    split,
    words,
)
from stream_risk.schema.inputs.spellings import moment, number

__all__ = ["HOLDING_SIDES", "LIVE", "TRADE_SIDES", "VOID", "plain", "words"]


TERMS = ("strike", "expiry", "right", "multiplier", "currency")
"""Terms of the instrument that a record may repeat. They must agree with the declared ones."""

TIME_FROM = "time_from"
"""A revision keeps this field if its time is only that of a stamp, and so of the sending."""
STAMPS = ("timestamp", "datetime")

_OWN = words("book symbol quantity change trade_id price fx_rate time date revision")
_RESPELT = {plain(field): field for field in _OWN}
"""The record's own fields in another case or punctuation. They must not contradict it."""
_SYNONYMS: dict[str, str] = (
    all_of(
        "tradeno tradenumber traderef transactionid executionid execid fillid dealid", "trade_id"
    )
    | all_of("tradeprice executionprice execprice fillprice lastpx px", "price")
    | all_of("tradetime transacttime executiontime exectime executedat timestamp datetime", "time")
    | all_of("tradedate asofdate asof positiondate", "date")
    | all_of("rev revisionnumber revisionno tradeversion", "revision")
    | all_of("exchangerate", "fx_rate")
    | all_of("strike strikeprice", "strike")
    | all_of("expiry expirydate expiration expirationdate", "expiry")
    | all_of("right putcall callput putorcall optiontype", "right")
    | all_of("multiplier contractsize contractmultiplier pointvalue", "multiplier")
    | all_of("currency ccy", "currency")
    | all_of("optionstrike instrumentstrike contractstrike strikepx", "strike")
    | all_of("optionright instrumentright contractright", "right")
    | all_of("instrumentmultiplier", "multiplier")
    | all_of("timefrom", TIME_FROM)
)
"""Other names, which count only where the field itself is missing."""

_PARTS = words("instrument contract option order trade execution fill")
"""An object under such a name has more of the record's fields."""


@lru_cache(maxsize=1024)
def meaningful(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those names of extra fields that are known to say what a position record means."""
    return tuple(n for n in names if plain(n) in _RESPELT or plain(n) in _SYNONYMS or reader_of(n))


@lru_cache(maxsize=1024)
def _sorted_out(names: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names that are always read, and those that are read only if their value is telling."""
    read = dict.fromkeys((*meaningful(names), *filter(has_clue, names)))
    return tuple(read), tuple(n for n in names if n not in read and not is_elsewhere(n))


def noteworthy(extra: Fields, nested: bool = False) -> Fields:
    """Return the extra fields that may change what a record means, by their names or values."""
    read, others = _sorted_out(tuple(extra))
    said = {name: extra[name] for name in read}
    for name in others:
        if isinstance(value := extra[name], str) and value.lower() in TELLING:
            said[name] = value
    for name in () if nested else (*read, *others):
        if type(value := extra[name]) is dict and plain(name) in _PARTS:
            said |= noteworthy({f"{name}.{key}": inner for key, inner in value.items()}, True)
    return said


def field_of(name: str) -> str:
    """Return the record's own field that a name stands for, or else the name."""
    return _RESPELT.get(plain(name)) or _SYNONYMS.get(plain(name)) or name


def respelt(own: Fields, extra: Fields) -> tuple[Fields, dict[str, str]]:
    """Rewrite a position record in the record's own fields.

    Args:
        own: The record's own fields that were given.
        extra: The other fields that are `noteworthy`.

    Returns:
        The fields, in which a side has become a sign and a void status a `cancel`; and for each
        field that came under another name, that name.

    Raises:
        ValueError: With the name of a field that cannot be obeyed.
    """
    fields, names = dict(own), {}
    given = [(name, plain(name), value) for name, value in extra.items() if value not in (None, "")]
    for name, key, value in sorted(given, key=lambda item: item[1] not in _RESPELT):
        if field := _RESPELT.get(key) or _SYNONYMS.get(key):
            if isinstance(value, bool):
                raise ValueError(f"{name}: {field} cannot be true or false")
            if field not in fields:
                fields[field], names[field] = _read(field, value), name
            elif key in _RESPELT and field != "time" and not _same(fields[field], value):
                raise ValueError(f"{name}: contradicts {names.get(field, field)}")
    for name, _, value in given:
        before = set(fields)
        try:
            if read := reader_of(name):
                read(fields, value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        names |= dict.fromkeys(fields.keys() - before, name)
    _apply_side(fields, names)
    if "cancel" in names and not {"order", "ord"}.isdisjoint(split(names["cancel"])):
        _check_unfilled(names["cancel"], extra)
    for field in ("price", "trade_id") if "quantity" in fields else ():
        # Beside a holding, these are a mark, and the batch that it was sent in.
        if plain(names.get(field, field)) in _SYNONYMS:
            del fields[field]
    _apply_status(fields, names)
    for name, key, value in () if fields.get("cancel") else given:
        if key not in _RESPELT and key not in _SYNONYMS and reader_of(name) in (None, read_kind):
            _check_hints(fields, names, name, value)
    if "revision" in fields and plain(names.get("time", "")) in STAMPS:
        fields[TIME_FROM] = "stamp"
    return fields, names


def _check_unfilled(name: str, extra: Fields) -> None:
    """What was filled of an order stands, though the rest of it is cancelled."""
    for other, value in extra.items():
        if reader_of(other) and core(str(value)) in ("f", "fill", "filled", "executed", "trade"):
            raise ValueError(f"{name}: the order is void, but {other} says that this was filled")


def _check_hints(fields: Fields, names: dict[str, str], name: str, value: Any) -> None:
    """Refuse a record that a field seems to contradict, though it is too unclear to be obeyed."""
    if not isinstance(value, str | bool):
        return
    if hints_void(name, value):
        raise ValueError(
            f"{name}: {str(value)[:40]!r} may mean that the record does not count; say so in "
            "status, or leave this field out"
        )
    sign = 0 if "side" in names else hinted_sign(name, value, "change" in fields)
    change = fields.get("change")
    if sign and not (isinstance(change, int | float) and change * sign >= 0):
        raise ValueError(
            f"{name}: {str(value)[:40]!r} may be the side; give it as side, or leave this field out"
        )


def _read(field: str, value: Any) -> Any:
    """A time may be a count, and an amount may be text, under any name."""
    if field == "time":
        return moment(value) or value
    amount = number(value) if field in ("quantity", "change") else None
    return value if amount is None else amount


def _same(ours: Any, theirs: Any) -> bool:
    return bool(ours == theirs) or str(ours) == str(theirs)


def _apply_side(fields: Fields, names: dict[str, str]) -> None:
    side, field = fields.pop("side", ""), "quantity" if "quantity" in fields else "change"
    if not side or field not in fields or fields.keys() >= {"quantity", "change"}:
        return
    if side == "s":
        if field == "quantity" and "trade_id" not in fields:
            raise ValueError(
                f"{names['side']}: 'S' could be a sale or a short holding; write sell or short"
            )
        side = "sell"
    sign, amount = TRADE_SIDES.get(side) or HOLDING_SIDES[side], fields.pop(field)
    if type(amount) not in (int, float):
        raise ValueError(f"{names.get(field, field)}: Input should be a valid number")
    if amount < 0 < sign:
        raise ValueError(f"{names['side']}: {side!r} does not go with a negative amount")
    fields["change" if side in TRADE_SIDES or _is_fill(fields, names) else field] = sign * abs(
        amount
    )


def _is_fill(fields: Fields, names: dict[str, str]) -> bool:
    """Whether a long or a short is the side of a trade, as it is beside a trade's own id."""
    has_id = fields.get("trade_id", "-") != "-"
    is_batch = plain(names.get("trade_id", "")) == "transactionid"
    return has_id and not is_batch and "position" not in plain(names["side"])


def _apply_status(fields: Fields, names: dict[str, str]) -> None:
    """A deleted row of trades is a cancel. A deleted row of holdings leaves none."""
    if fields.pop("deleted", False):
        if "quantity" in fields and "trade_id" not in fields:
            fields["quantity"] = 0.0
            fields.pop("price", None)
        else:
            fields["cancel"], names["cancel"] = True, names["deleted"]
    if fields.get("cancel") and "trade_id" not in fields:
        raise ValueError(
            f"{names.get('cancel', 'cancel')}: the record is void, and has no trade_id to say "
            "which trade it cancels; it is not counted"
        )
    is_trade = "change" in fields and not fields.get("cancel")
    if fields.pop("amended", False) and is_trade and "revision" not in fields:
        raise ValueError(f"{names['amended']}: an amended trade needs its trade_id and a revision")
