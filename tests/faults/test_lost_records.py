"""Kafka loses records by a power cut, by expiry and by compaction, on a broker of its own."""

import asyncio
import contextlib
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic, RecordsToDelete
from aiokafka.errors import KafkaError

import stream_risk as sr
from stream_risk.local import servers
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.reader import Jump, Reader
from tests import apache_kafka, samples
from tests.cluster import Cluster, eventually
from tests.operations.service import worker

pytestmark = [pytest.mark.server, pytest.mark.timeout(600)]

FRAME = samples.prices("AB")
# Powers of two, so that a holding shows exactly which trades it has, and how often.
TRADES = [
    {"book": "firm", "symbol": "AB"[n % 2], "change": 2 ** (n // 2), "price": 100.0}
    for n in range(30)
]
NAMED = [trade | {"trade_id": f"T{n}"} for n, trade in enumerate(TRADES)]


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    if reason := apache_kafka.why_unavailable():
        pytest.skip(f"needs Apache Kafka: {reason}")
    properties = "log.cleaner.backoff.ms=200\nbroker.session.timeout.ms=4000\n"
    node = apache_kafka.Node(tmp_path_factory.mktemp("kafka"), properties, java=apache_kafka.SMALL)
    port = servers.free_port()

    def cut_power(batches):
        running.close()
        for topic, count in batches.items():
            node.cut(topic, count)
        running.enter_context(node.running())

    with servers.redis(port), contextlib.ExitStack() as running:
        running.enter_context(node.running())
        yield SimpleNamespace(
            cluster=lambda: Cluster(node.address, f"redis://127.0.0.1:{port}"), cut_power=cut_power
        )


def one_by_one(cluster, topic, values):
    """Each is a batch of its own."""
    for value in values:
        cluster.send(topic, value)


def settles(cluster, trades):
    cluster.settles_on(sr.risk(FRAME, trades), timeout=120)


def said(service, words):
    return [entry["message"] for entry in service.entries if words in entry["message"]]


def test_no_trade_is_dropped_or_doubled_after_a_power_cut(kafka):
    """One worker runs through it. The other is away until its log is longer than before."""
    with kafka.cluster() as live, kafka.cluster() as away, worker(live.settings) as running:
        with worker(away.settings) as stopped:
            for cluster, service, trades in ((live, running, TRADES), (away, stopped, NAMED)):
                service.wait_for("/ready", 200)
                cluster.send("closes", samples.closes(FRAME))
                one_by_one(cluster, "positions", trades[:20])
                settles(cluster, trades[:20])
            assert stopped.stop() == 0
        one_by_one(away, "positions", NAMED[20:22])

        kafka.cut_power(
            {f"{live.prefix}.{topic}": 5 for topic in ("positions", "workers-journal")}
            | {f"{away.prefix}.positions": 7}
        )
        for cluster, trades in ((live, TRADES), (away, NAMED)):
            eventually(lambda cluster=cluster: cluster.answers())
            one_by_one(cluster, "positions", trades[22:])
            assert len(cluster.records("positions")) == 23

        with worker(away.settings) as returned:
            for cluster, service in ((live, running), (away, returned)):
                settles(cluster, TRADES[:20] + TRADES[22:])
                topic = f"{cluster.prefix}.positions"
                assert said(service, f"{topic} partition 0 was truncated at offset 15")
                assert service.metric("truncations_total", topic=topic) == 1
                eventually(lambda service=service: service.problems().keys() == {"input_lost"})

            # The runbook's way back: send the last trades again with their ids.
            away.send("positions", NAMED[10:])
            settles(away, TRADES)

        # The checkpoint is now the only copy of the five trades that Kafka lost.
        assert running.stop() == 0
        with worker(live.settings):
            live.send("positions", TRADES[20])
            settles(live, TRADES[:21] + TRADES[22:])

            # The runbook's way back for trades with no id: send the whole book.
            book = {"book": "firm", "holdings": dict.fromkeys("AB", 2**15 - 1)}
            live.send("positions", book | {"time": datetime.now(UTC).isoformat()})
            whole = pytest.approx(sr.risk(FRAME, TRADES)["firm"].value)
            eventually(lambda: live.result("firm")["value"] == whole)


def test_a_reader_finds_a_cut_however_far_the_log_has_grown_again(kafka):
    with kafka.cluster() as cluster:
        names = {"ticks": 0, "closes": 2, "limits": 4, "alerts": None}
        topics = {f"{cluster.prefix}.{name}": name for name in names}
        cluster.create_topics()
        for name in names:
            one_by_one(cluster, name, ["old"] * 4)
        seen, jumps = {topic: [] for topic in topics}, []

        async def note(jump):
            jumps.append(jump)

        async def read_until(reader, done):
            async def read():
                async for batch in reader.batches():
                    seen[batch.topic] += [record.value for record in batch.records()]

            reading = asyncio.create_task(read())
            while not done():
                await asyncio.wait([reading], timeout=0.05)
                assert not reading.done(), reading.exception()
            reading.cancel()

        def refill():
            eventually(cluster.answers)
            for name, count in names.items():
                cluster.send(name, *["new"] * (1 if count is None else count))

        async def run():
            async with Reader(Settings(**cluster.settings), list(topics), on_jump=note) as reader:
                await reader.seek({})
                await read_until(reader, lambda: set(reader.read.values()) == {4})
                # These block the loop, so that the reader sees nothing until all is done.
                kafka.cut_power({t: 2 for t, name in topics.items() if names[name] is not None})
                with ThreadPoolExecutor() as thread:
                    thread.submit(refill).result()
                await read_until(
                    reader, lambda: sum(map(len, seen.values())) >= 23 and len(jumps) >= 3
                )

        asyncio.run(run())
        assert [values.count(b'"new"') for values in seen.values()] == [0, 2, 4, 1]
        assert [values.count(b'"old"') for values in seen.values()] == [4] * 4
        assert sorted(jumps) == sorted(Jump(topic, 0, 4, 2) for topic in list(topics)[:3])


def test_an_expired_journal_is_filled_again_and_the_log_says_not_to_resend(kafka):
    with kafka.cluster() as cluster:
        settings = cluster.settings | {"checkpoint_interval": 3600}
        cluster.create_topics()
        cluster.send("closes", samples.closes(FRAME))
        for end in (3, 6):  # the first stores a checkpoint, and the second is killed
            with worker(settings) as service:
                cluster.send("positions", TRADES[end - 3 : end])
                settles(cluster, TRADES[:end])
                assert end == 6 or service.stop() == 0
        journal = TopicPartition(f"{cluster.prefix}.workers-journal", 0)
        cluster.administer(lambda admin: admin.delete_records({journal: RecordsToDelete(-1)}))
        with worker(settings) as service:
            cluster.send("positions", TRADES[6])
            settles(cluster, TRADES[:7])
            [line] = said(service, "expired unread")
            assert line.endswith("do not resend them")
            assert "input_lost" not in service.problems()


def test_a_worker_waits_for_a_manifest_that_is_being_replaced(kafka):
    async def write(key, value):
        async with AIOKafkaProducer(bootstrap_servers=cluster.broker) as producer:
            await producer.send_and_wait(manifest.topic, value, key)

    with kafka.cluster() as cluster:
        with worker(cluster.settings | {"checkpoint_interval": 3600}) as first:
            first.wait_for("/ready", 200)
            cluster.send("positions", TRADES[0])
            eventually(lambda: cluster.result("firm"))
            assert first.stop() == 0
        stored = cluster.records("workers-checkpoints-changelog")
        manifest = [record for record in stored if record.key.endswith(b"/manifest")][-1]
        asyncio.run(write(manifest.key, None))
        with worker(cluster.settings) as second:
            eventually(lambda: bool(said(second, "waiting for a whole checkpoint")), 120)
            asyncio.run(write(manifest.key, manifest.value))
            second.wait_for("/ready", 200)
            assert said(second, "restored a checkpoint")
            assert second.metric("positions_total") == 0


def test_a_transaction_marker_that_compaction_has_emptied_is_passed(kafka):
    with kafka.cluster() as cluster:
        topic, broker = f"{cluster.prefix}.ticks", {"bootstrap_servers": cluster.broker}
        config = {"cleanup.policy": "compact", "segment.ms": "200", "delete.retention.ms": "100"}
        config["min.cleanable.dirty.ratio"] = "0.01"
        cluster.administer(lambda a: a.create_topics([NewTopic(topic, 1, 1, topic_configs=config)]))

        async def trips_aiokafka():
            options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
            async with AIOKafkaConsumer(topic, **broker, **options, fetch_max_wait_ms=20) as plain:
                try:
                    await plain.getmany(timeout_ms=5000)
                except KafkaError as error:
                    return "Control batch did not contain any records" in str(error)

        async def run():
            # A producer is restarted in mid-transaction, which aborts it.
            async with AIOKafkaProducer(**broker, transactional_id="feed") as first:
                await first.begin_transaction()
                await first.send_and_wait(topic, b"aborted", b"A")
                async with AIOKafkaProducer(**broker, transactional_id="feed"):
                    pass
            async with AIOKafkaProducer(**broker) as producer:
                await producer.send_and_wait(topic, b"kept", b"B")
                while not await trips_aiokafka():  # only new records make the cleaner go on
                    await producer.send_and_wait(topic, b"filler", b"C")
            values = set()
            async with Reader(Settings(**cluster.settings), [topic], packed=[topic]) as reader:
                await reader.seek({})
                await reader.read_to_end(lambda record: values.add(record.value))
            return values

        assert asyncio.run(run()) == {b"kept", b"filler"}


def test_a_deleted_feed_shows_in_the_probes_and_is_read_whole_when_it_is_back(kafka):
    with kafka.cluster() as cluster:
        topic, brief = f"{cluster.prefix}.fills", {"retention.ms": "3600000"}
        cluster.administer(lambda a: a.create_topics([NewTopic(topic, 1, 1, topic_configs=brief)]))
        feeds = json.dumps([{"input": "positions", "topics": [topic]}])
        with worker(cluster.settings | {"feeds": feeds}) as service:
            service.wait_for("/ready", 200)
            assert said(service, "fills has retention.ms=3600000")
            cluster.send("closes", samples.closes(FRAME))
            cluster.send("fills", *TRADES[:5])
            settles(cluster, TRADES[:5])
            cluster.administer(lambda admin: admin.delete_topics([topic]))
            eventually(lambda: said(service, "fills for") and said(service, "does not exist"))
            cluster.administer(lambda admin: admin.create_topics([NewTopic(topic, 1, 1)]))
            cluster.send("fills", *TRADES[5:13])
            settles(cluster, TRADES[:13])
            assert said(service, "fills partition 0 was truncated at offset 0")
