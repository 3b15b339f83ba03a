"""One partition's log. A batch can be read only once it is on disk."""

import asyncio
import logging
import os
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from aiokafka.errors import OutOfOrderSequenceNumber
from aiokafka.record.default_records import DefaultRecord, DefaultRecordBatch

from stream_risk.local.disk.folder import sync, sync_folder, writing
from stream_risk.local.disk.segments import Header, Index, Segment, placed, segments_in
from stream_risk.schema.errors import ServiceError

log = logging.getLogger(__name__)

SEGMENT_BYTES = 8 << 20
"""A start reads two segments of each partition, and retention removes whole ones."""
_INDEXES, _PRODUCERS = 4, 1000
_IN_FLIGHT = 5  # the most batches that an idempotent producer may have unanswered
_SEQUENCES = 1 << 31


class Partition:
    def __init__(self, folder: Path, segment_bytes: int = SEGMENT_BYTES) -> None:
        self.folder, self._segment_bytes = folder, segment_bytes
        self.segments = segments_in(folder) if folder.is_dir() else []
        if not self.segments or self.segments[-1].compacted:
            raise ServiceError(f"{folder} lacks its newest file: restore the folder from a backup")
        self.waiting: set[asyncio.Event] = set()
        """Each is set when the log grows."""
        self._appending = asyncio.Lock()
        self._indexes: dict[Segment, Index] = {}
        self._producers: dict[int, deque[Header]] = {}
        self._newest = Index.empty()
        self._recover()

    @staticmethod
    def create(folder: Path) -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            Segment.named(folder, 0).path.touch()
            sync_folder(folder)
            sync_folder(folder.parent)

    @property
    def first(self) -> int:
        return self.segments[0].first

    @property
    def end(self) -> int:
        return self.segments[-1].end

    def _recover(self) -> None:
        """Drop a torn last write, and learn what each producer sent last."""
        *closed, last = self.segments
        if closed and not closed[-1].compacted:
            for header, _ in closed[-1].batches():
                self._remember(header)
        for header, _ in last.sound_batches():
            self._remember(header)
            self._newest.add(header)
            last.end = header.end
        sound = self._newest.places[-1]
        if sound < last.size and last.has_batch_after(sound):
            raise last.damaged(sound)
        with writing(last.path), last.path.open("r+b") as file:
            if sound < last.size:
                message = "%s ends in a write that was cut short: dropping its %d bytes"
                log.warning(message, last.path, last.size - sound)
                last.size = file.truncate(sound)
            sync(file.fileno())  # a process that was killed may have written, and not synced

    async def append(self, header: Header, batch: bytes, epoch: int) -> int:
        """Return the batch's offset once it is on disk. A producer's repeat is not stored again."""
        async with self._appending:
            if (earlier := self._repeated(header)) is not None:
                return earlier
            last, header = self.segments[-1], header._replace(offset=self.end)
            if is_new := last.size >= self._segment_bytes:
                last = Segment.named(self.folder, header.offset)
            await asyncio.to_thread(_write, last, placed(batch, header.offset, epoch), is_new)
            if is_new:
                self._keep_index(self.segments[-1], self._newest)
                self.segments.append(last)
                self._newest = Index.empty()
            self._newest.add(header)
            self._remember(header)
            last.end, last.size = header.end, last.size + header.size
        for waiter in self.waiting:
            waiter.set()
        return header.offset

    def _repeated(self, header: Header) -> int | None:
        """Return the offset of the batch that this one repeats, and refuse one that skips any."""
        sent = self._producers.get(header.producer)
        if not sent or sent[-1].producer_epoch != header.producer_epoch:
            return None
        for earlier in reversed(sent):
            same = earlier.producer_epoch, earlier.sequence, earlier.records
            if same == (header.producer_epoch, header.sequence, header.records):
                return earlier.offset
        if header.sequence != (sent[-1].sequence + sent[-1].records) % _SEQUENCES:
            raise OutOfOrderSequenceNumber
        return None

    def _remember(self, header: Header) -> None:
        if header.producer >= 0:
            sent = self._producers.pop(header.producer, None) or deque(maxlen=_IN_FLIGHT)
            sent.append(header)
            self._producers[header.producer] = sent
            if len(self._producers) > _PRODUCERS:
                del self._producers[next(iter(self._producers))]

    def read(self, offset: int, room: int) -> bytes:
        """Return whole batches from the one that has `offset`: at least one, unless at the end."""
        if offset >= self.end:
            return b""
        segment = self.segments[bisect_right(self.segments, offset, key=lambda one: one.end)]
        ends, places = self._index(segment)
        start = bisect_right(ends, offset)
        stop = max(bisect_right(places, places[start] + room) - 1, start + 1)
        return segment.read(places[start], places[stop])

    def records(self, since: int | None = None) -> Iterator[DefaultRecord]:
        """Yield every record, or those whose time stamp is at least `since`, in milliseconds."""
        for segment in self.segments:
            for header, batch in segment.batches():
                if since is None or header.latest_stamp >= since:
                    own = DefaultRecordBatch(batch)
                    yield from (r for r in own if since is None or r.timestamp >= since)

    def drop(self, count: int, compacted: Segment | None = None) -> None:
        """Remove the oldest segments, or put what compaction kept of them in their place."""
        dropped, self.segments[:count] = self.segments[:count], [compacted] if compacted else []
        for segment in dropped:
            self._indexes.pop(segment, None)
            with writing(segment.path):
                segment.path.unlink()

    def _index(self, segment: Segment) -> Index:
        if segment is self.segments[-1]:
            return self._newest
        if (index := self._indexes.pop(segment, None)) is None:
            index = Index.empty()
            for header, _ in segment.batches():
                index.add(header)
        self._keep_index(segment, index)
        return index

    def _keep_index(self, segment: Segment, index: Index) -> None:
        self._indexes[segment] = index
        if len(self._indexes) > _INDEXES:
            del self._indexes[next(iter(self._indexes))]


def _write(segment: Segment, batch: bytes, is_new: bool) -> None:
    with writing(segment.path), segment.path.open("xb" if is_new else "r+b", buffering=0) as file:
        try:
            file.seek(segment.size)
            rest = memoryview(batch)
            while rest:
                rest = rest[file.write(rest) :]
            sync(file.fileno())
            if is_new:
                sync_folder(segment.path.parent)
        except OSError:
            with suppress(OSError):  # after a failed sync, it could be read and yet not be on disk
                os.ftruncate(file.fileno(), segment.size)
            raise
