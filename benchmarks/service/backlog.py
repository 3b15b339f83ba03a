"""Putting many records on a topic so that they all appear at once."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import islice

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from pydantic_core import to_json

from benchmarks.reference_load import Item

Records = Iterable[tuple[bytes | None, bytes]]
"""Keys and values."""

_BATCH_BYTES = 48 << 10
_ARRAY_ITEMS = 2500


def arrays(items: Iterable[Item]) -> Iterator[tuple[None, bytes]]:
    """Packed into arrays, as `stream-risk load` does."""
    remaining = iter(items)
    while group := list(islice(remaining, _ARRAY_ITEMS)):
        yield None, to_json(group)


def release(broker: str, topics: dict[str, Records], codec: str | None = None) -> float:
    """Write in one transaction, and return the monotonic time at which its commit was asked for.

    A worker sees nothing until then, and the producer takes no core from it afterwards.
    """

    async def write() -> float:
        async with AIOKafkaProducer(
            bootstrap_servers=broker,
            transactional_id="backlog",
            transaction_timeout_ms=300_000,
            max_batch_size=_BATCH_BYTES,
            compression_type=codec,
        ) as producer:
            await producer.begin_transaction()
            sent = []
            for topic, records in topics.items():
                batch, stamp = producer.create_batch(), int(time.time() * 1000)
                for key, value in records:
                    while batch.append(key=key, value=value, timestamp=stamp) is None:
                        sent.append(await producer.send_batch(batch, topic, partition=0))
                        batch, stamp = producer.create_batch(), int(time.time() * 1000)
                sent.append(await producer.send_batch(batch, topic, partition=0))
            await asyncio.gather(*sent)
            released = time.monotonic()
            await producer.commit_transaction()
        return released

    return asyncio.run(asyncio.wait_for(write(), 300))


def create_topics(broker: str, *names: str) -> None:
    async def create() -> None:
        admin = AIOKafkaAdminClient(bootstrap_servers=broker)
        await admin.start()
        try:
            await admin.create_topics([NewTopic(name, 1, 1) for name in names])
        finally:
            await admin.close()

    asyncio.run(create())
