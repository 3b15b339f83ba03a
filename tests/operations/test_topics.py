"""What a worker makes of the topics that it finds at its start."""

import asyncio
import json
import os
import subprocess
import uuid
from itertools import pairwise

import pytest
from aiokafka.admin import NewTopic

from stream_risk.local import servers
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.policies import LOG
from stream_risk.streaming.kafka.topic_checks import Described, risks
from stream_risk.streaming.runtime.admin import policies, prepare_topics
from tests.cluster import administer, eventually, run_command

COMPACT = {"cleanup.policy": "compact"}


@pytest.fixture
def settings(needs_apache_kafka, broker):
    return Settings(broker=broker, prefix=f"t{uuid.uuid4().hex[:8]}")


def existing(settings):
    names = administer(settings.broker, lambda admin: admin.list_topics())
    return {name.partition(".")[2] for name in names if name.startswith(settings.prefix)}


def create(settings, topics):
    new = [
        NewTopic(f"{settings.prefix}.{name}", partitions, 1, topic_configs=config)
        for name, (partitions, config) in topics.items()
    ]
    administer(settings.broker, lambda admin: admin.create_topics(new))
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
    limits = (1, {"retention.ms": "-1", "retention.bytes": "1000000"})
    create(
        settings, {"ticks": (6, {}), "closes": closes, "workers-shards": (4, {}), "limits": limits}
    )
    asyncio.run(prepare_topics(settings))
    assert sorted(caplog.messages) == [
        f"{settings.prefix}.closes has retention.ms=86400000, so its history expires",
        f"{settings.prefix}.limits has retention.bytes=1000000, so its history expires",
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


@pytest.mark.parametrize(
    ("replicas", "brokers", "config", "words"),
    [
        (3, 3, {"min.insync.replicas": "2"}, []),
        (4, 6, {"min.insync.replicas": "3"}, []),
        (1, 1, {"min.insync.replicas": "1"}, []),
        (1, 3, {"min.insync.replicas": "1"}, ["1 replica, so"]),
        (2, 3, {"min.insync.replicas": "2"}, ["2 replicas, so"]),
        (3, 3, {"min.insync.replicas": "1"}, ["on one broker only"]),
        (3, 3, {"min.insync.replicas": "3"}, ["stops all writes"]),
        (3, 3, {"unclean.leader.election.enable": "true"}, ["a failover can lose"]),
        (3, 3, {"max.message.bytes": "131072"}, []),
        (3, 3, {"max.message.bytes": "1000"}, ["one record may exceed"]),
        (1, 3, None, ["1 replica, so"]),
    ],
)
def test_unsafe_replication_is_named(replicas, brokers, config, words):
    found = list(risks(Described(1, replicas, config), LOG, brokers))
    assert all(word in risk for word, risk in zip(words, found, strict=True))


def test_topics_prints_a_script_that_creates_all_that_a_worker_needs(settings, tmp_path, caplog):
    place = ["--broker", settings.broker, "--prefix", settings.prefix]
    needs = [
        json.loads(line) for line in run_command("topics", *place, "--json").stdout.splitlines()
    ]
    topics = [need for need in needs if need["kind"] == "topic"]
    assert {need["name"] for need in topics} == policies(Topics.of(settings.prefix)).keys()
    assert {(t["replicas"], t["config"]["min.insync.replicas"]) for t in topics} == {(3, "2")}

    for tool in ("kafka-topics.sh", "kafka-acls.sh"):  # stand-ins, which print their arguments
        (tmp_path / tool).write_text('#!/bin/sh\necho "$@"\n')
        (tmp_path / tool).chmod(0o755)
    script = run_command("topics", *place, env=os.environ | {"STREAM_RISK_REPLICAS": "1"}).stdout
    variables = {"PATH": str(tmp_path), "PRINCIPAL": "User:worker"}
    calls = subprocess.check_output(
        ["/bin/sh", "-c", script], env=variables, text=True
    ).splitlines()
    assert calls[-1].endswith(f"User:worker --group {settings.prefix}.workers --operation Read")
    assert len(calls) == len(topics) + len(needs)
    shapes = {}
    for words in (call.split() for call in calls if "--create" in call):
        flags = dict(pairwise(words))
        config = dict(word.split("=") for word in words if "=" in word)
        shapes[flags["--topic"].partition(".")[2]] = int(flags["--partitions"]), config
    create(settings, shapes)
    asyncio.run(prepare_topics(settings))
    assert (existing(settings), caplog.messages) == (shapes.keys(), [])
