"""Reading back all that a topic holds."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stream_risk.schema.decoding import loose_json
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.kafka.workarounds import cluster_metadata

_STALL_SECONDS = 60


async def read_back(settings: Settings, topic: str, see: Callable[[object], None]) -> None:
    """Give `see` each JSON item, in the order of each partition."""
    consumer = AIOKafkaConsumer(
        **kafka_options(settings),
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        fetch_max_wait_ms=20,
    )
    try:
        async with asyncio.timeout(_STALL_SECONDS) as deadline:
            await consumer.start()
            while not (numbers := (await cluster_metadata(consumer)).partitions_for_topic(topic)):
                await asyncio.sleep(0.1)  # a topic that was only just created
            for number in sorted(numbers):
                await _read(consumer, TopicPartition(topic, number), see, deadline)
    except (KafkaError, OSError) as error:
        raise ServiceError(
            f"cannot read {topic} to see what was loaded before ({error!r}); nothing was sent"
        ) from None
    finally:
        await consumer.stop()


async def _read(
    consumer: AIOKafkaConsumer,
    partition: TopicPartition,
    see: Callable[[object], None],
    deadline: asyncio.Timeout,
) -> None:
    consumer.assign([partition])
    end = (await consumer.end_offsets([partition]))[partition]
    # Tansu gives the start of its last batch as the end. A fetch reports the true one.
    fetched_end = None
    while fetched_end is None or await consumer.position(partition) < max(end, fetched_end):
        for record in (await consumer.getmany(timeout_ms=100)).get(partition, ()):
            deadline.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)
            value = None
            with suppress(ValueError):
                value = loose_json(record.value or b"")
            for item in value if isinstance(value, list) else [value]:
                see(item)
        if fetched_end is None and (highwater := consumer.highwater(partition)) is not None:
            stable = consumer.last_stable_offset(partition)
            fetched_end = highwater if stable is None or stable < 0 else stable
