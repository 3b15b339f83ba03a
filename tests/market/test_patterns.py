"""A halted stock's repeated closes, and a split too small for `jump_size`."""

from datetime import UTC, date, datetime

import numpy as np
import pytest

from stream_risk.market.market import Market
from stream_risk.market.quality import flaw_names
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.settings import RiskSettings

DAYS = np.busday_offset("2024-03-08", np.arange(-299, 1)).astype(date).tolist()


def walk(seed=0, volatility=0.015):
    return 50 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, volatility, 300)))


def market_of(series, **terms):
    market = Market(RiskSettings())
    if terms:
        market.declare(INSTRUMENTS.parse({"symbol": "0", **terms}, ""))
    for number, closes in enumerate(series):
        for day, close in zip(DAYS, closes, strict=True):
            market.set_close(str(number), day.toordinal(), close)
    market.add_close({"end_of_day": DAYS[-1]})
    return market


def flags(market):
    market.refresh()
    return {name for flaws in market.flaws.tolist() for name in flaw_names(flaws)}


def tick(market, price):
    for second in range(5):  # a lone print so far from the close would be held as suspect
        time = datetime(2024, 3, 11, 15, 0, second, tzinfo=UTC)
        market.add_tick({"symbol": "0", "time": time, "price": price})


def test_repeated_closes_are_stale_until_the_price_moves():
    closes = walk()
    closes[-6:] = closes[-7]
    market = market_of([closes])
    assert flags(market) == {"stale"}
    tick(market, closes[-1])
    assert flags(market) == {"stale"}
    tick(market, closes[-1] * 1.01)
    assert flags(market) == set()


def test_a_long_halt_that_has_ended_is_a_gap():
    closes = walk()
    closes[-20:-2] = closes[-21]
    assert flags(market_of([closes])) == {"gaps"}


def test_prices_that_often_stand_still_are_not_halted():
    thin = 2 + np.cumsum(np.random.default_rng(0).choice([0, 0, 0, 0.01, -0.01], 300)).round(2)
    thin[-6:] = thin[-7]
    assert flags(market_of([thin, np.ones(300)])) == set()
    assert flags(market_of([np.full(300, 3.75)], type="fx", base="USD", quote="SAR")) == set()


@pytest.mark.parametrize("ratio", [6 / 5, 5 / 4, 4 / 3, 4 / 5])
def test_a_small_split_is_a_jump_until_it_is_declared(ratio):
    closes = walk()
    closes[200:] /= ratio
    assert flags(market_of([closes])) == {"jump"}
    assert flags(market_of([closes], splits=[{"date": DAYS[200], "ratio": ratio}])) == set()


def test_a_fall_during_the_day_is_not_taken_for_a_small_split():
    market = market_of([walk()])
    tick(market, walk()[-1] * 0.8)
    assert flags(market) == set()


@pytest.mark.parametrize(("factor", "found"), [(0.85, set()), (1.2, set()), (0.8, {"jump"})])
def test_only_the_ratio_of_a_usual_split_is_flagged_at_the_close(factor, found):
    closes = walk()
    closes[-1] = closes[-2] * factor
    assert flags(market_of([closes])) == found


def test_ordinary_moves_are_not_flagged():
    series = [walk(seed, volatility) for seed in range(20) for volatility in (0.01, 0.025)]
    wild, earnings = walk(volatility=0.06), walk()
    wild[200:] *= wild[199] / wild[200] / 1.25
    earnings[200:] *= 0.88
    assert flags(market_of([*series, wild, earnings])) == set()
