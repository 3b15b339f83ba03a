"""Feeds of positions whose records would be misread by their named fields alone."""

import json

import pytest

from stream_risk.schema.decoding import POSITION_RECORDS, Fault
from stream_risk.schema.settings import Settings
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.ingest.refusals import refusals
from tests.feeds.producers import batch

NAMES = {"book": "desk", "symbol": "ticker"}
ROW = {"desk": "a", "ticker": "IBM", "qty": 10}
SIDED = {"change": "qty", "side": "buySell", "trade_id": "id"}


def effect(fields, value, key=None, **feed):
    """The book, symbol and amount of each record, or the reason and the books in doubt."""
    feeds = [{"input": "positions", "topics": ["oms"], "fields": NAMES | fields} | feed]
    (record,) = Translators(Settings(feeds=feeds)).at_once(batch("oms", value, key=key)).records()
    items = [item for _, item in POSITION_RECORDS.decode(record.value)]
    if items and isinstance(items[0], Fault):
        return items[0].reason, {one.book for _, one in refusals(record.value, [None], 0)}
    return [(p.book, p.symbol, "cancel" if p.cancel else p.change or p.quantity) for p in items]


@pytest.mark.parametrize("more", [{}, {"buySell": None}, {"side": "SELL"}])
def test_a_trade_without_the_feeds_side_is_not_a_purchase(more):
    reason, books = effect(SIDED, ROW | more)
    assert ("has no buySell" in reason, books) == (True, {"a"})
    assert effect(SIDED, [ROW | {"buySell": "B", "desk": "b"}, ROW | more])[1] == {"a", "b"}


def test_no_side_is_needed_where_the_record_is_clear():
    assert effect(SIDED, ROW | {"qty": -10}) == [("a", "IBM", -10)]
    assert effect(SIDED, ROW | {"id": 1, "status": "CANCELLED"}) == [("a", "IBM", "cancel")]
    assert effect(SIDED, ROW, defaults={"side": "buy"}) == [("a", "IBM", 10)]


@pytest.mark.parametrize(
    ("beside", "ignore", "amount"),
    [
        ({"side": "SELL"}, [], -10),
        ({"status": "CANCELLED"}, [], "cancel"),
        ({"venue": "XNYS", "fee": 2}, [], 10),
        ({"side": "SELL"}, ["deal.side"], 10),
    ],
)
def test_the_object_that_has_the_amount_is_read_whole(beside, ignore, amount):
    record = {"desk": "a", "ticker": "IBM", "deal": {"qty": 10, "id": 1} | beside}
    fields = {"change": "deal.qty", "trade_id": "deal.id"}
    assert effect(fields, record, ignore=ignore) == [("a", "IBM", amount)]


def update(before, **changes):
    return {"op": "u", "before": before, "after": (before or ROW) | changes}


def test_an_updated_holding_leaves_its_old_book_and_symbol():
    held = {"quantity": "qty"}
    assert effect(held, update(ROW, qty=7)) == [("a", "IBM", 7)]
    assert effect(held, update(ROW, desk="b")) == [("a", "IBM", 0), ("b", "IBM", 10)]
    assert effect(held, update(ROW, ticker="HP")) == [("a", "IBM", 0), ("a", "HP", 10)]


def test_an_updated_trade_never_counts_twice():
    bare, named, row = {"change": "qty"}, {"change": "qty", "trade_id": "id"}, ROW | {"id": 1}
    assert effect(bare, update(ROW, trader="Ann")) == []
    assert effect(bare, update(ROW, qty=7))[1] == effect(bare, update(None))[1] == {"a"}
    assert effect(named, update(row, trader="Ann")) == [("a", "IBM", 10)]
    assert effect(named, update(row, desk="b"))[1] == {"a", "b"}


def test_a_tombstone_ends_a_holding_and_says_nothing_of_trades():
    key = json.dumps({"desk": "a", "ticker": "IBM"}).encode()
    assert effect({"quantity": "qty"}, None, key) == [("a", "IBM", 0)]
    for fields, other in (({"change": "qty"}, key), ({"quantity": "qty"}, b'{"id": 1}')):
        assert effect(fields, None, other) == ("the record has no value", set())


def test_an_emptied_table_puts_the_feeds_book_in_doubt():
    event = {"op": "t", "source": {"table": "fills"}}
    assert effect({"change": "qty"}, event, defaults={"book": "z"})[1] == {"z"}
