"""Amortising and in-arrears swaps against QuantLib, and CMT swaps against the paper's formulas."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import stream_risk as sr
from tests.pricing.desk import FURTHER, MARKET, PRICES, TERMS
from tests.pricing.test_against_quantlib import (
    ACT365,
    THIRTY,
    TODAY,
    WEEKENDS,
    curve,
    floating_schedule,
    index,
    schedule,
)

CONSTANT = {"volatility": 0.3, "volatility_symbol": None, "volatility_units": None}
STEPS = {"2024-03-15": 9e5, "2025-09-15": 6e5, "2027-03-15": 2e5}
SWAP = TERMS["SWAP"] | {"notionals": STEPS}
CMT = FURTHER["CMT"] | CONSTANT | {"cmt_years": 10, "maturity": "2034-06-17"}


@pytest.fixture(autouse=True)
def _today():
    ql.Settings.instance().evaluationDate = TODAY


def priced(terms, prices=PRICES):
    return sr.price(prices, instruments=[*MARKET, terms | {"symbol": "X"}])["X"]


def peer(terms, in_arrears=False):
    def notionals(dates):
        steps = {"": terms["notional"]} | terms.get("notionals", {})
        return [steps[max(d for d in steps if d <= start.ISO())] for start in list(dates)[:-1]]

    dates = schedule(terms["start"], terms["maturity"], 6, ql.ModifiedFollowing)
    fixed = ql.FixedRateLeg(dates, THIRTY, notionals(dates), [terms["fixed_rate"]])
    dates, margin = floating_schedule(terms), [terms.get("margin", 0)]
    floating = ql.IborLeg(
        notionals(dates),
        dates,
        index(terms),
        ql.Actual360(),
        spreads=margin,
        isInArrears=in_arrears,
    )
    volatility = ql.ConstantOptionletVolatility(TODAY, WEEKENDS, ql.Following, 0.3, ACT365)
    ql.setCouponPricer(
        floating, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(volatility))
    )
    swap = ql.Swap(fixed, floating)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve("USD")))
    return swap.NPV()


def test_an_amortising_swap_and_its_exposure():
    assert priced(SWAP).price == pytest.approx(peer(SWAP), rel=1e-10)
    terms, later = [*MARKET, SWAP | {"symbol": "X"}], PRICES.set_axis(["2025-10-01"])
    assert sr.risk(later, {"X": 1}, instruments=terms)["portfolio"].net_exposure == -6e5


def test_a_swap_in_arrears():
    terms = SWAP | CONSTANT | {"type": "arrears-swap", "fixings": {}}
    expected = peer(terms, in_arrears=True)
    assert priced(terms).price == pytest.approx(expected, rel=1e-9)
    assert "estimated" not in priced(terms).quality
    assert expected - priced(terms | {"volatility": 0.02}).price > 100


def test_a_cmt_swap_follows_equations_5_22_to_5_26():
    """In plain loops, with the derivatives of the bond's price by finite differences."""
    usd, libor, expected = curve("USD"), curve("SOFR"), 0.0
    for start, end in pairwise(floating_schedule(CMT)):
        bond = [usd.discount(start + ql.Period(6 * k, ql.Months)) for k in range(21)]
        par = 2 * (bond[0] - bond[-1]) / sum(bond[1:])
        low, middle, high = (
            sum(par / 2 / (1 + y / 2) ** k for k in range(1, 21)) + (1 + y / 2) ** -20
            for y in par + np.array([-1e-4, 0, 1e-4])
        )
        ratio = (low - 2 * middle + high) / 1e-8 / ((low - high) / 2e-4)
        t, accrual = (start - TODAY) / 365, (end - start) / 360
        rate = (libor.discount(start) / libor.discount(end) - 1) / accrual
        cmt = par + (par * 0.3) ** 2 * ratio * t / 2
        cmt -= par * rate * 0.3 * 0.2 * 0.7 * accrual * t / (1 + rate * accrual)
        expected += (
            1e6 * (cmt * THIRTY.yearFraction(start, end) - rate * accrual) * usd.discount(end)
        )
    found = priced(CMT | {"floating_volatility": 0.2, "correlation": 0.7})
    assert found.price == pytest.approx(expected, abs=0.1)


def test_a_cmt_swap_reads_the_fixings_of_both_legs():
    running = CMT | {
        "start": "2023-12-18",
        "maturity": "2024-03-18",
        "fixings": {"2023-12-18": 0.05},
    }
    assert "estimated" in priced(running).quality
    history = PRICES.iloc[[0, 0]].set_axis(["2023-12-18", *PRICES.index]).assign(Y=[4.0, 9.0])
    found = priced(running | {"cmt_fixing_symbol": "Y", "cmt_fixing_units": "percent"}, history)
    paid = 1e6 * (0.04 / 4 - 0.05 * 91 / 360) * curve("USD").discount(TODAY + 13)
    assert (found.price, "estimated" in found.quality) == (pytest.approx(paid), False)


def test_negative_rates_need_a_shift():
    terms = FURTHER["ARREARS"] | {"curve": "EUR", "reference_curve": None}
    assert "outside_model" in priced(terms).quality
    assert "outside_model" not in priced(terms | {"shift": 0.03}).quality


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (SWAP | {"notionals": {"2025-06-15": 1}}, "notionals: 2025-06-15 does not start a period"),
        (
            FURTHER["ARREARS"] | {"overnight": True},
            "overnight: such a rate is always set in arrears",
        ),
        (CMT | {"cmt_curve": "EUR"}, "cmt_curve: EUR is in EUR, not USD"),
        (CMT | {"cmt_fixing_symbol": "Y"}, "cmt_fixing_units: goes with cmt_fixing_symbol"),
        (CMT | {"volatility": 0.008}, "volatility"),
    ],
)
def test_invalid_terms(terms, message):
    with pytest.raises(sr.InputError, match=message):
        priced(terms)
