"""`delta-gamma`, against full repricing and against a simulation that shares no code with it."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import stream_risk as sr
from tests import reference, samples
from tests.backtest.books import FOREIGN_BOOKS, FOREIGN_TERMS, desk_market, foreign_market
from tests.pricing import desk
from tests.samples import Desk, tick

BOTH = ["delta-gamma", "monte-carlo"]
STOCKS = ["A", "B", "C"]
FRAME = samples.prices(STOCKS, 260)
for seed, stock in enumerate(STOCKS):  # each volatility rises as its stock falls
    noise = samples.prices("V", 260, seed + 1)["V"] / 100
    FRAME[f"V{stock}"] = 17 * noise**3 * (FRAME[stock] / 100) ** -3

EXPIRIES = {"tomorrow": "2024-03-06", "month": "2024-04-05", "quarter": "2024-06-05"}
SHAPES = {
    "call": {("call", 100): 1},
    "straddle": {("call", 100): 1, ("put", 100): 1},
    "strangle": {("call", 105): 1, ("put", 95): 1},
    "spread": {("call", 100): 1, ("call", 105): -1},
    "butterfly": {("call", 95): 1, ("call", 100): -2, ("call", 105): 1},
}
TERMS = [
    {"symbol": f"{stock} {term} {right} {strike}", "type": "option", "underlying": stock}
    | {"right": right, "strike": strike, "expiry": EXPIRIES[term], "multiplier": 100, "rate": 0}
    | {"volatility_symbol": f"V{stock}", "volatility_units": "percent"}
    for stock, term, right, strike in product(STOCKS, EXPIRIES, ("call", "put"), (95, 100, 105))
]


def options(shape, term, side, stocks):
    legs = SHAPES[shape].items()
    return {f"{s} {term} {right} {k}": side * q for s in stocks for (right, k), q in legs}


@cache
def shares_in_one():
    held = {terms["symbol"]: {terms["symbol"]: 1} for terms in TERMS}
    found = sr.risk(FRAME, held, instruments=TERMS, model="ewma")
    return {symbol: result.net_exposure / 100 for symbol, result in found.items()}


def hedged(held):
    found = dict(held)
    for symbol, quantity in held.items():
        found[symbol[0]] = found.get(symbol[0], 0) - quantity * shares_in_one()[symbol]
    return found


def figures(result):
    return np.array([(measure.var, measure.es) for measure in result.measures])


def test_ordinary_option_books_are_close_to_full_repricing_and_not_flagged():
    cases = product(SHAPES, ("month", "quarter"), (1, -1), ("A", "ABC"))
    books = {" ".join(map(str, case)): options(*case) for case in cases}
    books |= {f"{name} hedged": hedged(held) for name, held in books.items()}
    for name, result in sr.risk(FRAME, books, instruments=TERMS, model=BOTH).items():
        np.testing.assert_allclose(*figures(result), rtol=0.05, err_msg=name)
        assert result.quality == {}, name


@pytest.mark.parametrize("side", [1, -1])
def test_hedged_straddles_agree_with_a_plain_simulation(side):
    def straddles(spot, volatility, days):
        deviation = volatility * (days / 365) ** 0.5
        d1 = np.log(spot / 100) / deviation + deviation / 2
        return 100 * (2 * (spot * norm.cdf(d1) - 100 * norm.cdf(d1 - deviation)) - spot + 100)

    held = hedged(options("straddle", "month", side, STOCKS))
    matrix = reference.covariance(reference.log_returns(FRAME), "ewma")
    moves = np.exp(np.random.default_rng(0).multivariate_normal(np.zeros(6), matrix, 100_000))
    later = straddles(100 * moves[:, :3], 0.17 * moves[:, 3:], 30) - straddles(100, 0.17, 31)
    pnl = side * later.sum(axis=1) + 100 * (moves[:, :3] - 1) @ [held[s] for s in STOCKS]
    found = sr.risk(FRAME, held, instruments=TERMS, model="delta-gamma")["portfolio"]
    assert found.measures[0].var == pytest.approx(-np.quantile(pnl, 0.01), rel=0.1)


NODES = {"3M/0.9": "N1", "3M/1.1": "N2", "1Y": "N3"}
PUT = {"type": "option", "underlying": "S", "right": "put", "strike": 100, "curve": "USD"}
PUT |= {"expiry": "2024-08-16", "multiplier": 1}
OTHERS = {
    "ON-SURFACE": PUT | {"volatility_surface": "SURFACE"},
    "OWN-PRICES": PUT,
    "AMERICAN": PUT | {"exercise": "american", "volatility": 0.25},
    "AVERAGE": PUT | {"type": "average-option", "average_start": "2024-06-03", "volatility": 0.25},
    "CALLABLE": {"type": "callable-bond", "curve": "USD", "coupon": 0.05, "volatility": 0.2}
    | {"issue": "2021-03-01", "maturity": "2031-03-01"}
    | {"calls": [{"date": "2026-03-01", "price": 100}]},
}


def test_every_family_is_close_to_full_repricing():
    frame = desk_market(80)
    noise = samples.prices([*NODES.values(), "OWN-PRICES"], 80, seed=7) / 100
    frame = frame.join(noise**3 * [27, 23, 25, 5])
    frame["OWN-PRICES"] += np.maximum(100 - frame["S"], 0)
    terms = [
        {"symbol": "SURFACE", "type": "volatility-surface", "units": "percent", "nodes": NODES}
    ]
    terms += desk.INSTRUMENTS + [{"symbol": symbol} | own for symbol, own in OTHERS.items()]
    books = {f"{name} {side}": {name: side} for name in desk.TERMS | OTHERS for side in (1, -1)}
    found = sr.risk(frame, books, instruments=terms, model=BOTH)
    for name, result in found.items():
        np.testing.assert_allclose(*figures(result), rtol=0.03, err_msg=name)
        assert result.quality.keys().isdisjoint({"unpriced", "higher_order"}), name


@pytest.mark.parametrize("distribution", ["normal", "copula"])
def test_quoted_and_foreign_holdings_are_exact_through_the_day(distribution):
    settings = sr.RiskSettings(models=BOTH, horizons=(1, 10), monte_carlo_distribution=distribution)
    settings = settings.model_copy(update={"monte_carlo_draws": 1500})
    asked = {"instruments": FOREIGN_TERMS, "ticks": [tick("SAP", 102.0, "12:00")]}
    for result in sr.risk(foreign_market(120), FOREIGN_BOOKS, settings=settings, **asked).values():
        np.testing.assert_allclose(figures(result)[:2], figures(result)[2:], rtol=1e-9)


def test_options_about_to_expire_are_flagged_and_a_limit_that_they_could_break_is_unknown():
    held = {"b": options("straddle", "tomorrow", 1, "A") | options("call", "month", 0.1, "B")}
    asked = {"instruments": TERMS, "model": "delta-gamma"}
    var = sr.risk(FRAME, held, **asked)["b"].measures[0].var
    limit = {"book": "b", "model": "delta-gamma", "warning": 1.0}
    limits = [limit | {"id": f"{room}", "limit": room * var} for room in (1.02, 5)]
    found = sr.risk(FRAME, held, limits=limits, **asked)["b"]
    assert found.quality == sr.explain(FRAME, held, **asked).quality == {"higher_order": ["A"]}
    uses = [(use.state, use.problems) for use in found.limits]
    assert uses == [("unknown", {"higher_order": ["A"]}), ("ok", {})]


def test_a_limit_is_judged_on_the_pass_that_takes_the_tick():
    live = Desk(FRAME, models=["ewma"])
    live.send(*TERMS)
    held = hedged(options("straddle", "month", -1, "A"))
    live.hold(**held)
    live.send({"id": "x", "book": "b", "model": "delta-gamma", "limit": 1e6})
    ticks = [tick("A", 97.0, "09:35"), tick("VA", 19.0, "09:35")]
    live.feed(*ticks)
    live.engine.step()
    live.engine.judge(slow={})
    full = sr.risk(FRAME, held, instruments=TERMS, ticks=ticks, model="monte-carlo")["portfolio"]
    (use,) = live.uses("b")
    assert (use["value"], use["state"]) == (pytest.approx(full.measures[0].var, rel=0.02), "ok")
