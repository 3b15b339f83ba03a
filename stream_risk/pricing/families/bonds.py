"""Zero and fixed-coupon bonds. Prices are per 100 of face value."""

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
    """With no `spread`, it is calibrated to the instrument's own close, or is 0 without one."""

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
        coupons = [
            (rolled(p.end, self.roll), 100 * self.coupon * p.fraction) for p in self._periods()
        ]
        return [*coupons, (self.last_date, 100.0)]

    def accrued(self, day: date, settled: date) -> float:
        """Interest earned by `day` and not paid by `settled`."""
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
        return self._flows.value(quotes, parameter)


class FloatingNote(Debt):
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
        amounts = 100 * (self._coupons.rates(quotes) + self._margins) * self._coupons.fractions
        coupons = self._coupons.flows.value(quotes, amounts, parameter)
        return np.asarray(coupons + self._principal.value(quotes, parameter))
