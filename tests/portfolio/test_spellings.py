"""A field that changes a record's meaning is honoured, or the record is refused with its name."""

import pytest

from tests.samples import LAST_CLOSE, at

BUY = {"symbol": "A", "change": 100}
NAMED = BUY | {"trade_id": "T1"}


@pytest.mark.parametrize(
    ("records", "held"),
    [
        ([BUY | {"side": "BUY"}, BUY | {"side": "SELL"}], 0),
        ([{"symbol": "A", "quantity": q, "side": "Buy", "trade_id": q} for q in (100, 50)], 150),
        ([BUY | {"side": "Sell Short"}, BUY | {"side": "S"}, BUY | {"Side": "SLD"}], -300),
        ([{"symbol": "A", "change": -100, "side": "sell"}], -100),
        ([{"symbol": "A", "quantity": 100, "side": "short"}] * 2, -100),
        ([BUY | {"buySell": "S"}, BUY | {"action": "SELL"}, BUY | {"is_buy": False}], -300),
        ([BUY | {"type": "SELL - MARKET"}], -100),
        ([BUY | {"tradeId": "T1"}, BUY | {"TRADE_ID": "T1"}, NAMED], 100),
        ([BUY | {"exec_id": 7}] * 2, 100),
        ([{"symbol": "A", "Quantity": 5}], 5),
        ([NAMED, NAMED | {"status": "CANCELLED"}], 0),
        ([NAMED, NAMED | {"__deleted": "true"}], 0),
        ([NAMED, NAMED | {"__op": "d"}], 0),
        ([NAMED, {"trade_id": "T1", "delete": True}], 0),
        ([NAMED | {"isCancelled": "Y"}], 0),
        ([{"symbol": "A", "quantity": 5}, {"symbol": "A", "quantity": 5, "__deleted": "true"}], 0),
        ([NAMED, NAMED | {"change": 5, "Revision": 2, "status": "amended"}], 5),
        ([BUY | {"status": "FILLED", "__deleted": "false", "cancel": False, "qty": 100}], 100),
        ([BUY | {"trader": "ab", "type": "limit", "state": "NY", "id": 1, "version": 7}] * 2, 200),
        ([BUY | {"currency": "USD", "multiplier": 1, "strike": None, "timestamp": "soon"}], 100),
        ([BUY | {"time": at("10:00"), "date": "20240306", "settle_date": "2024-03-08"}], 100),
        ([{"holdings": {"A": 5}, "source": "custodian", "currency": "USD"}], 5),
        ([BUY | {"time": at("11:00")}, {"holdings": {"A": 5}, "timestamp": at("10:00")}], 105),
    ],
)
def test_what_is_clear_is_honoured(firm, records, held):
    results = firm.send(*records)
    assert (firm.held().get("A", 0), firm.refused, results["f/x"]["quality"]) == (held, [], {})


@pytest.mark.parametrize(
    ("record", "field"),
    [
        (BUY | {"side": "2"}, "side"),
        (BUY | {"side": "buy", "change": -1}, "side"),
        (BUY | {"side": "buy", "direction": "sell"}, "direction"),
        ({"symbol": "A", "quantity": 1, "side": "S"}, "side"),
        (BUY | {"status": "CANCELLED"}, "status"),
        (BUY | {"cancel": True}, "cancel"),
        (NAMED | {"status": "PENDING_NEW"}, "status"),
        (NAMED | {"status": "AMENDED"}, "status"),
        (NAMED | {"tradeId": "T2"}, "tradeId"),
        (NAMED | {"orig_trade_id": "T0"}, "orig_trade_id"),
        (BUY | {"revision": 2}, "revision"),
        (BUY | {"filled_qty": 40}, "filled_qty"),
        (BUY | {"tradeTime": "10:00"}, "tradeTime"),
        (BUY | {"action": "dividend"}, "action"),
        (BUY | {"strike": 100}, "strike"),
        (BUY | {"putCall": "P"}, "right"),
        (BUY | {"multiplier": 50}, "multiplier"),
        (BUY | {"ccy": "EUR"}, "currency"),
        (BUY | {"holdings": {"A": 1}}, "holdings"),
        ({"holdings": {"A": 1}, "page": 2}, "page"),
        ({"holdings": {"A": 1}, "part": 1}, "part"),
        ({"holdings": {"A": 1}, "status": "cancelled"}, "status"),
        ({"move_to": "g", "delete": True}, "delete"),
    ],
)
def test_what_is_not_is_refused_by_name(firm, record, field):
    firm.send(record)
    (reason,) = firm.refused
    assert reason.startswith(field)
    assert firm.held() == {}


def test_a_record_may_repeat_its_instruments_terms(firm):
    terms = {"right": "call", "strike": 100, "expiry": "2024-06-21", "multiplier": 100}
    option = {"symbol": "O", "type": "option", "underlying": "A", "rate": 0, "volatility": 0.2}
    firm.send(option | terms, topic="instruments")
    firm.send({"symbol": "O", "change": 1} | terms, {"symbol": "O", "change": 1, "strike": 105})
    assert firm.held() == {"O": 1}
    assert "strike: the record says 105, but O has 100" in firm.refused[0]


def test_a_trade_with_only_a_date_belongs_to_that_day(firm):
    result = firm.send(BUY | {"price": 90, "trade_date": LAST_CLOSE})["f/x"]
    assert result["day_pnl"] == pytest.approx(200)
