"""A plain Faust agent that decodes each record and writes its price to a table.

Usage: python -m benchmarks.baselines.plain_faust BROKER TOPIC COUNT SECONDS. Prints records a
second, from a warm-up until its table writes have reached the broker.
"""

import asyncio
import sys
import tempfile
import time

import faust
import uvloop


async def per_second(broker: str, topic: str, count: int, seconds: float, folder: str) -> float:
    warm_up = min(count // 10, 2000)
    loop = asyncio.get_running_loop()
    app = faust.App(
        f"{topic}-plain",
        broker=f"kafka://{broker}",
        topic_partitions=1,
        web_enabled=False,
        datadir=folder,
        loop=loop,
    )
    marks = app.Table("marks", partitions=1)
    rate: asyncio.Future[float] = loop.create_future()

    @app.agent(app.topic(topic, value_serializer="json"))
    async def mark(stream: faust.Stream) -> None:
        async for seen, record in stream.enumerate(1):
            marks[record["symbol"]] = record["price"]
            if seen == warm_up:
                started = time.perf_counter()
            elif seen > warm_up and (seen == count or time.perf_counter() - started > seconds):
                await app.producer.flush()
                rate.set_result((seen - warm_up) / (time.perf_counter() - started))
                return

    await app.start()
    return await rate


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure = per_second(*sys.argv[1:3], int(sys.argv[3]), float(sys.argv[4]), folder)
        print(uvloop.new_event_loop().run_until_complete(measure), flush=True)
