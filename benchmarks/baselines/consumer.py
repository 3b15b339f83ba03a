"""A bare aiokafka consumer that only parses each record's JSON.

Usage: python -m benchmarks.baselines.consumer BROKER TOPIC COUNT SECONDS. Prints records a second.
It has the worker's JSON parser, fetch size, event loop and garbage collector settings.
"""

import sys
import time

import uvloop
from aiokafka import AIOKafkaConsumer, TopicPartition
from pydantic_core import from_json

from benchmarks.processes import run_like_a_worker


async def per_second(broker: str, topic: str, count: int, seconds: float) -> float:
    partition = TopicPartition(topic, 0)
    async with AIOKafkaConsumer(
        bootstrap_servers=broker, max_partition_fetch_bytes=4 << 20
    ) as consumer:
        consumer.assign([partition])
        await consumer.end_offsets([partition])  # connects
        consumer.seek(partition, 0)
        seen, started = 0, time.perf_counter()
        while seen < count and time.perf_counter() - started < seconds:
            records = (await consumer.getmany(timeout_ms=1000, max_records=5000)).get(partition, [])
            for record in records:
                from_json(record.value)
            seen += len(records)
        return seen / (time.perf_counter() - started)


if __name__ == "__main__":
    run_like_a_worker()
    print(uvloop.run(per_second(*sys.argv[1:3], int(sys.argv[3]), float(sys.argv[4]))), flush=True)
