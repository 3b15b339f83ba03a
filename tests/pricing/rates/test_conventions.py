"""Calendars, lags, odd coupons and day counts agree with QuantLib, and no payment is a loss."""

from datetime import date as Date
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from stream_risk.market.dates import year_fraction
from stream_risk.pricing.rates.calendars import calendar_of
from tests import samples
from tests.pricing.rates import peer
from tests.pricing.rates.peer import ACT360, CURVE, FIXED_BY, date
from tests.samples import Desk, tick

US = ql.UnitedStates
CALENDARS = {
    "TARGET": ql.TARGET(),
    "US-BOND": US(US.GovernmentBond),
    "US-SOFR": US(US.SOFR),
    "US-FED": US(US.FederalReserve),
    "UK": ql.UnitedKingdom(),
    "JAPAN": ql.Japan(),
    "TARGET+UK": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
}
ROLLS = {"following": ql.Following, "modified-following": ql.ModifiedFollowing}
ROLLS |= {"preceding": ql.Preceding}
BOND = {"type": "bond", "coupon": 0.06, "issue": "2020-06-07", "maturity": "2030-06-07"}


@pytest.mark.parametrize("name", CALENDARS)
def test_calendars(name):
    ours, theirs = calendar_of(name), CALENDARS[name]
    first, last = Date(2004, 1, 1), Date(2033, 12, 31)
    listed = theirs.holidayList(date(str(first)), date(str(last)))
    found = [day for day in sorted(ours.holidays) if first <= day <= last and day.weekday() < 5]
    assert found == [day.to_date() for day in listed]
    for day in found[-30:]:
        for roll, rule in ROLLS.items():
            assert ours.rolled(day, roll) == theirs.adjust(date(str(day)), rule).to_date()
        for count in (-2, 3):
            expected = theirs.advance(date(str(day)), count, ql.Days)
            assert ours.advance(day, count) == expected.to_date()


def test_30_360_us():
    ends = pd.date_range("2023-01-01", "2024-04-01", freq="ME").date
    days = [end + timedelta(step) for end in ends for step in (-1, 0, 1)]
    pairs, theirs = [(a, b) for a in days for b in days if a <= b], ql.Thirty360(ql.Thirty360.USA)
    assert [year_fraction(a, b, "30/360 US") for a, b in pairs] == pytest.approx(
        [theirs.yearFraction(date(str(a)), date(str(b))) for a, b in pairs]
    )


def test_a_30_360_us_bond_pays_a_whole_coupon_in_february():
    terms = BOND | {"issue": "2020-08-31", "maturity": "2025-08-31"}
    found, even = (
        peer.priced(peer.prices("2024-12-31", days=2), terms | {"day_count": basis})
        for basis in ("30/360 US", "ACT/ACT")
    )
    assert found.price + found.accrued == pytest.approx(even.price + even.accrued)
    assert found.accrued == pytest.approx(6 * 120 / 360)


def peers_bond(terms, today):
    curve, calendar = peer.curve(today), CALENDARS[terms["calendar"]]
    dates = peer.schedule(terms, 12 // terms.get("frequency", 2))
    basis = {"30/360": ql.Thirty360(ql.Thirty360.BondBasis), "ACT/365F": peer.ACT365}.get(
        terms.get("day_count"), ql.ActualActual(ql.ActualActual.ISMA)
    )
    counted = calendar if terms.get("ex_coupon_basis") == "business" else ql.NullCalendar()
    paid = ROLLS[terms.get("roll", "following")], 100, date(terms["issue"]), calendar
    ex = ql.Period(terms.get("ex_coupon_days", 0), ql.Days), counted
    bond = ql.FixedRateBond(terms.get("settlement_days", 0), 100, dates, [0.06], basis, *paid, *ex)
    bond.setPricingEngine(ql.DiscountingBondEngine(curve))
    return bond


def test_bonds_with_any_mixture_of_conventions():
    rng = np.random.default_rng(1)
    for _ in range(120):
        first = pd.Timestamp(2024, int(rng.integers(1, 13)), int(rng.choice([1, 4, 15, 25])))
        terms = BOND | {
            "issue": f"{first - pd.Timedelta(days=int(rng.integers(40, 340))):%F}",
            "first_coupon": f"{first:%F}",
            "maturity": f"{first.replace(year=2029):%F}",
            "frequency": int(rng.choice([1, 2])),
            "day_count": str(rng.choice(["ACT/ACT", "ACT/ACT", "30/360", "ACT/365F"])),
            "calendar": str(rng.choice(list(CALENDARS))),
            "roll": str(rng.choice(["following", "modified-following"])),
            "settlement_days": int(rng.integers(0, 4)),
            "ex_coupon_days": int(rng.choice([0, 7])),
            "ex_coupon_basis": str(rng.choice(["calendar", "business"])),
        }
        near = date(f"{first + pd.Timedelta(days=int(rng.integers(-16, 5))):%F}")
        today = CALENDARS[terms["calendar"]].adjust(near)
        bond = peers_bond(terms, today.ISO())
        found = peer.priced(pd.DataFrame(peer.NODES, [today.ISO()]), terms)
        expected = bond.dirtyPrice(), bond.accruedAmount()
        assert (found.price + found.accrued, found.accrued) == pytest.approx(expected), terms


def test_a_spread_is_implied_from_a_clean_price_for_later_settlement():
    terms = BOND | {"calendar": "UK", "settlement_days": 2, "ex_coupon_days": 7}
    bond = peers_bond(terms, "2024-05-30")
    bond.setPricingEngine(ql.DiscountingBondEngine(peer.curve("2024-05-30", lower=-0.02)))
    found = peer.priced(peer.prices("2024-05-30").assign(X=bond.cleanPrice()), terms)
    assert (found.parameter, found.accrued < 0) == (pytest.approx(0.02), True)


@pytest.mark.parametrize("today", ["2024-05-13", "2024-05-14", "2024-05-15", "2024-05-17"])
def test_swaps_and_fras_on_a_term_rate_that_is_fixed_two_days_early(today):
    terms = {"notional": 1e8, "fixed_rate": 0.04, "calendar": "TARGET", "fixing_days": 2} | FIXED_BY
    terms |= {"type": "swap", "start": "2023-11-16", "maturity": "2029-11-16"}
    target = ql.TARGET()
    frame, curve = peer.prices(today, target), peer.curve(today)
    index = peer.with_fixings(ql.Euribor3M(curve), frame)
    fixed = peer.schedule(terms, 6, target), 0.04, ql.Thirty360(ql.Thirty360.BondBasis)
    floating = peer.schedule(terms, 3, target), index, 0.0, ACT360
    swap = ql.VanillaSwap(ql.Swap.Payer, 1e8, *fixed, *floating)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    fra = ql.ForwardRateAgreement(index, date("2024-05-16"), ql.Position.Long, 0.04, 1e8, curve)
    forward = terms | {"type": "fra", "start": "2024-05-16", "maturity": "2024-08-16"}
    for ours, theirs in [(terms, swap), (forward, fra)]:
        assert peer.priced(frame, ours, "EUR").price == pytest.approx(theirs.NPV(), rel=1e-9)
    frame.loc[frame.index == "2024-05-14", "RATE"] = np.nan
    assert peer.priced(frame, terms, "EUR").quality == ["estimated"] * (today > "2024-05-14")


def test_a_term_fixing_counts_as_soon_as_it_is_published():
    terms = {"type": "swap", "notional": 1e8, "fixed_rate": 0.04} | FIXED_BY
    terms |= {"start": "2024-03-06", "maturity": "2025-03-06"}
    desk = Desk(peer.prices("2024-03-05"), stale_after=1e6)
    desk.send(CURVE, {"symbol": "X", "curve": "C"} | terms, tick("1Y", peer.NODES["1Y"]))
    desk.hold(X=1)
    values = [
        desk.send({"symbol": "RATE", "date": "2024-03-06", "price": rate}).value for rate in (5, 6)
    ]
    discount = peer.curve("2024-03-06").discount(date("2024-06-06"))
    assert values[1] - values[0] == pytest.approx(1e8 * 0.01 * 92 / 360 * discount)


LIVES = {
    "ex-coupon": BOND | {"ex_coupon_days": 7, "ex_coupon_basis": "business", "calendar": "UK"},
    "lagged": BOND | {"settlement_days": 2},
    "maturing": BOND | {"settlement_days": 2, "maturity": "2024-06-07"},
    "maturing ex": BOND | {"settlement_days": 1, "ex_coupon_days": 7, "maturity": "2024-06-07"},
    "note": {"type": "floating-note", "issue": "2023-12-05", "maturity": "2026-06-05"}
    | {"overnight": True, "fixing_days": 5, "ex_coupon_days": 4, "settlement_days": 1}
    | {"payment_days": 2}
    | FIXED_BY,
}


@pytest.mark.parametrize("life", LIVES)
def test_each_day_earns_only_its_interest_live_and_in_a_backtest(life):
    frame = peer.prices("2024-06-12").assign(RATE=lambda frame: 0 * frame["RATE"] + 5.3)
    terms = [CURVE, {"symbol": "X", "curve": "C"} | LIVES[life]]
    desk = Desk(frame[:"2024-05-23"], stale_after=1e6)
    desk.send(*terms)
    opening, earned = desk.hold(X=1).value, []
    for day in frame["2024-05-24":].index:
        ticked = tick("1Y", peer.NODES["1Y"], day=day.date())
        earned.append(desk.send(ticked).day_pnl)
        pricer = desk.engine.pricer()
        clean = pricer.quote(desk.engine.market.universe.numbers["X"])
        closing = desk.send(*samples.closes(frame[day:day])).value
        if closing:
            assert clean == pytest.approx(peer.priced(frame[:day], LIVES[life]).price, abs=1e-9)
    assert 0 <= min(earned) <= max(earned) < 0.07
    assert opening + sum(earned) - closing == pytest.approx(
        {"note": 2.73}.get(life, 103 if "maturing" in life else 3), abs=0.01
    )
    (test,) = sr.run_backtest(
        frame, {"X": 1}, instruments=terms, model="ewma", daily=True, start="2024-05-23"
    )
    after = dict(zip(frame["2024-05-23":].index.date[:-1], earned, strict=True))
    assert len(test.daily.pnl) >= 9
    assert test.daily.pnl == pytest.approx([after[day] for day in test.daily.dates])


def test_a_bond_option_leaves_out_a_coupon_that_goes_ex_before_delivery():
    bond = {"symbol": "B", "curve": "C", "calendar": "UK", "settlement_days": 1} | BOND
    bond |= {"ex_coupon_days": 7}
    call = {"symbol": "X", "type": "bond-option", "curve": "C", "underlying": "B", "right": "call"}
    call |= {"strike": 50, "expiry": "2024-12-03", "volatility": 0.01}
    theirs = peers_bond(bond, "2024-05-14")
    curve, delivery = peer.curve("2024-05-14"), date("2024-12-04")
    forward = ql.BondFunctions.cleanPrice(theirs, curve.currentLink(), delivery)
    found = sr.price(peer.prices("2024-05-14", days=2), instruments=[CURVE, bond, call])["X"]
    assert found.price == pytest.approx((forward - 50) * curve.discount(delivery))


def test_a_first_coupon_off_the_cycle_is_refused():
    with pytest.raises(sr.InputError, match="first_coupon: 2021-01-07 is not a whole number"):
        peer.priced(peer.prices("2024-05-14", days=2), BOND | {"first_coupon": "2021-01-07"})
