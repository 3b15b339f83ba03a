"""Writes to Kafka, and waits until the broker has confirmed each write.

A failed write has used up sequence numbers that the broker never saw, and the broker then refuses
all that the same client sends to that partition. So any failure ends the client, and the next write
makes a new one.
"""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import (
    KafkaError,
    MessageSizeTooLargeError,
    OutOfOrderSequenceNumber,
    RecordListTooLargeError,
    UnknownError,
)
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.producer.message_accumulator import BatchBuilder
from pydantic_core import to_json

from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.connections import REQUEST_SECONDS, kafka_options
from stream_risk.streaming.kafka.logs import in_words
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.liveness import Liveness, Wait
from stream_risk.streaming.tasks import briefly

log = logging.getLogger(__name__)

_ARRAY_ITEMS, _ARRAY_BYTES = 5000, 512 << 10
_BATCH_BYTES, _FRAMING_BYTES = 256 << 10, 1024
# aiokafka tries again for ever, and in silence, if it cannot connect or replicas are missing.
_WORKER_SECONDS, _COMMAND_SECONDS = 20, 120
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0

T = TypeVar("T")
Pair = tuple[bytes | None, bytes | None]
"""A key and a value."""
Split = Callable[[bytes], list[bytes]]
"""It returns smaller values that together mean the same, or the value alone if there are none."""


class WriteError(KafkaError):  # type: ignore[misc]
    """A write that failed, with the cause in words."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass
class Persistence:
    """What a worker's producer needs in order to repeat a write until it succeeds.

    A repeat can reach the topic twice, which the readers of all that a worker writes allow for.
    """

    lease: Lease
    """Nothing is sent while it has run out."""
    liveness: Liveness
    on_failure: Callable[[str], object]
    """It is told the topic of each failed attempt."""
    on_loss: Callable[[str], object]
    """It is told of a topic that has lost records which the broker had confirmed."""
    limits: Mapping[str, int] = field(default_factory=dict)
    """Each topic's `max.message.bytes`, as far as it is known."""


class Producer:
    """It keeps order, and fits its batches to what each topic takes."""

    def __init__(self, settings: Settings, persistence: Persistence | None = None) -> None:
        """Without `persistence`, a failed write raises WriteError and is never repeated."""
        self._options, self._persistence = kafka_options(settings), persistence
        self._liveness = persistence.liveness if persistence else Liveness(math.inf)
        self._patience = _WORKER_SECONDS if persistence else _COMMAND_SECONDS
        if persistence:
            self._options["request_timeout_ms"] = REQUEST_SECONDS * 1000
        limits = persistence.limits if persistence else {}
        self._room = {topic: max(limit - _FRAMING_BYTES, 1) for topic, limit in limits.items()}
        self._client: AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()
        self._closing: set[asyncio.Task[None]] = set()
        self._ends: dict[tuple[str, int], int] = {}

    async def __aenter__(self) -> "Producer":
        await self._connected()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._client is not None:
            await briefly(self._client.stop)
        for task in self._closing:
            task.cancel()

    def room(self, topic: str, at_most: int) -> int:
        """Return how many bytes a record for this topic may have, as far as is known."""
        return min(self._room.get(topic, at_most), at_most)

    async def send(
        self,
        topic: str,
        records: Iterable[Pair],
        partition: int | None = None,
        split: Split | None = None,
    ) -> None:
        """Send keys and values, and wait for the broker. Keyless ones all go to partition 0.

        A value that is too large for the topic is replaced by what `split` makes of it.
        """
        queues = {partition or 0: deque(records)}
        if partition is None and any(key for key, _ in queues[0]):
            numbers = await self._persist(topic, lambda client: client.partitions_for(topic))
            queues = _by_partition(queues[0], sorted(numbers))
        writes = [self._drain(topic, number, queue, split) for number, queue in queues.items()]
        if len(writes) == 1:
            return await writes[0]
        for outcome in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    async def _drain(
        self, topic: str, number: int, queue: deque[Pair], split: Split | None
    ) -> None:
        """One batch is under way at a time, so that none can overtake one that failed."""
        while queue:
            await self._persist(topic, partial(self._write_batch, topic, number, queue, split))

    async def _write_batch(
        self, topic: str, number: int, queue: deque[Pair], split: Split | None, client: Any
    ) -> None:
        """Send records from the front of the queue, and remove them once they are confirmed."""
        batch = self._fill(topic, queue, split)
        count, end = batch.record_count(), self._ends.get((topic, number), 0)
        try:
            stored = await (await client.send_batch(batch, topic, partition=number))
        except (MessageSizeTooLargeError, RecordListTooLargeError):
            size, value = batch.size(), queue[0][1] or b""
            if count == 1 and not (split and len(split(value)[0]) < len(value)):
                raise WriteError(
                    f"a record of {size:,} bytes is over the topic's max.message.bytes"
                ) from None
            # The broker has none of this batch, so it is safe to send again in smaller ones.
            self._room[topic] = self.room(topic, (len(value) if count == 1 else size) // 2)
            return self._retire(client)
        except OutOfOrderSequenceNumber:  # this client has never failed, so the log was cut
            if self._persistence:
                self._ends.pop((topic, number), None)
                self._persistence.on_loss(topic)
            raise
        for _ in range(count):
            queue.popleft()
        if stored.offset >= 0:  # the broker gives none for a repeat that it dropped
            self._ends[topic, number] = stored.offset + count
            if stored.offset < end and self._persistence:
                self._persistence.on_loss(topic)

    def _fill(self, topic: str, queue: deque[Pair], split: Split | None) -> BatchBuilder:
        """A future for each batch costs far less than one for each record."""
        while split and (whole := queue[0][1]) and len(whole) > self.room(topic, len(whole)):
            if len((pieces := split(whole))[0]) >= len(whole):
                break
            key, _ = queue.popleft()
            queue.extendleft((key, piece) for piece in reversed(pieces))
        batch, now = BatchBuilder(self.room(topic, _BATCH_BYTES), 0), int(time.time() * 1000)
        for key, value in queue:
            if batch.append(key=key, value=value, timestamp=now) is None:
                break
        return batch

    async def _persist(self, topic: str, attempt: Callable[[Any], Awaitable[T]]) -> T:
        persistence, pause = self._persistence, _FIRST_PAUSE
        with self._liveness.during(f"writing {topic}") as wait:
            while True:
                if persistence:
                    await persistence.lease.held()
                try:
                    return await self._try(attempt)
                except workarounds.AbandonedError:  # another write failed, and ended the client
                    if not persistence:
                        raise WriteError("another write failed") from None
                except (KafkaError, OSError) as error:
                    cause = str(error) if isinstance(error, WriteError) else in_words(error)
                    if not persistence:
                        raise WriteError(cause) from None
                    _report(wait, cause)
                    persistence.on_failure(topic)
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def _try(self, attempt: Callable[[Any], Awaitable[T]]) -> T:
        client = None
        try:
            async with asyncio.timeout(self._patience):
                return await attempt(client := self._client or await self._connected())
        except BaseException:  # a write that was cancelled must not arrive later either
            self._retire(client)
            raise

    def _retire(self, client: AIOKafkaProducer | None) -> None:
        if client is not None and client is self._client:
            self._client = None
            self._closing.add(task := asyncio.create_task(workarounds.abandon(client)))
            task.add_done_callback(self._closing.discard)

    async def _connected(self) -> AIOKafkaProducer:
        async with self._connecting:
            if self._client is None:
                try:
                    self._client = await self._start(idempotent=True)
                except UnknownError:  # Tansu's answer to a request for a producer id
                    self._client = await self._start(idempotent=False)
            return self._client

    async def _start(self, idempotent: bool) -> AIOKafkaProducer:
        client = AIOKafkaProducer(**self._options, acks="all", enable_idempotence=idempotent)
        try:
            await client.start()
        except BaseException:
            await client.stop()
            raise
        return client


def _report(wait: Wait, cause: str) -> None:
    if cause != wait.cause:
        log.warning("%s failed (%s); trying again", wait.duty, cause)
    wait.cause = cause


def _by_partition(records: deque[Pair], numbers: list[int]) -> dict[int, deque[Pair]]:
    if len(numbers) == 1:
        return {0: records}
    found: dict[int, deque[Pair]] = {}
    for key, value in records:
        number = DefaultPartitioner()(key, numbers, numbers) if key else 0
        found.setdefault(number, deque()).append((key, value))
    return found


async def publish(
    producer: Producer,
    topic: str,
    items: Iterable[object],
    on_progress: Callable[[int], object] = lambda count: None,
    with_nulls: bool = False,
) -> None:
    """Send dicts or models in order, packed into arrays, and wait until the broker has them."""
    remaining = iter(items)
    while group := list(islice(remaining, _ARRAY_ITEMS)):
        values = _packed(to_json(group, exclude_none=not with_nulls))
        await producer.send(topic, [(None, value) for value in values], split=_halves)
        on_progress(len(group))


def _packed(array: bytes) -> list[bytes]:
    if len(array) <= _ARRAY_BYTES or len(halves := _halves(array)) == 1:
        return [array]
    return [value for half in halves for value in _packed(half)]


def _halves(array: bytes) -> list[bytes]:
    items = msgspec.json.decode(array, type=list[msgspec.Raw])
    middle = len(items) // 2
    return [msgspec.json.encode(half) for half in (items[:middle], items[middle:]) if half]
