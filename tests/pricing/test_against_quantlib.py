"""Prices agree with QuantLib's, and deltas with finite differences."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from stream_risk.pricing.catalogue import TYPES
from stream_risk.pricing.family import FAMILIES
from tests.pricing.desk import (
    CURVES,
    DAY,
    FURTHER,
    INSTRUMENTS,
    LEVELS,
    MARKET,
    PRICES,
    TENORS,
    TERMS,
)

date = ql.DateParser.parseISO
TODAY, ACT365, WEEKENDS = date(DAY), ql.Actual365Fixed(), ql.WeekendsOnly()
ROLLS = {None: ql.Unadjusted, "following": ql.Following, "modified-following": ql.ModifiedFollowing}
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)


@pytest.fixture(scope="module")
def ours(loops):
    ql.Settings.instance().evaluationDate = TODAY
    return sr.price(PRICES, instruments=INSTRUMENTS)


def curve(name, spread=0.0):
    days = [TODAY, *(TODAY + ql.Period(tenor) for tenor in TENORS)]
    rates = [rate / 100 + spread for rate in [CURVES[name][0], *CURVES[name]]]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(days, rates, ACT365))


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ACT365))


def quote(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


def schedule(start, end, months, roll=ql.Unadjusted):
    rule = (ql.DateGeneration.Backward, ql.Date.isEndOfMonth(date(end)))
    return ql.Schedule(
        date(start),
        date(end),
        ql.Period(months, ql.Months),
        ql.NullCalendar() if roll == ql.Unadjusted else WEEKENDS,
        roll,
        roll,
        *rule,
    )


def index(terms):
    forecast = curve(terms.get("reference_curve") or terms["curve"])
    calendar = WEEKENDS if "roll" in terms else ql.NullCalendar()
    made = ql.IborIndex(
        "X",
        ql.Period("3M"),
        0,
        ql.USDCurrency(),
        calendar,
        ROLLS[terms.get("roll")],
        False,
        ql.Actual360(),
        forecast,
    )
    for day, rate in terms.get("fixings", {}).items():
        made.addFixing(date(day), rate, True)
    return made


def floating_schedule(terms):
    return schedule(terms["start"], terms["maturity"], 3, ROLLS[terms.get("roll")])


def swap(terms, side):
    fixed = schedule(terms["start"], terms["maturity"], 6, ROLLS[terms["roll"]])
    floating = (floating_schedule(terms), index(terms), terms.get("margin", 0), ql.Actual360())
    made = ql.VanillaSwap(side, terms["notional"], fixed, terms["fixed_rate"], THIRTY, *floating)
    made.setPricingEngine(ql.DiscountingSwapEngine(curve(terms["curve"])))
    return made


def test_every_family_is_covered():
    assert {TYPES[terms["type"]] for terms in (TERMS | FURTHER).values()} == set(FAMILIES)


@pytest.mark.parametrize("symbol", ["BOND", "BOND30", "BUND", "ZERO"])
def test_bonds(ours, symbol):
    terms = TERMS[symbol]
    dates = schedule(terms["issue"], terms["maturity"], 12 // terms.get("frequency", 2))
    day_counts = {"30/360": THIRTY, "30E/360": ql.Thirty360(ql.Thirty360.European)}
    day_count = day_counts.get(terms.get("day_count"), ql.ActualActual(ql.ActualActual.ISMA, dates))
    payment = (ROLLS[terms.get("roll")], 100, ql.Date(), WEEKENDS)
    bond = ql.FixedRateBond(0, 100, dates, [terms["coupon"]], day_count, *payment)
    bond.setPricingEngine(ql.DiscountingBondEngine(curve(terms["curve"], terms.get("spread", 0))))
    expected = bond.cleanPrice(), bond.accruedAmount()
    assert (ours[symbol].price, ours[symbol].accrued) == pytest.approx(expected, rel=1e-10)


def test_floating_note(ours):
    terms = TERMS["NOTE"]
    dates = schedule(terms["issue"], terms["maturity"], 3)
    note = ql.FloatingRateBond(
        0, 100, dates, index(terms), ql.Actual360(), ql.Unadjusted, spreads=[terms["margin"]]
    )
    note.setPricingEngine(ql.DiscountingBondEngine(curve("USD")))
    expected = note.cleanPrice(), note.accruedAmount()
    assert (ours["NOTE"].price, ours["NOTE"].accrued) == pytest.approx(expected, rel=1e-10)


def test_fra_and_swap(ours):
    terms = TERMS["FRA"]
    fra = ql.ForwardRateAgreement(
        index(terms), date(terms["start"]), ql.Position.Long, terms["fixed_rate"], 1e6, curve("USD")
    )
    expected = fra.NPV(), swap(TERMS["SWAP"], ql.Swap.Payer).NPV()
    assert (ours["FRA"].price, ours["SWAP"].price) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("symbol", "kind"), [("CAP", ql.Cap), ("FLOOR", ql.Floor)])
def test_caps_and_floors(ours, symbol, kind):
    terms = TERMS[symbol]
    leg = ql.IborLeg([1e6], floating_schedule(terms), index(terms), ql.Actual360(), ql.Unadjusted)
    option = kind(leg, [terms["strike"]])
    volatility = quote(terms["volatility"])
    option.setPricingEngine(
        ql.BlackCapFloorEngine(curve(terms["curve"]), volatility, ACT365, terms.get("shift", 0.0))
    )
    assert ours[symbol].price == pytest.approx(option.NPV(), rel=1e-10)


def test_swaption(ours):
    terms = TERMS["SWAPTION"]
    option = ql.Swaption(swap(terms, ql.Swap.Receiver), ql.EuropeanExercise(date(terms["expiry"])))
    option.setPricingEngine(ql.BlackSwaptionEngine(curve("USD"), quote(terms["volatility"])))
    assert ours["SWAPTION"].price == pytest.approx(option.NPV(), rel=1e-10)


@pytest.mark.parametrize("symbol", ["CALL", "PUT", "FXCALL", "FPUT", "BONDPUT"])
def test_options(ours, symbol):
    terms = TERMS[symbol]
    spot = LEVELS.get(
        terms["underlying"], 100 * curve("USD").discount(date(TERMS["ZERO"]["maturity"]))
    )
    income = {"FXCALL": curve("EUR"), "FPUT": curve("USD")}.get(
        symbol, flat(terms.get("dividend_yield", 0))
    )
    surface = ql.BlackConstantVol(
        TODAY, WEEKENDS, terms["volatility"] or LEVELS["VOL"] / 100, ACT365
    )
    process = ql.BlackScholesMertonProcess(
        quote(spot), income, curve("USD"), ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, terms["right"].title()), terms["strike"])
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(date(terms["expiry"])))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    assert ours[symbol].price == pytest.approx(option.NPV(), rel=1e-10)


def test_forward_and_future_on_quantlibs_discount_factors(ours):
    expiry = date("2025-01-17")
    usd, eur, dividends = (c.discount(expiry) for c in (curve("USD"), curve("EUR"), flat(0.015)))
    expected = 1e6 * (1.09 * eur - 1.12 * usd), 101 * dividends / usd
    assert (ours["FORWARD"].price, ours["FUTURE"].price) == pytest.approx(expected, rel=1e-10)


PAR = MARKET[0] | {"quotes": "par", "compounding": "semiannual", "day_count": "30/360"}


def test_bootstrap_from_par_yields(ours):
    helpers = []
    for tenor, rate in zip(TENORS, CURVES["USD"], strict=True):
        dates = schedule(DAY, (TODAY + ql.Period(tenor)).ISO(), 6)
        helpers.append(
            ql.FixedRateBondHelper(quote(100), 0, 100, dates, [rate / 100], THIRTY, ql.Unadjusted)
        )
    peer = ql.PiecewiseLinearZero(TODAY, helpers, THIRTY)
    ends = ["2024-03-20", "2024-11-11", "2027-07-07", "2050-01-03"]
    zeros = [TERMS["ZERO"] | {"symbol": end, "maturity": end} for end in ends]
    found = sr.price(PRICES, instruments=[PAR, *zeros])
    assert [found[end].price for end in ends] == pytest.approx(
        [100 * peer.discount(date(end)) for end in ends], rel=1e-9
    )


@pytest.mark.parametrize(
    "usd_curve",
    [MARKET[0], PAR, MARKET[0] | {"compounding": "annual"}],
    ids=["continuous", "par", "annual"],
)
def test_deltas_agree_with_finite_differences(usd_curve):
    terms, step = [*INSTRUMENTS, usd_curve], 1e-5
    books = {f"all/{symbol}": {symbol: 1} for symbol in TERMS}
    found = sr.explain(PRICES, books, instruments=terms).sensitivities
    deltas = pd.Series({(s.position, s.factor): s.delta for s in found})

    def values(factor, move):
        shift = 4 if factor[-1] in "MY" else 0  # a rate is mapped as ln(4% + y)
        bumped = PRICES.assign(**{factor: (LEVELS[factor] + shift) * math.exp(move) - shift})
        results = sr.risk(bumped, books, instruments=terms)
        future = 50 * sr.price(bumped, instruments=terms)["FUTURE"].price
        return np.array([future if s == "FUTURE" else results[f"all/{s}"].value for s in TERMS])

    for factor in LEVELS:
        expected = (values(factor, step) - values(factor, -step)) / (2 * step)
        actual = [deltas.get((symbol, factor), 0.0) for symbol in TERMS]
        assert actual == pytest.approx(expected, rel=1e-6, abs=1e-4), factor
