"""What each known field of another system says of a position: its side, its status or a doubt.

A reader takes the record's fields so far and one value. It adds what that value means, or raises
ValueError. `position_spellings` applies them to a whole record.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from stream_risk.schema.inputs.position_words import (
    AMENDED,
    HOLDING_SIDES,
    LIVE,
    TRADE_SIDES,
    UNFINISHED,
    VOID,
    all_of,
    core,
    plain,
    split,
)
from stream_risk.schema.inputs.spellings import number

Fields = dict[str, Any]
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


def read_kind(fields: Fields, value: Any) -> None:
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
    | all_of("exectype", _coded(all_of("1 2 F", "filled") | {"G": "amend", "H": "void"}, read_kind))
    | all_of("exectranstype", _coded({"0": "new", "1": "void", "2": "amend"}, read_kind))
    | all_of("action tradeaction", _action)
    | all_of("type tradetype transactiontype txntype event eventtype state kind", read_kind)
    | all_of("transaction positiontype", read_kind)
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
def reader_of(name: str) -> _Read | None:
    return _READERS.get(plain(name)) or _BY_CORE.get(core(name))
