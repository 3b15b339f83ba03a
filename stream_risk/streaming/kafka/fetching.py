"""Makes aiokafka 0.14.0 return whole runs of records.

It otherwise passes each record through three Python frames and copies it, which costs more than
decoding a tick. It still checks the CRCs and skips aborted transactions. Other consumers in the
process are left as they were.
"""

import struct
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record import MemoryRecords
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from stream_risk.streaming.kafka.batches import Batch, Packed, Raw

_RUN_RECORDS, _POLL_RECORDS = 1000, 20_000
# Of a batch's header: its version, first stamp and count.
_HEADER = struct.Struct(">16xb10xq22xi")
_GETALL = fetcher.FetchResult.getall


class Fetching:
    """Give this to a consumer as its `value_deserializer`, and take records only through `poll`."""

    def __init__(self, packed_topics: Collection[str]) -> None:
        self.packed_topics, self.room = packed_topics, 0
        self.epochs: dict[TopicPartition, int] = {}
        """The leader epoch of the last batch of each partition that the last poll went through."""
        fetcher.MemoryRecords, fetcher.PartitionRecords = _Fetched, _PartitionRecords
        fetcher.FetchResult.getall = _getall

    def __call__(self, value: bytes | None) -> bytes | None:
        return value

    async def poll(self, consumer: AIOKafkaConsumer, seconds: float) -> list[Batch]:
        self.room, self.epochs = _POLL_RECORDS, {}
        fetched = await consumer.getmany(timeout_ms=1000 * seconds)
        return [_batch(tp.topic, tp.partition, runs) for tp, runs in fetched.items()]


class _Run(NamedTuple):
    """Records that go through aiokafka as one, under the offset of the last."""

    offset: int
    records: list[Raw] | Packed


def _batch(topic: str, partition: int, runs: list[list[Raw] | Packed]) -> Batch:
    packed = [run for run in runs if isinstance(run, Packed)]
    if len(packed) < len(runs):
        unpacked = (run.unpack() if isinstance(run, Packed) else run for run in runs)
        return Batch(topic, partition, list(chain.from_iterable(unpacked)))
    parts, size = [run.parts[0] for run in packed], sum(run.size for run in packed)
    return Batch(topic, partition, (), Packed(parts, size, packed[-1].end, packed[0].timestamp))


class _Fetched:
    """It stands in for one partition's batches, and keeps their bytes."""

    def __init__(self, data: bytes) -> None:
        self._inner, self._rest = MemoryRecords(data), memoryview(data)
        self.has_next, self.size_in_bytes = self._inner.has_next, self._inner.size_in_bytes
        self.in_runs = False
        self.packed_from: int | None = None
        self.epoch: int | None = None

    def next_batch(self) -> Any:
        batch = self._inner.next_batch()
        size = 12 + int.from_bytes(self._rest[8:12])
        data, self._rest = self._rest[:size], self._rest[size:]
        if data[16] == 2:  # older formats have no epoch
            self.epoch = int.from_bytes(data[12:16], signed=True)
        if not self.in_runs or batch.is_control_batch:
            return batch
        if self.packed_from is not None and size > _HEADER.size:
            version, stamp, count = _HEADER.unpack_from(data)
            if version == 2 and count > 0 and batch.base_offset >= self.packed_from:
                return _InRuns(batch, Packed([data], count, batch.next_offset, stamp))
        return _InRuns(batch, None)


class _InRuns:
    """It stands in for one batch of data."""

    is_control_batch = False

    def __init__(self, batch: Any, packed: Packed | None) -> None:
        self._batch, self._packed = batch, packed
        self.validate_crc, self.producer_id = batch.validate_crc, batch.producer_id

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[_Run]:
        if self._packed:
            yield _Run(self._packed.end - 1, self._packed)
            return
        records = chain(self._batch)  # a batch cannot be iterated twice
        while run := list(islice(records, _RUN_RECORDS)):
            yield _Run(run[-1].offset, run)


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if isinstance(asked := self._value_deserializer, Fetching):
            self._records.in_runs = True
            if self._tp.topic in asked.packed_topics:
                self._records.packed_from = self.next_fetch_offset

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction can leave a control batch with no record (KAFKA-7467). aiokafka raises."""
        if not self._records.in_runs:
            return bool(super()._contains_abort_marker(batch))
        marker = next(batch, None)
        return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER

    def _consumer_record(self, partition: Any, run: Any) -> Any:
        """A fetch starts with a whole batch, which may begin before the offset that was asked."""
        if not isinstance(run, _Run):
            return super()._consumer_record(partition, run)
        records, first = run.records, self.next_fetch_offset
        if isinstance(records, Packed) or records[0].offset >= first:
            return records
        return [record for record in records if record.offset >= first]


def _getall(result: Any, max_records: int | None = None) -> Any:
    asked = getattr(result._partition_records, "_value_deserializer", None)
    if not isinstance(asked, Fetching):
        return _GETALL(result, max_records)
    runs: list[list[Raw] | Packed] = []
    fetched = result._partition_records._records
    while result.has_more() and asked.room > 0:
        for run in _GETALL(result, 1):
            asked.room -= run.size if isinstance(run, Packed) else len(run)
            runs.append(run)
    if fetched.epoch is not None:
        asked.epochs[result._topic_partition] = fetched.epoch
    return runs
