"""A bare Kafka-to-Kafka relay. It reads every record, parses none, and forwards some by key."""

from multiprocessing.connection import Connection

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.processes import run_like_a_worker


def relay(pipe: Connection, broker: str, source: str, sink: str, keys: set[bytes]) -> None:
    """Says when it is ready, and runs until it is killed."""

    async def forward() -> None:
        partition = TopicPartition(source, 0)
        async with (
            AIOKafkaConsumer(bootstrap_servers=broker) as consumer,
            AIOKafkaProducer(bootstrap_servers=broker) as producer,
        ):
            consumer.assign([partition])
            await consumer.position(partition)
            await producer.send_and_wait(sink, b"{}")  # connects
            pipe.send("ready")
            while True:
                for record in (await consumer.getmany(timeout_ms=1000)).get(partition, ()):
                    if record.key in keys:
                        await producer.send(sink, record.value, record.key)

    run_like_a_worker()
    uvloop.run(forward())
