"""The scanner must read a tick exactly as Pydantic does, or give up."""

import io
import json
import random
from decimal import Decimal
from unittest.mock import Mock

import fastavro
import numpy as np
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from stream_risk.engine.engine import Engine
from stream_risk.schema.decoding import TICKS, Fault
from stream_risk.schema.inputs.prices import tick_price
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.avro import AvroSchema
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.scanner.records import Scanner
from stream_risk.streaming.kafka.batches import Batch, Packed
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.state import State
from tests.feeds.producers import avro_record
from tests.streaming.test_tick_intake import VALUES

SYMBOLS = ["A", "B", "AB", "BRK.B", "é", "a b", *(f"S{n}" for n in range(300))]
TICK = b'{"symbol":"AB","price":101.25,"time":"2024-02-29T15:00:09.5Z"}'
SAMPLES = [
    TICK,
    b' { "time" : "1999-12-31T23:59:59.123456789-05:30" ,\n"bid":0.1,"ask":7,"symbol":"S12"}\r\n',
    b'{"venue":"X,}{","size":100,"symbol":"A","time":"2031-03-01T00:00:00+01:00","price":9,"ask":2}',
    b'{"symbol":"B","price":null,"bid":"1.5","ask":2,"time":1709737200123,"c":[12, "T",null],'
    b'"d":[],"odd":false,"move":-1.25e-3,"status":null,"seq":18446744073709551615,"ok":true}',
]


def packed(*batches, key=b"k", headers=(), codec=0):
    parts = []
    for values in batches:
        builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 20)
        for offset, value in enumerate(values):
            builder.append(offset, 1_700_000_000_000 - 777 * offset, key, value, list(headers))
        parts.append(memoryview(builder.build()))
    return Packed(parts, sum(map(len, batches)), 0, 0)


def scanned(value, scanner=Scanner(SYMBOLS)):  # noqa: B008
    """Whether the scanner took the value, which has a good tick on either side."""
    found = scanner(packed([TICK, value, TICK]))
    assert found.numbers[0] == found.numbers[2] == SYMBOLS.index("AB")
    if found.numbers[1] >= 0:
        ((place, tick),) = TICKS.decode(value)
        assert place is None
        assert not isinstance(tick, Fault), value
        expected = tick["symbol"], tick["time"].timestamp(), tick_price(tick)
        assert (SYMBOLS[found.numbers[1]], found.times[1], found.prices[1]) == expected, value
    return found.numbers[1] >= 0


@given(
    st.sampled_from([symbol for symbol in SYMBOLS if symbol.isascii()]),
    st.datetimes().map(lambda time: time.replace(year=1972 + time.year % 32 * 4)),
    st.integers(0, 3),
    st.sampled_from(["Z", "+00:00", "-04:00", "+13:45"]),
    st.integers(1, 10**15 - 1),
    st.integers(0, 14),
)
def test_plain_ticks_are_read_to_the_last_bit(symbol, time, years, zone, digits, places):
    if (time.month, time.day) != (2, 29):
        time = time.replace(year=time.year + years)
    whole, part = divmod(digits, 10**places)
    price = f"{whole}.{part:0{places}}" if places else str(whole)
    value = f'{{"symbol":"{symbol}","price":{price},"time":"{time.isoformat()}{zone}"}}'
    assert scanned(value.encode())


@given(VALUES)
def test_any_record_is_read_alike_or_left(value):
    scanned(value)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_tick_is_read_alike_or_left(sample):
    assert scanned(sample)
    rng, taken = random.Random(1), 0
    for _ in range(6000):
        value = bytearray(sample)
        for _ in range(rng.choice([1, 1, 2, 3])):
            place, letter = (
                rng.randrange(len(value)),
                rng.choice(b'0123456789 "\\,:.-+eZT{}[\0\xff'),
            )
            value[place : place + rng.choice([0, 1, 1, 4])] = [letter] * rng.choice([0, 1, 1])
        taken += scanned(bytes(value))
    assert 100 < taken < 3000


@pytest.mark.parametrize(
    "more",
    [
        '"price":5',
        '"symbol":"A"',
        '"time":"2024-02-29T15:00:10Z"',
        '"bid":"x"',
        '"a":1e999',
        '"a":01',
    ],
)
def test_a_repeated_or_odd_field_is_left(more):
    assert not scanned(TICK[:-1] + b",%b}" % more.encode())


@pytest.mark.parametrize("codec", range(5))
@pytest.mark.parametrize("key", [None, b"", b"{" * 300])
def test_records_are_found_among_batches_keys_and_headers(key, codec):
    ticks = [json.loads(TICK) | {"symbol": symbol} for symbol in SYMBOLS[6:]]
    values = [json.dumps(tick).encode() for tick in ticks]
    parts, headers = (values[:1], values[1:200], values[200:]), [("h", b'"}'), ("", None)]
    records = packed(*parts, key=key, headers=headers, codec=codec)
    assert records.parts[1][22] & 7 == codec
    found = Scanner(SYMBOLS)(records)
    assert found.numbers.tolist() == list(range(6, 306))
    assert found.stamps.tolist() == [record.timestamp / 1000 for record in records.unpack()]


def test_a_stamp_that_the_broker_set_is_used():
    (part,) = (records := packed([TICK, TICK])).parts
    part[22] |= 8
    part[35:43] = (1_800_000_000_500).to_bytes(8)
    assert Scanner(SYMBOLS)(records).stamps.tolist() == [1_800_000_000.5] * 2


def test_a_symbol_is_known_once_it_has_been_added():
    scanner = Scanner(symbols := [])
    assert scanner(packed([TICK])).numbers[0] < 0
    symbols += ["A", "AB"]
    assert scanner(packed([TICK])).numbers.tolist() == [1]


def test_a_batch_that_is_cut_short_is_left():
    (part,) = packed([TICK, TICK]).parts
    for size in range(len(part)):
        assert Scanner(["AB"])(Packed([part[:size]], 2, 0, 0)) is None


def test_only_the_part_with_an_odd_record_is_unpacked_and_the_order_holds():
    def tick(second, price):
        return json.dumps({"symbol": "A", "time": 1_600_000_000 + second, "price": price}).encode()

    settings = Settings()
    state, rejections = State(Engine(settings)), Mock()
    market, handlers = state.engine.market, Handlers(settings, state, rejections, Metrics())
    market.universe.number("A")
    handlers.scan, handlers.on_items = Scanner(["A"]), Mock(wraps=handlers.on_items)
    parts = [tick(1, 1), tick(2, 2)], [b"{", tick(3, 3)], [tick(4, 4)], [tick(5, 5)]
    handlers.on_ticks(Batch("risk.ticks", 0, (), packed(*parts, codec=3)))
    assert [price for _, price in market.marks.recent.of(0)] == [1, 2, 3, 4, 5]
    assert [call.args[0].size for call in handlers.on_items.call_args_list] == [2]
    assert rejections.add.call_count == 1


MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
MONEY = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 4}
PHASE = {"type": "enum", "name": "Phase", "symbols": ["OPEN", "AUCTION"]}
AVRO = [
    {"symbol": ("string", "AB"), "time": (MILLIS, 1_709_737_200_123), "price": ("double", 1.1)},
    {
        "odd": ("boolean", True),
        "status": (PHASE, "AUCTION"),
        "price": (["null", "float"], None),
        "bid": (MONEY, Decimal("101.2501")),
        "ask": (["null", "string", "long"], "102.5"),
        "time": ("long", 1_709_737_200_123_456_789),
        "size": (["int", "null"], -300),
        "symbol": (["null", {"type": "string", "avro.java.string": "String"}], "S12"),
    },
    {
        "time": ("string", "2024-02-29T15:00:09.5Z"),
        "symbol": ("string", "A"),
        "status": ("string", "Open"),
        "sent": (MILLIS, 1_709_737_200_123),
        "price": ("float", 1.1),
    },
]


@pytest.mark.parametrize("fields", AVRO)
def test_avro_is_read_as_fastavro_reads_it_or_left(fields):
    text = avro_record("Tick", **{name: kind for name, (kind, _) in fields.items()})
    schema, written = AvroSchema([text]), io.BytesIO()
    fastavro.schemaless_writer(written, json.loads(text), {k: v for k, (_, v) in fields.items()})
    values, rng = [written.getvalue()], random.Random(2)
    for _ in range(4000):
        value, place = bytearray(values[0]), rng.randrange(len(values[0]))
        value[place : place + rng.choice([0, 1, 1, 1])] = rng.randbytes(rng.choice([0, 1, 1, 1]))
        values.append(bytes(value))
    scanner = Scanner(SYMBOLS, layouts={7: schema.layout})
    found = scanner(packed([b"\0\0\0\0\7" + value for value in values]))
    taken = np.flatnonzero(found.numbers >= 0)
    assert taken[0] == 0
    assert 300 < len(taken) < 3000
    for n in taken:
        ((_, tick),) = TICKS.decode(json.dumps(schema.read(values[n])).encode())
        expected = tick["symbol"], tick["time"].timestamp(), tick_price(tick)
        assert (SYMBOLS[found.numbers[n]], found.times[n], found.prices[n]) == expected
    named = [("__value_schema_id", b"\1" * 17)]
    for other in (
        packed([b"\0\0\0\0\6" + values[0]]),
        packed([b"\0\0\0\0\7" + values[0]], headers=named),
    ):
        assert scanner(other).numbers[0] < 0


@pytest.mark.parametrize(
    "more",
    [
        {"status": PHASE | {"symbols": ["OPEN", "CANCELLED"]}},
        {"__deleted": "string"},
        {"time": {"type": "long", "logicalType": "local-timestamp-millis"}},
        {"price": "boolean"},
    ],
)
def test_an_avro_schema_that_needs_care_has_no_layout(more):
    fields = {"symbol": "string", "time": MILLIS, "price": "double"} | more
    assert AvroSchema([avro_record("Tick", **fields)]).layout is None
