"""Each symbol keeps its own market's hours, and the firm has one cut-off. Times are UTC."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from stream_risk.market.volatility import volatilities
from tests import reference, samples
from tests.samples import Desk

MARKETS = {"SONY": "XTKS", "BP": "XLON", "IBM": "XNYS", "BTC": "24/7"}


def tick(symbol, time, price=100.0):
    return {"symbol": symbol, "price": price, "time": f"2024-{time}Z"}


def close(symbol, day, price=100.0):
    return {"symbol": symbol, "date": f"2024-{day}", "price": price}


def world(end, symbols=MARKETS, **settings):
    """A book for each symbol, named after it, with closes on every weekday up to `end`."""
    desk = Desk(min_history=0, **settings)
    desk.feed(*({"symbol": s, "type": "stock", "market": MARKETS[s]} for s in symbols))
    desk.send(*samples.closes(samples.prices(symbols, end=f"2024-{end}")))
    desk.send(*({"book": s, "symbol": s, "quantity": 1} for s in symbols))
    return desk


def stale(desk, *records):
    desk.send(*records)
    return {book for book, result in desk.published.items() if "stale" in result.quality}


@pytest.mark.parametrize(
    ("symbol", "history", "last", "clock", "is_stale"),
    [
        ("SONY", "01-10", "01-11T00:01", "01-11T05:30", True),
        ("SONY", "01-10", "01-11T05:59", "01-11T18:30", False),
        ("SONY", "01-10", "01-11T02:25", "01-11T03:39", False),  # lunch
        ("SONY", "01-10", "01-11T02:25", "01-11T03:42", True),
        ("SONY", "03-19", "03-19T05:59", "03-20T18:00", False),  # a holiday
        ("IBM", "11-28", "11-29T17:59", "11-29T20:30", False),  # a half day
        ("IBM", "03-08", "03-08T20:59", "03-11T13:40", False),  # the clocks have changed
        ("IBM", "03-08", "03-08T20:59", "03-11T13:50", True),
        ("BTC", "03-08", "03-09T01:00", "03-10T18:00", True),
        ("BTC", "03-08", "03-10T17:50", "03-10T18:00", False),
    ],
)
def test_a_mark_ages_by_its_own_open_time(symbol, history, last, clock, is_stale):
    desk = world(history)
    assert (symbol in stale(desk, tick(symbol, last), tick("CLOCK", clock))) == is_stale


def test_a_holiday_is_not_stale_and_a_missed_close_is():
    desk = world("03-19")
    assert (
        stale(desk, close("IBM", "03-20"), close("BTC", "03-20"), tick("BP", "03-20T16:29"))
        == set()
    )
    assert stale(desk, {"end_of_day": "2024-03-20"}) == {"BP"}
    assert stale(desk, close("BP", "03-20")) == set()


def test_closes_that_never_come_are_stale_once_the_next_day_has_begun():
    desk = world("01-10", ["IBM"])
    assert stale(desk, tick("IBM", "01-11T20:59"), tick("CLOCK", "01-12T14:00")) == set()
    assert stale(desk, tick("IBM", "01-12T14:31")) == {"IBM"}
    assert stale(desk, close("IBM", "01-11")) == set()


@pytest.mark.parametrize("ending", [[], [{"end_of_day": "2024-01-11"}]], ids=["feed", "load"])
def test_an_early_close_is_a_mark_and_ends_no_other_day(ending):
    desk = world("01-10", ["SONY", "IBM"])
    early = tick("SONY", "01-11T05:59", 102), close("SONY", "01-11", 103), *ending
    assert stale(desk, *early, tick("IBM", "01-11T16:00", 99)) == set()
    found = {book: (str(r.close_date), r.day_pnl) for book, r in desk.published.items()}
    assert found == {"SONY": ("2024-01-10", 3), "IBM": ("2024-01-10", -1)}
    desk.send(close("IBM", "01-11", 98))
    assert {(str(r.close_date), r.day_pnl) for r in desk.published.values()} == {("2024-01-11", 0)}


def test_a_day_can_be_ended_for_a_market_that_sent_nothing():
    desk = world("01-10", ["SONY", "IBM"])
    ending = {"end_of_day": "2024-01-11", "all_markets": True}
    assert stale(desk, close("SONY", "01-11"), ending) == {"IBM"}
    assert str(desk.published["IBM"].close_date) == "2024-01-11"


def test_the_day_waits_for_a_market_that_closes_after_the_cut_off():
    desk = world("01-10", ["BP", "IBM"], timezone="Europe/London", session_close="16:30")
    desk.send(close("BP", "01-11", 101), {"end_of_day": "2024-01-11"})
    assert stale(desk, tick("IBM", "01-11T20:55", 97)) == set()
    assert (str(desk.published["IBM"].close_date), desk.published["IBM"].day_pnl) == (
        "2024-01-10",
        -3,
    )
    desk.send(close("IBM", "01-11", 96))  # it overrides the ticks from after the cut-off
    assert (str(desk.published["IBM"].close_date), desk.published["IBM"].value) == (
        "2024-01-11",
        96,
    )


@pytest.mark.parametrize("friday", ["03-08", "11-01"], ids=["spring", "autumn"])
def test_a_weekend_belongs_to_monday(friday):
    desk, start = world(friday, ["IBM", "BTC"]), pd.Timestamp(f"2024-{friday}T22:00")
    for hour in range(60):
        time, price = start + pd.Timedelta(hours=hour), 100 - hour / 8
        desk.send(tick("BTC", f"{time:%m-%dT%H:%M}", price))
        if time.hour == 23 and time.weekday() >= 5:
            desk.send(close("BTC", f"{time:%m-%d}", price), {"end_of_day": f"{time:%Y-%m-%d}"})
        assert desk.published["BTC"].day_pnl == price - 100
        assert desk.published["BTC"].quality == {}


def test_the_band_widens_with_the_open_time_since_the_mark():
    """Ten deviations are about 8% in a day, and 14% in three."""
    desk = world("03-08", ["IBM", "BTC"])
    desk.send(*(tick(symbol, "03-11T19:00", 89.0) for symbol in ("IBM", "BTC")))
    assert desk.published["IBM"].quality["suspect"] == ["IBM"]
    assert (desk.published["BTC"].value, desk.published["BTC"].quality) == (89, {})


@pytest.mark.parametrize(
    ("symbol", "history", "clock", "elapsed"),
    [
        ("SONY", "01-10", "01-11T03:00", 0.5),
        ("SONY", "01-10", "01-11T15:00", 1.0),
        ("SONY", "03-19", "03-20T15:00", 0.0),
        ("IBM", "01-10", "01-11T03:00", 0.0),
        ("BTC", "01-12", "01-13T21:00", 1 / 3),
    ],
)
def test_live_volatility_follows_the_symbols_own_session(symbol, history, clock, elapsed):
    desk = world(history)
    desk.send(tick(symbol, clock, 101.0))
    returns = reference.log_returns(samples.prices(MARKETS, end=f"2024-{history}"))[[symbol]]
    variance = reference.live_covariance(returns, np.log([1.01]), elapsed, "ewma")[0, 0]
    market = desk.engine.market
    (record,) = volatilities(market, np.array([market.universe.numbers[symbol]]))
    assert record.forecasts[0].live == pytest.approx(variance**0.5, rel=1e-9)
    expected = 101 * reference.var_and_es(variance, "ewma")[0]
    assert desk.published[symbol].measure("ewma").var == pytest.approx(expected, rel=1e-9)


def test_a_split_takes_effect_on_the_markets_own_date():
    desk = world("01-10", ["SONY"])
    split = {"splits": [{"date": "2024-01-11", "ratio": 4}]}
    desk.now = datetime.fromisoformat("2024-01-11T00:10Z").timestamp()
    desk.send({"symbol": "SONY", "type": "stock", "market": "XTKS", **split})
    desk.send(tick("SONY", "01-11T00:05", 26.0))  # still the 10th in New York
    assert (desk.published["SONY"].value, desk.published["SONY"].quality) == (104, {})
    desk.send({"book": "b", "symbol": "SONY", "change": 4, "price": 25.5})
    assert (desk.published["b"].value, desk.published["b"].day_pnl) == (104, 2)
