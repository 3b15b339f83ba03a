"""Floating-rate notes, with one curve that sets coupons and another that discounts them."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from stream_risk.kernels.arrays import Numbers
from stream_risk.market.dates import DayCount, schedule
from stream_risk.pricing.families.bonds import SPREADS, Debt
from stream_risk.pricing.family import Block, column, family
from stream_risk.pricing.inputs import Inputs
from stream_risk.pricing.legs import (
    FixedFlows,
    Fixings,
    Floating,
    FloatingRates,
    Rate,
    accrued_fraction,
)
from stream_risk.pricing.quotes import Quotes
from stream_risk.schema.fields import Name


class FloatingNote(Debt):
    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve")

    type: Literal["floating-note"]
    reference_curve: Name | None = None
    margin: Rate = 0.0
    day_count: DayCount = "ACT/360"
    fixings: Fixings


@family(FloatingNote)
class FloatingNotes(Block[FloatingNote]):
    CALIBRATION, UNCALIBRATED = SPREADS, 0.0

    def __init__(self, terms: Sequence[FloatingNote], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        curve, reference = terms[0].curve, terms[0].reference_curve or terms[0].curve
        legs = [
            Floating(schedule(n.issue, n.maturity, n.frequency, n.day_count, n.roll), n.fixings)
            for n in terms
        ]
        self._principal = FixedFlows(inputs, curve, [[(note.last_date, 100.0)] for note in terms])
        self._coupons = coupons = FloatingRates(inputs, reference, curve, legs)
        self._margins = coupons.flows.each(column(note.margin for note in terms))
        self.estimated = coupons.estimated

        owners = coupons.flows.each(np.arange(len(terms))).tolist()
        rates = (coupons.rates(inputs.valuation.closing) + self._margins)[:, 0]
        for owner, period, rate in zip(owners, coupons.periods, rates, strict=True):
            note = terms[owner]
            years = accrued_fraction(period, inputs.today, note.day_count, note.frequency)
            self.accrued[owner] += 100 * rate * years

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        amounts = 100 * (self._coupons.rates(quotes) + self._margins) * self._coupons.fractions
        coupons = self._coupons.flows.value(quotes, amounts, parameter)
        return np.asarray(coupons + self._principal.value(quotes, parameter))
