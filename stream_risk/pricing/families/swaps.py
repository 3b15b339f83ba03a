"""Forward rate agreements and interest-rate swaps. A long position pays the fixed rate."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stream_risk.kernels.arrays import Numbers
from stream_risk.market.dates import DayCount, Period, Roll, rolled, schedule, year_fraction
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
    check_life,
)
from stream_risk.schema.fields import Day, Name


class RateContract(Derived):
    """A floating rate on a notional, from `start` to `maturity`."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve")

    curve: Name
    reference_curve: Name | None = None
    notional: Notional
    start: Day
    maturity: Day
    floating_day_count: DayCount = "ACT/360"
    roll: Roll = "none"

    @property
    def last_date(self) -> date:
        return rolled(self.maturity, self.roll)

    def periods(self, frequency: int, day_count: DayCount) -> tuple[Period, ...]:
        """Divide the contract's life into periods.

        Args:
            frequency: The number of payments in a year.
            day_count: The convention that turns each period into years.

        Returns:
            The periods in order, with their dates rolled.
        """
        return schedule(self.start, self.maturity, frequency, day_count, self.roll)

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        check_life(self.start, self.maturity, ("start", "maturity"))
        if (self.maturity - self.start).days < 7:
            raise ValueError("maturity: must be at least a week after start")
        return self


class Fra(RateContract):
    """Settled at `start`, so it expires then."""

    type: Literal["fra"]
    fixed_rate: Rate

    @property
    def last_date(self) -> date:
        return rolled(self.start, self.roll)


class SwapTerms(RateContract):
    fixed_rate: Rate
    fixed_frequency: Frequency = 2
    fixed_day_count: DayCount = "30/360"
    floating_frequency: Frequency = 4
    margin: Rate = 0.0


class Swap(SwapTerms):
    type: Literal["swap"]
    fixings: Fixings


class SwapLegs:
    """Per unit of notional: the floating leg's value, and the fixed leg's at a rate of 1."""

    def __init__(self, terms: Sequence[SwapTerms], inputs: Inputs) -> None:
        """Lay out both legs of each swap in `terms`, with curves from `inputs`."""
        curve, reference = terms[0].curve, terms[0].reference_curve
        fixed = [swap.periods(swap.fixed_frequency, swap.fixed_day_count) for swap in terms]
        self.annuity = FixedFlows(
            inputs, curve, [[(p.end, p.fraction) for p in leg] for leg in fixed]
        )
        legs = [
            Floating(
                s.periods(s.floating_frequency, s.floating_day_count), getattr(s, "fixings", {})
            )
            for s in terms
        ]
        self.rates = FloatingRates(inputs, curve, reference, legs)
        self._margins = self.rates.flows.each(column(swap.margin for swap in terms))

    def floating(self, quotes: Quotes) -> Numbers:
        """Value the floating legs, `Σᵢ (fᵢ + margin) τᵢ D(tᵢ)`, for rates `f` over `τ` years.

        Args:
            quotes: The scenarios.

        Returns:
            Values per unit of notional, of shape (swaps, scenarios).
        """
        amounts = (self.rates.rates(quotes) + self._margins) * self.rates.fractions
        return self.rates.flows.value(quotes, amounts)


@family(Swap)
class Swaps(Block[Swap]):
    def __init__(self, terms: Sequence[Swap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._legs = SwapLegs(terms, inputs)
        self._notional = column(swap.notional for swap in terms)
        self._fixed_rate = column(swap.fixed_rate for swap in terms)
        self.estimated = self._legs.rates.estimated

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N (floating leg - K Σᵢ τᵢ D(tᵢ))` for the notional `N` and fixed rate `K` (eq. 5.20)."""
        fixed = self._fixed_rate * self._legs.annuity.value(quotes)
        return np.asarray(self._notional * (self._legs.floating(quotes) - fixed))


@family(Fra)
class Fras(Block[Fra]):
    """Forward rate agreements, which pay the difference in interest at the period's start."""

    def __init__(self, terms: Sequence[Fra], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        starts, ends = [f.last_date for f in terms], [rolled(f.maturity, f.roll) for f in terms]
        reference = terms[0].reference_curve or terms[0].curve
        self._discount = inputs.discount(terms[0].curve, starts)
        self._from, self._to = inputs.discount(reference, starts), inputs.discount(reference, ends)
        self._notional = column(fra.notional for fra in terms)
        self._repaid = column(
            1 + fra.fixed_rate * year_fraction(start, end, fra.floating_day_count)
            for fra, start, end in zip(terms, starts, ends, strict=True)
        )

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N D(start) (1 - (1 + K τ) Dr(end) / Dr(start))`, for the fixed rate `K` over `τ` years.

        `Dr` discounts on the reference curve. With one curve this is eq. 5.9.
        """
        forward_discount = self._to(quotes) / np.maximum(self._from(quotes), 1e-200)
        settlement = self._notional * (1 - self._repaid * forward_discount)
        return np.asarray(settlement * self._discount(quotes))
