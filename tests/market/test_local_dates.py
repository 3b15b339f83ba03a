"""Rolls, expiries, ex-dates and time to expiry follow the date in a symbol's own market."""

import math

import pytest
from scipy.stats import norm

from tests import samples
from tests.samples import Desk

FIRMS = {
    "new-york": {},
    "tokyo": {"timezone": "Asia/Tokyo", "session_open": "09:00", "session_close": "15:00"},
}
FUTURE = {"symbol": "X", "type": "future", "multiplier": 1000}
PUT = {"symbol": "P", "type": "option", "underlying": "X", "right": "put", "strike": 100}
PUT |= {"multiplier": 100, "rate": 0, "volatility": 0.2}


@pytest.fixture(params=FIRMS)
def firm(request):
    return FIRMS[request.param]


def tick(symbol, price, time):
    return {"symbol": symbol, "price": price, "time": f"2024-03-{time}Z"}


def close(symbol, price, day):
    return {"symbol": symbol, "price": price, "date": f"2024-03-{day}"}


def hold(**quantities):
    return [{"book": "b", "symbol": s, "quantity": q} for s, q in quantities.items()]


def start(firm, terms, last_close, symbols=("X",)):
    desk = Desk(min_history=0, **firm)
    desk.feed(*terms, *samples.closes(samples.prices(list(symbols), end=f"2024-03-{last_close}")))
    return desk


def run(firm, terms, last_close, *records, symbols=("X",)):
    """The result after a pass for each record, which must be that of one pass for them all."""
    streamed, batch = (start(firm, terms, last_close, symbols) for _ in range(2))
    for record in records:
        found = streamed.send(record)
    whole = batch.send(*records)
    figures = [(r.day_pnl, r.net_exposure, r.measures[0].var) for r in (found, whole)]
    assert figures[0] == pytest.approx(figures[1], abs=1e-6)
    assert found.quality == whole.quality
    return found


def put(spot, days):
    """Black and Scholes' value of one contract of PUT."""
    width = 0.2 * math.sqrt(days / 365)
    d1 = math.log(spot / 100) / width + width / 2
    return 100 * (100 * norm.cdf(width - d1) - spot * norm.cdf(-d1))


def series(market, day):
    return [FUTURE | {"market": market, "rolls": [{"date": f"2024-03-{day}", "gap": -3}]}]


@pytest.mark.parametrize(
    ("market", "last_close", "roll", "time", "price"),
    [
        ("XTKS", "07", "08", "08T00:30", 97),
        ("CMES", "06", "07", "07T00:00", 97),  # the evening before, in Chicago
        ("CMES", "08", "11", "10T23:00", 97),  # Sunday evening
        ("XNYS", "06", "08", "07T18:00", 100),  # the old contract, though it is the 8th in Tokyo
    ],
)
def test_a_series_rolls_when_the_date_comes_to_its_market(
    firm, market, last_close, roll, time, price
):
    found = run(firm, series(market, roll), last_close, *hold(X=1), tick("X", price, time))
    assert (found.day_pnl, found.net_exposure) == pytest.approx((0, 1000 * price), abs=1e-6)


def test_trades_on_either_side_of_a_roll_in_tokyo_keep_their_pnl():
    old = {"book": "b", "symbol": "X", "change": 1, "price": 99, "time": "2024-03-07T05:00Z"}
    new = old | {"change": 10, "price": 96.5, "time": "2024-03-08T00:20Z"}
    records = tick("X", 99, "07T05:00"), old, tick("X", 97, "08T00:30"), new
    found = run({}, series("XTKS", "08"), "06", *records)
    assert found.day_pnl == pytest.approx(1000 * (1 + 10 * 0.5))


def test_a_late_close_from_before_a_roll_breaches_no_loss_limit():
    terms = [FUTURE | {"market": "XNYS", "rolls": [{"date": "2024-03-08", "gap": -3}]}]
    desk = start(FIRMS["tokyo"], terms, "06")
    desk.send(*hold(X=1), {"id": "loss", "book": "b", "measure": "day_loss", "limit": 2000})
    desk.send(tick("X", 100, "07T20:00"))
    desk.feed(close("X", 100, "07"))
    desk.engine.step()
    assert desk.engine.judge().alerts == []


def test_a_future_is_at_risk_until_its_last_day_ends_in_its_market(firm):
    terms = [FUTURE | {"market": "XNYS", "expiry": "2024-03-07"}]
    records = *hold(X=1), tick("X", 97, "07T14:40"), tick("X", 96, "07T18:00")
    found = run(firm, terms, "06", *records)
    assert (found.day_pnl, found.net_exposure) == pytest.approx((-4000, 96_000))
    assert found.measures[0].var > 0
    assert "expired" not in found.quality
    after = run(firm, terms, "06", *records, tick("X", 90, "08T14:40"))
    assert (after.day_pnl, after.net_exposure) == pytest.approx((-4000, 0))


def test_an_option_is_at_risk_until_its_last_day_ends_in_its_market(firm):
    terms = [{"symbol": "X", "market": "XNYS"}, PUT | {"expiry": "2024-03-07"}]
    records = *hold(P=-1), tick("X", 99, "07T14:40"), tick("X", 96, "07T18:00")
    found = run(firm, terms, "06", *records)
    assert (found.day_pnl, found.net_exposure) == pytest.approx((put(100, 1) - 400, 9600))
    assert found.measures[0].var > 0
    assert "expired" not in found.quality


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([FUTURE | {"market": "XTKS", "expiry": "2024-03-07"}], -3000),
        ([{"symbol": "X", "market": "XTKS"}, PUT | {"expiry": "2024-03-07"}], 300 - put(100, 1)),
    ],
)
def test_the_next_morning_in_tokyo_does_not_move_what_expired_there(firm, terms, expected):
    held = terms[-1]["symbol"]
    records = *hold(**{held: 1}), tick("X", 97, "07T05:59"), tick("X", 95, "08T00:30")
    found = run(firm, terms, "06", *records)
    assert (found.day_pnl, found.measures[0].var) == pytest.approx((expected, 0))
    assert held in found.quality["expired"]


def test_options_in_two_markets_each_have_their_own_days_left(firm):
    terms = [{"symbol": "X", "market": "XNYS"}, {"symbol": "Y", "market": "XTKS"}]
    terms += [PUT | {"expiry": "2024-03-12"}]
    terms += [PUT | {"expiry": "2024-03-12", "symbol": "Q", "underlying": "Y"}]
    records = *hold(P=1, Q=2), tick("Y", 101, "07T05:00"), tick("X", 99, "07T18:00")
    found = run(firm, terms, "06", *records, symbols="XY")
    assert found.day_pnl == pytest.approx(put(99, 5) + 2 * put(101, 4) - 3 * put(100, 6))


def test_an_options_own_tick_is_calibrated_on_its_markets_date(firm):
    terms = [{"symbol": "X", "market": "XNYS"}, PUT | {"expiry": "2024-03-08"}]
    ticks = tick("X", 100, "07T17:59"), tick("P", put(100, 1) / 100, "07T18:00")
    found = run(firm, terms, "06", *hold(P=1), *ticks, tick("X", 99, "07T18:01"))
    assert found.day_pnl == pytest.approx(put(99, 1) - put(100, 2))


def test_undated_terms_count_the_shares_that_trade_in_the_stocks_market(firm):
    stock = {"symbol": "X", "market": "XTKS", "splits": [{"date": "2024-03-08", "ratio": 2}]}
    terms = [stock, PUT | {"expiry": "2024-03-12", "strike": 50, "multiplier": 200}]
    found = run(firm, terms, "07", *hold(P=1), tick("X", 49.5, "08T00:30"))
    assert found.day_pnl == pytest.approx(put(99, 4) - put(100, 5))


@pytest.mark.parametrize(
    ("market", "last_close", "time", "price"),
    [("XTKS", "07", "08T00:30", 97), ("XNYS", "06", "07T18:00", 100)],
)
def test_a_dividend_leaves_the_price_on_its_markets_ex_date(firm, market, last_close, time, price):
    terms = [{"symbol": "X", "market": market, "dividends": [{"date": "2024-03-08", "amount": 3}]}]
    found = run(firm, terms, last_close, *hold(X=1), tick("X", price, time))
    assert (found.day_pnl, found.net_exposure) == pytest.approx((0, price), abs=1e-6)


def test_a_copy_as_of_an_earlier_close_does_not_expect_the_dividends_before_it():
    stock = {"symbol": "X", "dividends": [{"date": "2024-03-01", "amount": 3}]}
    earlier = start({}, [stock, PUT | {"expiry": "2024-03-12"}], "07").engine.market
    earlier = earlier.at_close(earlier.closes.calendar[-2])
    earlier.refresh()
    spot, option = (earlier.universe.numbers[symbol] for symbol in "XP")
    expected = put(earlier.marks.price[spot], 6)
    assert 100 * earlier.own_prices.price_at(option) == pytest.approx(expected)
