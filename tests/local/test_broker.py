"""The broker of a data folder, as librdkafka finds it. Workers try it with aiokafka."""

import socket
import time

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from stream_risk.local import servers
from tests.local.installed import disk_broker
from tests.ports import lasting_port

pytestmark = pytest.mark.server

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]


def produce(address, topic, values, **options):
    producer, errors = Producer({"bootstrap.servers": address, **options}), []
    for value in values:
        producer.produce(topic, value, partition=1, on_delivery=lambda e, _: errors.append(e))
    assert producer.flush(60) == 0
    return [error.code() for error in errors if error]


def consume(address, count):
    """As a member of a group, which commits its place."""
    group = {"group.id": "g", "auto.offset.reset": "earliest", "max.poll.interval.ms": 2000}
    quick = {"session.timeout.ms": 2000, "heartbeat.interval.ms": 300, "fetch.wait.max.ms": 20}
    consumer = Consumer({"bootstrap.servers": address, "check.crcs": True, **group, **quick})
    try:
        consumer.subscribe(["t"])
        messages = consumer.consume(count, 60)
        consumer.commit(asynchronous=False)
        late = consumer.offsets_for_times([TopicPartition("t", 1, messages[0].timestamp()[1])], 60)
        assert late[0].offset == messages[0].offset()
        return [message.value() for message in messages]
    finally:
        consumer.close()


def test_another_client_writes_reads_and_resumes_after_a_kill(tmp_path):
    port, groups_port = lasting_port(), lasting_port()
    address, values = f"127.0.0.1:{port}", [codec.encode() * 100 for codec in CODECS]
    with servers.broker(groups_port), disk_broker(tmp_path, port, groups_port):
        admin = AdminClient({"bootstrap.servers": address})
        asked = [NewTopic("t", 2, config={"max.message.bytes": "5000"}), NewTopic("../t", 1)]
        created = admin.create_topics(asked)
        assert created["t"].result(60) is None
        with pytest.raises(KafkaException, match="use letters"):
            created["../t"].result(60)
        del admin
        for codec, value in zip(CODECS, values, strict=True):
            options = {"compression.type": codec, "enable.idempotence": codec == "zstd"}
            assert produce(address, "t", [value], **options) == []
        assert produce(address, "t", [b"x" * 6000]) == [KafkaError.MSG_SIZE_TOO_LARGE]
        for stray in (b"GET / HTTP/1.1\r\n\r\n", b"\0\0\0\x09\0\0\0\3\0\0\0\1\0"):
            with socket.create_connection(("127.0.0.1", port), 60) as client:
                client.sendall(stray)
                assert client.recv(10) == b""
        assert consume(address, len(values)) == values
    with servers.broker(groups_port), disk_broker(tmp_path, port, groups_port) as broker:
        assert produce(address, "t", [later := str(time.time()).encode()]) == []
        assert consume(address, 1) == [later]
        assert broker.communicate(timeout=60)[0] == b"", "it exits when its input ends"
