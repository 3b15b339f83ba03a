"""The grid against full repricing, and what must not change because of it."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from stream_risk.pricing.priced_market import PricedMarket
from tests import samples
from tests.pricing.desk import FURTHER, LEVELS, MARKET
from tests.samples import Desk, tick

HISTORY = samples.prices(LEVELS, 40) * pd.Series(LEVELS) / 100
QUOTED = {"volatility": None, "volatility_symbol": "VOL", "volatility_units": "percent"}
PUT, BOND = FURTHER["AMERICAN"] | QUOTED, FURTHER["CALLABLE"]
PAYER = {
    "symbol": "S",
    "dividends": [{"date": d, "amount": 2} for d in ("2024-03-11", "2024-06-11")],
}
COSTLY = {
    "PUT": PUT,
    "DEEP": PUT | {"strike": 130},
    "CALL": PUT | {"right": "call", "strike": 95, "expiry": "2024-06-21"},
    "WEEK": PUT | {"right": "call", "expiry": "2024-03-15"},
    "FUTURE": PUT | {"underlying": "F", "strike": 90},
    "PAIR": PUT | {"underlying": "EURUSD", "foreign_curve": "EUR", "strike": 1.15},
    "BOND": BOND,
    "NOW": BOND | {"calls": [{"date": "2023-01-01", "until": "2026-08-31", "price": 101}]},
    "PUTTABLE": BOND | {"calls": [], "puts": BOND["calls"], "coupon": 0.04, "spread": 0.01},
}
INSTRUMENTS = [*MARKET, PAYER, *({"symbol": name} | own for name, own in COSTLY.items())]


@pytest.fixture(scope="module")
def market():
    desk = Desk(HISTORY, min_history=0)
    desk.send(*INSTRUMENTS)
    return PricedMarket(desk.engine.forecasts, desk.engine.pricer())


def repriced(market, size, horizon=0, count=40):
    """On the grid and in full, for moves of `size` times a usual day's."""
    rng, names = np.random.default_rng(5), market.market.universe.numbers
    numbers, revaluation = np.sort([names[name] for name in COSTLY]), market.revaluation(horizon)
    symbols, level = revaluation.symbols(numbers), rng.normal(0, 0.007, count)
    returns = level + rng.normal(0, 0.002, (len(symbols), count))
    for name, sigma in {"S": 0.015, "F": 0.015, "EURUSD": 0.007, "VOL": 0.05}.items():
        returns[symbols == names[name]] = rng.normal(0, sigma, count)
    levels = revaluation.levels(symbols, size * returns)
    return (revaluation.pnl(numbers, symbols, levels, simulated=on) for on in (True, False))


@pytest.mark.parametrize(("size", "horizon"), [(1, 1), (3, 10), (12, 0)])
def test_errors_are_small_beside_the_pnl_however_large_the_moves(market, size, horizon):
    estimated, full = repriced(market, size, horizon)
    errors = np.abs(estimated - full).max(axis=1) / np.abs(full).max(axis=1)
    assert errors.max() < 0.03, dict(zip(COSTLY, errors, strict=True))


def test_no_move_is_no_pnl(market):
    estimated, _ = repriced(market, 0, count=2)
    assert np.abs(estimated).max() < 1e-10


def test_a_book_streamed_among_others_equals_that_book_alone_in_a_batch():
    settings = {"min_history": 0, "models": "historical,ewma", "stale_after": 1e6}
    held, ticks = {"CALL": -3, "PUT": 2, "BOND": 1}, [tick("S", 96.0), tick("VOL", 31.0, "10:01")]
    desk = Desk(HISTORY, **settings)
    desk.send(*INSTRUMENTS, PUT | {"symbol": "OTHER", "underlying": "EUR1Y"})
    desk.send(*({"book": "other", "symbol": name, "quantity": 1} for name in COSTLY))
    desk.hold(**held)
    streamed = [desk.send(one) for one in ticks][-1]
    own = [*MARKET, PAYER, *({"symbol": name} | COSTLY[name] for name in held)]
    batch = sr.risk(
        HISTORY, {"b": held}, instruments=own, ticks=ticks, settings=sr.RiskSettings(**settings)
    )
    samples.assert_same(streamed, batch["b"])
