"""What `test_every_family` asks, for the families that take longer to price."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr
from tests import samples
from tests.pricing.desk import FURTHER, LEVELS, MARKET, PRICES
from tests.samples import tick

HISTORY = samples.prices(LEVELS, 12) * pd.Series(LEVELS) / 100
SETTINGS = sr.RiskSettings(min_history=8, window=10)
BOOKS = {f"all/{symbol}": {symbol: 1} for symbol in FURTHER}


def declared(**changes):
    return MARKET + [{"symbol": s} | own | changes.get(s, {}) for s, own in FURTHER.items()]


@pytest.fixture(scope="module")
def world():
    """Closes at spreads, volatilities and bases that wander, and the values that they stand for."""
    rng, clean, dirty = np.random.default_rng(3), [], []
    for day in HISTORY.index:
        volatility, spread = {"volatility": rng.uniform(0.28, 0.32)}, rng.uniform(0.004, 0.006)
        terms = declared(AMERICAN=volatility, AVERAGE=volatility, CALLABLE={"spread": spread})
        found, basis = sr.price(HISTORY[:day], instruments=terms), rng.normal(0, 200)
        clean.append({s: found[s].price + basis * (s in ("ARREARS", "CMT")) for s in FURTHER})
        dirty.append({s: clean[-1][s] + found[s].accrued for s in FURTHER})
    return HISTORY.join(pd.DataFrame(clean, HISTORY.index)), pd.DataFrame(dirty, HISTORY.index)


def test_value_and_day_pnl_follow_the_market_with_no_flag(world):
    frame, values = world
    ticks = [tick(s, price, day=samples.LAST_CLOSE) for s, price in frame.iloc[-1].items()]
    choice = {"ticks": ticks, "model": "historical", "confidence": 0.8, "settings": SETTINGS}
    results = sr.risk(frame[:-1], BOOKS, instruments=declared(), **choice)
    assert results["all"].quality == {}
    for symbol in FURTHER:
        (before, now), result = values[symbol].iloc[-2:], results[f"all/{symbol}"]
        assert (result.value, result.day_pnl) == pytest.approx((now, now - before)), symbol
        assert result.measures[0].var > 0


def test_the_backtest_sees_market_pnl(world):
    frame, values = world
    choice = {"model": "historical", "daily": True, "settings": SETTINGS}
    records = {
        one.book: one for one in sr.run_backtest(frame, BOOKS, instruments=declared(), **choice)
    }
    for symbol in FURTHER:
        moves = values[symbol].diff().iloc[-2:].tolist()
        assert records[f"all/{symbol}"].daily.pnl[-2:] == pytest.approx(moves), symbol


def test_deltas_agree_with_finite_differences():
    terms = declared(AVERAGE={"average_start": "2024-04-01"})
    found = sr.explain(PRICES, BOOKS, instruments=terms).sensitivities
    deltas = {(one.position, one.factor): one.delta for one in found}
    for factor, shift in {
        "F": 0,
        "VOL": 0,
        "USD1Y": 4,
        "USD2Y": 4,
        "USD10Y": 4,
        "SOFR2Y": 4,
    }.items():
        levels = (LEVELS[factor] + shift) * np.exp([1e-6, -1e-6]) - shift
        up, down = (sr.price(PRICES.assign(**{factor: x}), instruments=terms) for x in levels)
        expected = [(up[s].price - down[s].price) / 2e-6 for s in FURTHER]
        actual = [deltas.get((symbol, factor), 0.0) for symbol in FURTHER]
        assert actual == pytest.approx(expected, rel=1e-5, abs=1e-6), factor


@pytest.mark.parametrize(
    "day",
    [
        "2024-05-31",
        "2025-01-16",
        "2025-01-17",
        "2025-02-28",
        "2026-08-31",
        "2027-06-17",
        "2027-06-21",
    ],
)
def test_each_runs_to_its_end(day):
    prices = HISTORY[-4:].set_axis(pd.bdate_range(end=day, periods=5)[:-1])
    settings, ticks = sr.RiskSettings(min_history=0), [tick("S", 101, day=day)]
    choice = {"ticks": ticks, "model": ["ewma", "historical"], "settings": settings}
    result = sr.risk(prices, BOOKS, instruments=declared(), **choice)["all"]
    assert "unpriced" not in result.quality
    assert all(0 <= measure.var < 1e5 for measure in result.measures)
    assert (result.quality.get("expired") == sorted(FURTHER)) == (day > "2027-06-17")


def test_a_limit_that_a_constant_volatility_could_break_is_unknown():
    """The hedge has the same terms, but a quoted volatility that hardly moves."""
    constant = {"volatility": 0.24, "volatility_symbol": None, "volatility_units": None}
    desk = samples.Desk(
        HISTORY.assign(VOL=24 + HISTORY.VOL / 1e4), min_history=0, warm_up_days=5, stale_after=1e6
    )
    desk.send(
        *MARKET,
        *({"symbol": s} | FURTHER["CALLABLE"] | own for s, own in (("X", constant), ("Y", {}))),
    )
    desk.hold(X=1, Y=-1)
    vega = np.diff(
        [
            sr.price(PRICES.assign(VOL=v), instruments=declared())["CALLABLE"].price
            for v in (23.5, 24.5)
        ]
    )
    allowance = abs(vega[0]) * 24 * 0.07 * 2.6  # a move of 7% a day, at 99%
    for cap, state in ((allowance / 2, "unknown"), (allowance * 2, "ok")):
        desk.send({"id": "cap", "book": "b", "measure": "var", "limit": cap})
        assert desk.published["b"].limits[0].state == state


def test_closes_rounded_from_the_payoff_imply_no_volatility_risk():
    """The put had a time value until its stock fell. It now moves one for one with the stock."""
    moves = np.random.default_rng(5).normal(0, 0.01, 40) - 0.04 * (np.arange(40) // 10 == 1)
    frame = pd.DataFrame(
        {"S": 100 * np.exp(moves.cumsum())}, pd.bdate_range("2024-01-01", None, 40)
    )
    put = {"symbol": "P", "type": "option", "exercise": "american", "underlying": "S"}
    put |= {"right": "put", "strike": 100, "expiry": "2024-06-21", "multiplier": 1, "rate": 0.05}
    frame["P"] = np.ceil((100 - frame.S) * 100) / 100
    for day in frame.index[:12]:
        found = sr.price(frame[["S"]][:day], instruments=[put | {"volatility": 0.2}])
        frame.loc[day, "P"] = round(found["P"].price, 2)
    settings = sr.RiskSettings(min_history=0, warm_up_days=5)
    limit = {"id": "L", "book": "put", "limit": 100}
    books = {"put": {"P": 1}, "stock": {"S": -1}}
    found = sr.risk(frame, books, instruments=[put], limits=[limit], settings=settings)
    assert found["put"].measures[0].var == pytest.approx(found["stock"].measures[0].var, rel=1e-3)
    assert (found["put"].quality, found["put"].limits[0].state) == ({}, "ok")


@pytest.mark.parametrize("spread", [{}, {"spread": 0.01}])
def test_cents_around_a_call_price_imply_no_spread(spread):
    bond = {"symbol": "X"} | FURTHER["CALLABLE"] | {"coupon": 0.09, "notice_days": 5} | spread
    bond["calls"] = [{"date": bond["issue"], "until": bond["maturity"], "price": 100}]
    closes = HISTORY.assign(X=100.2 + np.resize([0.1, -0.1, 0], len(HISTORY)))
    given = {"instruments": [*MARKET, bond], "settings": SETTINGS}
    rise = [{"name": "rise", "shocks": {"USD": {"change": 10}}}]
    choice = {"model": "historical", "confidence": 0.8, "scenarios": rise}
    found, model = (sr.risk(p, {"X": 1}, **given, **choice)["portfolio"] for p in (closes, HISTORY))
    assert found.quality["unmodelled_spread"] == ["X"]
    assert found.measures[0].var == pytest.approx(model.measures[0].var)
    assert found.stress[0].pnl == pytest.approx(model.stress[0].pnl)
    assert found.stress[0].pnl < -5
