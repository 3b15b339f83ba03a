"""What release 0.1.0 left on a real broker.

`python -m tests.formats.released CHECKOUT` writes it again, with the workers of that release.
"""

import asyncio
import base64
import gzip
import json
import sys
from pathlib import Path

from aiokafka import AIOKafkaProducer

from stream_risk.local import servers
from tests import apache_kafka, samples
from tests.cluster import Cluster, eventually

FILE = Path(__file__).with_name("format-1-topics.json.gz")
PREFIX = "released"
TOPICS = (
    *("instruments", "closes", "ticks", "scenarios", "positions", "limits", "alerts"),
    *("acknowledgements", "backtests", "workers-journal"),
    *("workers-checkpoints-changelog", "workers-models-changelog"),
)
SETTINGS = {"window": 20, "history": 50, "min_history": 10, "stale_after": 86_400}
FRAME = samples.prices("ABC", days=30).round(2)
INSTRUMENTS = [{"symbol": "C", "multiplier": 0.01}]
TICKS = [
    samples.tick(symbol, price, "15:00")
    for symbol, price in zip("ABC", (102, 99, 105), strict=True)
]


def trade(trade_id, symbol, change):
    terms = {"symbol": symbol, "change": change, "price": 101, "time": samples.at("11:00")}
    return {"book": "f/x", "trade_id": trade_id} | terms


CHECKPOINTED = [
    {"book": "f/x", "symbol": "A", "quantity": 1000, "time": samples.at("08:00")},
    {"book": "f/y", "symbol": "C", "quantity": 5000},
    trade("T1", "A", 500),
]
JOURNALLED = [trade("T2", "B", -70)]
UNREAD = [trade("T3", "B", 4)]
"""It was sent after the release's last worker had died."""


def replay(cluster):
    """Put the records on new topics, at the offsets that they had. Gives the last results."""
    stored = json.loads(gzip.decompress(FILE.read_bytes()))

    async def produce():
        async with AIOKafkaProducer(bootstrap_servers=cluster.broker) as producer:
            for topic, records in stored["topics"].items():
                for record in records:
                    key, value = (None if p is None else base64.b64decode(p) for p in record)
                    await producer.send(f"{cluster.prefix}.{topic}", value, key, partition=0)

    cluster.create_topics()
    asyncio.run(produce())
    return stored["results"]


def record(cluster, checkout):
    code = f"import sys; sys.path.insert(0, {checkout!r}); "
    code += "from stream_risk.cli.main import main; main()"
    release = [sys.executable, "-c", code]
    worker = cluster.start(release, **SETTINGS).wait_until_ready()
    inputs = {"instruments": INSTRUMENTS, "closes": samples.closes(FRAME), "ticks": TICKS}
    inputs["scenarios"] = [{"name": "A falls", "shocks": {"A": {"percent": -10}}}]
    inputs["positions"], inputs["limits"] = CHECKPOINTED, [{"id": "L", "book": "f/x", "limit": 10}]
    for topic, items in inputs.items():
        cluster.send(topic, items)
    alerts = eventually(lambda: [a for a in cluster.read("alerts") if a["state"] == "breach"])
    cluster.send("acknowledgements", {"alert_id": alerts[0]["id"], "by": "Risk"})
    eventually(lambda: json.loads(worker.get("/limits/L"))["acknowledged"] is not None)
    eventually(lambda: len(cluster.records("workers-models-changelog")) >= 3)
    worker.stop()
    worker = cluster.start(release, **SETTINGS, checkpoint_interval=600).wait_until_ready()
    before = cluster.result("f")["value"]
    cluster.send("positions", *JOURNALLED)
    eventually(lambda: cluster.result("f")["value"] != before != cluster.result("f/x")["value"])
    results = {result["book"]: result for result in json.loads(worker.get("/books"))}
    worker.kill()
    cluster.send("positions", *UNREAD)
    topics = {}
    for topic in TOPICS:
        found = cluster.records(topic)
        assert [one.offset for one in found] == list(range(len(found)))
        pairs = ((one.key, one.value) for one in found)
        topics[topic] = [[p and base64.b64encode(p).decode() for p in pair] for pair in pairs]
    return {"topics": topics, "results": results}


if __name__ == "__main__":
    port = servers.free_port()
    with (
        apache_kafka.running() as broker,
        servers.redis(port),
        Cluster(broker, f"redis://127.0.0.1:{port}/0", PREFIX) as own,
    ):
        FILE.write_bytes(gzip.compress(json.dumps(record(own, sys.argv[1])).encode(), mtime=0))
