"""Zero-coupon bonds, fixed-coupon bonds and floating-rate notes. Prices are per 100 of face."""

import weakref
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.market.dates import DayCount
from stream_risk.pricing.family import Block, column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.legs import FixedFlows, Flows, Frequency, Notional, Rate, check_life
from stream_risk.pricing.rates.calendars import Roll
from stream_risk.pricing.rates.conventions import BusinessDays, FloatingLeg, Scheduled
from stream_risk.pricing.rates.floating import FloatingRates
from stream_risk.pricing.rates.schedules import Period, on_month_ends, schedule
from stream_risk.schema.fields import Day, Name

_SPREADS = -0.5, 0.0, 10.0


class Coupon(NamedTuple):
    period: Period
    paid: date
    ex_date: date
    """A trade that settles on or after this date leaves the coupon with the seller."""


class Settlement(NamedTuple):
    """The dates that decide which payments a price includes."""

    day: date
    """When a trade of the valuation date settles. Interest accrues up to then."""
    closed: date
    """The same for the last close. A coupon that was ex by then has left the value."""

    def counts_at(self, coupon: Coupon) -> date:
        """The date from which `coupon` is discounted. If it has just gone ex, it counts as cash."""
        return self.day if coupon.ex_date <= self.day else coupon.paid


class Debt(Scheduled):
    """Terms that bonds and notes share.

    Its own prices imply its spread over both curves. Until it has any, that is `spread`, or 0.
    """

    FACTOR: ClassVar[Literal["spread", "volatility", "basis"]] = "spread"
    CURVES: ClassVar[tuple[str, ...]] = ("curve", "spread_curve")
    USUAL_ROLL: ClassVar[Roll] = "following"

    curve: Name
    issue: Day
    maturity: Day
    face: Notional = 100.0
    frequency: Frequency = 2
    day_count: DayCount = "ACT/ACT"
    spread: Rate | None = None
    spread_curve: Name | None = None
    first_coupon: Day | None = None
    settlement_days: BusinessDays = 0
    ex_coupon_days: Annotated[int, Field(ge=0, le=60)] = 0
    ex_coupon_basis: Literal["calendar", "business"] = "calendar"

    @property
    def last_date(self) -> date:
        return self.rolled(self.maturity)

    @property
    def size(self) -> float:
        return self.face / 100

    @property
    def parameter(self) -> float | None:
        return 0.0 if self.spread is None and self.spread_curve else self.spread

    @property
    def shares_factor(self) -> bool:
        return self.spread_curve is not None

    @property
    def principal(self) -> float:
        return 100.0

    def settles(self, day: date) -> date:
        """When a trade of `day` settles: with a lag, not before issue nor after the end."""
        if not self.settlement_days:
            return day
        lagged = max(self.business_days.advance(day, self.settlement_days), self.issue)
        return min(lagged, max(self.last_date, day))

    def settlement(self, today: date, last_close: date) -> Settlement:
        """The settlement dates for `today` and for the `last_close`."""
        closed = self.settles(last_close)
        # The last payment stays in the value until its own day has closed.
        if last_close < self.last_date <= closed:
            closed = self.last_date - timedelta(1)
        return Settlement(self.settles(today), closed)

    def coupon_of(self, period: Period, paid: date) -> Coupon:
        """The coupon for a `period`, with its ex-date counted back from the day it is `paid`."""
        if self.ex_coupon_basis == "business":
            return Coupon(period, paid, self.business_days.advance(paid, -self.ex_coupon_days))
        return Coupon(period, paid, paid - timedelta(self.ex_coupon_days))

    @model_validator(mode="after")
    def _dates_agree(self) -> Self:
        check_life(self.issue, self.maturity, ("issue", "maturity"))
        if self.first_coupon and not self.issue < self.first_coupon <= self.maturity:
            raise ValueError("first_coupon: must be after issue, and no later than maturity")
        try:
            on_month_ends(self.maturity, self.frequency, self.first_coupon)
        except ValueError as fault:
            raise ValueError(f"first_coupon: {fault}") from None
        if self.ex_coupon_days > (15 if self.frequency == 12 else 60):
            raise ValueError("ex_coupon_days: may be at most 15 with monthly coupons")
        return self


class Bond(Debt):
    """Coupons accrue between unadjusted dates, and are paid on rolled ones."""

    type: Literal["bond"]
    coupon: Rate

    def coupons(self) -> list[Coupon]:
        """Every coupon, in order. A zero-coupon bond has none."""
        if not self.coupon:
            return []
        terms = self.issue, self.maturity, self.frequency, self.day_count
        periods = schedule(*terms, first_end=self.first_coupon)
        return [self.coupon_of(period, self.rolled(period.end)) for period in periods]

    def amount(self, period: Period) -> float:
        """The coupon for a `period`, per 100 of face. Under 30/360 US, February's is not short."""
        is_even = self.day_count == "30/360 US" and period.is_regular
        return 100 * self.coupon * (1 / self.frequency if is_even else period.fraction)

    def accrued(self, coupons: Sequence[Coupon], settlement: Settlement) -> float:
        """Find the accrued interest, `100 × coupon × years accrued`.

        In an ex-coupon period it is negative: the interest for the days that are left. A coupon
        that has gone ex since the last close is added whole, because the value still includes it.

        Args:
            coupons: The bond's coupons.
            settlement: The settlement dates.

        Returns:
            Interest per 100 of face.
        """
        day, total = settlement.day, 0.0
        for period, paid, ex_date in coupons:
            if ex_date > day:
                if period.start >= day:
                    break
                total += 100 * self.coupon * period.years(period.start, day)
                continue
            if day < paid:
                total -= 100 * self.coupon * period.years(day, period.end)
            if ex_date > settlement.closed:
                total += self.amount(period)
        return total


_SCHEDULES: dict[int, tuple[list[Coupon], list[date], Floats]] = {}


def schedule_of(bond: Bond) -> tuple[list[Coupon], list[date], Floats]:
    """A `bond`'s coupons, their ex-dates, and each payment's ordinal and amount, principal last.

    They are kept while the terms are, because a bond is calibrated on each day of its history.
    """
    if id(bond) not in _SCHEDULES:
        coupons = bond.coupons()
        rows = [(coupon.paid.toordinal(), bond.amount(coupon.period)) for coupon in coupons]
        table = np.array([*rows, (bond.last_date.toordinal(), 100.0)])
        _SCHEDULES[id(bond)] = coupons, [coupon.ex_date for coupon in coupons], table
        weakref.finalize(bond, _SCHEDULES.pop, id(bond), None)
    return _SCHEDULES[id(bond)]


@family(Bond)
class Bonds(Block[Bond]):
    CALIBRATION, UNCALIBRATED = _SPREADS, 0.0

    def __init__(self, terms: Sequence[Bond], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        payments, settles = [], []
        for row, bond in enumerate(terms):
            coupons, ex_dates, table = schedule_of(bond)
            settlement = bond.settlement(inputs.today, inputs.settled)
            first = bisect_right(ex_dates, settlement.closed)
            gone = bisect_right(ex_dates, settlement.day)
            payments.append(due := table[first:].copy())
            due[: max(gone - first, 0), 0] = settlement.day.toordinal()  # as `counts_at` says
            settles.append(settlement.day)
            near = coupons[max(min(first, gone) - 1, 0) : gone + 2]
            self.accrued[row] = bond.accrued(near, settlement)
        self._flows = FixedFlows(inputs, terms[0].curve, payments, settles, terms[0].spread_curve)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`Σᵢ cᵢ D(tᵢ) exp(-s tᵢ)` over the payments `c`, at the spread `s` (eq. 5.2 and 5.52)."""
        return self._flows.value(quotes, parameter)


class FloatingNote(Debt, FloatingLeg):
    """A note whose coupons are set by `reference_curve`, or without it by the discount curve."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve", "spread_curve")
    USUAL_ROLL: ClassVar[Roll] = "modified-following"

    type: Literal["floating-note"]
    margin: Rate = 0.0
    day_count: DayCount = "ACT/360"

    @property
    def last_date(self) -> date:
        return self.paid(self.rolled(self.maturity))

    def coupons(self) -> list[Coupon]:
        """Every coupon, in order. They accrue between rolled dates."""
        terms = self.issue, self.maturity, self.frequency, self.day_count, self.roll
        periods = schedule(*terms, self.business_days, self.first_coupon)
        return [self.coupon_of(period, self.paid(period.end)) for period in periods]

    @model_validator(mode="after")
    def _overnight_is_sound(self) -> Self:
        self.check_overnight("day_count", self.day_count)
        return self


@family(FloatingNote)
class FloatingNotes(Block[FloatingNote]):
    CALIBRATION, UNCALIBRATED = _SPREADS, 0.0

    def __init__(self, terms: Sequence[FloatingNote], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        curve, reference = terms[0].curve, terms[0].reference_curve or terms[0].curve
        dates = [note.settlement(inputs.today, inputs.settled) for note in terms]
        coupons = [(n, coupon) for n, note in enumerate(terms) for coupon in note.coupons()]
        due = [(n, coupon) for n, coupon in coupons if coupon.ex_date > dates[n].closed]
        settles, days = [one.day for one in dates], [dates[n].counts_at(c) for n, c in due]
        principals = [[(note.last_date, 100.0)] for note in terms]
        spreads, owners = terms[0].spread_curve, [n for n, _ in due]
        self._principal = FixedFlows(inputs, curve, principals, settles, spreads)
        self._flows = Flows(inputs, curve, len(terms), owners, days, settles, spreads)
        self._coupons = FloatingRates(inputs, reference, terms, [(n, c.period) for n, c in due])
        self._margins = self._flows.each(column(note.margin for note in terms))

        # Each item is a note, a period whose rate applies, and the years that have accrued at it.
        accruing: list[tuple[int, Period, float]] = []
        for n, (period, paid, ex_date) in coupons:
            day, is_due = settles[n], ex_date > dates[n].closed
            if period.start < day and (is_due or day < paid):
                years = period.years(period.start, day)
                so_far = period._replace(end=min(day, period.end), fraction=years)
                accruing.append((n, so_far if terms[n].overnight else period, years))
                if not is_due:  # the seller keeps the whole coupon
                    accruing.append((n, period, -period.fraction))
        earned = FloatingRates(inputs, reference, terms, [item[:2] for item in accruing])
        rates = earned.rates(inputs.valuation.closing)[:, 0]
        for (n, _, years), rate in zip(accruing, rates, strict=True):
            self.accrued[n] += 100 * (rate + terms[n].margin) * years
        self.estimated = self._coupons.estimated | earned.estimated

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`100 Σᵢ (fᵢ + margin) τᵢ D(tᵢ) + 100 D(T)`, as in eq. 5.15 and 5.21.

        Period `i` has the rate `fᵢ` and lasts `τᵢ` years. `D` includes the note's spread.
        """
        amounts = 100 * (self._coupons.rates(quotes) + self._margins) * self._coupons.fractions
        coupons = self._flows.value(quotes, amounts, parameter)
        return np.asarray(coupons + self._principal.value(quotes, parameter))
