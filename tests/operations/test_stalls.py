"""What cannot go on shows in the probes, and ends in recovery or in a handover and an exit."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

import stream_risk as sr
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.producer import Producer, publish
from tests import samples
from tests.cluster import eventually
from tests.operations.service import worker

pytestmark = pytest.mark.usefixtures("needs_apache_kafka")

FRAME = samples.prices("AB")
TRADE = {"book": "firm", "symbol": "A", "change": 10, "price": 100.0}
IMPATIENT = {"stall_after": 3, "session_timeout": 4, "rebalance_timeout": 3}


def limit_size(cluster, topic, size):
    config = {"max.message.bytes": str(size)}
    resource = ConfigResource(ConfigResourceType.TOPIC, f"{cluster.prefix}.{topic}", config)
    cluster.administer(lambda admin: admin.alter_configs([resource]))


def test_a_write_that_keeps_failing_ends_in_a_handover_and_an_exit_that_names_it(cluster):
    settings = cluster.settings | IMPATIENT
    with worker(settings) as one, worker(settings) as other:

        def sharing():
            assert one.status("/ready") == other.status("/ready") == 200
            assert one.metric("leader") + other.metric("leader") == 1
            return sorted((one, other), key=lambda service: service.metric("leader"))

        follower, leader = eventually(sharing, 120)
        cluster.send("closes", samples.closes(FRAME))
        limit_size(cluster, "workers-journal", 100)
        eventually(lambda: cluster.config("workers-journal")["max.message.bytes"] == "100")
        cluster.send("positions", TRADE)
        for service in (leader, follower):
            eventually(lambda s=service: "positions" in s.problems().get("stalled", ""))
            assert service.status("/live") == 503
            assert service.metric("lag_records", topic=f"{cluster.prefix}.positions") == 1
        assert leader.metric("write_failures_total", topic=f"{cluster.prefix}.workers-journal")

        assert leader.process.wait(120) == 1
        [last] = [entry["message"] for entry in leader.entries if entry["level"] == "critical"]
        assert f"writing {cluster.prefix}.workers-journal" in last
        assert "over the topic's max.message.bytes" in last

        limit_size(cluster, "workers-journal", 1 << 20)
        cluster.settles_on(sr.risk(FRAME, [TRADE]))
        follower.wait_for("/live", 200)


def test_trades_behind_an_open_transaction_show_as_lag_and_fail_the_probe(cluster):
    topic = f"{cluster.prefix}.positions"

    async def hold_open(service):
        options = {"bootstrap_servers": cluster.broker, "transactional_id": cluster.prefix}
        async with AIOKafkaProducer(**options, transaction_timeout_ms=600_000) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(topic, json.dumps(TRADE | {"change": 999}).encode())
            await asyncio.to_thread(cluster.send, "positions", TRADE, TRADE)
            await asyncio.to_thread(shows, service)
            await producer.abort_transaction()

    def shows(service):
        cause = "a producer has left a transaction open at offset 0"
        eventually(lambda: cause in service.problems().get("stalled", ""))
        assert service.status("/live") == 503
        eventually(lambda: service.metric("lag_records", topic=topic) == 3)
        eventually(lambda: service.metric("delay_seconds", topic=topic) > 3)

    with worker(cluster.settings | IMPATIENT) as service:
        service.wait_for("/ready", 200)
        cluster.send("closes", samples.closes(FRAME))
        asyncio.run(hold_open(service))
        cluster.settles_on(sr.risk(FRAME, [TRADE, TRADE]))
        # The transaction's marker is last in the log, and nothing waits for it.
        eventually(lambda: service.metric("lag_records") == 0 and service.problems() == {})


def test_topics_that_take_only_small_records_get_all_that_is_written_to_them(cluster):
    small = {"max.message.bytes": str(20 << 10)}
    configs = {"results": small, "rejected": small, "closes": small}
    configs["workers-checkpoints-changelog"] = small | {"cleanup.policy": "compact"}
    topics = [NewTopic(f"{cluster.prefix}.{t}", 1, 1, topic_configs=c) for t, c in configs.items()]
    cluster.administer(lambda admin: admin.create_topics(topics))
    trades = [TRADE | {"book": f"firm/{n % 60}", "trade_id": f"T{n}"} for n in range(3000)]

    async def load():
        async with Producer(Settings(**cluster.settings)) as producer:
            await publish(producer, f"{cluster.prefix}.closes", samples.closes(FRAME))

    with worker(cluster.settings) as service:
        service.wait_for("/ready", 200)
        limit_size(cluster, "workers-journal", 20 << 10)  # after the worker has looked
        eventually(lambda: cluster.config("workers-journal").items() >= small.items())
        asyncio.run(load())
        cluster.send("positions", b"x" * 60_000, trades)
        cluster.settles_on(expected := sr.risk(FRAME, trades))
        eventually(lambda: {r["book"] for r in cluster.read("results")} == expected.keys())
        assert sum(map(len, cluster.read("closes"))) == len(samples.closes(FRAME))
        [rejection] = cluster.read("rejected")
        assert rejection["truncated"] and set(rejection["value"]) == {"x"}
        assert service.stop() == 0
    stored = [record for record in cluster.records("workers-checkpoints-changelog") if record.value]
    assert stored[-1].key.endswith(b"/manifest")
