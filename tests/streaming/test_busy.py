"""The quick paths on a real broker: packed fetches, scanned ticks, and results from threads."""

import asyncio
import json
import sys
from collections import defaultdict

import numpy as np
import pytest
from aiokafka import AIOKafkaProducer

import stream_risk as sr
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.reader import Reader
from tests import samples
from tests.cluster import eventually


async def produce(broker, topic, values, abort=False, **options):
    """In one batch, or in as few as hold them."""
    options |= {"transactional_id": topic} if abort else {}
    async with AIOKafkaProducer(
        bootstrap_servers=broker, linger_ms=200, max_batch_size=900_000, **options
    ) as producer:
        if abort:
            await producer.begin_transaction()
        await asyncio.gather(*[await producer.send(topic, value) for value in values])
        if abort:
            await producer.abort_transaction()


@pytest.mark.parametrize("start", [0, 7])
def test_a_reader_gives_each_committed_record_once(cluster, needs_apache_kafka, start):
    cluster.create_topics()
    topic, values = f"{cluster.prefix}.ticks", [b"%d" % n for n in range(55_050)]

    async def read():
        await produce(cluster.broker, topic, values[:20])
        await produce(cluster.broker, topic, [b"aborted"] * 3, abort=True)
        await produce(cluster.broker, topic, values[20:55_000], compression_type="gzip")
        found, packed = [], 0
        async with Reader(Settings(**cluster.settings), [topic], packed=[topic]) as reader:
            await reader.seek({(topic, 0): start})
            async for batch in reader.batches():
                records = batch.unpacked()
                assert (batch.size, batch.end) == (len(records), records[-1].offset + 1)
                found += [record.value for record in records]
                packed += batch.size * bool(batch.packed)
                if found[-1] == values[54_999]:
                    await produce(cluster.broker, topic, values[55_000:])
                elif found[-1] == values[-1]:
                    return found, packed

    assert asyncio.run(read()) == (values[start:], 50 if start else len(values))


def test_a_large_firm_ends_on_the_offline_result_and_no_book_goes_back(cluster):
    rng, symbols = np.random.default_rng(3), [f"S{n}" for n in range(600)]
    frame, models = samples.prices(symbols, days=120), ("ewma", "historical")
    held = [
        {"book": f"f/d{book % 8}/b{book}", "symbol": str(symbol), "quantity": rng.normal(0, 100)}
        for book in range(140)
        for symbol in rng.choice(symbols, 100, replace=False)
    ]
    worker = cluster.start(models=models, publish_interval=0.02).wait_until_ready()
    closes = samples.closes(frame)
    cluster.send("closes", *(closes[n : n + 6000] for n in range(0, len(closes), 6000)))
    cluster.send("positions", *(held[n : n + 2000] for n in range(0, len(held), 2000)))
    eventually(lambda: worker.metric("compiled") == 1, timeout=180)

    ticks = []
    for second in range(12):
        new = [samples.tick(s, round(rng.normal(100, 1), 3), f"10:00:{second:02}") for s in symbols]
        trades = [
            {"book": held[n]["book"], "symbol": str(rng.choice(symbols)), "change": 50, "price": 99}
            for n in rng.integers(len(held), size=second * 5 + 1)
        ]
        values = [json.dumps(tick).encode() for tick in new] + [b"{"] * (second == 5)
        cluster.send("ticks", *values)
        cluster.send("positions", trades)
        ticks, held = ticks + new, held + trades
    cluster.settles_on(sr.risk(frame, held, model=models, ticks=ticks))
    assert worker.metric("ticks_total", outcome="taken") == len(ticks)
    assert len(eventually(lambda: cluster.read("rejected"))) == 1
    versions = defaultdict(list)
    for result in cluster.read("results"):
        versions[result["book"]].append(result["version"])
    assert all(own == sorted(set(own)) for own in versions.values())


def test_ticks_that_a_pass_overtakes_are_counted(cluster):
    worker = cluster.start().wait_until_ready()
    cluster.send("closes", samples.closes(samples.prices("A")))
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
    for prices in ([101], [102, 103, 104]):
        cluster.send("ticks", [samples.tick("A", price) for price in prices])
        eventually(lambda last=prices[-1]: cluster.result("b")["value"] == last)
    assert worker.metric("conflated_ticks_total") == 2


def test_a_worker_that_is_still_compiling_serves_and_stops_cleanly(cluster):
    endless = (
        "import threading; from stream_risk import kernels;"
        "kernels.use_compiled = threading.Event().wait;"
        "from stream_risk.cli.main import main; main()"
    )
    worker = cluster.start(launcher=[sys.executable, "-c", endless], compile_from=0)
    assert worker.wait_until_ready().metric("compiled") == 0
    assert worker.stop() == 0
