"""Zero-coupon bonds, fixed-coupon bonds and floating-rate notes. Prices are per 100 of face."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stream_risk.kernels.arrays import Numbers
from stream_risk.market.dates import DayCount, Period, Roll, rolled, schedule
from stream_risk.pricing.family import Block, Derived, column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.legs import (
    FixedFlows,
    Fixings,
    Floating,
    FloatingRates,
    Frequency,
    Notional,
    Rate,
    accrued_fraction,
    check_life,
)
from stream_risk.schema.fields import Day, Name

_SPREADS = -0.5, 0.0, 10.0


class Debt(Derived):
    """Terms that bonds and notes share. With no `spread`, its own close implies one, or it is 0."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve",)

    curve: Name
    issue: Day
    maturity: Day
    face: Notional = 100.0
    frequency: Frequency = 2
    day_count: DayCount = "ACT/ACT"
    roll: Roll = "none"
    spread: Rate | None = None

    @property
    def last_date(self) -> date:
        return rolled(self.maturity, self.roll)

    @property
    def size(self) -> float:
        return self.face / 100

    @property
    def parameter(self) -> float | None:
        return self.spread

    @model_validator(mode="after")
    def _issued_first(self) -> Self:
        check_life(self.issue, self.maturity, ("issue", "maturity"))
        return self


class Bond(Debt):
    """Coupons accrue between unadjusted dates, and are paid on rolled ones."""

    type: Literal["bond"]
    coupon: Rate

    def payments(self) -> list[tuple[date, float]]:
        """The date and amount of every coupon and of the principal, per 100 of face."""
        coupons = [
            (rolled(p.end, self.roll), 100 * self.coupon * p.fraction) for p in self._periods()
        ]
        return [*coupons, (self.last_date, 100.0)]

    def accrued(self, day: date, settled: date) -> float:
        """Find the accrued interest, `100 × coupon × years accrued`.

        Args:
            day: The date up to which interest accrues.
            settled: The last close. Coupons that were paid by then are left out.

        Returns:
            Interest per 100 of face.
        """
        unpaid = (
            p for p in self._periods() if p.start < day and rolled(p.end, self.roll) > settled
        )
        years = sum(accrued_fraction(p, day, self.day_count, self.frequency) for p in unpaid)
        return 100 * self.coupon * years

    def _periods(self) -> tuple[Period, ...]:
        return (
            schedule(self.issue, self.maturity, self.frequency, self.day_count)
            if self.coupon
            else ()
        )


@family(Bond)
class Bonds(Block[Bond]):
    CALIBRATION, UNCALIBRATED = _SPREADS, 0.0

    def __init__(self, terms: Sequence[Bond], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._flows = FixedFlows(inputs, terms[0].curve, [bond.payments() for bond in terms])
        self.accrued = np.array([bond.accrued(inputs.today, inputs.settled) for bond in terms])

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`Σᵢ cᵢ D(tᵢ) exp(-s tᵢ)` over the payments `c`, at the spread `s` (eq. 5.2 and 5.52)."""
        return self._flows.value(quotes, parameter)


class FloatingNote(Debt):
    """A note whose coupons are set by `reference_curve`, or without it by the discount curve."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve")

    type: Literal["floating-note"]
    reference_curve: Name | None = None
    margin: Rate = 0.0
    day_count: DayCount = "ACT/360"
    fixings: Fixings


@family(FloatingNote)
class FloatingNotes(Block[FloatingNote]):
    CALIBRATION, UNCALIBRATED = _SPREADS, 0.0

    def __init__(self, terms: Sequence[FloatingNote], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        curve, reference = terms[0].curve, terms[0].reference_curve
        legs = [
            Floating(schedule(n.issue, n.maturity, n.frequency, n.day_count, n.roll), n.fixings)
            for n in terms
        ]
        self._principal = FixedFlows(inputs, curve, [[(note.last_date, 100.0)] for note in terms])
        self._coupons = coupons = FloatingRates(inputs, curve, reference, legs)
        self._margins = coupons.flows.each(column(note.margin for note in terms))
        self.estimated = coupons.estimated

        rates = (coupons.rates(inputs.valuation.closing) + self._margins)[:, 0]
        for owner, period, rate in zip(coupons.owners, coupons.periods, rates, strict=True):
            note = terms[owner]
            years = accrued_fraction(period, inputs.today, note.day_count, note.frequency)
            self.accrued[owner] += 100 * rate * years

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`100 Σᵢ (fᵢ + margin) τᵢ D(tᵢ) + 100 D(T)`, as in eq. 5.15 and 5.21.

        Period `i` has the rate `fᵢ` and lasts `τᵢ` years. `D` includes the note's spread.
        """
        amounts = 100 * (self._coupons.rates(quotes) + self._margins) * self._coupons.fractions
        coupons = self._coupons.flows.value(quotes, amounts, parameter)
        return np.asarray(coupons + self._principal.value(quotes, parameter))
