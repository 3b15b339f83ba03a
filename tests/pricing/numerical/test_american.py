"""American options, against QuantLib and a plain binomial tree."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from tests import samples
from tests.pricing.desk import DAY, LEVELS, MARKET, PRICES
from tests.pricing.test_against_quantlib import ACT365, TODAY, WEEKENDS, curve, date, flat, quote
from tests.samples import Desk, tick

OPTION = {"symbol": "X", "type": "option", "exercise": "american", "multiplier": 1}
OPTION |= {"underlying": "S", "expiry": "2025-03-05", "volatility": 0.25}
PUT = OPTION | {"right": "put", "strike": 110, "curve": "USD"}
PAYOUTS = {"2024-03-07": 1.5, "2024-06-06": 1.5, "2024-09-05": 4.0, "2025-03-05": 1.5}
PAYER = {"symbol": "S", "dividends": [{"date": d, "amount": a} for d, a in PAYOUTS.items()]}
TOLERANCE = 0.002


def after(days):
    return str((pd.Timestamp(DAY) + pd.Timedelta(days=int(days))).date())


def peer(terms, interest, income, engine):
    ql.Settings.instance().evaluationDate = TODAY
    surface = ql.BlackConstantVol(TODAY, WEEKENDS, terms["volatility"], ACT365)
    process = ql.BlackScholesMertonProcess(
        quote(LEVELS[terms["underlying"]]),
        income,
        interest,
        ql.BlackVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, terms["right"].title()), terms["strike"])
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, date(terms["expiry"])))
    option.setPricingEngine(engine(process))
    return option.NPV()


def tree(terms, payouts, steps=3000):
    """Cox, Ross and Rubinstein's, on the spot less its dividends. They fall on its steps."""
    days = (pd.Timestamp(terms["expiry"]) - pd.Timestamp(DAY)).days
    each, rate, sign = steps // days + 1, terms["rate"], 1 if terms["right"] == "call" else -1
    dt, steps = 1 / 365 / each, each * days
    due = {(pd.Timestamp(d) - pd.Timestamp(DAY)).days * each: a for d, a in payouts.items()}
    due = {step: amount for step, amount in due.items() if step <= steps}
    up = np.exp(terms["volatility"] * dt**0.5)
    p = (np.exp((rate - terms.get("dividend_yield", 0)) * dt) - 1 / up) / (up - 1 / up)
    bare = LEVELS["S"] - sum(amount * np.exp(-rate * dt * step) for step, amount in due.items())
    nodes, values, coming = bare * up ** np.arange(-steps, steps + 1.0), np.zeros(steps + 2), 0.0
    for step in range(steps, -1, -1):
        values = (p * values[1:] + (1 - p) * values[:-1]) * np.exp(-rate * dt)
        ex = coming * np.exp(-rate * dt)
        coming = ex + due.get(step, 0.0)
        spot = nodes[steps - step : steps + step + 1 : 2] + (coming if sign > 0 else ex)
        values = np.maximum(values, sign * (spot - terms["strike"]))
    return values[0]


def price(terms, *others, prices=PRICES):
    return sr.price(prices, instruments=[*MARKET, *others, terms])["X"].price


def test_a_wide_range_of_options_is_within_the_tolerance():
    rng, options = np.random.default_rng(7), []
    for number in range(100):
        days, volatility = rng.integers(2, 1100), np.exp(rng.uniform(np.log(0.07), np.log(1.2)))
        moneyness = np.exp(rng.uniform(-2, 2) * volatility * (days / 365) ** 0.5)
        options.append(
            OPTION
            | {"symbol": f"O{number}", "right": ("call", "put")[number % 2], "expiry": after(days)}
            | {"volatility": volatility, "strike": LEVELS["S"] * moneyness}
            | {"rate": rng.uniform(0, 0.1), "dividend_yield": rng.uniform(0, 0.08)}
        )
    found = sr.price(PRICES, instruments=options)

    def engine(process):
        return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())

    expected = [peer(o, flat(o["rate"]), flat(o["dividend_yield"]), engine) for o in options]
    assert [found[o["symbol"]].price for o in options] == pytest.approx(expected, rel=TOLERANCE)


@pytest.mark.parametrize(
    ("changes", "income"),
    [
        ({"expiry": "2026-03-05"}, None),
        ({"underlying": "F", "strike": 90}, "USD"),
        ({"underlying": "F", "strike": 70, "right": "call"}, "USD"),
        (
            {"underlying": "EURUSD", "strike": 1.1, "foreign_curve": "EUR", "volatility": 0.08},
            "EUR",
        ),
    ],
)
def test_stocks_futures_and_pairs_on_curves(changes, income):
    terms, earned = PUT | changes, curve(income) if income else flat(0)
    expected = peer(
        terms, curve("USD"), earned, lambda p: ql.FdBlackScholesVanillaEngine(p, 1500, 600)
    )
    assert price(terms) == pytest.approx(expected, rel=TOLERANCE)
    assert price(terms | {"exercise": "european"}) < (1 - 3 * TOLERANCE) * expected


@pytest.mark.parametrize(
    ("right", "strike", "expiry"),
    [
        ("call", 100, "2024-03-15"),
        ("call", 80, "2024-09-20"),
        ("call", 100, "2024-09-20"),
        ("call", 105, "2025-03-05"),
        ("put", 100, "2024-08-16"),
        ("put", 125, "2025-01-17"),
    ],
)
def test_cash_dividends(right, strike, expiry):
    terms = OPTION | {"right": right, "strike": strike, "expiry": expiry, "rate": 0.05}
    assert price(terms, PAYER) == pytest.approx(tree(terms, PAYOUTS), rel=TOLERANCE)


@pytest.mark.parametrize(
    ("right", "strike", "rate", "income"),
    [("call", 90, -0.03, 0), ("put", 115, -0.01, -0.04), ("call", 90, -0.04, -0.01)],
    ids=["one boundary", "two boundaries of a put", "two boundaries of a call"],
)
def test_negative_rates(right, strike, rate, income):
    terms = OPTION | {"right": right, "strike": strike, "rate": rate, "dividend_yield": income}
    terms |= {"volatility": 0.12}
    expected = tree(terms, {})
    assert price(terms) == pytest.approx(expected, rel=TOLERANCE)
    assert price(terms | {"exercise": "european"}) < (1 - 3 * TOLERANCE) * expected


def test_where_exercise_never_pays_or_pays_at_once():
    call = PUT | {"right": "call"}
    assert price(call) == pytest.approx(price(call | {"exercise": "european"}), rel=1e-12)
    assert price(PUT | {"strike": 200}) == pytest.approx(99, rel=1e-12)
    assert price(PUT | {"expiry": DAY}) == 0  # that day has closed


def test_gamma_is_smooth_in_the_spot():
    """Strikes stand in for spots, since the value scales."""
    strikes = np.arange(90, 110, 0.1)
    found = sr.price(
        PRICES, instruments=MARKET + [PUT | {"symbol": f"K{k}", "strike": k} for k in strikes]
    )
    gamma = np.diff([found[f"K{k}"].price for k in strikes], 2)
    assert np.abs(np.diff(gamma) / gamma[1:]).max() < 0.05


@pytest.mark.parametrize("right", ["call", "put"])
def test_deltas_with_dividends_agree_with_finite_differences(right):
    terms = PUT | {"right": right, "strike": 100, "volatility": None}
    terms |= {"volatility_symbol": "VOL", "volatility_units": "percent"}
    found = sr.explain(PRICES, {"X": 1}, instruments=[*MARKET, PAYER, terms]).sensitivities
    deltas = {one.factor: one.delta for one in found}
    for factor, shift in {"S": 0, "VOL": 0, "USD6M": 4, "USD1Y": 4}.items():
        levels = (LEVELS[factor] + shift) * np.exp([1e-6, -1e-6]) - shift
        up, down = (price(terms, PAYER, prices=PRICES.assign(**{factor: x})) for x in levels)
        assert deltas[factor] == pytest.approx((up - down) / 2e-6, rel=1e-4), factor


def test_ticks_of_many_options_imply_the_volatilities_that_made_them():
    history = samples.prices(LEVELS, 5) * pd.Series(LEVELS) / 100
    given = [PUT | {"symbol": f"K{k}", "strike": k, "volatility": k / 400} for k in (90, 100, 110)]
    known = sr.price(PRICES.set_axis([samples.TODAY]), instruments=[*MARKET, *given])
    desk = Desk(history, min_history=0, stale_after=1e6)
    desk.send(*MARKET, *(one | {"volatility": 0.5} for one in given))
    desk.send(*(tick(one["symbol"], known[one["symbol"]].price) for one in given))
    market = desk.engine.market
    implied = [market.marks.price[market.universe.numbers[one["symbol"]]] for one in given]
    assert implied == pytest.approx([one["volatility"] for one in given], rel=1e-8)


def test_a_split_changes_nothing_for_an_option_with_a_date_of_issue():
    terms, splits = PUT | {"issue": "2024-01-02"}, [{"date": "2024-02-01", "ratio": 2}]
    halved = [one | {"amount": one["amount"] / 2} for one in PAYER["dividends"]]
    stock = {"symbol": "S", "splits": splits, "dividends": halved}
    assert price(terms, stock, prices=PRICES.assign(S=50.5)) == pytest.approx(price(terms, PAYER))
