"""A firm's own topics, written by confluent-kafka's serializers through a real registry."""

import asyncio
import json
import urllib.error
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.cluster import eventually, run_command
from tests.feeds.producers import StandIn, apicurio, avro_record, produce
from tests.feeds.test_registry import avro

PRICE = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
MICROS = {"type": "long", "logicalType": "timestamp-micros"}
QUOTE = avro_record("Quote", last=PRICE, bid=["null", "double"], ts=MICROS)
CLOSE = avro_record(
    "Close", symbol="string", date={"type": "int", "logicalType": "date"}, price=PRICE
)
FILL = json.dumps(
    {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Fill",
        "type": "object",
        "required": ["qty"],
    }
)


def create(cluster, *topics):
    async def run():
        admin = AIOKafkaAdminClient(bootstrap_servers=cluster.broker)
        await admin.start()
        await admin.create_topics([NewTopic(topic, 2, 1) for topic in topics])
        await admin.close()

    asyncio.run(run())


def test_a_firms_feeds_are_read_as_they_are_and_count_once(cluster, needs_apache_kafka):
    quotes, closes, fills = (f"firm-{cluster.prefix}.{name}" for name in ("q", "c", "f"))
    feeds = [
        {"input": "ticks", "topics": [quotes], "fields": {"price": "last", "time": "ts"}},
        {"input": "closes", "topics": [closes]},
        {"input": "positions", "topics": [fills], "fields": {"change": "qty", "symbol": "on.ric"}}
        | {"defaults": {"book": "desk"}},
    ]
    create(cluster, quotes, closes, fills)
    with apicurio() as url:
        client = SchemaRegistryClient({"url": url})

        def written(serializer, topic, value, part=MessageField.VALUE):
            return serializer(value, SerializationContext(topic, part))

        def fill(quantity, partition):
            value = {"qty": quantity, "on": {"ric": "IBM"}}
            produce(
                cluster, fills, written(JSONSerializer(FILL, client), fills, value), None, partition
            )

        def is_worth(value):
            eventually(lambda: cluster.result("desk")["value"] == pytest.approx(value))

        settings = {"feeds": json.dumps(feeds), "schema_registry": url, "checkpoint_interval": 0.3}
        worker = cluster.start(**settings).wait_until_ready()
        close = {"symbol": "IBM", "date": date(2024, 3, 5), "price": Decimal("100.5")}
        produce(cluster, closes, written(AvroSerializer(client, CLOSE), closes, close))
        # Each of these is the first record of a partition, and two of those are numbered 0.
        cluster.send("positions", {"book": "desk", "symbol": "IBM", "change": 1000})
        fill(200, 0)
        fill(30, 1)
        is_worth(1230 * 100.5)

        quote = {"last": Decimal("101.25"), "ts": datetime(2024, 3, 6, 15, tzinfo=UTC)}
        key = written(AvroSerializer(client, '"string"'), quotes, "IBM", MessageField.KEY)
        produce(cluster, quotes, b"\0\0\0\3\xe7unknown", key)
        produce(cluster, quotes, written(AvroSerializer(client, QUOTE), quotes, quote), key)
        is_worth(1230 * 101.25)
        (rejection,) = eventually(lambda: cluster.read("rejected"))
        assert (rejection["topic"], rejection["offset"]) == (quotes, 0)
        assert rejection["reason"] == "schema 999: the Schema Registry does not have it"
        assert json.loads(worker.get("/schemas/ticks"))["title"] == "ticks"
        assert "ticks" in json.loads(worker.get("/asyncapi.json"))["channels"]

        assert worker.stop() == 0
        fill(4, 0)
        cluster.start(**settings | {"feeds": json.dumps(feeds[::-1])})
        is_worth(1234 * 101.25)


def test_a_registry_that_is_down_shows_in_the_probes_and_loses_nothing(cluster):
    schema = avro_record("Trade", book="string", symbol="string", change="double")
    with StandIn() as registry:
        registry.routes["/schemas/ids/1"], registry.failure = {"schema": schema}, (503, b"")
        worker = cluster.start(schema_registry=registry.url, stall_after=5).wait_until_ready()
        cluster.send("closes", {"symbol": "IBM", "date": "2024-03-05", "price": 100})
        cluster.send("positions", avro({"book": "b", "symbol": "IBM", "change": 7}, schema))

        def fails(route):
            try:
                return not worker.get(route)
            except urllib.error.HTTPError as error:
                return error.code == 503

        eventually(lambda: fails("/live"))
        registry.failure = None
        eventually(lambda: cluster.result("b")["value"] == 700)
        eventually(lambda: worker.get("/live"))
        assert cluster.read("rejected") == []

        cluster.send("positions", avro({"book": "b", "symbol": " ", "change": 7}, schema))
        assert eventually(lambda: cluster.read("rejected"))[0]["book"] == "b"


def test_a_feed_whose_topic_is_missing_stops_the_start(cluster, tmp_path):
    (config := tmp_path / "risk.toml").write_text('[[feeds]]\ninput = "ticks"\ntopics = ["absent"]')
    flags = [f"--{name}={value}" for name, value in cluster.settings.items()]
    ran = run_command("worker", "--config", config, "--port=0", *flags)
    assert ran.returncode == 1
    assert "Kafka has no topic absent" in ran.stderr
