"""Reads whole topics in batches, outside any consumer group.

Offsets are stored with the state that they produced, so nothing is committed to Kafka. Each is kept
with its leader epoch, by which `logs` tells whether the broker has lost what was read.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from stream_risk.schema.decoding import loose_json
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.kafka.batches import Batch, Record
from stream_risk.streaming.kafka.connections import REQUEST_SECONDS, kafka_options
from stream_risk.streaming.kafka.fetching import Fetching
from stream_risk.streaming.kafka.logs import NO_EPOCH, EpochEnd, Identities, Logs, in_words
from stream_risk.streaming.kafka.workarounds import client_of, cluster_metadata

log = logging.getLogger(__name__)

_METADATA_AGE_MS = 10_000
_LOOK_SECONDS, _RETRY_SECONDS = 2.0, 0.25
_STALL_SECONDS = 60

Offsets = dict[tuple[str, int], int]
"""The next offset to read, by topic and partition."""
Epochs = dict[tuple[str, int], int]
"""The leader epoch of the last record read, by topic and partition."""


class Jump(NamedTuple):
    """The reader could not go on from `offset`, and goes on from `to`.

    Forwards, the records between have expired unread. Backwards, the broker has lost records that
    were read, and those now at their offsets are new.
    """

    topic: str
    partition: int
    offset: int
    to: int
    recreated: bool = False
    """Whether the log has nothing in common with the one that was read, as far as can be told."""


async def _log_jump(jump: Jump) -> None:
    log.warning("%s partition %d has no offset %d; reading on from %d", *jump[:4])


class Reader:
    """It reads every partition of `topics`, even ones added later, and skips aborted records."""

    def __init__(
        self,
        settings: Settings,
        topics: Sequence[str],
        packed: Sequence[str] = (),
        on_jump: Callable[[Jump], Awaitable[None]] = _log_jump,
    ) -> None:
        """The batches of the topics in `packed` are left as bytes where they can be.

        `on_jump` is awaited between batches, before any record from the new place is given.
        """
        self.topics, self._fetching, self._on_jump = list(topics), Fetching(packed), on_jump
        common = kafka_options(settings) | {
            "isolation_level": "read_committed",
            "metadata_max_age_ms": _METADATA_AGE_MS,
            "request_timeout_ms": REQUEST_SECONDS * 1000,
        }
        self._consumer = AIOKafkaConsumer(
            **common,
            value_deserializer=self._fetching,
            auto_offset_reset="none",
            fetch_max_wait_ms=round(settings.fetch_wait * 1000),
            max_partition_fetch_bytes=2 << 20,
        )
        # A connection answers in order, so offsets are asked for on one that never waits.
        self._offsets = AIOKafkaConsumer(**common)
        self.logs = Logs(client_of(self._offsets))
        self.read: dict[TopicPartition, int] = {}
        """The offsets up to which all has been read, transaction markers included."""
        self.epochs: Epochs = {}
        self.failure = ""
        """Why the last fetch failed, if it did."""
        self._lags: dict[TopicPartition, int] = {}
        self._progress = asyncio.Condition()
        self._identities = Identities(self.logs)
        self._look: asyncio.Task[list[TopicPartition]] | None = None

    async def __aenter__(self) -> "Reader":
        try:
            await self._consumer.start()
            await self._offsets.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._look is not None:
            self._look.cancel()
        try:
            await self._consumer.stop()
        finally:
            await self._offsets.stop()

    async def seek(
        self, offsets: Mapping[tuple[str, int], int], epochs: Epochs | None = None
    ) -> list[str]:
        """Start from `offsets`, and return any topics that were recreated, which start afresh."""
        partitions, logs = await self.partitions(self.topics), self.logs
        self.epochs = dict(self.epochs if epochs is None else epochs)
        self._offsets.assign(partitions)
        self._offsets.pause(*partitions)
        first = await logs.of_all(logs.firsts, partitions)
        wanted = {tp: offsets.get(tp, first[tp]) for tp in partitions}
        ends = await logs.of_all(lambda own: self._valid_ends(own, wanted), partitions)
        recreated = sorted({tp.topic for tp, end in ends.items() if end is None})
        read = {}
        for tp, end in ends.items():
            afresh = end is None or tp.topic in recreated
            read[tp] = max(first[tp], 0 if end is None or afresh else end.offset)
            self.epochs[tp] = NO_EPOCH if end is None or afresh else end.epoch
            if afresh or read[tp] != wanted[tp]:
                await self._on_jump(Jump(tp.topic, tp.partition, wanted[tp], read[tp], afresh))
        self.read = read
        self._identities.forget(tp for tp in read if self.epochs[tp] == NO_EPOCH)
        self._consumer.assign(partitions)
        self._go_back(partitions)
        return recreated

    async def batches(
        self, after_fetch: Callable[[], Awaitable[None]] | None = None
    ) -> AsyncIterator[Batch]:
        """Yield batches in the order of `topics`. One counts as read when the next is asked for.

        A fetch that fails is tried again without end. `failure` then has the cause.
        """
        while True:
            try:
                fetched = await self._fetching.poll(self._consumer, 0.25)
            except KafkaError as error:
                await self._recover(error)
                continue
            self.failure = ""
            unchecked, lost = await self._check_epochs()
            if lost:
                await self.seek(self.read)
                continue
            self._go_back(unchecked)
            # The position also passes transaction markers, which are never delivered.
            positions = {tp: await self._consumer.position(tp) for tp in self.read}
            ends = {tp: self._consumer.last_stable_offset(tp) or 0 for tp in positions}
            self._lags = {tp: max(ends[tp] - positions[tp], 0) for tp in positions}
            for batch in sorted(fetched, key=lambda batch: self.topics.index(batch.topic)):
                if (batch.topic, batch.partition) not in unchecked:
                    yield batch
            self.read = positions
            if after_fetch is not None:
                await after_fetch()
            async with self._progress:
                self._progress.notify_all()
            known = map(self._consumer.partitions_for_topic, self.topics)
            if sum(len(numbers or ()) for numbers in known) > len(self.read):
                await self.seek(self.read)

    async def _check_epochs(self) -> tuple[list[TopicPartition], bool]:
        """Return the partitions whose new leader has not answered, and whether a log has been cut.

        A new leader's first records are given only once it has confirmed all that was read before.
        """
        fetched, before = self._fetching.epochs, self.epochs
        changed = [tp for tp, epoch in fetched.items() if before.get(tp, epoch) != epoch]
        changed += fetched.keys() & self._identities.unconfirmed
        if self._look is None or self._look.done():
            changed += self._look.result() if self._look else []
            self._look = asyncio.create_task(self._look_for_cuts())
        changed = [tp for tp in changed if before.get(tp, NO_EPOCH) != NO_EPOCH]
        ends = await self._valid_ends(changed, self.read) if changed else {}
        if any(end is None or end.offset < self.read[tp] for tp, end in ends.items()):
            return [], True
        unchecked = [tp for tp in changed if tp not in ends]
        if begun := [tp for tp, own in fetched.items() if before.get(tp) == NO_EPOCH != own]:
            await self._identities.replaced(begun)  # which notes what they are now
        self.epochs |= {tp: epoch for tp, epoch in fetched.items() if tp not in unchecked}
        return unchecked, False

    async def _look_for_cuts(self) -> list[TopicPartition]:
        """A log that has grown back to just where the reader is brings neither batch nor error."""
        await asyncio.sleep(_LOOK_SECONDS)
        read = dict(self.read)
        epochs = {tp: self.epochs[tp] for tp in read if self.epochs.get(tp, NO_EPOCH) != NO_EPOCH}
        ends = await self.logs.epoch_ends(epochs)
        replaced = await self._identities.replaced(epochs)
        return [*replaced, *(tp for tp, end in ends.items() if end.offset < read[tp])]

    async def _valid_ends(
        self, partitions: Collection[TopicPartition], read: Mapping[TopicPartition, int]
    ) -> dict[TopicPartition, EpochEnd | None]:
        """Return how much of what was read is still in each log, or None for a recreated one.

        A cut always begins a new epoch. So a log is another one if it has never reached the epoch
        that was read, or if that is still its epoch and it is too short. One that this reader has
        seen replaced is known to have only new records, and counts as cut at its start.
        """
        epochs = {tp: self.epochs.get(tp, NO_EPOCH) for tp in partitions}
        answers = await self.logs.epoch_ends({t: e for t, e in epochs.items() if e != NO_EPOCH})
        found: dict[TopicPartition, EpochEnd | None] = {}
        for tp, end in answers.items():
            if end.offset >= read[tp]:
                found[tp] = EpochEnd(epochs[tp], read[tp])
            elif later := await self.logs.epoch_ends({tp: epochs[tp] + 1}):
                found[tp] = None if later[tp].epoch == NO_EPOCH else end
        plain = [tp for tp in partitions if epochs[tp] == NO_EPOCH or not self.logs.has_epochs]
        for tp, last in (await self.logs.ends(plain, committed=False)).items():
            whole = read[tp] <= last or (last > 0 and read[tp] <= await self._highwater(tp, last))
            found[tp] = EpochEnd(epochs[tp], read[tp]) if whole else None
        replaced = await self._identities.replaced([tp for tp in found if epochs[tp] != NO_EPOCH])
        return found | dict.fromkeys(replaced, EpochEnd(NO_EPOCH, 0))

    async def _recover(self, error: KafkaError) -> None:
        """A poll that raises may have passed records of other partitions, so all go back."""
        if isinstance(error, OffsetOutOfRangeError):
            await self.seek(self.read)
        else:
            if (cause := in_words(error)) != self.failure:
                log.warning("reading failed (%s); trying again", cause)
            self.failure = cause
            self._go_back(self.read)
        await asyncio.sleep(_RETRY_SECONDS)

    def _go_back(self, partitions: Collection[TopicPartition]) -> None:
        for tp in partitions:
            self._consumer.seek(tp, self.read[tp])

    async def read_to_end(
        self, see: Callable[[Record], object], translators: Translators | None = None
    ) -> None:
        """Give `see` each record of `to_end`."""
        async for batch in self.to_end():
            plain = await translators.translate(batch) if translators else batch
            for record in plain.records():
                see(record)

    async def to_end(self) -> AsyncIterator[Batch]:
        """After `seek`, yield all that the topics hold, a partition at a time."""
        consumer = self._consumer
        consumer.pause(*self.read)
        for tp, end in sorted((await self._ends(self.topics)).items()):
            consumer.resume(tp)
            # Tansu gives the start of its last batch as the end. A fetch reports the true one.
            fetched_end = None
            while fetched_end is None or await consumer.position(tp) < max(end, fetched_end):
                for batch in await self._fetching.poll(consumer, 0.1):
                    yield batch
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
        ends, asked = await self._ends(topics), time.monotonic()
        while any(self.read.get(tp, end) < end for tp, end in ends.items()):
            await self.fetches(1)
            if time.monotonic() > asked + _LOOK_SECONDS:  # a log may have lost its tail since
                now, asked = await self._ends(topics), time.monotonic()
                ends = {tp: min(end, now.get(tp, end)) for tp, end in ends.items()}

    async def partitions(self, topics: Sequence[str]) -> list[TopicPartition]:
        """Return the partitions of these topics. A new topic takes a moment to appear."""
        while True:
            with suppress(KafkaError):  # no broker answers just now
                cluster = await cluster_metadata(self._offsets)
                found = {topic: cluster.partitions_for_topic(topic) for topic in topics}
                if all(found.values()):
                    return [TopicPartition(t, p) for t, numbers in found.items() for p in numbers]
            await asyncio.sleep(0.1)

    async def _ends(self, topics: Sequence[str]) -> dict[TopicPartition, int]:
        return await self.logs.of_all(self.logs.ends, [tp for tp in self.read if tp[0] in topics])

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
