"""Finds the records in Kafka's batches, and has their values read."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from stream_risk.kernels.jit import VECTOR, inlined, kernel
from stream_risk.streaming.feeds.layouts import Layout
from stream_risk.streaming.ingest.scanner import json_ticks
from stream_risk.streaming.ingest.scanner.values import (
    BYTES,
    FAILED,
    big_endian,
    read_varint,
    slots_of,
)
from stream_risk.streaming.ingest.ticks import Scanned
from stream_risk.streaming.kafka.batches import Packed

_LONGEST_TICK = 1024
# Places in the header of a record batch, and the attribute for time stamps that the broker set.
_LENGTH, _ATTRIBUTES, _FIRST_STAMP, _LAST_STAMP, _RECORDS = 8, 22, 27, 35, 61
_BROKER_TIME = 8
_SCHEMA_HEADER = np.frombuffer(b"__value_schema_id", np.uint8)
# Every loop stops at a zero byte or a known end, and no fixed step goes further than this past it.
_PADDING = bytes(64)
# Records of more Avro schemas than this, in one fetch, are left to the slower decoders.
_SCHEMAS = 4


class Scanner:
    def __init__(
        self,
        symbols: list[str],
        renames: Callable[[], int] = int,
        layouts: Mapping[int, Layout] | None = None,
    ) -> None:
        """Compile what is needed, which takes some seconds unless numba has it in its cache.

        Args:
            symbols: The known symbols. They may be appended to later, or renamed.
            renames: Counts the renames.
            layouts: The Avro schemas that have been fetched, by id, if there is a registry.
        """
        self._symbols, self._renames, self._known = symbols, renames, (-1, 0)
        self._layouts = layouts
        if layouts is not None:
            self._read_avro = import_module(f"{__package__}.avro_ticks").read

    def __call__(self, packed: Packed) -> Scanned | None:
        """Return a tick for each record, with a negative number if it is unusual.

        None means that the records could not be told apart.
        """
        if self._known != (now := (len(self._symbols), self._renames())):
            names = [symbol.encode() for symbol in self._symbols]
            text = np.frombuffer(b"".join(names), np.uint8)
            starts = np.cumsum([0, *map(len, names)])
            self._table, self._known = (text, starts, slots_of(text, starts)), now
        data = np.frombuffer(b"".join([*packed.decompressed(), _PADDING]), np.uint8)
        numbers, columns = np.empty(packed.size, np.int64), np.empty((3, packed.size))
        spans = np.empty((packed.size, 4), np.int64)
        if _find(data, len(data) - len(_PADDING), spans, columns[2]) != packed.size:
            return None
        arguments = data, *self._table, spans, numbers, columns
        json_ticks.read(*arguments)
        tried = -1
        for _ in range(_SCHEMAS if self._layouts else 0):
            if not len(left := np.flatnonzero(numbers[tried + 1 :] == FAILED)):
                break
            tried += 1 + int(left[0])
            schema_id = int.from_bytes(data[spans[tried, 2] :][:5].tobytes())
            if self._layouts and (layout := self._layouts.get(schema_id)) is not None:
                self._read_avro(*arguments, schema_id, layout)
        return Scanned(numbers, *columns)


@inlined
def _names_schema(data: Any, at: int, end: int) -> bool:
    """Whether a record's headers may name a schema, in which case its value has no prefix."""
    count, at = read_varint(data, at)
    for _ in range(count):
        size, at = read_varint(data, at)
        if not 0 <= size <= end - at:
            return True
        same = 0
        while same < min(size, len(_SCHEMA_HEADER)) and data[at + same] == _SCHEMA_HEADER[same]:
            same += 1
        size, at = read_varint(data, at + size)
        if same == len(_SCHEMA_HEADER) or size > end - at:
            return True
        at += max(size, 0)
    return False


@kernel(f"{BYTES}, i8, i8[:, ::1], {VECTOR}")
def _find(data: Any, size: int, spans: Any, stamps: Any) -> int:
    """Fill in each record's span and time stamp, and count them. An unusual value has no size."""
    batch = count = 0
    while batch + _RECORDS <= size:
        stop = min(batch + _LENGTH + 4 + big_endian(data, batch + _LENGTH, 4), size)
        by_broker = data[batch + _ATTRIBUTES] & _BROKER_TIME != 0
        stamp = big_endian(data, batch + (_LAST_STAMP if by_broker else _FIRST_STAMP), 8)
        record = batch + _RECORDS
        while record < stop:
            length, at = read_varint(data, record)
            record = at + length
            if length <= 0 or record > stop or count == len(stamps):
                return FAILED
            later, at = read_varint(data, at + 1)
            key_size, key = read_varint(data, read_varint(data, at)[1])
            if max(key_size, 0) >= record - key:
                return FAILED
            value_size, at = read_varint(data, key + max(key_size, 0))
            usual = 0 < value_size <= min(_LONGEST_TICK, record - at)
            if not usual or _names_schema(data, at + value_size, record):
                value_size = 0
            spans[count, 0], spans[count, 1] = key, key_size
            spans[count, 2], spans[count, 3] = at, value_size
            stamps[count] = (stamp if by_broker else stamp + later) / 1000
            count += 1
        batch = stop
    return count
