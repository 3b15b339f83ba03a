"""How other systems write the sides, statuses and fields of a position record.

Topics, files and the Python API all read them through this module, so they read a row alike. A
field that could change what a record means is honoured, or the record is refused with its name.
Any other field is dropped.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from stream_risk.schema.spellings import moment, number

Fields = dict[str, Any]


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Return a name or a word in lower case, without punctuation: `Trade-ID` is `tradeid`."""
    return "".join(letter for letter in text[:64].casefold() if letter.isalnum())


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _all(text: str, meaning: Any) -> dict[str, Any]:
    return dict.fromkeys(text.split(), meaning)


TRADE_SIDES: Mapping[str, int] = _all(
    "buy b bought bot buytocover cover buytoopen buytoclose bto btc purchase kauf achat compra", 1
) | _all(
    "sell sold sld sale sellshort shortsell shortsale ss selltoopen selltoclose sto stc "
    "sellshortexempt verkauf vente venta",
    -1,
)
"""The sign of each side that makes a record a trade, by its `plain` spelling."""
HOLDING_SIDES: Mapping[str, int] = {"long": 1, "l": 1, "short": -1}
"""These only give the sign, so a `quantity` stays a holding. A lone S could be of either kind."""

VOID = words(
    "cancel cancelled canceled cancellation cxl canc tradecancel void voided bust busted "
    "rejected expired delete deleted removed reversed storniert storno annule"
)
"""The statuses of a trade that does not count, by their `plain` spellings."""
LIVE = words(
    "filled fill partial partialfill partiallyfilled executed done complete completed "
    "confirmed affirmed matched allocated cleared booked settled unsettled pendingsettlement "
    "verified accepted open active live valid ok new trade position holding create created "
    "insert update updated ausgefuhrt ausgeführt"
)
"""The statuses of a record that counts as it stands."""
_AMENDED = words(
    "amend amended amendment correct corrected correction tradecorrect modify modified "
    "replace replaced"
)

TERMS = ("strike", "expiry", "right", "multiplier", "currency")
"""Terms of the instrument that a record may repeat. They must agree with the declared ones."""

_OWN = words("book symbol quantity change trade_id price fx_rate time date revision")
_RESPELT = {plain(field): field for field in _OWN}
"""The record's own fields in another case or punctuation. They must not contradict it."""
_SYNONYMS: dict[str, str] = (
    _all("tradeno tradenumber traderef transactionid executionid execid fillid dealid", "trade_id")
    | _all("tradeprice executionprice execprice fillprice lastpx px", "price")
    | _all("tradetime transacttime executiontime exectime executedat timestamp datetime", "time")
    | _all("tradedate asofdate asof positiondate", "date")
    | _all("rev revisionnumber revisionno tradeversion", "revision")
    | _all("exchangerate", "fx_rate")
    | _all("strike strikeprice", "strike")
    | _all("expiry expirydate expiration expirationdate", "expiry")
    | _all("right putcall callput putorcall optiontype", "right")
    | _all("multiplier contractsize contractmultiplier pointvalue", "multiplier")
    | _all("currency ccy", "currency")
)
"""Other names, which count only where the field itself is missing."""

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
    if word in VOID:
        fields["cancel"] = True
    elif word in _AMENDED:
        fields["amended"] = True
    elif word not in LIVE:
        raise ValueError(f"{str(value)[:40]!r} does not say whether the record counts")


def _action(fields: Fields, value: Any) -> None:
    """Some systems write a side here, and others a status."""
    is_side = (word := plain(str(value))) in TRADE_SIDES or word in HOLDING_SIDES or word == "s"
    (_side if is_side else _status)(fields, value)


def _kind(fields: Fields, value: Any) -> None:
    """A name that also has harmless uses, such as `"type": "margin"` or `"state": "NY"`."""
    word, first = plain(str(value)), plain([*str(value).replace("_", " ").split(), ""][0])
    if word in VOID or word in _AMENDED:
        _status(fields, value)
    elif word in ("call", "put"):
        fields.setdefault("right", word)
    elif word in ("dividend", "interest", "fee", "split", "pending", "working", "submitted"):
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


def _reference(fields: Fields, value: Any) -> None:
    if value not in (0, False) and str(value) != str(fields.get("trade_id")):
        raise ValueError("to cancel or amend a trade, give its trade_id with cancel or revision")


def _whole_book(fields: Fields, value: Any) -> None:
    raise ValueError("this is about a whole book, so it needs a record with no symbol")


_READERS: dict[str, _Read] = (
    _all("side tradeside orderside buysell buyorsell bs longshort direction positionside", _side)
    | _all("status tradestatus orderstatus ordstatus execstatus tradestate", _status)
    | _all("action tradeaction", _action)
    | _all("type tradetype transactiontype txntype exectype event eventtype state kind", _kind)
    | _all("op operation", _operation)
    | _all("isbuy buy", _either("buy", "sell"))
    | _all("issell sell", _either("sell", "buy"))
    | _all("short isshort", _short)
    | _all(
        "cancel cancelled canceled iscancel iscancelled iscanceled cancelflag void voided isvoid "
        "bust busted reversed rejected",
        _switch("cancel"),
    )
    | _all("delete deleted isdeleted", _switch("deleted"))
    | _all("active isactive", _switch("deleted", when=False))
    | _all("amend amended isamendment correction iscorrection", _switch("amended"))
    | _all("deletedat", lambda fields, _: fields.update(deleted=True))
    | _all("cancelledat canceledat voidedat", lambda fields, _: fields.update(cancel=True))
    | _all("qty shares filled filledqty filledquantity fillqty lastqty executedqty", _amount)
    | _all(
        "origtradeid originaltradeid execrefid replaces corrects amends cancels reverses reversal",
        _reference,
    )
    | _all("holdings moveto", _whole_book)
)


@lru_cache(maxsize=1024)
def meaningful(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those names of extra fields that may change what a position record means."""
    tables = _RESPELT, _SYNONYMS, _READERS
    return tuple(name for name in names if any(plain(name) in table for table in tables))


def field_of(name: str) -> str:
    """Return the record's own field that a name stands for, or else the name."""
    return _RESPELT.get(plain(name)) or _SYNONYMS.get(plain(name)) or name


def respelt(own: Fields, extra: Fields) -> tuple[Fields, dict[str, str]]:
    """Rewrite a position record in the record's own fields.

    Args:
        own: The record's own fields that were given.
        extra: The other fields that are `meaningful`.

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
    for name, key, value in given:
        before = set(fields)
        try:
            if key in _READERS:
                _READERS[key](fields, value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        names |= dict.fromkeys(fields.keys() - before, name)
    _apply_side(fields, names)
    for field in ("price", "trade_id") if "quantity" in fields else ():
        # Beside a holding, these are a mark, and the batch that it was sent in.
        if plain(names.get(field, field)) in _SYNONYMS:
            del fields[field]
    _apply_status(fields, names)
    return fields, names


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
    fields["change" if side in TRADE_SIDES else field] = sign * abs(amount)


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
