"""A book's positions, against plain arithmetic and against the book's own result."""

from typing import get_args

import numpy as np
import pytest
from scipy.stats import norm

from stream_risk.analytics.positions import PositionList
from stream_risk.models.var import VarSpec
from stream_risk.schema.fields import Model
from stream_risk.schema.outputs.positions import NetPosition
from tests import samples
from tests.samples import Desk, tick

DRAWN = ("monte-carlo", "delta-gamma")
FRAME = samples.prices(["A", "B", "C", "EURUSD"], days=300)
FRAME["EURUSD"] /= 100
CALL = {"symbol": "CALL", "type": "option", "right": "call", "underlying": "A", "strike": 100}
TERMS = [
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "B", "currency": "EUR", "labels": {"sector": "Banks"}},
    {"symbol": "C", "type": "future", "multiplier": 50},
    {"symbol": "EUR", "type": "cash", "currency": "EUR"},
    CALL | {"expiry": "2024-09-20", "volatility": 0.2, "rate": 0.03, "multiplier": 100},
]


def listed(desk, book="b", model="ewma", horizon=1):
    found = PositionList(desk.engine, book, VarSpec(model, 0.99, horizon))
    rows = [NetPosition(**row) for rows in found.slices(2) for row in rows]
    return found.head, {row.symbol: row for row in rows}


def test_each_row_has_its_mark_age_value_and_day_pnl():
    desk = Desk(FRAME, stale_after=3600)
    desk.send(*TERMS)
    desk.hold(A=100, B=-200, C=3, EUR=1000, CALL=2, NEW=7)
    desk.send(tick("A", 102, "10:00"), tick("EURUSD", 1.01, "10:01"), tick("C", 99, "10:02"))
    desk.trade("A", -100, price=101, time=samples.at("10:02"))
    _, rows = listed(desk)

    def shown(symbol):
        row = rows[symbol]
        return row.quantity, row.mark, row.source, row.age, row.value, row.day_pnl

    assert list(rows) == ["A", "B", "C", "CALL", "EUR", "NEW"]
    assert shown("A") == pytest.approx((0, 102, "tick", 120, 0, 100))
    assert shown("B") == pytest.approx((-200, 100, "close", 18 * 3600 + 120, -20_200, -200))
    assert shown("C") == pytest.approx((3, 99, "tick", 0, 0, -150))
    assert shown("EUR") == pytest.approx((1000, 1, None, None, 1010, 10))
    assert shown("NEW") == (7, None, None, None, None, None)
    assert shown("CALL")[2:5] == pytest.approx(("model", 120, 200 * rows["CALL"].mark))
    assert (rows["B"].currency, rows["B"].labels) == ("EUR", {"sector": "Banks"})
    assert rows["C"].exposure == pytest.approx(3 * 50 * 99)
    assert (rows["NEW"].quality, rows["NEW"].component_var) == ({"unpriced": ["NEW"]}, None)
    assert rows["C"].quality == {}

    desk.send(tick("A", 102, "12:00"), tick("B", 100, "12:00"))
    assert listed(desk)[1]["B"].quality == {"stale": ["EURUSD"]}


@pytest.mark.parametrize("model", [m for m in get_args(Model) if m not in DRAWN])
@pytest.mark.parametrize("horizon", [1, 10])
def test_the_rows_add_up_to_the_books_result(model, horizon):
    rng = np.random.default_rng(horizon)
    desk = Desk(FRAME, models=[model], horizons=[horizon])
    desk.send(*TERMS, tick("A", 101), tick("B", 98), tick("EURUSD", 1.02))
    for book in ("b/x", "b/y", "other"):
        for symbol in ("A", "B", "C", "EUR", "CALL"):
            record = {"book": book, "symbol": symbol}
            trade = {"change": rng.normal(0, 50), "price": 99, "time": samples.at("10:00")}
            desk.feed(record | {"quantity": rng.normal(0, 100)}, record | trade)
    desk.send()
    for book in ("b", "b/x"):
        (head, rows), result = listed(desk, book, model, horizon), desk.published[book]
        expected = pytest.approx((result.value, result.day_pnl, result.measures[0].var))
        fields = "value", "day_pnl", "component_var"
        assert tuple(sum(getattr(row, f) for row in rows.values()) for f in fields) == expected
        assert (head.value, head.day_pnl, head.var) == expected


def test_a_share_of_var_is_the_euler_split_of_the_covariance_matrix():
    frame, amounts = FRAME[["A", "B", "C"]], np.array([100, -40, 70]) * 100
    desk = Desk(frame)
    desk.hold(A=100, B=-40, C=70)
    returns = np.diff(np.log(frame.to_numpy()), axis=0)[::-1]
    pulls = (returns.T * 0.06 * 0.94 ** np.arange(len(returns))) @ returns @ amounts
    expected = norm.ppf(0.99) * amounts * pulls / np.sqrt(amounts @ pulls)
    shares = [row.component_var for row in listed(desk)[1].values()]
    assert shares == pytest.approx(expected, rel=1e-6)


def test_risk_that_is_not_known_is_null_and_never_zero():
    desk = Desk(FRAME)
    desk.send(tick("IPO", 20))
    desk.hold(A=1, IPO=5)
    head, rows = listed(desk)
    assert (rows["IPO"].value, rows["IPO"].component_var) == (100, None)
    assert head.problems["no_history"] == ["IPO"]
    head, rows = listed(desk, model="monte-carlo")
    assert (head.var, rows["A"].component_var, rows["A"].value) == (None, None, pytest.approx(100))


def test_a_split_that_has_not_yet_happened_changes_neither_quantity_nor_mark():
    desk = Desk(FRAME)
    desk.send({"symbol": "A", "splits": [{"date": "2024-04-01", "ratio": 4}]}, tick("A", 101))
    desk.send({"book": "b", "symbol": "A", "quantity": 10, "time": samples.at("09:00")})
    row = listed(desk)[1]["A"]
    assert (row.quantity, row.mark, row.value) == pytest.approx((10, 101, 1010))


def test_the_list_is_of_one_moment_however_the_engine_moves_on():
    desk = Desk(FRAME)
    desk.hold(A=1, B=2, C=3)
    found = PositionList(desk.engine, "b", VarSpec("ewma", 0.99, 1))
    before = list(found.slices(1))
    desk.send(tick("C", 103), {"symbol": "B", "labels": {"new": "label"}})
    desk.hold(B=9, AA=1)
    assert list(found.slices(1)) == before


@pytest.mark.parametrize("frame", [FRAME, None])
def test_a_flat_book_has_no_positions_even_before_there_are_prices(frame):
    desk = Desk(frame)
    desk.hold(A=0)
    head, rows = listed(desk)
    assert (head.value, head.var, rows) == (0, 0, {})
    desk.hold(NEW=1)
    assert listed(desk)[1]["NEW"].age is None
