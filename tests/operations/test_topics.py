"""What a worker makes of the topics that it finds at its start."""

import asyncio
import uuid

import pytest
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream_risk.local import servers
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.admin import prepare_topics
from tests.cluster import eventually

pytestmark = pytest.mark.usefixtures("needs_apache_kafka")

COMPACT = {"cleanup.policy": "compact"}


@pytest.fixture
def settings(broker):
    return Settings(broker=broker, prefix=f"t{uuid.uuid4().hex[:8]}")


def administer(settings, act):
    async def run():
        admin = AIOKafkaAdminClient(bootstrap_servers=settings.broker)
        await admin.start()
        try:
            return await act(admin)
        finally:
            await admin.close()

    return asyncio.run(run())


def existing(settings):
    names = administer(settings, lambda admin: admin.list_topics())
    return {name.partition(".")[2] for name in names if name.startswith(settings.prefix)}


def create(settings, topics):
    new = [
        NewTopic(f"{settings.prefix}.{name}", partitions, 1, topic_configs=config)
        for name, (partitions, config) in topics.items()
    ]
    administer(settings, lambda admin: admin.create_topics(new))
    eventually(lambda: existing(settings) == topics.keys())


def test_all_topics_that_would_lose_data_are_named_and_nothing_is_created(settings):
    faults = {
        "workers-journal": (3, {}, "has 3 partitions, and must have 1"),
        "limits": (2, {}, "has 2 partitions, and must have 1"),
        "positions": (1, COMPACT, "has cleanup.policy=compact, and must have delete"),
        "workers-models-changelog": (1, {}, "has cleanup.policy=delete, and must have compact"),
        "workers-checkpoints-changelog": (
            1,
            {"cleanup.policy": "compact,delete"},
            "has cleanup.policy=compact,delete, and must have compact",
        ),
    }
    create(settings, {name: fault[:2] for name, fault in faults.items()})
    with pytest.raises(ServiceError) as refusal:
        asyncio.run(prepare_topics(settings))
    expected = {f"{settings.prefix}.{name} {fault[2]}" for name, fault in faults.items()}
    assert set(str(refusal.value).split("; ")) == expected
    assert existing(settings) == faults.keys()


def test_what_is_only_unwise_is_a_warning(settings, caplog):
    closes = (4, {"retention.ms": "86400000"})
    create(settings, {"ticks": (6, {}), "closes": closes, "workers-shards": (4, {})})
    asyncio.run(prepare_topics(settings))
    assert sorted(caplog.messages) == [
        f"{settings.prefix}.closes has retention.ms=86400000, so its history expires",
        f"{settings.prefix}.workers-shards has 4 partitions, so shards is that and not 16",
    ]
    eventually(lambda: {"results", "workers-journal"} <= existing(settings))


def test_more_replicas_than_brokers_is_explained(settings):
    with pytest.raises(ServiceError, match=r"cannot create the topic .*only 1 broker"):
        asyncio.run(prepare_topics(settings.model_copy(update={"replicas": 3})))


def test_an_absent_broker_is_named():
    nobody = f"127.0.0.1:{servers.free_port()}"
    with pytest.raises(ServiceError, match=rf"Kafka at {nobody} \(connection refused\)\. Check"):
        asyncio.run(prepare_topics(Settings(broker=nobody)))
