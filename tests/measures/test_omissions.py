"""Time decay, convexity and unmodelled factors in figures and limits."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stream_risk as sr
from tests import samples
from tests.samples import Desk, tick

FRAME = samples.prices(["S", "VOL"], days=300, seed=3) * [1, 0.2]
RETURNS = np.log(FRAME["S"]).diff().to_numpy()[:0:-1]
SIGMA = np.sqrt(np.average(RETURNS**2, weights=0.94 ** np.arange(len(RETURNS))))
OPTION = {"type": "option", "underlying": "S", "strike": 100, "multiplier": 1, "rate": 0}
QUOTED = {"volatility_symbol": "VOL", "volatility_units": "percent"}


def straddle_terms(expiry, **more):
    return [OPTION | {"symbol": r, "right": r, "expiry": expiry} | more for r in ("call", "put")]


def straddle(spot, days):
    width = 0.2 * np.sqrt(max(days, 1e-12) / 365)
    d1 = np.log(spot / 100) / width + width / 2
    return spot * (2 * norm.cdf(d1) - 1) - 100 * (2 * norm.cdf(d1 - width) - 1)


@pytest.mark.parametrize(
    ("horizon", "ageing", "days_left"),
    [(1, True, 29), (4, True, 24), (4, False, 30), (40, True, 0)],
)
def test_a_simulation_prices_options_at_the_end_of_the_horizon(horizon, ageing, days_left):
    terms, held = straddle_terms("2024-04-04", volatility=0.2), {"call": 1, "put": 1}
    choice = {"model": "historical", "horizon": horizon, "confidence": 1 - 3 / len(RETURNS)}
    choice |= {"instruments": terms, "settings": sr.RiskSettings(ageing=ageing)}
    pnl = straddle(100 * np.exp(RETURNS * horizon**0.5), days_left) - straddle(100, 30)
    var = sr.risk(FRAME, held, **choice)["portfolio"].measures[0].var
    assert var == pytest.approx(-np.sort(pnl)[2], rel=1e-6, abs=1e-9)
    parts = sr.explain(FRAME, held, by="factor", **choice).drilldowns["factor"].parts
    decay = sum(part.component_var for part in parts if part.name == "(time decay)")
    assert decay == pytest.approx(straddle(100, 30) - straddle(100, days_left), rel=1e-6, abs=1e-9)


def repriced_var(straddles):
    """Of 100 shares and some one-week straddles, on normal returns with the EWMA volatility."""
    spots = 100 * np.exp(SIGMA * norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    pnl = 100 * (spots - 100) + straddles * (straddle(spots, 6) - straddle(100, 7))
    return -np.quantile(pnl, 0.01)


def check(straddles, amount, **limit):
    terms, trades = straddle_terms("2024-03-12", **QUOTED), {"call": straddles, "put": straddles}
    limits = [{"id": "L", "book": "portfolio", "limit": amount} | limit]
    return sr.pretrade(FRAME, {"S": 100}, trades, instruments=terms, limits=limits)


@pytest.mark.parametrize("straddles", [-300, -3000, -30_000, 30_000])
def test_a_trade_that_repricing_would_refuse_never_fits_and_one_far_inside_does(straddles):
    tight = check(straddles, 0.98 * repriced_var(straddles))
    assert tight.verdict in ("unknown", "breaks")
    assert tight.quality["non_linear"] == ["S"]
    assert check(straddles, 4 * repriced_var(straddles)).verdict == "fits"


def test_the_largest_size_is_one_that_fits():
    amount = repriced_var(-3000)
    scale = check(-30_000, amount).max_scale
    assert 0.03 < scale < 0.1
    assert [check(-30_000 * scale * by, amount).verdict for by in (1, 1.01)] == ["fits", "unknown"]


def test_a_live_limit_is_unknown_only_while_convexity_could_break_it():
    desk = Desk(FRAME, stale_after=1e6)
    desk.send(*straddle_terms("2024-03-12", **QUOTED))
    limit = {"id": "L", "book": "b", "limit": 0.98 * repriced_var(-3000)}
    desk.send(limit, limit | {"id": "M", "model": "historical", "limit": 1e6})

    def states(result):
        return [(use.state, use.problems) for use in result.limits]

    assert states(desk.hold(S=100, call=-3000, put=-3000)) == [
        ("unknown", {"non_linear": ["S"]}),
        ("ok", {}),
    ]
    assert states(desk.send(tick("S", 100.1)))[0][0] == "unknown"
    assert states(desk.hold(call=0, put=0)) == [("ok", {})] * 2


@pytest.mark.parametrize("model", ["ewma", "historical"])
def test_a_limit_is_unknown_if_an_unmodelled_volatility_could_break_it(model):
    terms, held = straddle_terms("2025-03-05", volatility=0.2), {"call": -1000, "put": -1000}
    vega = 1000 * 2 * 100 * norm.pdf(0.1)
    modest = 2.33 * 0.03 * 0.2 * vega  # the VaR if the volatility moved by 3% of itself a day
    found = {}
    for amount in (modest, 10 * modest):
        limits = [{"id": "L", "book": "portfolio", "model": model, "limit": amount}]
        (use,) = sr.risk(FRAME, held, instruments=terms, limits=limits)["portfolio"].limits
        found[use.state] = use.problems.get("unmodelled_volatility")
    assert found == {"unknown": ["S"], "ok": None}


def test_the_spreads_of_two_issuers_do_not_hedge_each_other():
    curve = {"symbol": "C", "type": "curve", "nodes": {"5Y": "VOL"}, "units": "percent"}
    bond = {"type": "bond", "curve": "C", "coupon": 0.05, "issue": "2020-01-01", "spread": 0.03}
    terms = [curve | {"compounding": "annual"}]
    terms += [bond | {"symbol": symbol, "maturity": "2030-01-01"} for symbol in "AB"]
    period = {"name": "then", "start": FRAME.index[5], "end": FRAME.index[50]}
    limit = {"id": "L", "book": "portfolio", "limit": 100}
    limits = [limit, limit | {"id": "M", "measure": "stress", "scenario": "then"}]
    more = {"instruments": terms, "limits": limits, "scenarios": [period]}
    result = sr.risk(FRAME, {"A": 1000, "B": -1000}, **more)["portfolio"]
    doubted = ("unknown", {"unmodelled_spread": ["A", "B"]})
    assert [(use.state, use.problems) for use in result.limits] == [doubted] * 2


def test_filtered_stays_within_ten_of_todays_deviations_when_a_peg_breaks():
    rng = np.random.default_rng(1)
    returns = np.r_[rng.normal(0, 2e-4, 400), -0.25, rng.normal(0, 0.02, 3)]
    days = pd.bdate_range(end=samples.LAST_CLOSE, periods=len(returns))
    frame = pd.DataFrame({"PEG": np.exp(returns.cumsum() - returns.sum())}, days)
    sigma = sr.volatility(frame, model="lm-arch")["PEG"].forecasts[0].close
    confidence = 1 - 1 / (len(returns) - 1)
    result = sr.risk(frame, {"PEG": 1}, model="filtered", confidence=confidence)
    assert result["portfolio"].measures[0].es == pytest.approx(-np.expm1(-10 * sigma), rel=1e-6)


@pytest.mark.parametrize("model", ["ewma", "lm-arch", "rm2006", "historical", "monte-carlo"])
def test_a_perfect_hedge_has_no_var_and_no_components(model):
    frame = pd.DataFrame({"A": FRAME["S"], "B": 3 * FRAME["S"], "C": 0.7 * FRAME["S"]})
    held = {"A": 10_000, "B": -1000, "C": -10_000}
    assert sr.risk(frame, held, model=model)["portfolio"].measures[0].var == 0
    found = sr.explain(frame, held, model=model)
    parts = found.drilldowns["position"].parts
    assert [found.measure.var, *(part.component_var for part in parts)] == [0] * 4
    assert min(part.standalone_var for part in parts) > 1000
