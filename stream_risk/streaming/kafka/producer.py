"""Writes to Kafka, and waits until the broker has confirmed each write."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import UnknownError
from aiokafka.partitioner import DefaultPartitioner
from pydantic_core import to_json

from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.tasks import briefly

_ARRAY_ITEMS, _ARRAY_BYTES = 5000, 512 << 10

Pair = tuple[bytes | None, bytes | None]
"""A key and a value."""


class Producer:
    """It keeps order through retries, and repeats nothing if the broker supports idempotence."""

    def __init__(
        self, settings: Settings, lease: Lease | None = None, liveness: Liveness | None = None
    ) -> None:
        """With a lease, nothing is sent while it has run out."""
        self._options, self._lease = kafka_options(settings), lease
        self._liveness = liveness or Liveness(math.inf)

    async def __aenter__(self) -> "Producer":
        try:
            await self._start(idempotent=True)
        except UnknownError:  # Tansu's answer to a request for a producer id
            await self._start(idempotent=False)
        return self

    async def __aexit__(self, *_: object) -> None:
        await briefly(self._producer.stop)

    async def send(self, topic: str, records: Iterable[Pair], partition: int | None = None) -> None:
        """Send keys and values, and wait for the broker. Keyless ones all go to partition 0."""
        if self._lease is not None:
            await self._lease.held()
        with self._liveness.during(f"writing {topic}"):
            sent = [
                await self._producer.send_batch(batch, topic, partition=number)
                for number, own in (await self._by_partition(topic, records, partition)).items()
                for batch in self._batches(own)
            ]
            # Batches fail together, so every outcome is collected before one is raised.
            outcomes = await asyncio.gather(*sent, return_exceptions=True)
        for outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome

    async def _by_partition(
        self, topic: str, records: Iterable[Pair], partition: int | None
    ) -> dict[int, list[Pair]]:
        numbers = sorted(await self._producer.partitions_for(topic))
        if partition is not None or len(numbers) == 1:
            return {partition or 0: list(records)}
        found: dict[int, list[Pair]] = {}
        for key, value in records:
            number = DefaultPartitioner()(key, numbers, numbers) if key else 0
            found.setdefault(number, []).append((key, value))
        return found

    def _batches(self, records: list[Pair]) -> Iterator[Any]:
        """A future for each batch costs far less than one for each record."""
        batch, now = self._producer.create_batch(), int(time.time() * 1000)
        for key, value in records:
            if batch.append(key=key, value=value, timestamp=now) is None:
                yield batch
                batch = self._producer.create_batch()
                batch.append(key=key, value=value, timestamp=now)
        if records:
            yield batch

    async def _start(self, idempotent: bool) -> None:
        self._producer = AIOKafkaProducer(
            **self._options,
            acks="all",
            enable_idempotence=idempotent,
            max_batch_size=1 << 18,
        )
        try:
            await self._producer.start()
        except BaseException:
            await self._producer.stop()
            raise


async def publish(
    producer: Producer,
    topic: str,
    items: Iterable[object],
    on_progress: Callable[[int], object] = lambda count: None,
) -> None:
    """Send dicts or models in order, packed into arrays, and wait until the broker has them."""
    remaining = iter(items)
    while group := list(islice(remaining, _ARRAY_ITEMS)):
        await producer.send(topic, [(None, value) for value in _packed(group)])
        on_progress(len(group))


def _packed(items: list[object]) -> Iterator[bytes]:
    value = to_json(items, exclude_none=True)
    if len(value) <= _ARRAY_BYTES or len(items) == 1:
        yield value
    else:
        yield from _packed(items[: len(items) // 2])
        yield from _packed(items[len(items) // 2 :])
