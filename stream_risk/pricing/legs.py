"""Fixed and floating cash flows, for many instruments at once."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.market.dates import DayCount, Period, year_fraction
from stream_risk.pricing.family import column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.schema.fields import Day

MAX_YEARS = 100


def _is_fraction(rate: float) -> float:
    if not -1 < rate < 1:
        raise ValueError("write a rate as a fraction, such as 0.05 for 5%")
    return rate


Rate = Annotated[float, AfterValidator(_is_fraction)]
Notional = Annotated[float, Field(gt=0, le=1e12)]
Frequency = Annotated[
    Literal[1, 2, 4, 12], BeforeValidator(lambda v: int(v) if isinstance(v, str) else v)
]
Fixings = Annotated[dict[Day, Rate], Field(default_factory=dict, max_length=1200)]


def check_life(start: date, end: date, fields: tuple[str, str]) -> None:
    """Raise ValueError unless an instrument ends after it starts, and within `MAX_YEARS`.

    Args:
        start, end: Its first and last dates.
        fields: The names of those two fields, for the message.
    """
    if end <= start:
        raise ValueError(f"{fields[1]}: {end} is not after {fields[0]}, {start}")
    if end.year - start.year > MAX_YEARS:
        raise ValueError(f"{fields[1]}: more than {MAX_YEARS} years after {fields[0]}")


def accrued_fraction(period: Period, day: date, day_count: DayCount, frequency: int) -> float:
    """Find how much of a coupon period has accrued.

    Args:
        period: The coupon period.
        day: The date up to which interest accrues.
        day_count: The convention that turns days into years.
        frequency: The number of coupons in a year.

    Returns:
        Years: 0 before the period starts, and the whole period's after it ends.
    """
    end = min(max(day, period.start), period.end)
    return year_fraction(period.start, end, day_count, period.regular_days * frequency)


class Flows:
    """Payments that are still due, each belonging to one of `count` instruments."""

    def __init__(
        self, inputs: Inputs, curve: str, count: int, owners: Sequence[int], days: Sequence[date]
    ) -> None:
        """Lay out the payments.

        Args:
            inputs: The block's inputs.
            curve: The discount curve.
            count: The number of instruments.
            owners: For each payment, the row of its instrument.
            days: For each payment, its date.
        """
        self.discount = inputs.discount(curve, days)
        self._owners = np.array(owners, dtype=np.int64)
        self._times = column(map(inputs.valuation.curve(curve).time, days))
        places = self._owners, np.arange(len(days))
        self._sum = csr_array((np.ones(len(days)), places), shape=(count, len(days)))

    def value(self, quotes: Quotes, amounts: Numbers, spread: Numbers | None = None) -> Numbers:
        """Sum each instrument's present value, `Σᵢ cᵢ D(tᵢ) exp(-s tᵢ)` (as in eq. 5.52).

        Args:
            quotes: The scenarios.
            amounts: The payments `c`, of shape (payments, scenarios) or (payments, 1).
            spread: The continuous spread `s` over the curve as a fraction, of shape (instruments,
                1). None means 0.

        Returns:
            Values in the units of `amounts`, of shape (instruments, scenarios).
        """
        if spread is not None:
            amounts = amounts * np.exp(-spread[self._owners] * self._times)
        return np.asarray(self._sum @ (amounts * self.discount(quotes)))

    def each(self, values: Numbers) -> Numbers:
        """Repeat `values`, which has a row per instrument, so that it has a row per payment."""
        return values[self._owners]


class FixedFlows:
    """Payments whose amounts are known."""

    def __init__(
        self, inputs: Inputs, curve: str, payments: Sequence[Sequence[tuple[date, float]]]
    ) -> None:
        """Keep the payments that fall after the last close.

        Args:
            inputs: The block's inputs.
            curve: The discount curve.
            payments: For each instrument, the date and amount of each payment.
        """
        due = [(n, *p) for n, own in enumerate(payments) for p in own if p[0] > inputs.settled]
        self._flows = Flows(inputs, curve, len(payments), [p[0] for p in due], [p[1] for p in due])
        self._amounts = column(p[2] for p in due)

    def value(self, quotes: Quotes, spread: Numbers | None = None) -> Numbers:
        """The present values on `quotes` at an optional `spread`, as in `Flows.value`."""
        return self._flows.value(quotes, self._amounts, spread)


class Floating(NamedTuple):
    """One instrument's floating periods, and the rates that were set for them by start date."""

    periods: Sequence[Period]
    fixings: Mapping[date, float]


class FloatingRates:
    """The simple rate of every period that is still to be paid (Mina and Xiao 2001, §5.2).

    A period that has started takes its fixing. If that was not given, the curve's rate from today
    to the period's end stands in, and the instrument is `estimated`.
    """

    fractions: Floats

    def __init__(
        self, inputs: Inputs, discount: str, reference: str | None, legs: Sequence[Floating]
    ) -> None:
        """Lay out the periods that are paid after the last close.

        Args:
            inputs: The block's inputs.
            discount: The discount curve.
            reference: The curve that sets the rates, or None if that is the discount curve too.
            legs: The periods and fixings of each instrument.
        """
        today, reference = inputs.today, reference or discount
        due = [(n, p) for n, leg in enumerate(legs) for p in leg.periods if p.end > inputs.settled]
        self.periods, self.owners = [period for _, period in due], [owner for owner, _ in due]
        self.flows = Flows(inputs, discount, len(legs), self.owners, [p.end for p in self.periods])
        self.fractions = column(period.fraction for period in self.periods)
        self.fixed = column(
            legs[owner].fixings.get(p.start, np.nan) if p.start <= today else np.nan
            for owner, p in due
        )
        guessed = np.isnan(self.fixed[:, 0]) & np.array(
            [p.start < today for p in self.periods], bool
        )
        self.estimated = np.bincount(np.array(self.owners, np.int64), guessed, len(legs)) > 0

        starts = [max(period.start, today) for period in self.periods]
        ends = [
            max(p.end, start + timedelta(2)) for p, start in zip(self.periods, starts, strict=True)
        ]
        self._from, self._to = inputs.discount(reference, starts), inputs.discount(reference, ends)
        self._spans = column(
            period.fraction * (end - start).days / (period.end - period.start).days
            for period, start, end in zip(self.periods, starts, ends, strict=True)
        )

    def rates(self, quotes: Quotes) -> Numbers:
        """Give each period its fixing, or else the forward rate `(D(start) / D(end) - 1) / τ`.

        `D` is from the reference curve, and `τ` is the period's length in years. This is eq. 5.13
        for a period of any length.

        Args:
            quotes: The scenarios.

        Returns:
            Simple yearly rates as fractions, of shape (periods, scenarios).
        """
        forward = (self._from(quotes) / np.maximum(self._to(quotes), 1e-200) - 1) / self._spans
        return np.where(np.isnan(self.fixed), forward, self.fixed)
