"""Reads whole topics in batches, outside any consumer group.

Offsets are stored with the state that they produced, so nothing is committed to Kafka.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stream_risk.schema.decoding import loose_json
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.kafka.batches import Batch, Record
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.kafka.fetching import Fetching
from stream_risk.streaming.kafka.workarounds import cluster_metadata
from stream_risk.streaming.liveness import Liveness

log = logging.getLogger(__name__)

_METADATA_AGE_MS = 10_000
_WATCH_SECONDS = 1.0
_STALL_SECONDS = 60

Offsets = dict[tuple[str, int], int]
"""The next offset to read, by topic and partition."""


class Reader:
    """It reads every partition of `topics`, even ones added later, and skips aborted records."""

    def __init__(
        self, settings: Settings, topics: Sequence[str], packed: Sequence[str] = ()
    ) -> None:
        """The batches of the topics in `packed` are left as bytes where they can be."""
        self.topics, self._fetching = list(topics), Fetching(packed)
        common = kafka_options(settings) | {"isolation_level": "read_committed"}
        self._consumer = AIOKafkaConsumer(
            **common,
            value_deserializer=self._fetching,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=round(settings.fetch_wait * 1000),
            max_partition_fetch_bytes=2 << 20,
            metadata_max_age_ms=_METADATA_AGE_MS,
        )
        # A connection answers in order, so offsets are asked for on one that never waits.
        self._offsets = AIOKafkaConsumer(**common)
        self._read: dict[TopicPartition, int] = {}
        self._lags: dict[TopicPartition, int] = {}
        self._progress = asyncio.Condition()

    async def __aenter__(self) -> "Reader":
        try:
            await self._consumer.start()
            await self._offsets.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._consumer.stop()
        await self._offsets.stop()

    async def seek(self, offsets: Mapping[tuple[str, int], int]) -> list[str]:
        """Start from `offsets`, and return any topics that end before them, which start afresh."""
        partitions = await self.partitions(self.topics)
        self._consumer.assign(partitions)
        self._offsets.assign(partitions)
        self._offsets.pause(*partitions)
        first = await self._offsets.beginning_offsets(partitions)
        last = await self._offsets.end_offsets(partitions)
        for tp in partitions:
            if offsets.get(tp, 0) > last[tp] > first[tp]:
                last[tp] = await self._highwater(tp, last[tp])
        shrunk = sorted({tp.topic for tp in partitions if offsets.get(tp, 0) > last[tp]})
        for tp in partitions:
            wanted = first[tp] if tp.topic in shrunk else offsets.get(tp, first[tp])
            if wanted < first[tp]:
                log.error("%s: offsets %d to %d expired unread", tp.topic, wanted, first[tp] - 1)
            self._read[tp] = max(wanted, first[tp])
            self._consumer.seek(tp, self._read[tp])
        return shrunk

    async def batches(self) -> AsyncIterator[Batch]:
        """Yield batches in the order of `topics`. One counts as read when the next is asked for."""
        while True:
            fetched = await self._fetching.poll(self._consumer, 0.25)
            # The position also passes transaction markers, which are never delivered.
            positions = {tp: await self._consumer.position(tp) for tp in self._read}
            ends = {tp: self._consumer.last_stable_offset(tp) or 0 for tp in positions}
            self._lags = {tp: max(ends[tp] - positions[tp], 0) for tp in positions}
            for batch in sorted(fetched, key=lambda batch: self.topics.index(batch.topic)):
                yield batch
            self._read = positions
            async with self._progress:
                self._progress.notify_all()
            known = map(self._consumer.partitions_for_topic, self.topics)
            if sum(len(numbers or ()) for numbers in known) > len(self._read):
                await self.seek(dict(self._read))

    async def read_to_end(
        self, see: Callable[[Record], object], translators: Translators | None = None
    ) -> None:
        """After `seek`, give `see` every record that the topics hold, a partition at a time."""
        consumer = self._consumer
        consumer.pause(*self._read)
        for tp, end in sorted((await self._ends(self.topics)).items()):
            consumer.resume(tp)
            # Tansu gives the start of its last batch as the end. A fetch reports the true one.
            fetched_end = None
            while fetched_end is None or await consumer.position(tp) < max(end, fetched_end):
                for batch in await self._fetching.poll(consumer, 0.1):
                    plain = await translators.translate(batch) if translators else batch
                    for record in plain.records():
                        see(record)
                if fetched_end is None and (highwater := consumer.highwater(tp)) is not None:
                    stable = consumer.last_stable_offset(tp)
                    fetched_end = highwater if stable is None or stable < 0 else stable
            consumer.pause(tp)

    @property
    def behind(self) -> bool:
        """Whether the last fetch left records waiting."""
        return any(self._lags.values())

    def lag(self, topic: str) -> int:
        """Return how many records the last fetch left waiting."""
        return sum(lag for tp, lag in self._lags.items() if tp.topic == topic)

    async def fetches(self, count: int) -> None:
        """Wait until this many more fetches have been read."""
        async with self._progress:
            for _ in range(count):
                await self._progress.wait()

    async def catch_up(self, *topics: str) -> None:
        """Wait until all that the topics hold at this moment has been read."""
        ends = await self._ends(topics)
        async with self._progress:
            await self._progress.wait_for(lambda: all(self._read[tp] >= ends[tp] for tp in ends))

    async def watch(self, liveness: Liveness, duty: str) -> None:
        """Report progress when each partition has advanced or ended. A stuck fetch shows no lag."""
        with liveness.during(duty):
            while True:
                before, ends = dict(self._read), await self._ends(self.topics)
                goals = {tp: min(end, before.get(tp, 0) + 1) for tp, end in ends.items()}
                while any(self._read[tp] < goal for tp, goal in goals.items()):
                    await asyncio.sleep(_WATCH_SECONDS / 10)
                liveness.beat(duty)
                await asyncio.sleep(_WATCH_SECONDS)

    async def partitions(self, topics: Sequence[str]) -> list[TopicPartition]:
        """Return the partitions of these topics. A new topic takes a moment to appear."""
        while True:
            cluster = await cluster_metadata(self._offsets)
            found = {topic: cluster.partitions_for_topic(topic) for topic in topics}
            if all(found.values()):
                return [TopicPartition(t, p) for t, numbers in found.items() for p in numbers]
            await asyncio.sleep(0.1)

    async def _ends(self, topics: Sequence[str]) -> dict[TopicPartition, int]:
        while True:
            try:
                partitions = [tp for tp in self._read if tp.topic in topics]
                return dict(await self._offsets.end_offsets(partitions))
            except KafkaError as error:
                log.warning("Kafka gave no end offsets (%r); asking again", error)
                await asyncio.sleep(1)

    async def _highwater(self, tp: TopicPartition, end: int) -> int:
        """Tansu gives the start of its last batch as the end. A fetch reports the true one."""
        self._offsets.seek(tp, end - 1)
        self._offsets.resume(tp)
        await self._offsets.getmany(tp, timeout_ms=5000, max_records=1)
        self._offsets.pause(tp)
        return int(self._offsets.highwater(tp) or end)


async def read_back(settings: Settings, topic: str, see: Callable[[object], None]) -> None:
    """Give `see` each JSON item that a topic holds. Values that are not JSON are skipped."""

    def unpack(record: Record) -> None:
        deadline.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)
        value = []
        with suppress(ValueError):
            value = loose_json(record.value or b"")
        for item in value if isinstance(value, list) else [value]:
            see(item)

    try:
        async with asyncio.timeout(_STALL_SECONDS) as deadline, Reader(settings, [topic]) as reader:
            await reader.seek({})
            await reader.read_to_end(unpack, Translators(settings))
    except (KafkaError, OSError) as error:
        raise ServiceError(
            f"cannot read {topic} to see what was loaded before ({error!r}); nothing was sent"
        ) from None
