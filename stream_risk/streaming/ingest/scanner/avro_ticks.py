"""Reads a tick that is a flat Avro record, by the `Layout` of its schema."""

from typing import Any

import numpy as np

from stream_risk.kernels.jit import inlined, kernel
from stream_risk.streaming.feeds.layouts import Role, Wire
from stream_risk.streaming.ingest.scanner.values import (
    BYTES,
    DOUBTFUL,
    FAILED,
    SYMBOLS,
    TENS,
    TICKS,
    UNNAMED,
    big_endian,
    in_seconds,
    read_number,
    read_time,
    read_varint,
    signed,
    slot_of,
    symbol_in_key,
)


@inlined
def _float(data: Any, at: int, size: int) -> float:
    """Return a little-endian float of 4 or 8 bytes."""
    bits = 0
    for place in range(size):
        bits |= signed(data[at + place]) << 8 * place
    if size == 8:
        return float(signed(bits).view(np.float64))
    return float(np.float64(np.uint32(bits).view(np.float32)))


@inlined
def _is_plain(data: Any, at: int, end: int) -> bool:
    plain = True
    for place in range(at, end):
        plain &= 32 <= data[place] < 127
    return plain


@inlined
def _tick(data: Any, at: int, end: int, layout: Any, text: Any, starts: Any, slots: Any) -> Any:
    """Return the tick's symbol number, time and price, as `json_ticks` does."""
    number, time, price, bid, ask = UNNAMED, np.nan, 0.0, 0.0, 0.0
    field = 0
    while field < len(layout):
        branches, branch = layout[field, 0], 0
        if branches:
            branch, at = read_varint(data, at)
            if not 0 <= branch < branches:
                return FAILED, time, price
        row, field = field + branch, field + max(branches, 1)
        wire, role, size = layout[row, 1], layout[row, 2], layout[row, 3]
        if wire == Wire.NULL:
            continue
        start, whole, value, sound = at, 0, 0.0, True
        if wire == Wire.FLOAT:
            value, at = _float(data, at, size), at + size
            sound = abs(value) < np.inf
        elif wire == Wire.FIXED:
            at += size
        elif wire == Wire.TEXT or wire == Wire.DECIMAL:
            length, start = read_varint(data, at)
            if not 0 <= length <= end - start:
                return FAILED, time, price
            at = start + length
            if wire == Wire.TEXT:
                sound = _is_plain(data, start, at)
            elif not 0 < length <= 8 or data[start] >= 128:
                sound = False
            else:
                whole = big_endian(data, start, length)
                value, sound = whole / TENS[size], whole < TENS[layout[row, 4]]
        else:
            whole, at = read_varint(data, at)
            value, sound = float(whole), at - start < 10
            if wire == Wire.ENUM:
                sound &= 0 <= whole < size
            elif wire == Wire.STAMP:
                sound &= not np.isnan(in_seconds(whole, size))
        if role == Role.SYMBOL:
            number = slots[slot_of(data, start, at, text, starts, slots)]
            sound &= number != FAILED
        elif role == Role.TIME:
            time = read_time(data, start, at) if wire == Wire.TEXT else in_seconds(whole, size)
        elif role == Role.STATUS:
            sound &= start == at or signed(data[start]) | 32 not in DOUBTFUL
        elif role != Role.NONE:
            if wire == Wire.TEXT:
                value, after = read_number(data, start)
                sound &= after == at
            sound &= 0 < value < TENS[-1]
            price = value if role == Role.PRICE else price
            bid = value if role == Role.BID else bid
            ask = value if role == Role.ASK else ask
        if not sound or at > end:
            return FAILED, time, price
    if at != end or np.isnan(time) or not (price or (bid and ask)):
        return FAILED, time, price
    return number, time, price or (bid + ask) / 2


@kernel(f"{BYTES}, {SYMBOLS}, {TICKS}, i8, i8[:, ::1]")
def read(
    data: Any,
    text: Any,
    starts: Any,
    slots: Any,
    spans: Any,
    numbers: Any,
    columns: Any,
    schema_id: int,
    layout: Any,
) -> None:
    """Fill in a tick for each record of this schema that has none yet."""
    for record in range(len(numbers)):
        key, key_size = spans[record, 0], spans[record, 1]
        at, size = spans[record, 2], spans[record, 3]
        if numbers[record] != FAILED or size <= 5 or big_endian(data, at, 5) != schema_id:
            continue
        number, time, price = _tick(data, at + 5, at + size, layout, text, starts, slots)
        if number == UNNAMED:
            number = symbol_in_key(data, key, key_size, text, starts, slots)
        numbers[record], columns[0, record], columns[1, record] = number, time, price
