"""The scanner must read a tick exactly as Pydantic does, or give up."""

import json
import random

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from stream_risk.schema.decoding import TICKS, Fault
from stream_risk.schema.inputs.prices import tick_price
from stream_risk.streaming.ingest.tick_scanner import Scanner
from stream_risk.streaming.kafka.batches import Packed
from tests.streaming.test_tick_intake import VALUES

SYMBOLS = ["A", "B", "AB", "BRK.B", "é", "a b", *(f"S{n}" for n in range(300))]
TICK = b'{"symbol":"AB","price":101.25,"time":"2024-02-29T15:00:09.5Z"}'
SAMPLES = [
    TICK,
    b' { "time" : "1999-12-31T23:59:59.123456789-05:30" ,\n"bid":0.1,"ask":7,"symbol":"S12"}\r\n',
    b'{"venue":"X,}{","size":100,"symbol":"A","time":"2031-03-01T00:00:00+01:00","price":9,"ask":2}',
]


def packed(*batches, key=b"k", headers=()):
    parts = []
    for values in batches:
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
        for offset, value in enumerate(values):
            builder.append(offset, 1_700_000_000_000 - 777 * offset, key, value, list(headers))
        parts.append(memoryview(builder.build()))
    return Packed(parts, sum(map(len, batches)), 0, 0)


def scanned(value, scanner=Scanner(SYMBOLS)):  # noqa: B008
    """Whether the scanner took the value, which has a good tick on either side."""
    found = scanner(packed([TICK, value, TICK]))
    if found is not None:
        ((place, tick),) = TICKS.decode(value)
        assert place is None
        assert not isinstance(tick, Fault), value
        expected = tick["symbol"], tick["time"].timestamp(), tick_price(tick)
        assert (SYMBOLS[found.numbers[1]], found.times[1], found.prices[1]) == expected, value
    return found is not None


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


@pytest.mark.parametrize("key", [None, b"", b"{" * 300])
def test_records_are_found_among_batches_keys_and_headers(key):
    ticks = [json.loads(TICK) | {"symbol": symbol} for symbol in SYMBOLS[6:]]
    values = [json.dumps(tick).encode() for tick in ticks]
    records = packed(values[:1], values[1:200], values[200:], key=key, headers=[("h", b'"}')])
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
    assert scanner(packed([TICK])) is None
    symbols += ["A", "AB"]
    assert scanner(packed([TICK])).numbers.tolist() == [1]


def test_a_batch_that_is_cut_short_is_left():
    (part,) = packed([TICK, TICK]).parts
    for size in range(len(part)):
        assert Scanner(["AB"])(Packed([part[:size]], 2, 0, 0)) is None
