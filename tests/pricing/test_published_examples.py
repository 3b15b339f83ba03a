"""Examples of Mina and Xiao (2001) and Allen, Boudoukh and Saunders (2004), through the API."""

import numpy as np
import pandas as pd
import pytest

import stream_risk as sr

DAY = "2000-08-01"


def market(day=DAY, **levels):
    return pd.DataFrame(levels, index=[day])


def curve(name, nodes, **terms):
    """By default 30/360, so that three months are 0.25 of a year as in the paper."""
    usual = {"units": "percent", "compounding": "continuous", "day_count": "30/360"}
    return {"symbol": name, "type": "curve", "nodes": nodes} | usual | terms


def with_covariance(covariance, levels, differenced=()):
    """Prices that end at `levels`, whose returns have this covariance under equal weights."""
    returns = np.sqrt(len(levels)) * np.linalg.cholesky(covariance).T
    walk = np.cumsum(np.vstack([np.zeros(len(levels)), returns]), axis=0)
    frame = pd.DataFrame(walk - walk[-1], pd.bdate_range(end=DAY, periods=len(walk)), list(levels))
    return frame.apply(
        lambda x: levels[x.name] + x if x.name in differenced else levels[x.name] * np.exp(x)
    )


FIGURE_5_1 = curve("USD", {"6M": "Z6M", "1Y": "Z1Y", "2Y": "Z2Y"})
RATES = {"Z6M": 4.75, "Z1Y": 5.0, "Z2Y": 6.0}
BOND = {"symbol": "X", "type": "bond", "curve": "USD", "coupon": 0.05, "issue": DAY}
BOND |= {"maturity": "2002-08-01"}
CALL = {"symbol": "X", "type": "option", "underlying": "S", "right": "call", "curve": "USD"}
CALL |= {"multiplier": 1, "volatility_day_count": "30/360"}


def test_5_1_bond_and_5_16_spread():
    price = sr.price(market(**RATES), instruments=[FIGURE_5_1, BOND])["X"]
    assert price.price == pytest.approx(98.03, abs=0.005)
    calibrated = sr.price(market(**RATES, X=90.0), instruments=[FIGURE_5_1, BOND])["X"]
    assert (calibrated.price, calibrated.parameter) == (
        pytest.approx(90),
        pytest.approx(0.0444, abs=5e-5),
    )


def test_5_2_cash_flow_map_of_table_5_1():
    nodes = {"1M": "M1", "3M": "M3", "6M": "M6"}
    fra = {"symbol": "X", "type": "fra", "curve": "EUR", "notional": 1e6, "fixed_rate": 0.05136}
    terms = [curve("EUR", nodes, compounding="simple", day_count="ACT/365F")]
    terms += [fra | {"start": "2000-11-01", "maturity": "2001-02-01"}]
    prices = market("2000-09-01", M1=4.664, M3=4.829, M6=5.044)
    found = sr.explain(prices, {"X": -1}, instruments=terms).sensitivities
    value = sr.risk(prices, {"X": -1}, instruments=terms)["portfolio"].value
    # The table interpolates simple rates, and §5.1.1 continuous ones: 3 in a million apart.
    flows = [s.cash_flow for s in found]
    assert [*flows, value, value - sum(flows)] == pytest.approx(
        [-992_127, 181_135, 577_907, 293, 233_378], abs=3
    )


def test_5_4_swap():
    swap = {"symbol": "X", "type": "swap", "curve": "USD", "notional": 100, "fixed_rate": 0.05}
    swap |= {"start": "2000-05-01", "maturity": "2001-11-01", "fixings": {"2000-05-01": 0.06}}
    swap |= {"floating_frequency": 2, "floating_day_count": "30/360"}
    assert sr.price(market(**RATES), instruments=[FIGURE_5_1, swap])["X"].price == pytest.approx(
        0.91, abs=0.01
    )


def test_5_5_floating_note():
    note = {"symbol": "X", "type": "floating-note", "curve": "BAA", "reference_curve": "USD"}
    note |= {"issue": "2000-05-01", "maturity": "2001-11-01", "day_count": "30/360"}
    terms = [FIGURE_5_1, curve("BAA", {"3M": "B3", "9M": "B9", "15M": "B15"})]
    terms += [note | {"fixings": {"2000-05-01": 0.06}}]
    price = sr.price(market(**RATES, B3=7.0, B9=8.4, B15=8.6), instruments=terms)["X"]
    assert price.price + price.accrued == pytest.approx(97.752, abs=0.002)


def test_5_7_equity_future():
    future = {"symbol": "X", "type": "equity-future", "underlying": "S", "rate": 0.068}
    future |= {"dividend_yield": 0.011, "expiry": "2000-12-14", "multiplier": 250}
    bought = [{"book": "b", "symbol": "X", "change": 1, "price": 1400}]
    result = sr.risk(market(S=1438.10), bought, instruments=[future])["b"]
    assert result.day_pnl == pytest.approx(17_185, abs=1)


def test_5_10_call_and_5_17_implied_volatility():
    terms = [
        curve("USD", {"3M": "R"}),
        CALL | {"strike": 50, "expiry": "2000-11-01", "dividend_yield": 0.01},
    ]
    assert sr.price(market(S=50.0, R=7.0, X=3.0), instruments=terms)[
        "X"
    ].parameter == pytest.approx(0.2647, abs=5e-5)
    terms[1]["volatility"] = 0.3
    assert sr.price(market(S=50.0, R=7.0), instruments=terms)["X"].price == pytest.approx(
        3.35, abs=0.005
    )


def test_5_11_bond_option():
    bond = BOND | {"symbol": "B", "coupon": 0.1, "issue": "2000-05-01", "maturity": "2010-05-01"}
    option = {"symbol": "X", "type": "bond-option", "underlying": "B", "curve": "USD", "face": 1000}
    option |= {"right": "call", "strike": 100, "strike_basis": "cash", "expiry": "2001-06-01"}
    option |= {"volatility": 0.09, "volatility_day_count": "30/360"}
    terms = [curve("USD", {"3M": "R3", "9M": "R9", "10M": "R10"}), bond, option]
    prices = market(R3=9.0, R9=9.5, R10=10.0, B=96 - 2.5)  # the cash price less accrued interest
    assert sr.risk(prices, {"X": 1}, instruments=terms)["portfolio"].value == pytest.approx(
        9.49, abs=0.005
    )


IBM_TERMS = [
    curve("USD", {"1Y": "R"}, units="fraction"),
    {"symbol": "R", "type": "factor", "mapping": "difference"},
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "EUR", "type": "cash", "currency": "EUR"},
    CALL | {"underlying": "IBM", "strike": 120, "expiry": "2001-08-01", "volatility": 0.4562},
]
IBM_BOOK = {"EUR": 1e6, "IBM": 13_000, "X": -20_000}
IBM_LEVELS = {"IBM": 120.0, "EURUSD": 0.88, "R": 0.06}


def test_3_1_historical_scenarios():
    # Table 3.2, oldest first. A one-year bond's return is the fall in its rate.
    returns = (
        np.array([[0, 0, 0], [0.60, 0.18, 0.00], [-1.35, 0.56, 0.05], [1.65, 3.74, -0.04]]) / 100
    )
    walk = np.cumsum(returns, axis=0) - returns.sum(axis=0)
    prices = pd.DataFrame(
        np.exp(walk) * [120, 0.88, 0], pd.bdate_range(end=DAY, periods=4), list(IBM_LEVELS)
    )
    prices["R"] = 0.06 + walk[:, 2]
    days = [
        {"name": str(n), "start": prices.index[n], "end": prices.index[n + 1]} for n in range(3)
    ]
    terms = {
        "instruments": IBM_TERMS,
        "scenarios": days,
        "model": "historical",
        "confidence": 2 / 3,
        "settings": sr.RiskSettings(ageing=False),
    }
    result = sr.risk(prices, IBM_BOOK, **terms)["portfolio"]
    assert 880_000 + 1_560_000 - result.value == pytest.approx(493_876, abs=1)
    # Rounding the returns to 0.005% can move each figure by 44 + 1 + 52.
    assert [s.pnl for s in result.stress] == pytest.approx([1688, 3947, 34_078], abs=97)
    assert result.measures[0].var == pytest.approx(-result.stress[0].pnl)


def test_7_1_stress_drilldown_of_tables_7_5_and_7_6():
    shocks = {"IBM": {"level": 130}, "EURUSD": {"level": 0.8}, "USD": {"level": 0.065}}
    by = ["position", "position+risk-type", "currency", "currency+risk-type"]
    scenario = {"name": "s", "shocks": shocks}
    report = sr.stress(market(**IBM_LEVELS), IBM_BOOK, [scenario], by=by, instruments=IBM_TERMS)[
        "portfolio"
    ]
    assert report.stress[0].pnl == pytest.approx(-90_596, abs=1)
    cross = {"(interaction)": -140_596 + 134_581 + 5227}
    expected = [
        {"EUR": -80_000, "IBM": 130_000, "X": -140_596},
        {
            "EUR / fx": -80_000,
            "IBM / equity": 130_000,
            "X / equity": -134_581,
            "X / interest-rate": -5227,
        }
        | cross,
        {"USD": -10_596, "EUR": -80_000},
        {"USD / equity": -4581, "USD / interest-rate": -5227, "EUR / fx": -80_000} | cross,
    ]
    for name, table in zip(by, expected, strict=True):
        assert report.drilldowns["s"][name] == pytest.approx(table, abs=1.5)


def test_7_2_delta_equivalents_and_var_of_tables_7_7_and_7_8():
    # Eq. 7.1, with the signs of the bond's covariances turned to those of its rate.
    covariance = 1e-6 * np.array([[92.13, -1.90, -0.02], [-1.90, 55.80, 0.23], [-0.02, 0.23, 0.09]])
    prices = with_covariance(covariance, IBM_LEVELS, differenced=["R"])
    by = ["risk-type", "currency"]
    found = sr.explain(
        prices, IBM_BOOK, instruments=IBM_TERMS, model="equal", confidence=0.95, by=by
    )
    deltas = {(s.position, s.factor): s.cash_flow or s.delta for s in found.sensitivities}
    table = {("EUR", "EURUSD"): 880_000, ("IBM", "IBM"): 1_560_000, ("X", "IBM"): -1_537_043}
    assert deltas == pytest.approx(table | {("X", "R"): 1_043_167}, abs=1)
    assert found.measure.var == pytest.approx(10_768, abs=1)
    alone = {part.name: part.standalone_var for name in by for part in found.drilldowns[name].parts}
    # The bond's variance is printed to one digit, so its VaR is known only to 3%.
    assert (alone.pop("interest-rate"), alone.pop("USD")) == pytest.approx((506, 625), rel=0.03)
    assert alone == pytest.approx({"equity": 362, "fx": 10_814, "EUR": 10_814}, abs=1.5)


INDICES, CURRENCIES = ["BOVESPA", "JSE", "WIG"], ["BRL", "IDR", "PLN"]
EMERGING = [{"symbol": s, "currency": c} for s, c in zip(INDICES, CURRENCIES, strict=True)]
EMERGING += [{"symbol": c, "type": "fx", "base": c, "quote": "USD"} for c in CURRENCIES]


def emerging_pnl(prices, **scenario):
    held = dict.fromkeys(INDICES, 1000)
    return (
        sr.stress(prices, held, [{"name": "s", **scenario}], instruments=EMERGING)["portfolio"]
        .stress[0]
        .pnl
    )


def test_4_1_historical_stress():
    days = pd.bdate_range("1998-07-01", "1998-08-28")
    returns = np.array([-48.19, -36.47, -41.24, -1.34, 22.60, -10.19]) / 100
    prices = pd.DataFrame(
        np.exp(np.outer(np.linspace(-1, 0, len(days)), returns)), days, INDICES + CURRENCIES
    )
    assert emerging_pnl(prices, start="1998-07-01", end="1998-08-30") == pytest.approx(
        -922.29, abs=0.15
    )


def test_4_2_and_4_3_simple_and_predictive_stress():
    table_4_4 = [
        [2.9130, -0.0055, 0.2767, 0.0360, 0.0972, 0.2759],
        [-0.0055, 0.9308, 0.0769, 0.0093, 0.2766, -0.0971],
        [0.2767, 0.0769, 0.8225, -0.0336, 0.0064, 0.0900],
        [0.0360, 0.0093, -0.0336, 0.2035, -0.0650, 0.1309],
        [0.0972, 0.2766, 0.0064, -0.0650, 1.4070, -0.2123],
        [0.2759, -0.0971, 0.0900, 0.1309, -0.2123, 0.3633],
    ]
    prices = with_covariance(np.array(table_4_4) / 1e4, dict.fromkeys(INDICES + CURRENCIES, 1.0))
    shocks = {currency: {"percent": -10} for currency in CURRENCIES}
    assert emerging_pnl(prices, shocks=shocks) == pytest.approx(-300)
    assert emerging_pnl(prices, shocks=shocks, predictive=True, model="equal") == pytest.approx(
        -395.52, abs=0.05
    )


def test_allen_boudoukh_saunders_table_2_3():
    returns = np.zeros(100)
    returns[[2, 1, 64, 44, 4, 29]] = [-3.3, -2.9, -2.7, -2.5, -2.4, -2.3]  # 3, 2, 65… periods ago
    prices = 100 + np.cumsum([0, *returns[::-1]])
    cumulative = [0.0221, 0.0447, 0.0511, 0.0605, 0.0818, 0.0947]
    result = sr.risk(
        prices,
        [1],
        instruments=[{"symbol": "0", "mapping": "difference"}],
        model="hybrid",
        confidence=[0.95, *(1 - weight for weight in cumulative)],
        settings=sr.RiskSettings(hybrid_decay=0.98),
    )["portfolio"]
    assert result.measures[0].var == pytest.approx(2.73, abs=0.005)
    assert [m.var for m in result.measures[1:]] == pytest.approx(
        [3.3, 2.9, 2.7, 2.5, 2.4, 2.3], abs=0.005
    )
