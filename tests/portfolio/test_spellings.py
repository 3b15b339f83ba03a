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
        (NAMED | {"fill_status": "FILLED", "order_state": "CANCELLED"}, "order_state"),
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


VOIDS = {"order_state": "CANCELLED", "executionStatus": "Canceled", "booking_status": "VOID"}
VOIDS |= {"fill_status": "BUSTED", "event_type": "TradeCancelled", "event": "trade.cancelled"}
VOIDS |= {"is_voided": True, "IsBusted": "Y", "state": "FAILED", "ExecType": "H"}
VOIDS |= {"trade_cancel_flag": 1, "ExecTransType": "1", "order": {"status": "cancelled"}}
SALES = {"trans_type": "SELL", "trade_direction": "Sell", "order_action": "SELL", "sign": -1}
SALES |= {"buy_sell_indicator": "S", "side_code": "S", "transaction": "Sold", "is_sell_order": True}
SALES |= {"order_type": "SELL_LIMIT", "execution": {"side": "sell"}}
UNCLEAR = {"is_reversal": True, "ExecType": "4", "state": "PENDING_CANCEL", "type": "S"}
UNCLEAR |= {"oms_status": "CANCELLED", "verb": "SELL", "phase": "Busted", "leg_side": "S"}
UNCLEAR |= {"cancelled_by_exchange": True, "fill_status": "odd", "cum_qty": 40}
HARMLESS = [
    {"trader": "Sell", "notes": "cancelled", "venue": "XNYS", "state": "NY", "order_qty": 900},
    {"order_type": "LIMIT", "settlement_status": "FAILED", "counterparty_side": "SELL"},
    {"order_type": "IMMEDIATE_OR_CANCEL", "time_in_force": "GOOD_TILL_CANCEL", "cum_qty": 300},
    {"cancel_on_disconnect": True, "is_reversal": "N", "is_voided": False, "cancelled_qty": 1},
    {"status": "approved", "booking_status": "PROCESSED", "event_type": "TradeBooked"},
    {"ExecType": "F", "OrdStatus": "2", "order_active": False, "position_status": "CLOSED"},
    {"oms_status": "ACKED", "verb": "BUY", "analyst_rating": "SELL", "account_type": "short"},
    {"security_type": "S", "order": {"id": 7, "quantity": 900}, "previous_status": "REJECTED"},
]


@pytest.mark.parametrize(("fields", "held"), [(VOIDS, {}), (SALES, {"A": -100})])
def test_a_name_is_known_by_its_words(firm, fields, held):
    for name, value in fields.items():
        firm.send(NAMED | {"book": name, name: value})
        assert (name, firm.held(name), firm.refused) == (name, held, [])


def test_a_field_that_may_contradict_its_record_is_refused(firm):
    firm.send(*(NAMED | {name: value} for name, value in UNCLEAR.items()))
    assert ([reason.partition(":")[0] for reason in firm.refused], firm.held()) == ([*UNCLEAR], {})


def test_harmless_fields_are_ignored(firm):
    firm.send(*(BUY | fields for fields in HARMLESS))
    assert (firm.refused, firm.held()) == ([], {"A": 100 * len(HARMLESS)})


def test_a_snapshot_cannot_have_a_side_that_would_change_it(firm):
    firm.send({"holdings": {"A": 5}, "side": "long"}, {"holdings": {"A": 7}, "side": "short"})
    firm.send({"holdings": {"A": -9}, "side": "long"})
    assert ([reason[:5] for reason in firm.refused], firm.held()) == (["side:"] * 2, {"A": 5})


def test_a_closed_holding_must_be_flat(firm):
    firm.send(*({"symbol": "A", "quantity": q, "position_status": "CLOSED"} for q in (0, 5)))
    assert ([reason[:15] for reason in firm.refused], firm.held()) == (["position_status"], {})


@pytest.mark.parametrize("id_field", ["trade_id", "exec_id"])
def test_long_and_short_beside_a_trade_id_are_the_sides_of_fills(firm, id_field):
    fills = [(100, "long"), (50, "long"), (30, "short")] * 2
    firm.send(*({"symbol": "A", "quantity": q, "side": side, id_field: q} for q, side in fills))
    assert (firm.held(), firm.refused) == ({"A": 120}, [])
