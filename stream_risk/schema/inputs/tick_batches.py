"""Many ticks at once, as columns.

This only recognises ticks that `decoding.TICKS` would accept too. Whatever it is not sure of is
left to that decoder, which alone gives reasons.
"""

import re
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_risk.schema.decoding import MAX_ITEMS
from stream_risk.schema.fields import MAX_MAGNITUDE
from stream_risk.schema.inputs.prices import VOID
from stream_risk.schema.inputs.spellings import EPOCH, microseconds

_Positive = Annotated[float, msgspec.Meta(gt=0, le=MAX_MAGNITUDE)]
_Text = Annotated[str, msgspec.Meta(pattern=r"^(?=[0.]*[1-9])[0-9]{1,15}(\.[0-9]{1,40})?\Z")]
"""A price in quotes that is also above zero and within the limit."""
_Standing = Annotated[str, msgspec.Meta(pattern=f"(?i)^(?!{VOID.removeprefix('(?i)^')})")]


class _Tick(msgspec.Struct, gc=False):
    symbol: str
    time: str | int | float
    price: _Positive | _Text | None = None
    bid: _Positive | _Text | None = None
    ask: _Positive | _Text | None = None
    status: _Standing | int | None = None
    deleted: Literal["false"] | None = msgspec.field(default=None, name="__deleted")


class TickColumns(NamedTuple):
    symbols: list[str]
    """Not checked: a symbol that is already known is valid."""
    times: NDArray[np.float64]
    prices: NDArray[np.float64]
    """NaN for a tick with no price and no two-sided quote."""


_DECODE = msgspec.json.Decoder(list[_Tick]).decode
_MOMENTS = list[Annotated[datetime, msgspec.Meta(tz=True)]]
_ZEROED, _FINER = str.maketrans("123456789", "0" * 9), re.compile(r"(?<=\.[0-9]{6})[0-9]+")
_SECONDS = re.compile(r"(?<=^.{16}:)[0-9]{2}(\.[0-9]+)?")
_MAX_BYTES = 8 << 20
# From this many, reading times as an array of letters pays for its overhead.
_MANY = 64


def of_objects(values: list[bytes]) -> TickColumns | None:
    """A tick for each value, if every one is a flat JSON object that looks like a tick."""
    joined = b"\0".join(values)
    # Each value starts with its only brace, so no object can span two values or share one.
    letters = np.frombuffer(joined, np.uint8)
    braces = np.flatnonzero(letters == ord("{"))
    if len(braces) != len(values) or braces[0] != 0 or b"[" in joined:
        return None
    if np.count_nonzero(letters == 0) != len(values) - 1 or letters[braces[1:] - 1].any():
        return None
    columns = _columns(b"[%b]" % b"\n,".join(values))
    return columns if columns and len(columns.symbols) == len(values) else None


def of_array(value: bytes) -> TickColumns | None:
    """The ticks of one JSON array of flat objects."""
    columns = _columns(value) if value.count(b"[") == 1 else None
    flat = columns and len(columns.symbols) == value.count(b"{") <= MAX_ITEMS
    return columns if flat else None


def _columns(array: bytes) -> TickColumns | None:
    try:
        if len(array) > _MAX_BYTES or b"\\" in array or not (array.isascii() or array.decode()):
            return None
        ticks = _DECODE(array)
        times = _seconds([tick.time for tick in ticks])
    except (msgspec.DecodeError, TypeError, ValueError, OverflowError):
        return None
    prices = np.array([tick.price for tick in ticks], float)
    if len(quoted := np.flatnonzero(np.isnan(prices))):
        sides = np.array([(ticks[n].bid, ticks[n].ask) for n in quoted.tolist()], float)
        prices[quoted] = sides.sum(axis=1) / 2
    return TickColumns([tick.symbol for tick in ticks], times, prices)


def _seconds(times: list[Any]) -> NDArray[np.float64]:
    """Digits beyond the microsecond are cut off, as Pydantic does. msgspec would round them."""
    if times and not isinstance(times[0], str):
        return np.array([microseconds(time) for time in times], np.int64) / 1e6  # None raises
    joined = "\n".join(times)
    if len(times) >= _MANY and (found := _within_a_minute(times, joined)) is not None:
        return found
    if "0" * 7 in joined.translate(_ZEROED):
        times = _FINER.sub("", joined).split("\n")
    return np.fromiter(map(datetime.timestamp, msgspec.convert(times, _MOMENTS)), float, len(times))


def _within_a_minute(times: list[str], joined: str) -> NDArray[np.float64] | None:
    """For times that are written like the first but for the digits of their seconds."""
    first, seconds = times[0], _SECONDS.search(times[0])
    if not seconds or len(joined) + 1 != len(times) * (len(first) + 1) or not joined.isascii():
        return None
    letters = np.frombuffer(f"{joined}\n".encode(), np.uint8).reshape(len(times), -1)
    varies = np.zeros(letters.shape[1], np.bool_)
    varies[seconds.start() : seconds.end()] = [letter != "." for letter in seconds[0]]
    digits = letters[:, varies] - np.uint8(ord("0"))
    if ((letters != letters[0]) & ~varies).any() or digits.max() > 9 or digits[:, 0].max() > 5:
        return None
    (minute,) = msgspec.convert([_SECONDS.sub("00", first)], _MOMENTS)
    places = min(digits.shape[1], 8)
    micro = digits[:, :places] @ 10.0 ** np.arange(7, 7 - places, -1)
    return np.asarray((micro + (minute - EPOCH) // timedelta(microseconds=1)) / 1e6)
