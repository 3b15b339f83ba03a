"""Avro and JSON Schema records, and a registry in trouble. The registry here is a stand-in."""

import asyncio
import io
import json
import random
import ssl
import sys
import time
import uuid
from decimal import Decimal

import fastavro
import pytest
import trustme

from stream_risk.schema.decoding import CLOSES, TICKS, Fault
from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.liveness import Liveness
from tests.feeds.producers import StandIn, avro_record, batch

SCHEMA = avro_record("Tick", symbol="string", price="double", time="long")
TICK = {"symbol": "IBM", "price": 101.25, "time": 1_709_737_200_000}
((_, READ),) = TICKS.decode(b'{"symbol":"IBM","price":101.25,"time":"2024-03-06T15:00:00Z"}')


def avro(value, schema=SCHEMA, prefix=b"\0\0\0\0\1"):
    fastavro.schemaless_writer(stream := io.BytesIO(), json.loads(schema), value)
    return prefix + stream.getvalue()


@pytest.fixture
def registry():
    with StandIn() as registry:
        registry.routes["/schemas/ids/1"] = {"schema": SCHEMA}
        yield registry


async def translated(translators, *values, decoder=TICKS, **record):
    plain = await translators.translate(batch("risk.ticks", *values, **record))
    return [item for one in plain.records() for _, item in decoder.decode(one.value)]


def read(registry, *values, settings=(), **options):
    translators = Translators(Settings(**{"schema_registry": registry.url} | dict(settings)))
    return asyncio.run(asyncio.wait_for(translated(translators, *values, **options), 30))


def test_a_schema_is_fetched_once_with_the_credentials(registry):
    login = {"schema_registry_username": "Aladdin", "schema_registry_password": "open sesame"}
    assert read(registry, *[avro(TICK)] * 50, TICK, settings=login) == [READ] * 51
    assert registry.asked == [("/schemas/ids/1", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==")]  # RFC 7617


def test_a_header_may_name_the_schema(registry):
    guid = uuid.UUID(int=5)
    registry.routes[f"/schemas/guids/{guid}"] = {"schema": SCHEMA}
    headers = [("__value_schema_id", b"\1" + guid.bytes)]
    assert read(registry, avro(TICK, prefix=b""), headers=headers) == [READ]


def test_debeziums_types_are_read(registry):
    day = {"type": "int", "connect.name": "io.debezium.time.Date"}
    price = json.loads(avro_record("VariableScaleDecimal", scale="int", value="bytes"))
    row = json.loads(avro_record("Value", symbol="string", date=day, price=price))
    schema = avro_record("Envelope", before=["null", row], after=["null", "Value"], op="string")
    registry.routes["/schemas/ids/1"] = {"schema": schema}
    after = {"symbol": "CL", "date": 18_372, "price": {"scale": 2, "value": b"\xf1\x4d"}}
    (close,) = read(registry, avro({"after": after, "op": "c"}, schema), decoder=CLOSES)
    assert (str(close["date"]), close["price"]) == ("2020-04-20", -37.63)


def test_a_schema_may_refer_to_others(registry):
    price = {"type": "fixed", "name": "a.Price", "size": 8, "logicalType": "decimal"}
    price |= {"precision": 12, "scale": 4}
    quote = {"symbol": "string", "time": "long", "bid": "a.Price", "ask": "a.Price"}
    reference = {"name": "a.Price", "subject": "a/price", "version": 2}
    registry.routes = {
        "/schemas/ids/1": {"schema": avro_record("Quote", **quote), "references": [reference]},
        "/subjects/a%2Fprice/versions/2?deleted=true": {"schema": json.dumps(price)},
    }
    sent = TICK | {"bid": Decimal("101.1"), "ask": Decimal("101.3")}
    (tick,) = read(registry, avro(sent, avro_record("Quote", **quote | {"bid": price})))
    assert (tick["bid"], tick["ask"]) == (101.1, 101.3)


@pytest.mark.parametrize(
    ("registered", "reason"),
    [
        (None, "schema 2: the Schema Registry does not have it"),
        ({"schema": "message A {}", "schemaType": "PROTOBUF"}, "it is PROTOBUF"),
        ({"schema": "{}", "schemaType": "JSON"}, "Invalid JSON"),
        ({"schema": '{"type": "wheel"}'}, "not valid Avro"),
        ({"schema": '"string"'}, "more bytes than it describes"),
        ({"schema": avro_record("A", a={"type": "fixed", "name": "F", "size": 99})}, "do not fit"),
        ({"schema": avro_record("A", next=["null", "A"])}, "contains itself"),
        ({"schema": '{"type": "array", "items": "null"}'}, "holds nothing"),
    ],
)
def test_a_record_that_can_never_be_read_stops_nothing(registry, registered, reason):
    registry.routes["/schemas/ids/2"] = registered
    fault, tick = read(registry, avro(TICK, prefix=b"\0\0\0\0\2"), avro(TICK))
    assert reason in fault.reason
    assert tick == READ


def test_damaged_avro_is_refused_or_read(registry):
    rng, values = random.Random(1), []
    for _ in range(2000):
        value, place = bytearray(avro(TICK)), rng.randrange(5, 23)
        value[place : place + rng.randrange(3)] = rng.randbytes(rng.randrange(12))
        values.append(bytes(value))
    items = read(registry, *values)
    assert len(items) == 2000
    assert 1500 < sum(isinstance(item, Fault) for item in items) < 2000


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ((503, b""), "answered 503"),
        ((401, {"error_code": 401}), "schema_registry_password"),
        ((404, b"<html>"), "answered 404"),
        ((200, b"<html>"), "does not answer like a registry"),
        ((404, {"error_code": 40403}), None),  # it has not heard of a new schema yet
    ],
)
def test_a_registry_in_trouble_holds_the_record_up(registry, failure, cause):
    async def run():
        liveness, registry.failure = Liveness(0), failure
        translators = Translators(Settings(schema_registry=registry.url), liveness)
        reading = asyncio.create_task(translated(translators, avro(TICK), stamp=time.time() + 1))
        while len(registry.asked) < 2 and not reading.done():
            await asyncio.sleep(0.01)
        stalls = [(cause in stall.cause, stall.curable) for stall in liveness.stalls()]
        assert stalls == ([(True, False)] if cause else [])
        registry.failure = None
        assert await reading == [READ]
        assert not liveness.stalls()

    asyncio.run(run())


def test_the_next_url_is_tried_and_certificates_are_checked(registry, tmp_path):
    def serving(authority):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        return StandIn(context)

    (ours := trustme.CA()).cert_pem.write_to_path(trusted := str(tmp_path / "ca.pem"))
    with serving(trustme.CA()) as stranger, serving(ours) as secure:
        secure.routes = registry.routes
        urls = f"{stranger.url},{secure.url}"
        settings = {"schema_registry": urls, "schema_registry_ca_file": trusted}
        assert read(secure, avro(TICK), settings=settings) == [READ]
        assert not stranger.asked


def test_a_registry_without_the_extra_is_refused_at_the_start(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "stream_risk.streaming.feeds.avro", None)
    with pytest.raises(InputError, match="needs the avro extra"):
        Translators(Settings(schema_registry=registry.url))
