"""Reads ticks straight from Kafka's bytes into arrays, with no Python object for any of them.

This recognises only the plainest ticks, which the slower ways read alike: flat ASCII objects with
no escapes, exponents or nulls, for known symbols. A price may be in quotes, a time may be a whole
number, the symbol may be the key, and a byte order mark or a registry's prefix may come first. At
anything else it gives up. Importing it compiles it, or loads it from numba's cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stream_risk.kernels.jit import NUMBERS, inlined, kernel
from stream_risk.schema.inputs.spellings import FIRST_SECOND, LAST_SECOND, PER_SECOND
from stream_risk.streaming.ingest.ticks import Scanned
from stream_risk.streaming.kafka.batches import Packed

_BYTES = "Array(u1, 1, 'C', True)"
_FAILED, _UNNAMED = -1, -2
_LONGEST_TICK = 1024
# Up to this many digits are held exactly, and so is the power of ten. Their ratio rounds correctly.
_DIGITS = 15
_TENS = 10.0 ** np.arange(_DIGITS + 1)
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_DAYS) - _MONTH_DAYS
_TIME_SHAPE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_SYMBOL, _TIME, _PRICE, _BID, _ASK = (
    int.from_bytes(key) for key in (b"symbol", b"time", b"price", b"bid", b"ask")
)
# A key is known by its first seven letters.
_STATUS, _DELETED, _FALSE, _BYTE_ORDER_MARK = (
    int.from_bytes(word) for word in (b"status", b"__delet", b'false"', b"\xef\xbb\xbf")
)
# The first letters, in lower case, of a `status` that may take the price back. See `prices.VOID`.
_DOUBTFUL = tuple(b" bcdrv")
_QUOTE, _COMMA, _COLON, _POINT, _PLUS, _MINUS, _ZERO, _OPEN, _CLOSE, _ESCAPE, _UTC = b'",:.+-0{}\\Z'
# Places in the header of a record batch, and the attribute for time stamps that the broker set.
_LENGTH, _ATTRIBUTES, _FIRST_STAMP, _LAST_STAMP, _RECORDS = 8, 22, 27, 35, 61
_BROKER_TIME = 8
# Every loop stops at a zero byte, and no fixed step goes further than this past one.
_PADDING = bytes(64)

# In compiled code `int` of a byte is unsigned, and mixed with a signed one it would make a float.
_signed: Any = np.int64


class Scanner:
    def __init__(self, symbols: list[str], renames: Callable[[], int] = int) -> None:
        """`symbols` may be appended to later, or renamed, which `renames` must then count."""
        self._symbols, self._renames, self._known = symbols, renames, (-1, 0)

    def __call__(self, packed: Packed) -> Scanned | None:
        if self._known != (now := (len(self._symbols), self._renames())):
            names = [symbol.encode() for symbol in self._symbols]
            text = np.frombuffer(b"".join(names), np.uint8)
            starts = np.cumsum([0, *map(len, names)])
            self._table, self._known = (text, starts, _slots(text, starts)), now
        data = np.frombuffer(b"".join([*packed.parts, _PADDING]), np.uint8)
        numbers, columns = np.empty(packed.size, np.int64), np.empty((3, packed.size))
        if _scan(data, len(data) - len(_PADDING), *self._table, numbers, columns) != packed.size:
            return None
        return Scanned(numbers, *columns)


@inlined
def _big_endian(data: Any, at: int, size: int) -> int:
    value = 0
    for place in range(at, at + size):
        value = value << 8 | _signed(data[place])
    return value


@inlined
def _varint(data: Any, at: int) -> tuple[int, int]:
    """Return Kafka's zigzag integer, and the place after it."""
    value = shift = 0
    while data[at] >= 128 and shift < 56:
        value, shift, at = value | _signed(data[at] & 127) << shift, shift + 7, at + 1
    value |= _signed(data[at]) << shift
    return value >> 1 ^ -(value & 1), at + 1


@inlined
def _past_spaces(data: Any, at: int) -> int:
    while data[at] == 32 or data[at] == 10 or data[at] == 13 or data[at] == 9:
        at += 1
    return at


@inlined
def _string_end(data: Any, at: int) -> int:
    """Return the place of the quote that closes the string which opens at `at`."""
    if data[at] != _QUOTE:
        return _FAILED
    at += 1
    while 32 <= data[at] < 127 and data[at] != _QUOTE and data[at] != _ESCAPE:
        at += 1
    return at if data[at] == _QUOTE else _FAILED


@inlined
def _digits(data: Any, at: int, most: int) -> tuple[int, int]:
    """Return the value of up to `most` digits, and how many there were."""
    value = count = 0
    while count < most and _ZERO <= data[at + count] <= _ZERO + 9:
        value, count = 10 * value + _signed(data[at + count]) - _ZERO, count + 1
    return value, count


@inlined
def _number(data: Any, at: int) -> tuple[float, int]:
    """Return an unsigned number and the place after it. The caller refuses any further digit."""
    whole, count = _digits(data, at, _DIGITS)
    if count == 0 or (count > 1 and data[at] == _ZERO):
        return 0.0, _FAILED
    if data[at + count] != _POINT:
        return float(whole), at + count
    part, places = _digits(data, at + count + 1, _DIGITS - count)
    end = at + count + 1 + places if places else _FAILED
    return (whole * _signed(_TENS[places]) + part) / _TENS[places], end


@inlined
def _seconds(data: Any, at: int, end: int) -> float:
    """Return an RFC 3339 time in seconds, cut to the microsecond, or NaN if it is not one."""
    if end - at <= len(_TIME_SHAPE):
        return np.nan
    for place, wanted in enumerate(_TIME_SHAPE):
        if not wanted <= data[at + place] <= wanted + 9 * (wanted == _ZERO):
            return np.nan
    year, month = _digits(data, at, 4)[0], _digits(data, at + 5, 2)[0]
    day, hour = _digits(data, at + 8, 2)[0], _digits(data, at + 11, 2)[0]
    minute, second = _digits(data, at + 14, 2)[0], _digits(data, at + 17, 2)[0]
    leap = year % 4 == 0  # within these years
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return np.nan
    if not 1 <= day <= _MONTH_DAYS[month] + (leap and month == 2):
        return np.nan
    at, micro = at + len(_TIME_SHAPE), 0
    if data[at] == _POINT:
        micro, places = _digits(data, at + 1, 6)
        if places == 0:
            return np.nan
        micro *= _signed(_TENS[6 - places])
        at += 1 + places + _digits(data, at + 1 + places, 3)[1]
    if data[at] != _UTC or at + 1 != end:
        hours, minutes = _digits(data, at + 1, 2), _digits(data, at + 4, 2)
        signed = (data[at] == _PLUS or data[at] == _MINUS) and data[at + 3] == _COLON
        if not (signed and at + 6 == end and hours[1] + minutes[1] == 4):
            return np.nan
        if hours[0] > 23 or minutes[0] > 59:
            return np.nan
        minute += (60 * hours[0] + minutes[0]) * (1 if data[at] == _MINUS else -1)
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month] + (leap and month > 2)
    whole = (((days + day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return float((whole * 1_000_000 + micro) / 1e6)


@inlined
def _counted(data: Any, at: int) -> tuple[float, int]:
    """Return the seconds in a whole count since 1970 of any unit, or NaN, and the place after."""
    count, size = _digits(data, at, 18)
    first = 0 if data[at] == _ZERO else size
    if size == 18 and _ZERO <= data[at + size] <= _ZERO + 9 and count < LAST_SECOND * 10**8:
        count, size = 10 * count, size + 1  # the last digit of nanoseconds is cut off anyway
    for unit in PER_SECOND:
        if first and FIRST_SECOND * unit <= count < LAST_SECOND * unit:
            micro = count // 1000 if unit > 10**6 else count * (10**6 // unit)
            return float(micro / 1e6), at + size
    return np.nan, at


@inlined
def _slot(data: Any, start: int, end: int, text: Any, starts: Any, slots: Any) -> int:
    """Return where a name is in an open hash table of symbol numbers, or where it would go."""
    mixed = 0
    for at in range(start, end):
        mixed = (mixed ^ _signed(data[at])) * 0x100000001B3
    slot = (mixed ^ mixed >> 29) & (len(slots) - 1)
    while slots[slot] != _FAILED:
        own, same = starts[slots[slot]], 0
        if starts[slots[slot] + 1] - own == end - start:
            while same < end - start and text[own + same] == data[start + same]:
                same += 1
            if same == end - start:
                break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel(f"{_BYTES}, {NUMBERS}")
def _slots(text: Any, starts: Any) -> Any:
    slots = np.full(4 << int(np.log2(len(starts))), _FAILED, np.int32)
    for number in range(len(starts) - 1):
        slots[_slot(text, starts[number], starts[number + 1], text, starts, slots)] = number
    return slots


@inlined
def _tick(data: Any, at: int, end: int, text: Any, starts: Any, slots: Any) -> Any:
    """Return the tick's symbol number, time and price.

    The number is `_UNNAMED` if the tick has no symbol, and `_FAILED` if it is unusual.
    """
    number, time, price, bid, ask = _UNNAMED, np.nan, 0.0, 0.0, 0.0
    if data[at] != _OPEN:
        at += 5 if data[at] == 0 else 3 * (_big_endian(data, at, 3) == _BYTE_ORDER_MARK)
    at = _past_spaces(data, at)
    wanted = _OPEN
    while at < end and data[at] == wanted:
        at, wanted = _past_spaces(data, at + 1), _COMMA
        close = _string_end(data, at)
        if close == _FAILED or data[_past_spaces(data, close + 1)] != _COLON:
            return _FAILED, time, price
        key = _big_endian(data, at + 1, min(close - at - 1, 7))
        at = _past_spaces(data, _past_spaces(data, close + 1) + 1)
        quoted = data[at] == _QUOTE
        if quoted and key not in (_PRICE, _BID, _ASK):
            close = _string_end(data, at)
            sound = close != _FAILED
            if sound and key == _SYMBOL:
                sound = number == _UNNAMED
                number = slots[_slot(data, at + 1, close, text, starts, slots)]
                sound &= number != _FAILED
            elif sound and key == _TIME:
                sound, time = np.isnan(time), _seconds(data, at + 1, close)
                sound &= not np.isnan(time)
            elif sound and key == _STATUS:
                sound = _signed(data[at + 1]) | 32 not in _DOUBTFUL
            elif sound and key == _DELETED:
                sound = _big_endian(data, at + 1, 6) == _FALSE
            at = close + 1
        elif key == _TIME:
            sound = np.isnan(time)
            time, at = _counted(data, at)
            sound &= not np.isnan(time)
        else:
            value, at = _number(data, at + quoted)
            sound = at != _FAILED and key not in (_SYMBOL, _DELETED)
            if sound and quoted:
                sound, at = data[at] == _QUOTE, at + 1
            if key == _PRICE:
                sound, price = sound and price == 0 < value, value
            elif key == _BID:
                sound, bid = sound and bid == 0 < value, value
            elif key == _ASK:
                sound, ask = sound and ask == 0 < value, value
        if not sound:
            return _FAILED, time, price
        at = _past_spaces(data, at)
    closed = at < end and data[at] == _CLOSE and _past_spaces(data, at + 1) >= end
    if not closed or np.isnan(time) or not (price or (bid and ask)):
        return _FAILED, time, price
    return number, time, price or (bid + ask) / 2


@kernel(f"{_BYTES}, i8, {_BYTES}, {NUMBERS}, i4[::1], {NUMBERS}, f8[:, ::1]")
def _scan(
    data: Any, size: int, text: Any, starts: Any, slots: Any, numbers: Any, columns: Any
) -> int:
    """Fill in a tick for each record, and count them."""
    batch = count = 0
    while batch + _RECORDS <= size:
        stop = min(batch + _LENGTH + 4 + _big_endian(data, batch + _LENGTH, 4), size)
        by_broker = data[batch + _ATTRIBUTES] & _BROKER_TIME != 0
        stamp = _big_endian(data, batch + (_LAST_STAMP if by_broker else _FIRST_STAMP), 8)
        record = batch + _RECORDS
        while record < stop:
            length, at = _varint(data, record)
            record = at + length
            if length <= 0 or record > stop or count == len(numbers):
                return _FAILED
            later, at = _varint(data, at + 1)
            key_size, key = _varint(data, _varint(data, at)[1])
            if max(key_size, 0) >= record - key:
                return _FAILED
            value_size, at = _varint(data, key + max(key_size, 0))
            if not 0 < value_size <= min(_LONGEST_TICK, record - at):
                return _FAILED
            number, time, price = _tick(data, at, at + value_size, text, starts, slots)
            if number == _UNNAMED and key_size > 0 and data[key] != _QUOTE and data[key] != _OPEN:
                number = slots[_slot(data, key, key + key_size, text, starts, slots)]
            if number < 0:
                return _FAILED
            numbers[count], columns[0, count], columns[1, count] = number, time, price
            columns[2, count] = (stamp if by_broker else stamp + later) / 1000
            count += 1
        batch = stop
    return count
