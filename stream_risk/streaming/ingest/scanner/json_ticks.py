"""Reads a tick that is a flat ASCII object with no escapes, for a known symbol.

A price may be in quotes, a time may be a whole number, the symbol may be the key, and a byte order
mark or a registry's prefix may come first. Other fields may hold any scalar, or a list of scalars.
"""

from typing import Any

import numpy as np

from stream_risk.kernels.jit import inlined, kernel
from stream_risk.streaming.ingest.scanner.values import (
    BYTES,
    DOUBTFUL,
    FAILED,
    SYMBOLS,
    TICKS,
    UNNAMED,
    big_endian,
    read_count,
    read_number,
    read_time,
    signed,
    slot_of,
    symbol_in_key,
)

# A key is known by its first seven letters.
_SYMBOL, _TIME, _PRICE, _BID, _ASK, _STATUS, _DELETED, _PAYLOAD, _OPERATION = (
    int.from_bytes(key) for key in b"symbol time price bid ask status __delet payload op".split()
)
_NULL, _TRUE, _FALSE, _BYTE_ORDER_MARK = (
    int.from_bytes(word) for word in (b"null", b"true", b"false", b"\xef\xbb\xbf")
)
_QUOTE, _COMMA, _COLON, _POINT, _PLUS, _MINUS, _ZERO, _EXPONENT = b'",:.+-0e'
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _ESCAPE = b"{}[]\\"


@inlined
def _past_spaces(data: Any, at: int) -> int:
    while data[at] == 32 or data[at] == 10 or data[at] == 13 or data[at] == 9:
        at += 1
    return at


@inlined
def _string_end(data: Any, at: int) -> int:
    """Return the place of the quote that closes the string which opens at `at`."""
    if data[at] != _QUOTE:
        return FAILED
    at += 1
    while 32 <= data[at] < 127 and data[at] != _QUOTE and data[at] != _ESCAPE:
        at += 1
    return at if data[at] == _QUOTE else FAILED


@inlined
def _past_digits(data: Any, at: int, most: int) -> int:
    end = at
    while end < at + most and _ZERO <= data[end] <= _ZERO + 9:
        end += 1
    return end


@inlined
def _past_scalar(data: Any, at: int) -> int:
    """Return the place after a value that is not needed. The caller refuses any further digit."""
    if data[at] == _QUOTE:
        close = _string_end(data, at)
        return FAILED if close == FAILED else close + 1
    if data[at] > _ZERO + 9:
        if big_endian(data, at, 4) in (_NULL, _TRUE):
            return at + 4
        return at + 5 if big_endian(data, at, 5) == _FALSE else FAILED
    start = at + (data[at] == _MINUS)
    end = _past_digits(data, start, 20)
    sound = end > start and (data[start] != _ZERO or end == start + 1)
    if data[end] == _POINT:
        start, end = end + 1, _past_digits(data, end + 1, 20)
        sound &= end > start
    if signed(data[end]) | 32 == _EXPONENT:
        start = end + 1 + (data[end + 1] == _PLUS or data[end + 1] == _MINUS)
        end = _past_digits(data, start, 2)
        sound &= end > start
    return end if sound else FAILED


@inlined
def _past_extra(data: Any, at: int) -> int:
    """Return the place after a scalar or a list of them."""
    if data[at] != _OPEN_LIST:
        return _past_scalar(data, at)
    at = _past_spaces(data, at + 1)
    more = data[at] != _CLOSE_LIST
    while more:
        after = _past_scalar(data, at)
        if after == FAILED:
            return FAILED
        at = _past_spaces(data, after)
        more = data[at] == _COMMA
        at = _past_spaces(data, at + more)
    return at + 1 if data[at] == _CLOSE_LIST else FAILED


@inlined
def _price(data: Any, at: int) -> tuple[float, int]:
    """Return a price, or 0 for a null, and the place after it."""
    if data[at] > _ZERO + 9:
        return 0.0, at + 4 if big_endian(data, at, 4) == _NULL else FAILED
    quoted = data[at] == _QUOTE
    value, at = read_number(data, at + quoted)
    sound = at != FAILED and value > 0 and (not quoted or data[at] == _QUOTE)
    return value, at + quoted if sound else FAILED


@inlined
def _tick(data: Any, at: int, end: int, text: Any, starts: Any, slots: Any) -> Any:
    """Return the tick's symbol number, time and price.

    The number is `UNNAMED` if the tick has no symbol, and `FAILED` if it is unusual.
    """
    number, time, price, bid, ask = UNNAMED, np.nan, 0.0, 0.0, 0.0
    if data[at] != _OPEN:
        at += 5 if data[at] == 0 else 3 * (big_endian(data, at, 3) == _BYTE_ORDER_MARK)
    at = _past_spaces(data, at)
    wanted = _OPEN
    while at < end and data[at] == wanted:
        at, wanted = _past_spaces(data, at + 1), _COMMA
        close = _string_end(data, at)
        if close == FAILED or data[_past_spaces(data, close + 1)] != _COLON:
            return FAILED, time, price
        key = big_endian(data, at + 1, min(close - at - 1, 7))
        at = _past_spaces(data, _past_spaces(data, close + 1) + 1)
        if key == _SYMBOL:
            close = _string_end(data, at)
            sound = close != FAILED and number == UNNAMED
            if sound:
                number = slots[slot_of(data, at + 1, close, text, starts, slots)]
            sound, at = sound and number != FAILED, close + 1
        elif key == _TIME:
            sound, close = np.isnan(time), _string_end(data, at)
            if data[at] != _QUOTE:
                time, at = read_count(data, at)
            elif close != FAILED:
                time, at = read_time(data, at + 1, close), close + 1
            sound &= not np.isnan(time)
        elif key == _PRICE:
            sound = price == 0
            price, at = _price(data, at)
        elif key == _BID:
            sound = bid == 0
            bid, at = _price(data, at)
        elif key == _ASK:
            sound = ask == 0
            ask, at = _price(data, at)
        else:
            quoted, sound = data[at] == _QUOTE, key != _PAYLOAD
            if key == _STATUS:
                sound = not quoted or signed(data[at + 1]) | 32 not in DOUBTFUL
            elif key == _DELETED:
                sound = quoted and big_endian(data, at + 1, 6) == _FALSE << 8 | _QUOTE
            elif key == _OPERATION:  # it may be a Debezium event
                sound = False
            at = _past_extra(data, at)
        if not sound or at == FAILED:
            return FAILED, time, price
        at = _past_spaces(data, at)
    closed = at < end and data[at] == _CLOSE and _past_spaces(data, at + 1) >= end
    if not closed or np.isnan(time) or not (price or (bid and ask)):
        return FAILED, time, price
    return number, time, price or (bid + ask) / 2


@kernel(f"{BYTES}, {SYMBOLS}, {TICKS}")
def read(
    data: Any, text: Any, starts: Any, slots: Any, spans: Any, numbers: Any, columns: Any
) -> None:
    """Fill in a tick for each record. Its number is `FAILED` if it is unusual."""
    for record in range(len(numbers)):
        key, key_size = spans[record, 0], spans[record, 1]
        at, size = spans[record, 2], spans[record, 3]
        number = FAILED
        if size:
            number, time, price = _tick(data, at, at + size, text, starts, slots)
            columns[0, record], columns[1, record] = time, price
        if number == UNNAMED:
            number = symbol_in_key(data, key, key_size, text, starts, slots)
        numbers[record] = number
