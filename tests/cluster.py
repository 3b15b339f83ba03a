"""Worker processes and a plain Kafka and Redis client, as a user would have them."""

import asyncio
import json
import os
import subprocess
import sys
import time
import urllib.request
import uuid

import redis
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.admin import create_missing
from tests.ports import lasting_port
from tests.samples import assert_same

COMMAND = [sys.executable, "-m", "stream_risk"]
LOOPBACK_ONLY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(check, timeout=60):
    """Poll until `check` neither fails an assertion nor returns something false but None."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            outcome = check()
            assert outcome is None or outcome, "the condition never held"
            return outcome
        except (AssertionError, OSError):
            if time.monotonic() > deadline:
                raise
        time.sleep(0.05)


def administer(broker, act):
    """Give what `act` makes of an admin client. A broker that is away is waited for."""

    async def run():
        admin = AIOKafkaAdminClient(bootstrap_servers=broker, request_timeout_ms=15_000)
        try:
            await admin.start()
            return [await act(admin)]
        except KafkaError as error:
            raise AssertionError(repr(error)) from None
        finally:
            await admin.close()

    return eventually(lambda: asyncio.run(run()), 180)[0]


def run_command(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


class WorkerProcess:
    def __init__(self, settings, launcher=COMMAND, popen=subprocess.Popen):
        self.port = lasting_port()
        variables = {
            f"STREAM_RISK_{name.upper()}": ",".join(v) if isinstance(v, tuple) else str(v)
            for name, v in settings.items()
        }
        command = [*launcher, "worker", "--port", str(self.port)]
        self.process = popen(command, env=os.environ | variables)

    def get(self, route):
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker exited with status {self.process.returncode}")
        with LOOPBACK_ONLY.open(f"http://127.0.0.1:{self.port}{route}", timeout=30) as response:
            return response.read().decode()

    def wait_until_ready(self):
        eventually(lambda: self.get("/ready"), timeout=120)
        return self

    def metric(self, name, **labels):
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics"))
            for sample in family.samples
            if sample.name == f"stream_risk_{name}" and labels.items() <= sample.labels.items()
        )

    def problems(self):
        return json.loads(self.get("/status"))["problems"]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)


class Cluster:
    """One prefix on a broker and a Redis."""

    def __init__(self, broker, redis_url, prefix=None):
        self.broker, self.prefix = broker, prefix or f"t{uuid.uuid4().hex[:8]}"
        self.settings = {"broker": broker, "redis": redis_url, "prefix": self.prefix}
        self.redis = redis.Redis.from_url(redis_url)
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        self.redis.close()

    def create_topics(self):
        asyncio.run(create_missing(Settings(**self.settings)))

    def administer(self, act):
        return administer(self.broker, act)

    def answers(self):
        """Whether the broker has a leader for each partition."""
        described = self.administer(lambda admin: admin.describe_topics())
        return all(p["leader"] >= 0 for topic in described for p in topic["partitions"])

    def config(self, topic):
        asked = [ConfigResource(ConfigResourceType.TOPIC, f"{self.prefix}.{topic}")]
        [response] = self.administer(lambda admin: admin.describe_configs(asked))
        return {name: value for name, value, *_ in response.resources[0][4]}

    def start(self, launcher=COMMAND, popen=subprocess.Popen, **settings):
        quick = {"session_timeout": 4, "rebalance_timeout": 4, "volatility_interval": 0.2}
        self.workers.append(WorkerProcess(quick | self.settings | settings, launcher, popen))
        return self.workers[-1]

    def load(self, *arguments):
        return run_command("load", "--broker", self.broker, "--prefix", self.prefix, *arguments)

    def send(self, topic, *values, **options):
        """One keyless record for each value."""

        async def produce():
            async with AIOKafkaProducer(bootstrap_servers=self.broker, **options) as producer:
                encoded = (v if isinstance(v, bytes) else json.dumps(v).encode() for v in values)
                sent = [await producer.send(f"{self.prefix}.{topic}", value) for value in encoded]
                await asyncio.gather(*sent)

        asyncio.run(produce())

    def send_packed(self, topic, values, codec):
        """The same for very many values, in compressed batches to partition 0."""

        async def produce():
            options = {"compression_type": codec, "max_batch_size": 512 << 10}
            async with AIOKafkaProducer(bootstrap_servers=self.broker, **options) as producer:
                for start in range(0, len(values), 2000):
                    batch, stamp = producer.create_batch(), int(time.time() * 1000)
                    for value in values[start : start + 2000]:
                        assert batch.append(key=None, value=value, timestamp=stamp)
                    await (await producer.send_batch(batch, f"{self.prefix}.{topic}", partition=0))

        asyncio.run(produce())

    def records(self, topic):
        """All that a one-partition topic holds now."""

        async def consume():
            partition, records = TopicPartition(f"{self.prefix}.{topic}", 0), []
            async with AIOKafkaConsumer(bootstrap_servers=self.broker, fetch_max_wait_ms=20) as c:
                c.assign([partition])
                c.seek(partition, 0)
                end = (await c.end_offsets([partition]))[partition]
                while await c.position(partition) < end:
                    records += (await c.getmany(timeout_ms=200)).get(partition, [])
            return records

        return asyncio.run(consume())

    def read(self, topic):
        return [json.loads(record.value) for record in self.records(topic)]

    def result(self, book):
        value = self.redis.get(f"{self.prefix}:book:{book}")
        assert value is not None, f"Redis has no result for {book}"
        return json.loads(value)

    def settles_on(self, expected, timeout=60):
        """Wait until Redis holds the expected result of every book."""

        def check():
            for book, result in expected.items():
                assert_same(self.result(book), result)

        eventually(check, timeout)
