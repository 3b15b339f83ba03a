"""A segment is a file of Kafka record batches, as their producers sent them, each with its CRC.

`FIRST.log` has every offset from FIRST on. `FIRST-END.log` is what compaction kept of the offsets
from FIRST up to END.
"""

import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from aiokafka.record.default_records import DefaultRecordBatch

from stream_risk.schema.errors import ServiceError

_HEADER = struct.Struct(">qiib4xhi8xqqhii")
_UNCOUNTED_BYTES = 12  # a batch's length leaves out its offset and the length itself
_LARGEST_BATCH = 1 << 28
# A small offset, a length, an epoch and the version: where a batch could begin.
_BEGINNING = re.compile(rb"(?=\0\0.{6}[\0-\x0f].{3}\0.{3}\x02)", re.DOTALL)


class Header(NamedTuple):
    offset: int
    length: int
    epoch: int
    version: int
    attributes: int
    last_delta: int
    latest_stamp: int
    producer: int
    producer_epoch: int
    sequence: int
    records: int

    @property
    def end(self) -> int:
        return self.offset + self.last_delta + 1

    @property
    def size(self) -> int:
        return _UNCOUNTED_BYTES + self.length


def header_of(batch: bytes) -> Header | None:
    """Return the header if these bytes are exactly one batch, and its CRC is right."""
    if len(batch) < _HEADER.size:
        return None
    header = Header(*_HEADER.unpack_from(batch))
    whole = header.version == 2 and header.size == len(batch)
    return header if whole and DefaultRecordBatch(batch).validate_crc() else None


def placed(batch: bytes, offset: int, epoch: int) -> bytes:
    """Give a batch its offset and its leader epoch, which the CRC does not cover."""
    return b"".join([offset.to_bytes(8), batch[8:12], epoch.to_bytes(4), memoryview(batch)[16:]])


class Index(NamedTuple):
    ends: "array[int]"
    """The offset that follows each batch."""
    places: "array[int]"
    """The byte at which each batch begins, and then the byte that follows the last."""

    @classmethod
    def empty(cls) -> "Index":
        return cls(array("q"), array("q", [0]))

    def add(self, header: Header) -> None:
        self.ends.append(header.end)
        self.places.append(self.places[-1] + header.size)


@dataclass(eq=False)
class Segment:
    path: Path
    first: int
    end: int
    size: int
    compacted: bool = False

    @classmethod
    def named(cls, folder: Path, first: int, end: int | None = None) -> "Segment":
        """With `end`, it is a compacted one."""
        name = f"{first:020}.log" if end is None else f"{first:020}-{end:020}.log"
        return cls(folder / name, first, end or first, 0, end is not None)

    def batches(self) -> Iterator[tuple[Header, bytes]]:
        """Yield every batch, and raise if any is damaged or missing."""
        size, end = 0, self.first
        for header, batch in self.sound_batches():
            size, end = size + header.size, header.end
            yield header, batch
        if (size, end) != (self.size, self.end):
            raise self.damaged(size)

    def sound_batches(self) -> Iterator[tuple[Header, bytes]]:
        """Yield the batches that come before the first fault."""
        end = self.first
        with self.path.open("rb") as file:
            while start := file.read(_UNCOUNTED_BYTES):
                length = int.from_bytes(start[8:])
                header = header_of(batch := start + file.read(min(length, _LARGEST_BATCH)))
                if not header or (header.offset < end if self.compacted else header.offset != end):
                    return
                end = header.end
                yield header, batch

    def has_batch_after(self, place: int) -> bool:
        """A write that was cut short is the last thing in its file. Other damage is not."""
        rest = self.read(place, self.size)
        starts = (found.start() for found in _BEGINNING.finditer(rest))
        return any(
            header_of(rest[at : at + _UNCOUNTED_BYTES + int.from_bytes(rest[at + 8 : at + 12])])
            for at in starts
        )

    def read(self, start: int, stop: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def damaged(self, place: int) -> ServiceError:
        return ServiceError(
            f"{self.path} is damaged at byte {place}, or the file after it is missing: "
            "restore the folder from a backup"
        )


def segments_in(folder: Path) -> list[Segment]:
    """Return them in order, having removed what an interrupted compaction left behind."""
    found = []
    for path in folder.iterdir():
        if name := re.fullmatch(r"(\d{20})(?:-(\d{20}))?\.log", path.name):
            found.append(Segment.named(folder, int(name[1]), int(name[2]) if name[2] else None))
            found[-1].size = path.stat().st_size
        elif path.suffix == ".draft":
            path.unlink()
    kept: list[Segment] = []
    for segment in sorted(found, key=lambda one: (one.first, -one.end)):
        if kept and segment.first < kept[-1].end:
            segment.path.unlink()
            continue
        if kept and not kept[-1].compacted:
            kept[-1].end = segment.first
        elif kept and kept[-1].end != segment.first:
            raise kept[-1].damaged(kept[-1].size)
        kept.append(segment)
    return kept
