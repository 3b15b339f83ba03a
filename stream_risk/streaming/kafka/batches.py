"""Kafka records, and the batches in which a reader gives them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from aiokafka import codec
from aiokafka.record import MemoryRecords

# Places in the header of a record batch. The low bits of its attributes name the codec.
_LENGTH, _EPOCH, _CODEC, _COUNT, _RECORDS = 8, 12, 22, 57, 61
_DECODERS = (None, codec.gzip_decode, codec.snappy_decode, codec.lz4_decode, codec.zstd_decode)


class Raw(Protocol):
    """A record as it is in a Kafka batch."""

    offset: int
    timestamp: int | None
    value: bytes | None


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int | None
    value: bytes | None


def sent_at(record: Record, now: float, since: float = 0.0) -> float:
    """Return the record's time stamp if it lies between `since` and `now`, and otherwise `now`."""
    stamp = (record.timestamp or 0) / 1000
    return stamp if since < stamp < now else now


def stamp_of(record: "Record | Raw | Packed") -> float:
    """Return the record's time stamp in seconds, kept within the years that a date can show."""
    return min(max((record.timestamp or 0) / 1000, 0.0), 1e10)


class Packed(NamedTuple):
    """Whole record batches, as Kafka sent them."""

    parts: list[memoryview]
    size: int
    """The number of records."""
    end: int
    timestamp: int | None
    """The time stamp of the first record."""

    def counts(self) -> list[int]:
        """Return the number of records in each part."""
        return [int.from_bytes(part[_COUNT:_RECORDS]) for part in self.parts]

    def decompressed(self) -> Iterator[bytes | memoryview]:
        """Yield the pieces of the same batches with their records laid out plainly."""
        for part in self.parts:
            if decode := len(part) > _RECORDS and _DECODERS[part[_CODEC] & 7]:
                records = decode(part[_RECORDS:])
                length = (_RECORDS - _EPOCH + len(records)).to_bytes(4)
                yield from (part[:_LENGTH], length, part[_EPOCH:_RECORDS], records)
            else:
                yield part

    def unpack(self, parts: slice = slice(None)) -> list[Raw]:
        batches, records = MemoryRecords(b"".join(self.parts[parts])), []
        while batches.has_next():
            records += list(batches.next_batch())
        return records


class Batch(NamedTuple):
    topic: str
    partition: int
    raw: Sequence[Raw]
    packed: Packed | None = None
    """It takes the place of `raw` if the reader was asked for that."""

    @property
    def end(self) -> int:
        return self.packed.end if self.packed else self.raw[-1].offset + 1

    @property
    def size(self) -> int:
        return self.packed.size if self.packed else len(self.raw)

    @property
    def stamp(self) -> float:
        """The time stamp of the first record."""
        return stamp_of(self.packed or self.raw[0])

    def unpacked(self) -> Sequence[Raw]:
        return self.packed.unpack() if self.packed else self.raw

    def slices(self, size: int) -> Iterator["Batch"]:
        """Yield the records in order, in batches with about `size` bytes of values."""
        raw, start, filled = self.unpacked(), 0, 0
        for end, record in enumerate(raw, 1):
            filled += len(record.value or b"")
            if filled >= size or end == len(raw):
                yield Batch(self.topic, self.partition, raw[start:end])
                start, filled = end, 0

    def records(self) -> Iterator[Record]:
        return (
            Record(self.topic, self.partition, r.offset, r.timestamp, r.value)
            for r in self.unpacked()
        )
