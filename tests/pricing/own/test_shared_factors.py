"""Spread curves and volatility surfaces, against QuantLib and plain formulas."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm

import stream_risk as sr
from tests import samples

DAY = ql.Date(5, 3, 2024)
SMILES = {"3M": [28.0, 22.0, 20.0], "1Y": [25.0, 21.0, 19.5]}
POINTS = [0.9, 1.0, 1.1]
NODES = {f"{tenor}/{point}": f"V{tenor}{point}" for tenor in SMILES for point in POINTS}
SURFACE = {"symbol": "VS", "type": "volatility-surface", "units": "percent", "nodes": NODES}
PUT = {"symbol": "P", "type": "option", "underlying": "S", "right": "put", "multiplier": 1}
PUT |= {"rate": 0.04, "volatility_surface": "VS", "strike": 96, "expiry": "2024-09-20"}
FRAME = samples.prices(["S", *NODES.values()], days=260) / 100
FRAME *= [100, *SMILES["3M"], *SMILES["1Y"]]


def peers_put(levels, strike=96, expiry=(20, 9, 2024)):
    """QuantLib interpolates total variance in time, on each smile's volatility at the strike."""
    years = (ql.Date(*expiry) - DAY) / 365
    forward = levels["S"] * np.exp(0.04 * years)
    smiles = [[levels[f"V{tenor}{point}"] / 100 for point in POINTS] for tenor in SMILES]
    at_strike = [np.interp(strike / forward, POINTS, smile) for smile in smiles]
    dates = [DAY + ql.Period(tenor) for tenor in SMILES]
    curve = ql.BlackVarianceCurve(DAY, dates, at_strike, ql.Actual365Fixed(), False)
    curve.enableExtrapolation()
    deviation = np.sqrt(curve.blackVariance(years, strike))
    return ql.blackFormula(ql.Option.Put, strike, forward, deviation, np.exp(-0.04 * years))


@pytest.mark.parametrize("strike", [70, 96, 104, 130])
@pytest.mark.parametrize("expiry", [(19, 4, 2024), (20, 9, 2024), (19, 6, 2026)])
def test_an_option_reads_the_surface_at_its_expiry_and_moneyness(strike, expiry):
    terms = PUT | {"strike": strike, "expiry": ql.Date(*expiry).ISO()}
    price = sr.price(FRAME[-1:], instruments=[SURFACE, terms])["P"].price
    assert price == pytest.approx(peers_put(FRAME.iloc[-1], strike, expiry), rel=1e-9)


def test_every_node_is_a_risk_factor_and_the_delta_includes_the_skew():
    found = sr.explain(FRAME, {"P": 1}, instruments=[SURFACE, PUT], by="risk-type")
    deltas, today = {one.factor: one.delta for one in found.sensitivities}, FRAME.iloc[-1]
    for symbol in FRAME:
        up, down = (today * np.where(today.index == symbol, 1 + h, 1) for h in (1e-6, -1e-6))
        slope = (peers_put(up) - peers_put(down)) / 2e-6
        assert deltas.get(symbol, 0.0) == pytest.approx(slope, rel=1e-5, abs=1e-7), symbol
    assert {part.name for part in found.drilldowns["risk-type"].parts} == {"equity", "volatility"}
    shock = [{"name": "up", "shocks": {"VS": {"change": 5}}}]
    result = sr.risk(FRAME, {"P": 1}, instruments=[SURFACE, PUT], scenarios=shock)["portfolio"]
    raised = today + 5 * (today.index != "S")
    assert result.stress[0].pnl == pytest.approx(peers_put(raised) - peers_put(today))
    assert result.quality == {}


def test_one_price_of_its_own_scales_the_surface_and_needs_no_history():
    frame = FRAME.assign(P=pd.Series(7.0, FRAME.index[-1:]))
    result = sr.risk(frame, {"P": 1}, instruments=[SURFACE, PUT], model="historical")["portfolio"]
    assert (result.value, result.quality) == (pytest.approx(7.0), {})


def test_a_bond_adds_the_spread_curve_at_each_payment():
    curve = {"symbol": "GOV", "type": "curve", "units": "percent", "compounding": "continuous"}
    credit = {"symbol": "BBB", "type": "spread-curve", "units": "percent"}
    bond = {"symbol": "B", "type": "bond", "curve": "GOV", "spread_curve": "BBB", "coupon": 0.05}
    terms = [curve | {"nodes": {"5Y": "R"}}, credit | {"nodes": {"365D": "S1", "730D": "S2"}}]
    terms += [bond | {"issue": "2023-09-05", "maturity": "2025-09-05", "frequency": 1}]
    frame = samples.prices(["R", "S1", "S2"], days=260) * [0.04, 0.01, 0.02]
    found = sr.explain(frame, {"B": 1}, instruments=terms, by=["risk-type", "bucket"])
    years = np.array([184, 549]) / 365
    flows = [5, 105] * np.exp(-(0.04 + np.interp(years, [1, 2], [0.01, 0.02])) * years)
    assert sr.risk(frame, {"B": 1}, instruments=terms)["portfolio"].value == pytest.approx(
        flows.sum()
    )
    shares = np.array([np.interp(years, [1, 2], unit) for unit in np.eye(2)])
    deltas = -(shares @ (flows * years)) * [0.05, 0.06]
    moves = np.log(4 + frame[["S1", "S2"]]).diff().to_numpy()[:0:-1] @ deltas
    sigma = np.sqrt(np.average(moves**2, weights=0.94 ** np.arange(len(moves))))
    spread_risk = found.drilldowns["risk-type"].part("credit-spread").standalone_var
    assert (spread_risk, found.quality) == (pytest.approx(norm.ppf(0.99) * sigma), {})
    assert "BBB 730D" in {part.name for part in found.drilldowns["bucket"].parts}


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ([SURFACE | {"nodes": {"3M/90": "A"}}], "write the strike over the forward"),
        ([SURFACE | {"nodes": {"3M/ATM": "A"}}], "not a tenor and a moneyness"),
        ([SURFACE | {"nodes": {"3M": "A", "3M/0.9": "B"}}], "needs a moneyness"),
        ([SURFACE | {"nodes": {"1Y/1": "A", "12M/1.0": "B"}}], "the same tenor and moneyness"),
        ([PUT], "volatility_surface: VS is not a declared one"),
        ([SURFACE, PUT | {"volatility": 0.2}], "volatility_surface: give it"),
        ([SURFACE, PUT | {"rate": None, "curve": "VS"}], "curve: VS is not a declared curve"),
    ],
)
def test_faulty_terms_are_refused(terms, reason):
    with pytest.raises(sr.InputError, match=reason):
        sr.price(FRAME[-1:], instruments=terms)
