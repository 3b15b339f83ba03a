"""How other systems write the sides, statuses and fields of a position record.

Topics, files and the Python API all read them through this module, so they read a row alike. A
field that could change what a record means is honoured, or the record is refused with its name.
Any other field is dropped.

A name is known as it stands, or by its `core`: `fill_status` is a status. A field with an unknown
name is never obeyed, but it gets the record refused if it seems to contradict it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from stream_risk.schema.inputs.position_words import (
    AMENDED,
    HOLDING_SIDES,
    LIVE,
    TELLING,
    TRADE_SIDES,
    UNFINISHED,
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

Fields = dict[str, Any]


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

_Read = Callable[[Fields, Any], None]


def _flag(value: Any) -> bool:
    word = plain(str(value))
    if word not in ("true", "t", "yes", "y", "1", "10", "false", "f", "no", "n", "0", "00"):
        raise ValueError("must be true or false")
    return word[0] in "ty1"


def _set_side(fields: Fields, side: str) -> None:
    known = fields.setdefault("side", side)
    signs = {**TRADE_SIDES, **HOLDING_SIDES, "s": -1}
    if side not in signs:
        raise ValueError("must be buy, sell, long or short")
    if {known, side} <= TRADE_SIDES.keys() and signs[known] != signs[side]:
        raise ValueError("contradicts the side")
    if known in TRADE_SIDES or side not in TRADE_SIDES:  # "sell" beside "long" closes a holding
        return
    fields["side"] = side


def _side(fields: Fields, value: Any) -> None:
    _set_side(fields, plain(str(value)))


def _status(fields: Fields, value: Any) -> None:
    word = plain(str(value))
    word = word if word in LIVE else core(str(value))
    if word in ("closed", "flat") and fields.get("quantity") == 0:
        return
    if word in ("add", "added") and "change" in fields:
        return
    if word in VOID:
        fields["cancel"] = True
    elif word in AMENDED:
        fields["amended"] = True
    elif word not in LIVE:
        raise ValueError(f"{str(value)[:40]!r} does not say whether the record counts")


def _holding_status(fields: Fields, value: Any) -> None:
    """Beside a trade, it only says what the trade left."""
    if "quantity" in fields and fields.keys().isdisjoint(("trade_id", "side")):
        _status(fields, value)


def _coded(statuses: dict[str, str], otherwise: _Read) -> _Read:
    """FIX writes a status as one character. Those not given here are about orders, not trades."""

    def read(fields: Fields, value: Any) -> None:
        code = str(value).upper()
        (_status if len(code) == 1 else otherwise)(fields, statuses.get(code, value))

    return read


def _action(fields: Fields, value: Any) -> None:
    """Some systems write a side here, and others a status."""
    is_side = (word := plain(str(value))) in TRADE_SIDES or word in HOLDING_SIDES or word == "s"
    (_side if is_side else _status)(fields, value)


def _kind(fields: Fields, value: Any) -> None:
    """A name that also has harmless uses, such as `"type": "margin"` or `"state": "NY"`."""
    word, first = core(str(value)), (*split(str(value)), "")[0]
    if word in VOID or word in AMENDED:
        _status(fields, value)
    elif word in ("call", "put"):
        fields.setdefault("right", word)
    elif word in ("dividend", "interest", "fee", "split") or word in UNFINISHED:
        raise ValueError(f"{str(value)[:40]!r} is neither a holding nor a trade")
    elif len(word) > 2 and (word in TRADE_SIDES or word in HOLDING_SIDES):
        _set_side(fields, word)
    elif first in ("buy", "sell"):
        _set_side(fields, first)


def _operation(fields: Fields, value: Any) -> None:
    """Change-data capture writes c, r, u or d for create, read, update or delete."""
    if value == "d":
        fields["deleted"] = True
    elif value not in ("c", "r", "u"):
        _action(fields, value)


def _switch(meaning: str, when: bool = True) -> _Read:
    def read(fields: Fields, value: Any) -> None:
        if _flag(value) == when:
            fields[meaning] = True

    return read


def _either(true: str, false: str) -> _Read:
    return lambda fields, value: _set_side(fields, true if _flag(value) else false)


def _short(fields: Fields, value: Any) -> None:
    if _flag(value):
        _set_side(fields, "short")


def _amount(fields: Fields, value: Any) -> None:
    """A second amount is harmless only if it repeats the first."""
    own = fields.get("change", fields.get("quantity"))
    try:
        agrees = own is None or abs(float(value)) == abs(float(own))
    except (TypeError, ValueError, OverflowError):
        agrees = False
    if not agrees:
        raise ValueError("differs from the record's amount; give the one that counts")


def _filled_so_far(fields: Fields, value: Any) -> None:
    own, total = fields.get("change", fields.get("quantity")), number(str(value))
    if isinstance(own, float) and total is not None and abs(total) < abs(own):
        raise ValueError("is less than the record's amount; give what was filled")


def _sign(fields: Fields, value: Any) -> None:
    if str(value) in ("-", "-1", "-1.0"):
        _set_side(fields, "short")


def _reference(fields: Fields, value: Any) -> None:
    is_none = plain(str(value)) in ("0", "00", "false", "no", "n")
    if not is_none and str(value) != str(fields.get("trade_id")):
        raise ValueError("to cancel or amend a trade, give its trade_id with cancel or revision")


def _whole_book(fields: Fields, value: Any) -> None:
    raise ValueError("this is about a whole book, so it needs a record with no symbol")


_READERS: dict[str, _Read] = (
    all_of("side tradeside orderside buysell buyorsell bs longshort direction positionside", _side)
    | all_of("status tradestatus orderstatus execstatus", _status)
    | all_of("tradestate orderstate fillstate execstate executionstate bookingstate", _status)
    | all_of("positionstatus positionstate", _holding_status)
    | all_of("ordstatus", _coded(all_of("1 2", "filled"), _status))
    | all_of("exectype", _coded(all_of("1 2 F", "filled") | {"G": "amend", "H": "void"}, _kind))
    | all_of("exectranstype", _coded({"0": "new", "1": "void", "2": "amend"}, _kind))
    | all_of("action tradeaction", _action)
    | all_of("type tradetype transactiontype txntype event eventtype state kind", _kind)
    | all_of("transaction positiontype", _kind)
    | all_of("sign", _sign)
    | all_of("cumqty cumulativeqty cumulativequantity", _filled_so_far)
    | all_of("op operation", _operation)
    | all_of("isbuy buy", _either("buy", "sell"))
    | all_of("issell sell", _either("sell", "buy"))
    | all_of("short isshort", _short)
    | all_of(
        "cancel cancelled canceled iscancel iscancelled iscanceled cancelflag void voided isvoid "
        "bust busted reversed rejected",
        _switch("cancel"),
    )
    | all_of("delete deleted isdeleted", _switch("deleted"))
    | all_of("active isactive", _switch("deleted", when=False))
    | all_of("amend amended isamendment correction iscorrection", _switch("amended"))
    | all_of("deletedat", lambda fields, _: fields.update(deleted=True))
    | all_of("cancelledat canceledat voidedat", lambda fields, _: fields.update(cancel=True))
    | all_of("qty shares filled filledqty filledquantity fillqty lastqty executedqty", _amount)
    | all_of(
        "origtradeid originaltradeid execrefid replaces corrects amends cancels reverses reversal",
        _reference,
    )
    | all_of("holdings moveto", _whole_book)
)


# An order's size is not its fill's, and an order that has been filled is no longer active.
_BY_CORE = {key: read for key, read in _READERS.items() if read is not _amount and key != "active"}


@lru_cache(maxsize=4096)
def _reader(name: str) -> _Read | None:
    return _READERS.get(plain(name)) or _BY_CORE.get(core(name))


@lru_cache(maxsize=1024)
def meaningful(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those names of extra fields that are known to say what a position record means."""
    return tuple(n for n in names if plain(n) in _RESPELT or plain(n) in _SYNONYMS or _reader(n))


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
            if read := _reader(name):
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
        if key not in _RESPELT and key not in _SYNONYMS and _reader(name) in (None, _kind):
            _check_hints(fields, names, name, value)
    if "revision" in fields and plain(names.get("time", "")) in STAMPS:
        fields[TIME_FROM] = "stamp"
    return fields, names


def _check_unfilled(name: str, extra: Fields) -> None:
    """What was filled of an order stands, though the rest of it is cancelled."""
    for other, value in extra.items():
        if _reader(other) and core(str(value)) in ("f", "fill", "filled", "executed", "trade"):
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
