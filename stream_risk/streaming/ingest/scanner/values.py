"""Compiled readers of numbers, times and symbols. Each takes the bytes and a place in them."""

from typing import Any

import numpy as np

from stream_risk.kernels.jit import NUMBERS, inlined, kernel
from stream_risk.schema.inputs.spellings import FIRST_SECOND, LAST_SECOND, PER_SECOND

BYTES = "Array(u1, 1, 'C', True)"
SYMBOLS = f"{BYTES}, {NUMBERS}, i4[::1]"
"""The names end to end, where each starts, and their `slots`."""
TICKS = f"i8[:, ::1], {NUMBERS}, f8[:, ::1]"
"""Each record's key, key size, value and value size; its symbol's number; its time and price."""
FAILED, UNNAMED = -1, -2
# Up to this many digits are held exactly, and so is the power of ten. Their ratio rounds correctly.
DIGITS = 15
TENS = 10.0 ** np.arange(DIGITS + 1)
# The first letters, in lower case, of a `status` that may take the price back. See `prices.VOID`.
DOUBTFUL = tuple(b" bcdrv")

_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_DAYS) - _MONTH_DAYS
_TIME_SHAPE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_QUOTE, _COLON, _POINT, _PLUS, _MINUS, _ZERO, _OPEN, _UTC = b'":.+-0{Z'

# In compiled code `int` of a byte is unsigned, and mixed with a signed one it would make a float.
signed: Any = np.int64


@inlined
def big_endian(data: Any, at: int, size: int) -> int:
    value = 0
    for place in range(at, at + size):
        value = value << 8 | signed(data[place])
    return value


@inlined
def read_varint(data: Any, at: int) -> tuple[int, int]:
    """Return a zigzag integer, as Kafka and Avro write them, and the place after it."""
    value = shift = 0
    while data[at] >= 128 and shift < 56:
        value, shift, at = value | signed(data[at] & 127) << shift, shift + 7, at + 1
    value |= signed(data[at]) << shift
    return value >> 1 ^ -(value & 1), at + 1


@inlined
def read_digits(data: Any, at: int, most: int) -> tuple[int, int]:
    """Return the value of up to `most` digits, and how many there were."""
    value = count = 0
    while count < most and _ZERO <= data[at + count] <= _ZERO + 9:
        value, count = 10 * value + signed(data[at + count]) - _ZERO, count + 1
    return value, count


@inlined
def read_number(data: Any, at: int) -> tuple[float, int]:
    """Return an unsigned number and the place after it. The caller refuses any further digit."""
    whole, count = read_digits(data, at, DIGITS)
    if count == 0 or (count > 1 and data[at] == _ZERO):
        return 0.0, FAILED
    if data[at + count] != _POINT:
        return float(whole), at + count
    part, places = read_digits(data, at + count + 1, DIGITS - count)
    end = at + count + 1 + places if places else FAILED
    return (whole * signed(TENS[places]) + part) / TENS[places], end


@inlined
def read_time(data: Any, at: int, end: int) -> float:
    """Return an RFC 3339 time in seconds, cut to the microsecond, or NaN if it is not one."""
    if end - at <= len(_TIME_SHAPE):
        return np.nan
    for place, wanted in enumerate(_TIME_SHAPE):
        if not wanted <= data[at + place] <= wanted + 9 * (wanted == _ZERO):
            return np.nan
    year, month = read_digits(data, at, 4)[0], read_digits(data, at + 5, 2)[0]
    day, hour = read_digits(data, at + 8, 2)[0], read_digits(data, at + 11, 2)[0]
    minute, second = read_digits(data, at + 14, 2)[0], read_digits(data, at + 17, 2)[0]
    leap = year % 4 == 0  # within these years
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return np.nan
    if not 1 <= day <= _MONTH_DAYS[month] + (leap and month == 2):
        return np.nan
    at, micro = at + len(_TIME_SHAPE), 0
    if data[at] == _POINT:
        micro, places = read_digits(data, at + 1, 6)
        if places == 0:
            return np.nan
        micro *= signed(TENS[6 - places])
        at += 1 + places + read_digits(data, at + 1 + places, 3)[1]
    if data[at] != _UTC or at + 1 != end:
        hours, minutes = read_digits(data, at + 1, 2), read_digits(data, at + 4, 2)
        has_sign = (data[at] == _PLUS or data[at] == _MINUS) and data[at + 3] == _COLON
        if not (has_sign and at + 6 == end and hours[1] + minutes[1] == 4):
            return np.nan
        if hours[0] > 23 or minutes[0] > 59:
            return np.nan
        minute += (60 * hours[0] + minutes[0]) * (1 if data[at] == _MINUS else -1)
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month] + (leap and month > 2)
    whole = (((days + day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return float((whole * 1_000_000 + micro) / 1e6)


@inlined
def in_seconds(count: int, unit: int) -> float:
    """Return a count since 1970 in seconds, or NaN. With a `unit` of 0, its size gives its unit."""
    for per_second in PER_SECOND:
        if unit in (0, per_second) and FIRST_SECOND <= count // per_second < LAST_SECOND:
            micro = count // 1000 if per_second > 10**6 else count * (10**6 // per_second)
            return float(micro / 1e6)
    return np.nan


@inlined
def read_count(data: Any, at: int) -> tuple[float, int]:
    """Return the seconds in a whole count since 1970 of any unit, or NaN, and the place after."""
    count, size = read_digits(data, at, 18)
    if size == 18 and _ZERO <= data[at + size] <= _ZERO + 9 and count < LAST_SECOND * 10**8:
        count, size = 10 * count, size + 1  # the last digit of nanoseconds is cut off anyway
    return (np.nan if data[at] == _ZERO else in_seconds(count, 0)), at + size


@inlined
def slot_of(data: Any, start: int, end: int, text: Any, starts: Any, slots: Any) -> int:
    """Return where a name is in an open hash table of symbol numbers, or where it would go."""
    mixed = 0
    for at in range(start, end):
        mixed = (mixed ^ signed(data[at])) * 0x100000001B3
    slot = (mixed ^ mixed >> 29) & (len(slots) - 1)
    while slots[slot] != FAILED:
        own, same = starts[slots[slot]], 0
        if starts[slots[slot] + 1] - own == end - start:
            while same < end - start and text[own + same] == data[start + same]:
                same += 1
            if same == end - start:
                break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def symbol_in_key(data: Any, key: int, size: int, text: Any, starts: Any, slots: Any) -> int:
    if size <= 0 or data[key] < 2 or data[key] == _QUOTE or data[key] == _OPEN:
        return FAILED
    return int(slots[slot_of(data, key, key + size, text, starts, slots)])


@kernel(f"{BYTES}, {NUMBERS}")
def slots_of(text: Any, starts: Any) -> Any:
    slots = np.full(4 << int(np.log2(len(starts))), FAILED, np.int32)
    for number in range(len(starts) - 1):
        slots[slot_of(text, starts[number], starts[number + 1], text, starts, slots)] = number
    return slots
