"""A record means the same however its producer writes it, on the quick ways as on the careful."""

import base64
import codecs
import json
import tomllib
from datetime import UTC, date, datetime
from unittest.mock import Mock

import pytest

from stream_risk.engine.engine import Engine
from stream_risk.schema.decoding import CLOSES, POSITIONS, TICKS, Fault
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.ingest.scanner.records import Scanner
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.state import State
from tests.docs.pages import ROOT
from tests.feeds.producers import batch, encoded

SECOND = 1_709_737_200  # date -u -d 2024-03-06T15:00:00Z +%s
TICK = {"symbol": "IBM", "price": 101.25, "time": "2024-03-06T15:00:00Z"}
UNNAMED = {"price": 101.25, "time": TICK["time"]}
TRADE = {"book": "b", "symbol": "IBM", "change": 100}
PREFIX = b"\0\0\0\0\7"


def envelope(payload, **fields):
    listed = [{"field": name, **schema} for name, schema in fields.items()]
    return {"schema": {"type": "struct", "fields": listed}, "payload": payload}


def decimal(scale):
    name = "org.apache.kafka.connect.data.Decimal"
    return {"type": "bytes", "name": name, "parameters": {"scale": str(scale)}}


def read(decoder, topic, *values, feeds=(), **record):
    plain = Translators(Settings(feeds=feeds)).at_once(batch(topic, *values, **record))
    return [item for one in plain.records() for _, item in decoder.decode(one.value)]


def marked(way, value, key=None, topic="risk.ticks", **settings):
    """Gives IBM's ticks and the rejections, and whether only this way was used."""
    settings = Settings(**settings)
    state, rejections = State(Engine(settings)), Rejections("risk.rejected", Metrics())
    market, handlers = state.engine.market, Handlers(settings, state, rejections, Metrics())
    handlers.on_items = Mock(wraps=handlers.on_items)
    if way != "careful":  # which is the way of a new symbol
        market.universe.number("IBM")
    records = batch(topic, value, key=key)
    if way == "scanner":
        handlers.scan = Scanner(market.universe.symbols)
    handlers.on_ticks(records)
    quick = handlers.scan(records.packed).numbers[0] >= 0 if handlers.scan else True
    refused = [json.loads(queued[2]) for queued in rejections._queue]
    return market.marks.recent.of(0), refused, quick and not handlers.on_items.called


SCANNED = {
    "seconds": (TICK | {"time": SECOND}, None, 0),
    "milliseconds": (TICK | {"time": SECOND * 1000 + 123}, None, 0.123),
    "microseconds": (TICK | {"time": SECOND * 10**6 + 123_456}, None, 0.123456),
    "nanoseconds": (TICK | {"time": SECOND * 10**9 + 123_456_999}, None, 0.123456),
    "price as text": (TICK | {"price": "101.2500"}, None, 0),
    "quote as text": ({"symbol": "IBM", "time": SECOND, "bid": "101", "ask": "101.5"}, None, 0),
    "key": (UNNAMED, b"IBM", 0),
    "another key": (TICK, b"MSFT", 0),
    "byte order mark": (codecs.BOM_UTF8 + encoded(TICK), None, 0),
    "registry prefix": (PREFIX + encoded(TICK), None, 0),
    "flattened": (TICK | {"__deleted": "false", "status": "OPEN"}, None, 0),
}
COLUMNS = {
    "fraction": (TICK | {"time": SECOND + 0.123456}, None, 0.123456),
    "UTF-16": (json.dumps(TICK).encode("utf-16"), None, 0),
    "marked array": (codecs.BOM_UTF8 + encoded([TICK]), None, 0),
    "keyed array": ([UNNAMED], b"IBM", 0),
    "null symbol": (UNNAMED | {"symbol": None}, b"IBM", 0),
    "quoted key": (UNNAMED, b'"IBM"', 0),
    "prefixed key": (UNNAMED, PREFIX + b'"IBM"', 0),
    "Connect key": (UNNAMED, encoded(envelope({"symbol": "IBM"})), 0),
    "Connect": (envelope(TICK | {"bid": None}), None, 0),
    "no schema": ({"schema": None, "payload": TICK}, None, 0),
    "decimal": (envelope(TICK | {"price": "J40="}, price=decimal(2)), None, 0),  # 0x278d = 10,125
    "Debezium": (envelope({"op": "c", "before": None, "after": TICK, "ts_ms": 1}), None, 0),
}
CAREFUL = {
    "exponent": (TICK | {"price": "1.0125E+2"}, None, 0),
    "time as text": (TICK | {"time": str(SECOND * 10**9)}, None, 0),
}


@pytest.mark.parametrize("way", ["scanner", "columns", "careful"])
@pytest.mark.parametrize("name", SCANNED | COLUMNS | CAREFUL)
def test_a_tick_is_read_however_it_is_written(way, name):
    value, key, fraction = (SCANNED | COLUMNS | CAREFUL)[name]
    ticks, refused, quick = marked(way, value, key)
    assert (ticks, refused) == ([(pytest.approx(SECOND + fraction, abs=4e-7, rel=0), 101.25)], [])
    assert quick == (name in {"scanner": SCANNED, "columns": SCANNED | COLUMNS}.get(way, ()))


@pytest.mark.parametrize("way", ["scanner", "columns", "careful"])
@pytest.mark.parametrize(
    ("value", "reason"),
    [
        *((TICK | {"price": p}, "price:") for p in ("1,250", "", "nan", "1_0", " 1", "0", True)),
        *((TICK | {"time": t}, "time:") for t in (20240306, 202403061500, 54_000_000, True, -1)),
        (TICK | {"time": 20240306150000}, "time:"),
        (TICK | {"time": 2**64 + SECOND * 10**9}, "time:"),
        (TICK | {"status": "CANCELLED"}, "status:"),
        (TICK | {"status": "busted"}, "status:"),
        (TICK | {"__deleted": "true"}, "__deleted:"),
        (TICK | {"__deleted": 1}, "__deleted:"),
        (UNNAMED, "symbol: Field required"),
        ({"op": "d", "before": TICK, "after": None}, "__deleted:"),
        ({"op": "d", "before": None, "after": None}, "before:"),
        ({"op": "t", "before": None, "after": None}, "op:"),
        (envelope(TICK | {"price": "%"}, price=decimal(2)), "Kafka Connect schema"),
        (PREFIX + b"\x06IBM\xff", "set schema_registry"),
        (codecs.BOM_UTF8 + b"{", "Invalid JSON"),
    ],
)
def test_what_cannot_be_a_mark_is_rejected_with_its_own_bytes(way, value, reason):
    ticks, (rejection,), _ = marked(way, value)
    assert not ticks
    assert reason in rejection["reason"]
    kept = rejection["value"].encode()
    assert (base64.b64decode(kept) if rejection["encoding"] == "base64" else kept) == encoded(value)


def test_positions_and_closes_have_the_same_spellings():
    sent = {"book": "b", "change": "-100", "price": "99.5", "time": SECOND * 1000}
    for value in (sent, [sent], PREFIX + encoded(sent), envelope(sent)):
        (trade,) = read(POSITIONS, "risk.positions", value, key=b"IBM")
        assert (trade.symbol, trade.change, trade.price) == ("IBM", -100, 99.5)
        assert trade.time == datetime(2024, 3, 6, 15, tzinfo=UTC)
    day = {"type": "int32", "name": "io.debezium.time.Date"}
    # The base64 of 0xd76df8, a negative number, looks like a decimal one.
    close = envelope({"date": 19_788, "price": "1234"}, date=day, price=decimal(4))
    assert read(CLOSES, "risk.closes", close, {"end_of_day": "2024-03-06"}, key=b"CL") == [
        {"symbol": "CL", "date": date(2024, 3, 6), "price": (0xD76DF8 - 2**24) / 10**4},
        {"end_of_day": date(2024, 3, 6)},
    ]


def test_the_spellings_of_values_go_with_those_of_a_positions_fields():
    sent = {"Book": "b", "Quantity": "100", "Side": "SELL", "transactTime": SECOND * 10**9}
    for value, key in ((sent, b"IBM"), (sent | {"Symbol": "IBM"}, b"7")):
        (trade,) = read(POSITIONS, "risk.positions", value | {"book": "b"}, key=key)
        assert (trade.symbol, trade.change, trade.time.timestamp()) == ("IBM", -100, SECOND)


def test_the_manuals_feeds_are_read():
    page = (ROOT / "docs/how-to/connect-a-feed.md").read_text()
    feeds = tomllib.loads(page.partition("```toml")[2].partition("```")[0])["feeds"]
    fill = {"symbol": "IBM", "qty": 5, "buySell": "SELL", "execId": 9}
    (trade,) = read(POSITIONS, "oms.fills", fill, feeds=feeds, stamp=2e9)
    assert (trade.book, trade.change, trade.trade_id) == ("firm/equities", -5, "9")


@pytest.mark.parametrize("key", [b"b", b"17", b"O1"])
def test_a_book_or_an_id_in_the_key_is_not_a_symbol(key):
    sent = {"book": "b", "change": 1, "tradeId": 17, "order_id": "O1"}
    (item,) = read(POSITIONS, "risk.positions", sent, key=key)
    assert isinstance(item, Fault)
    assert "symbol" in item.reason


def test_plain_records_are_passed_on_untouched():
    records = batch("risk.positions", TRADE, [TRADE], None, b"junk", key=b"b").unpacked()[:3]
    assert Translators(Settings())["risk.positions"](records) is records


def test_a_feed_has_its_own_names_for_our_fields():
    fields = {"symbol": "instrument.ric", "change": "quantity", "price": "px"}
    feed = {"input": "positions", "topics": ["fills"], "fields": fields}
    feed |= {"defaults": {"book": "desk"}, "ignore": ["fx_rate"]}
    fill = {"instrument": {"ric": "IBM"}, "quantity": "5", "price": 505, "fx_rate": "n/a"}
    first, second = read(POSITIONS, "fills", fill, fill | {"book": "b", "px": 101}, feeds=[feed])
    assert (first.book, first.symbol, first.change, first.quantity) == ("desk", "IBM", 5, None)
    assert (first.price, second.price, second.book) == (None, 101, "b")


def test_our_own_topic_may_be_a_feed_and_still_takes_our_names():
    feed = {"input": "ticks", "topics": ["risk.ticks"], "fields": {"symbol": "ric", "price": "px"}}
    theirs = {"ric": "IBM", "px": 101.25, "time": SECOND}
    first, second = read(TICKS, "risk.ticks", theirs, TICK, feeds=[feed])
    assert first == second == read(TICKS, "risk.ticks", TICK)[0]


def test_the_quick_ways_do_not_pass_over_a_feeds_names():
    feeds = [{"input": "ticks", "topics": ["quotes"], "fields": {"price": "last"}}]
    for way in ("scanner", "columns"):
        assert marked(way, TICK | {"last": 7}, topic="quotes", feeds=feeds)[0] == [(SECOND, 7)]


def test_a_feed_starts_at_its_since():
    feeds = [{"input": "positions", "topics": ["fills"], "since": "2024-03-06T15:00:00Z"}]
    counts = [len(read(POSITIONS, "fills", TRADE, feeds=feeds, stamp=SECOND + s)) for s in (-1, 0)]
    assert counts == [0, 1]


def test_a_lane_names_its_topic_whatever_other_feeds_there_are():
    feeds = [{"input": "positions", "topics": ["a", "b"]}]
    both = Topics.of("risk", Settings(feeds=feeds).feeds)
    one = Topics.of("risk", Settings(feeds=[feeds[0] | {"topics": ["b"]}]).feeds)
    assert both.lane("risk.positions", 3) == 3  # as format 1 stored it
    assert one.of_lane(both.lane("b", 3)) == ("b", 3)
    assert one.of_lane(both.lane("a", 3))[0] not in ("b", "risk.positions")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"feeds": "ticks"}, "write a JSON array"),
        ({"feeds": [{"input": "limits", "topics": ["a"]}]}, "feeds.0.input"),
        ({"feeds": [{"input": "ticks", "topics": ["a", "a"]}]}, "a is named twice"),
        ({"feeds": [{"input": "ticks", "topics": ["risk.closes"]}]}, "risk.closes has another"),
        ({"feeds": [{"input": "ticks", "topics": ["a"], "fields": {"px": "price"}}]}, "px is not"),
        (
            {"feeds": [{"input": "ticks", "topics": ["risk.ticks"], "fields": {"bid": "ask"}}]},
            "would misread",
        ),
        ({"schema_registry": "http://user:secret@127.0.0.1"}, "schema_registry_password"),
        ({"schema_registry": "http://127.0.0.1", "schema_registry_ca_file": "a"}, "https://"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        Translators(validated(Settings, **settings))
