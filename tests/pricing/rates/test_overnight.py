"""Overnight legs agree with QuantLib, and their fixings come from a symbol's closes."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import stream_risk as sr
from tests import samples
from tests.pricing.rates import peer
from tests.pricing.rates.peer import ACT360, ACT365, CURVE, FIXED_BY, SOFR_DAYS, date
from tests.samples import Desk, tick

TODAY = "2024-05-14"
SWAP = {"type": "swap", "notional": 1e8, "fixed_rate": 0.03, "overnight": True} | FIXED_BY
SWAP |= {"start": "2023-07-03", "maturity": "2027-07-03", "calendar": "US-SOFR"}
SWAP |= {"fixed_frequency": 1, "floating_frequency": 1, "fixed_day_count": "ACT/360"}
HELD = {"symbol": "X", "curve": "C"} | SWAP


def peers_swap(terms, frame, today=TODAY, kind=ql.Sofr):
    curve = peer.curve(today)
    index = peer.with_fixings(kind(curve), frame[frame.index < today])
    calendar = index.fixingCalendar()
    fixed = peer.schedule(terms, 12, calendar), terms["fixed_rate"], ACT360
    paying = terms.get("payment_days", 0), ql.Following, calendar, False, ql.RateAveraging.Compound
    looking = terms.get("fixing_days", 0), terms.get("lockout_days", 0)
    floating = index, terms.get("margin", 0.0), *paying, *looking, "observation_shift" in terms
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e8, *fixed, *floating)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap.NPV()


@pytest.mark.parametrize(
    ("kind", "currency", "more"),
    [
        (ql.Sofr, "USD", {"payment_days": 2, "margin": 0.002}),
        (ql.Estr, "EUR", {"calendar": "TARGET", "payment_days": 1}),
        (ql.Sonia, "GBP", {"calendar": "UK", "floating_day_count": "ACT/365F"}),
        (ql.Sofr, "USD", {"fixing_days": 2, "observation_shift": True}),
        (ql.Sofr, "USD", {"start": "2024-09-03", "maturity": "2026-03-03"}),
    ],
)
@pytest.mark.parametrize("today", [TODAY, "2024-07-04", "2024-07-09"])
def test_swaps(kind, currency, more, today):
    frame = peer.prices(today, kind().fixingCalendar())
    found = peer.priced(frame, SWAP | more, currency)
    assert found.price == pytest.approx(peers_swap(SWAP | more, frame, today, kind), abs=0.01)
    assert found.quality == []


@pytest.mark.parametrize("more", [{"fixing_days": 2}, {"fixing_days": 5}, {"lockout_days": 2}])
@pytest.mark.parametrize("today", [TODAY, "2024-07-02"])
def test_lookbacks_and_lockouts_agree_to_a_twentieth_of_a_basis_point_a_year(more, today):
    frame = peer.prices(today)
    plain, expected = (peers_swap(terms, frame, today) for terms in (SWAP, SWAP | more))
    found = peer.priced(frame, SWAP | more).price
    assert found == pytest.approx(expected, abs=3 * 1e8 * 0.05e-4)
    assert abs(found - expected) < abs(plain - expected)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_floating_note(lag):
    terms = {"type": "floating-note", "issue": "2024-01-16", "maturity": "2027-01-16"} | FIXED_BY
    terms |= {"overnight": True, "frequency": 4, "margin": 0.005, "calendar": "US-SOFR"}
    frame, curve = peer.prices(TODAY), peer.curve(TODAY)
    index = peer.with_fixings(ql.Sofr(curve), frame[:-1])
    leg = ql.OvernightLeg([100], peer.schedule(terms, 3, SOFR_DAYS), index, spreads=[0.005])
    note = ql.Bond(lag, SOFR_DAYS, date(terms["issue"]), leg)
    note.setPricingEngine(ql.DiscountingBondEngine(curve))
    found = peer.priced(frame, terms | {"settlement_days": lag})
    assert (found.price, found.accrued) == pytest.approx(
        (note.cleanPrice(), note.accruedAmount()), rel=1e-10
    )


@pytest.mark.parametrize("normal", [False, True])
def test_a_cap_on_a_compounded_rate_keeps_some_variance_through_each_period(normal):
    terms = {"type": "cap", "notional": 1e6, "strike": 0.046, "overnight": True} | FIXED_BY
    terms |= {"start": "2024-04-16", "maturity": "2026-04-16", "calendar": "US-SOFR"}
    terms |= {"volatility": 0.01, "volatility_model": "normal"} if normal else {"volatility": 0.3}
    frame, curve = peer.prices(TODAY), peer.curve(TODAY)
    index = peer.with_fixings(ql.Sofr(curve), frame[:-1])
    dates = peer.schedule(terms, 3, SOFR_DAYS)
    formula = ql.bachelierBlackFormula if normal else ql.blackFormula
    expected = 0.0
    for coupon in map(ql.as_coupon, ql.OvernightLeg([1e6], dates, index)):
        start, end = (
            ACT365.yearFraction(date(TODAY), day)
            for day in (coupon.accrualStartDate(), coupon.accrualEndDate())
        )
        times = np.linspace(0, end, 20_001)
        years = np.trapezoid(np.minimum((end - times) / (end - start), 1) ** 2, times)
        worth = formula(ql.Option.Call, 0.046, coupon.rate(), terms["volatility"] * years**0.5)
        expected += 1e6 * coupon.accrualPeriod() * worth * curve.discount(coupon.date())
    assert peer.priced(frame, terms).price == pytest.approx(expected, rel=1e-6)


def test_fixings_in_the_terms_do_as_well_as_closes_and_override_them():
    frame = peer.prices(TODAY)
    given = {f"{day:%F}": rate / 100 for day, rate in frame["RATE"].dropna().items()}
    alone = SWAP | {"fixings": given, "fixing_symbol": None, "fixing_units": None}
    expected = pytest.approx(peers_swap(SWAP, frame))
    assert peer.priced(frame.drop(columns="RATE"), alone).price == expected
    assert peer.priced(frame.assign(RATE=2 * frame["RATE"]), alone | FIXED_BY).price == expected


@pytest.mark.parametrize(("currency", "days"), [(None, SOFR_DAYS), ("GBP", ql.UnitedKingdom())])
def test_with_no_calendar_a_holiday_is_told_from_a_missing_fixing(currency, days):
    frame, terms = peer.prices(TODAY, days), SWAP | {"calendar": None}
    whole = peer.priced(frame, terms, currency)
    frame.loc["2024-02-07", "RATE"] = np.nan
    holed = peer.priced(frame, terms, currency)
    assert (whole.quality, holed.quality) == ([], ["estimated"])
    assert holed.price == pytest.approx(whole.price, abs=1e8 * 0.005 / 360)


@pytest.mark.parametrize(
    "rates", [np.nan, 530.0, lambda frame: frame["RATE"].loc["2024":]], ids=["none", "bp", "late"]
)
def test_fixings_that_are_absent_or_in_the_wrong_units_are_flagged(rates):
    found = peer.priced(peer.prices(TODAY).assign(RATE=rates), SWAP)
    assert (found.quality, np.isfinite(found.price)) == (["estimated"], True)


def test_live_a_fixing_is_awaited_for_a_day_and_then_counts_and_can_be_corrected():
    frame = peer.prices("2024-05-15")
    desk = Desk(frame[:"2024-05-13"], stale_after=1e6)
    desk.send(CURVE, HELD)
    desk.hold(X=1)
    desk.send(*samples.closes(frame[TODAY:TODAY].drop(columns="RATE")), {"end_of_day": TODAY})
    early = desk.send(tick("1Y", peer.NODES["1Y"], "09:31", "2024-05-15"))
    assert early.quality == {}
    for rate in (9.0, 4.0):
        frame.loc[TODAY, "RATE"] = rate
        result = desk.send({"symbol": "RATE", "date": TODAY, "price": rate})
        assert result.value == pytest.approx(peers_swap(SWAP, frame, "2024-05-15"))
    frame.loc["2024-01-10", "RATE"] = 7.5
    result = desk.send({"symbol": "RATE", "date": "2024-01-10", "price": 7.5})
    expected = [peers_swap(SWAP, frame, day) for day in ("2024-05-15", TODAY)]
    assert (result.value, result.day_pnl) == pytest.approx((expected[0], -np.diff(expected)[0]))
    later = peer.prices("2024-05-16")["2024-05-15":].drop(columns="RATE")
    late = desk.send(*samples.closes(later), {"end_of_day": "2024-05-16"})
    assert late.quality == {"estimated": ["X"]}


def test_a_backtest_sees_each_days_own_fixings_and_no_loss_at_a_payment():
    frame = peer.prices("2024-07-10")
    terms = SWAP | {"payment_days": 2}
    (test,) = sr.run_backtest(
        frame,
        {"X": 1},
        instruments=[CURVE, HELD | terms],
        model="ewma",
        daily=True,
        start="2024-07-01",
    )
    days = [f"{day:%F}" for day in frame["2024-07-01":].index]
    values = pd.Series([peers_swap(terms, frame, day) for day in days], days)
    rates = frame["RATE"]["2023-07-03":"2024-07-03"].dropna()
    growth = np.prod(
        1
        + rates.to_numpy()[:-1] / 100 * np.diff(rates.index.date.astype("M8[D]")).astype(int) / 360
    )
    values["2024-07-08":] += 1e8 * (growth - 1 - 0.03 * 366 / 360)
    assert test.daily.pnl == pytest.approx(np.diff(values), abs=0.01)
    assert test.quality == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fixing_units": None}, "fixing_units: goes with fixing_symbol"),
        ({"fixing_symbol": "C"}, "fixing_symbol: C must have closes of its own"),
        ({"floating_day_count": "30/360"}, "floating_day_count: an overnight rate accrues by"),
        ({"overnight": False, "lockout_days": 2}, "lockout_days: applies only with overnight"),
        ({"calendar": "UK+MARS"}, "calendar: 'MARS' is not one of TARGET"),
        ({"payment_days": 400}, "payment_days: "),
    ],
)
def test_terms_that_cannot_be_obeyed_are_refused(change, message):
    with pytest.raises(sr.InputError, match=message):
        peer.priced(peer.prices(TODAY, days=2), SWAP | change)
