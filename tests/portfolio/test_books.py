"""Holdings, trades, day P&L and missing data."""

import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.measures import vectors
from stream_risk.measures.quality import MAX_NAMES
from tests import samples
from tests.samples import TODAY, Desk, assert_same, tick

EURUSD = {"symbol": "FX", "type": "fx", "base": "EUR", "quote": "USD"}


@pytest.fixture
def desk():
    frame = samples.prices(["A", "B", "FX"])
    frame["FX"] /= 80  # 1.25
    return Desk(frame, min_history=0)


def test_day_pnl_of_a_position_traded_during_the_day(desk):
    desk.hold(A=100)
    desk.send(tick("A", 102))
    assert desk.trade("A", 50, price=101).day_pnl == pytest.approx(200 + 50)
    assert desk.trade("A", -150, price=103).day_pnl == pytest.approx(300 + 100)
    flat = desk.send(tick("A", 99, "11:00"))
    assert (flat.value, flat.day_pnl, flat.measure("ewma").var) == (0, pytest.approx(400), 0)


def test_a_trade_with_no_price_is_done_at_the_mark(desk):
    desk.send(tick("A", 102))
    assert desk.trade("A", 50).day_pnl == pytest.approx(0, abs=1e-9)
    assert desk.send(tick("A", 103, "10:01")).day_pnl == pytest.approx(50)


def test_a_quantity_restates_the_opening_holding_and_keeps_the_days_trades(desk):
    desk.send(tick("A", 102))
    desk.trade("A", 50, price=101)
    assert desk.hold(A=150).day_pnl == pytest.approx(100 * 2 + 50)


def test_a_quantity_with_a_price_trades_the_difference(desk):
    desk.hold(A=100)
    result = desk.send(tick("A", 102), {"book": "b", "symbol": "A", "quantity": 0, "price": 101})
    assert result.day_pnl == pytest.approx(100)


def test_the_close_starts_a_new_day_but_keeps_later_trades(desk):
    desk.trade("A", 10, price=99, time=samples.at("15:00"))
    desk.trade("A", 1, price=104, time=samples.at("16:30"))
    result = desk.send({"symbol": "A", "date": TODAY, "price": 103}, {"end_of_day": TODAY})
    assert (result.value, result.day_pnl) == pytest.approx((11 * 103, -1))


def test_an_undated_trade_belongs_to_the_day_that_is_open(desk):
    desk.now = pd.Timestamp("2024-03-10T12:00Z").timestamp()
    assert desk.trade("A", 10, price=99).day_pnl == pytest.approx(10)
    result = desk.send({"symbol": "A", "date": TODAY, "price": 103}, {"end_of_day": TODAY})
    assert result.day_pnl == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("terms", "paid_at"), [({}, 1.26), ({"fx_rate": 1.255}, 1.255)])
def test_a_foreign_trade_earns_fx_pnl_from_when_it_was_done(desk, terms, paid_at):
    desk.send(EURUSD, {"symbol": "A", "currency": "EUR"}, tick("FX", 1.26))
    desk.trade("A", 10, price=101, **terms)
    result = desk.send(tick("FX", 1.27, "11:00"), tick("A", 102, "11:00"))
    assert result.day_pnl == pytest.approx(10 * (102 * 1.27 - 101 * paid_at))


def test_foreign_cash_earns_fx_pnl_from_when_it_arrived(desk):
    desk.send(EURUSD, {"symbol": "EUR", "type": "cash", "currency": "EUR"}, tick("FX", 1.26))
    desk.trade("EUR", 1000)
    assert desk.send(tick("FX", 1.27, "11:00")).day_pnl == pytest.approx(10)


def test_a_foreign_future_has_exposure_and_margin_but_no_value(desk):
    desk.send(EURUSD, {"symbol": "A", "type": "future", "currency": "EUR", "multiplier": 25})
    desk.trade("A", -2, price=101)
    result = desk.send(tick("FX", 1.26), tick("A", 102))
    assert (result.value, result.day_pnl) == pytest.approx((0, -50 * 1.26))
    assert (result.net_exposure, result.gross_exposure) == pytest.approx((-6426, 6426))


def test_a_repeated_trade_id_counts_once_and_a_reused_one_is_refused(desk):
    desk.trade("A", 10, trade_id="T1")
    assert desk.trade("A", 10, trade_id="T1").value == 1000
    with pytest.raises(ValueError, match="T1 already names a different trade"):
        desk.trade("A", 11, trade_id="T1")
    desk.send({"book": "other", "symbol": "A", "change": -10, "trade_id": "T1"})
    assert desk.published["other"].value == -1000


def test_a_position_before_its_prices_is_unpriced_and_then_priced():
    desk = Desk(min_history=0)
    assert desk.hold(A=10).quality == {"unpriced": ["A"]}
    marked = desk.send(tick("A", 100.0))
    assert (marked.value, marked.quality) == (1000, {"no_history": ["A"]})
    priced = desk.send(*samples.closes(samples.prices("A")))
    assert priced.quality == {}
    assert priced.measure("ewma").var > 10


def test_a_holding_with_no_fx_rate_is_unpriced_and_a_stale_rate_is_named(desk):
    desk.send({"symbol": "A", "currency": "EUR"})
    result = desk.hold(A=1, B=1)
    assert (result.value, result.quality) == (100, {"unpriced": ["A"]})
    result = desk.send(EURUSD, tick("A", 100), tick("B", 100))
    assert (result.value, result.quality) == (225, {"stale": ["FX"]})


def test_a_long_list_of_flaws_says_how_many_are_left_out(desk):
    names = desk.hold(**{f"X{n}": 1 for n in range(MAX_NAMES + 7)}).quality["unpriced"]
    assert (len(names), names[-1]) == (MAX_NAMES + 1, "+7 more")


def test_a_reversed_fat_finger_leaves_no_residue(desk):
    before = desk.hold(A=1, B=2)
    desk.hold(A=1e15)
    assert_same(desk.hold(A=1), before)


def test_offsetting_books_leave_a_flat_parent(desk):
    lots = {"x": 0.1, "y": 0.2, "z": -0.3}
    result = desk.send(*({"book": f"b/{b}", "symbol": "A", "change": q} for b, q in lots.items()))
    assert (result.gross_exposure, result.measure("ewma").var) == (0, 0)


def test_ticks_and_trades_take_the_incremental_path(desk, monkeypatch):
    desk.send({"book": "other/a/b", "symbol": "B", "quantity": 1}, tick("B", 100))
    desk.hold(A=1)
    monkeypatch.delattr(vectors, "_built")
    desk.feed(tick("A", 101, "10:00:30"), {"book": "b", "symbol": "FX", "change": 1})
    step = desk.engine.step()
    assert [desk.engine.books[n] for n in (*step.urgent, *step.ticked)] == ["b", "b"]


def test_an_engine_computes_only_its_own_books_with_all_their_descendants(desk):
    desk.send(*({"book": f"b/{leaf}", "symbol": "A", "quantity": 1} for leaf in "xy"))
    whole = desk.published.pop("b")
    desk.engine.own(lambda book: book == "b")
    assert_same(desk.send(), whole)
    assert desk.engine.books == ["b"]


def test_traded_cash_and_closed_out_positions_start_each_day_at_zero(desk):
    desk.send(EURUSD, {"symbol": "EUR", "type": "cash", "currency": "EUR"})
    desk.trade("EUR", 1000)
    desk.trade("A", 10, price=90)
    desk.trade("A", -10, price=95)
    result = desk.send({"symbol": "FX", "date": TODAY, "price": 1.3}, {"end_of_day": TODAY})
    assert (result.value, result.day_pnl) == (1300, 0)


def test_lots_with_cost_prices_are_added_up_and_make_no_day_pnl():
    lots = pd.DataFrame({"symbol": "A", "quantity": [1000, 200], "price": [60, 80]})
    result = sr.risk(samples.prices("A"), lots)["portfolio"]
    assert (result.value, result.day_pnl) == (120_000, 0)
