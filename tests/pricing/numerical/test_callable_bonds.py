"""Callable and puttable bonds, against Mina and Xiao (2001) and QuantLib."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from stream_risk.pricing.numerical import bdt
from tests import samples
from tests.pricing.desk import LEVELS, MARKET, PRICES
from tests.pricing.test_against_quantlib import TODAY, curve, date, schedule

STRAIGHT = {"symbol": "X", "type": "bond", "curve": "USD", "coupon": 0.045}
STRAIGHT |= {"issue": "2022-06-15", "maturity": "2032-06-15"}
BOND = STRAIGHT | {"type": "callable-bond", "volatility": 0.2}
YEARLY = [{"date": f"{year}-06-15", "price": 100} for year in range(2026, 2032)]


def priced(terms, prices=PRICES):
    return sr.price(prices, instruments=[*MARKET, terms])["X"]


class Binomial:
    """The paper's branches, for three steps of a quarter. They carry its volatilities."""

    def states(self, step):
        return (2 * np.arange(4.0)[None] - step) * 0.25**0.5 * [0, 0.15, 0.17, 0][step]

    def forward(self, prices, step):
        prices = prices if step else np.eye(1, 4) * prices.sum()
        return (prices + np.roll(prices, 1)) / 2

    def back(self, values, step):
        return (values + np.roll(values, -1)) / 2

    def positive(self, values):
        return np.maximum(values, 0)


def test_examples_5_12_and_5_13():
    """The text gives neither the nine-month bill nor the last volatility.

    Both follow from its prices of 102.96 and 103.27 in the last step, at 7.94% and 17% below that.
    """
    top = 0.0794 * np.exp(-0.17 * np.array([2, 1, 0]))
    middle = (
        (1 / (1 + top[:2] / 4) + 1 / (1 + top[1:] / 4)) / 2 / (1 + np.array([0.058, 0.0674]) / 4)
    )
    bills = np.log([[1], [0.9848], [0.9696], [0.9848 * middle.mean()]])
    tree = bdt.calibrated(Binomial(), bills, np.ones(1))
    rates = [4 * (1 / discount[0] - 1) for discount in tree.discounts]
    assert [rates[0][0], *rates[1][:2]] == pytest.approx([0.0617, 0.0580, 0.0674], abs=5e-5)
    payments, never = np.array([[0], [5], [0], [105.0]]), np.full((4, 1), np.nan)
    call = np.array([[np.nan], [101.5], [np.nan], [np.nan]])
    values = [bdt.present_value(tree, bills, payments, own, never)[0] for own in (never, call)]
    assert values == pytest.approx([105.05, 104.84], abs=0.01)


@pytest.mark.parametrize(
    "rights",
    [
        {"calls": YEARLY},
        {"puts": [{"date": "2027-09-01", "price": 99}]},
        {"calls": YEARLY[2:], "puts": [{"date": "2026-06-15", "price": 100}]},
    ],
    ids=["calls", "a put between coupons", "both"],
)
def test_against_a_fine_lognormal_tree(rights):
    """Black and Karasinski's model with no mean reversion is this one, in continuous time."""
    ql.Settings.instance().evaluationDate = TODAY
    dates, listed = schedule(BOND["issue"], BOND["maturity"], 6), ql.CallabilitySchedule()
    for field, kind in (("calls", ql.Callability.Call), ("puts", ql.Callability.Put)):
        for one in rights.get(field, ()):
            clean = ql.BondPrice(one["price"], ql.BondPrice.Clean)
            listed.append(ql.Callability(clean, kind, date(one["date"])))
    count, issue = ql.ActualActual(ql.ActualActual.ISMA), date(BOND["issue"])
    peer = ql.CallableFixedRateBond(
        0, 100, dates, [0.045], count, ql.Unadjusted, 100, issue, listed
    )
    peer.setPricingEngine(
        ql.TreeCallableFixedRateBondEngine(ql.BlackKarasinski(curve("USD"), 1e-6, 0.2), 250)
    )
    ours = priced(BOND | rights).price
    assert ours == pytest.approx(peer.cleanPrice(), abs=0.05)
    assert abs(ours - priced(STRAIGHT).price) > 0.5


def test_a_right_that_is_never_used_adds_nothing_whatever_the_conventions():
    conventions = {"spread": 0.02, "settlement_days": 2, "calendar": "UK", "ex_coupon_days": 7}
    useless = {"calls": [{"date": "2024-01-02", "until": "2032-06-15", "price": 900}]}
    expected = priced(STRAIGHT | conventions)
    found = priced(BOND | conventions | useless)
    assert (found.price, found.accrued) == pytest.approx((expected.price, expected.accrued))


def test_a_call_that_is_sure_to_be_used_ends_the_bond_then():
    rich = {"coupon": 0.3, "spread": 0.01, "roll": "following"}
    called = BOND | rich | {"calls": [{"date": "2024-06-15", "price": 100}]}  # a Saturday
    expected = priced(STRAIGHT | rich | {"maturity": "2024-06-15"}).price
    assert priced(called).price == pytest.approx(expected, rel=1e-7)


def test_a_period_of_calls_is_worth_as_much_as_a_call_in_each_of_its_weeks():
    weeks = [
        {"date": str(day.date()), "price": 100}
        for day in pd.date_range("2024-04-04", "2028-06-15", freq="7D")
    ]
    period = [{"date": "2023-06-15", "until": "2028-06-15", "price": 100}]
    expected = priced(BOND | {"calls": weeks}).price
    assert priced(BOND | {"calls": period}).price == pytest.approx(expected, abs=0.05)


def test_its_own_price_implies_an_option_adjusted_spread():
    terms = BOND | {"calls": YEARLY}
    market = PRICES.assign(X=priced(terms | {"spread": 0.0125}).price)
    assert priced(terms, market).parameter == pytest.approx(0.0125)


def test_negative_rates_need_a_shift():
    terms = BOND | {
        "curve": "EUR",
        "coupon": 0.005,
        "calls": [{"date": "2024-06-15", "price": 100}],
    }
    assert "outside_model" in priced(terms).quality
    assert "outside_model" not in priced(terms | {"shift": 0.03}).quality


def test_a_constant_volatility_is_flagged():
    desk = samples.Desk(samples.prices(LEVELS) * pd.Series(LEVELS) / 100, min_history=0)
    desk.send(*MARKET, BOND | {"calls": YEARLY})
    result = desk.hold(X=1)
    assert result.quality["unmodelled_volatility"] == ["X"]
    quoted = {"volatility": None, "volatility_symbol": "VOL", "volatility_units": "percent"}
    assert "unmodelled_volatility" not in desk.send(BOND | {"calls": YEARLY} | quoted).quality


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "calls: give them or puts"),
        ({"calls": YEARLY, "volatility": None}, "volatility: give either it or volatility_symbol"),
        (
            {"calls": [{"date": "2040-01-01", "price": 100}]},
            "calls: that of 2040-01-01 is not within",
        ),
        ({"puts": [{"date": "2026-01-01", "price": 1.01}]}, "price"),
        (
            {"calls": [*YEARLY, {"date": "2025-01-01", "until": "2027-01-01", "price": 101}]},
            "overlap",
        ),
    ],
)
def test_invalid_terms(changes, message):
    with pytest.raises(sr.InputError, match=message):
        priced(BOND | changes)


def test_an_option_on_it_is_refused():
    option = {"symbol": "O", "type": "bond-option", "underlying": "X", "curve": "USD"}
    option |= {"right": "call", "strike": 100, "expiry": "2025-01-17", "volatility": 0.1}
    with pytest.raises(sr.InputError, match="underlying: X can be redeemed before it matures"):
        sr.price(PRICES, instruments=[*MARKET, BOND | {"calls": YEARLY}, option])
