"""Forward rate agreements and interest-rate swaps. A long position pays the fixed rate."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Numbers
from stream_risk.market.dates import DayCount, year_fraction
from stream_risk.pricing.family import Block, column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.legs import FixedFlows, Flows, Frequency, Notional, Rate, check_life
from stream_risk.pricing.rates.conventions import FloatingLeg, Indexed
from stream_risk.pricing.rates.fixings import fixings_of
from stream_risk.pricing.rates.floating import FloatingRates
from stream_risk.pricing.rates.schedules import Period, schedule
from stream_risk.schema.fields import Day, Name


class RateContract(Indexed):
    """A floating rate on a notional, from `start` to `maturity`."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve")

    curve: Name
    notional: Notional
    start: Day
    maturity: Day
    floating_day_count: DayCount = "ACT/360"

    @property
    def reference(self) -> str:
        """The curve that sets the floating rate."""
        return self.reference_curve or self.curve

    @property
    def principal(self) -> float:
        return self.notional

    def may_be_rate(self, price: float) -> bool:
        return -1 < price < 20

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
        return self.rolled(self.start)


class PeriodicContract(RateContract, FloatingLeg):
    """A contract that pays after each of its periods."""

    floating_frequency: Frequency = 4

    @property
    def last_date(self) -> date:
        return self.paid(self.rolled(self.maturity))

    def periods(self, frequency: int, day_count: DayCount) -> tuple[Period, ...]:
        """Divide the contract's life into periods.

        Args:
            frequency: The number of payments in a year.
            day_count: The convention that turns each period into years.

        Returns:
            The periods in order, with their dates rolled.
        """
        return schedule(
            self.start, self.maturity, frequency, day_count, self.roll, self.business_days
        )

    def legs(self) -> list[tuple[Period, ...]]:
        """The periods of each leg."""
        return [self.periods(self.floating_frequency, self.floating_day_count)]

    def outstanding(self, period: Period) -> float:
        """The share of the notional on which a `period` accrues."""
        return 1.0

    @model_validator(mode="after")
    def _overnight_is_sound(self) -> Self:
        self.check_overnight("floating_day_count", self.floating_day_count)
        return self


class Amortising(PeriodicContract):
    """A swap whose notional may change from one period to the next."""

    margin: Rate = 0.0
    notionals: dict[Day, Annotated[float, Field(ge=0, le=1e12)]] = Field(
        default_factory=dict, max_length=1200, exclude_if=lambda own: not own
    )
    """The notional from each of these dates on. Until the first it is `notional`."""

    def outstanding(self, period: Period) -> float:
        begun = [day for day in self.notionals if self.rolled(day) <= period.start]
        return self.notionals[max(begun)] / self.notional if begun else 1.0

    def current_notional(self, settled: date) -> float:
        """That of the first period that is paid after the close of `settled`."""
        if not self.notionals:
            return self.notional
        due = (period for period in self.legs()[0] if self.paid(period.end) > settled)
        return self.notional * next(map(self.outstanding, due), 0.0)

    @model_validator(mode="after")
    def _changes_between_periods(self) -> Self:
        for periods in self.legs() if self.notionals else ():
            starts = {self.rolled(self.maturity), *(period.start for period in periods)}
            for day in self.notionals:
                if self.rolled(day) not in starts:
                    raise ValueError(f"notionals: {day} does not start a period of both legs")
        return self


class SwapTerms(PeriodicContract):
    fixed_rate: Rate
    fixed_frequency: Frequency = 2
    fixed_day_count: DayCount = "30/360"
    margin: Rate = 0.0

    def legs(self) -> list[tuple[Period, ...]]:
        return [*super().legs(), self.periods(self.fixed_frequency, self.fixed_day_count)]


class Swap(SwapTerms, Amortising):
    type: Literal["swap"]


def fixed_leg(terms: Sequence[SwapTerms], inputs: Inputs) -> FixedFlows:
    """The fixed payments of the swaps `terms`, at a rate and a notional of 1, on `inputs`."""
    fixed = [
        [
            (swap.paid(period.end), period.fraction * swap.outstanding(period))
            for period in swap.periods(swap.fixed_frequency, swap.fixed_day_count)
        ]
        for swap in terms
    ]
    return FixedFlows(inputs, terms[0].curve, fixed)


def floating_periods(
    terms: Sequence[PeriodicContract], inputs: Inputs
) -> tuple[list[tuple[int, Period]], Flows]:
    """Lay out the floating periods that are paid after the last close.

    Args:
        terms: The contracts of one block.
        inputs: The block's inputs.

    Returns:
        Each period after the row of its contract, and their payments in the same order.
    """
    due = [
        (owner, period, paid)
        for owner, one in enumerate(terms)
        for period in one.periods(one.floating_frequency, one.floating_day_count)
        if (paid := one.paid(period.end)) > inputs.settled
    ]
    flows = Flows(inputs, terms[0].curve, len(terms), [p[0] for p in due], [p[2] for p in due])
    return [p[:2] for p in due], flows


class SwapLegs:
    """Per unit of notional: the floating leg's value, and the fixed leg's at a rate of 1."""

    def __init__(self, terms: Sequence[SwapTerms], inputs: Inputs) -> None:
        """Lay out both legs of each swap in `terms`, with curves from `inputs`."""
        self.annuity = fixed_leg(terms, inputs)
        periods, self._flows = floating_periods(terms, inputs)
        self.rates = FloatingRates(inputs, terms[0].reference, terms, periods)
        self._accruals = column(p.fraction * terms[n].outstanding(p) for n, p in periods)
        self._margins = self._flows.each(column(swap.margin for swap in terms))

    def floating(self, quotes: Quotes) -> Numbers:
        """Value the floating legs, `Σᵢ (fᵢ + margin) τᵢ D(tᵢ)`, for rates `f` over `τ` years.

        Args:
            quotes: The scenarios.

        Returns:
            Values per unit of notional, of shape (swaps, scenarios).
        """
        amounts = (self.rates.rates(quotes) + self._margins) * self._accruals
        return self._flows.value(quotes, amounts)


@family(Swap)
class Swaps(Block[Swap]):
    def __init__(self, terms: Sequence[Swap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._legs = SwapLegs(terms, inputs)
        self._notional = column(swap.notional for swap in terms)
        self._current = column(swap.current_notional(inputs.settled) for swap in terms)
        self._fixed_rate = column(swap.fixed_rate for swap in terms)
        self.estimated = self._legs.rates.estimated

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N (floating leg - K Σᵢ τᵢ D(tᵢ))` for the notional `N` and fixed rate `K` (eq. 5.20)."""
        fixed = self._fixed_rate * self._legs.annuity.value(quotes)
        return np.asarray(self._notional * (self._legs.floating(quotes) - fixed))

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Minus what is outstanding, since paying the fixed rate is like being short a bond."""
        return -self._current


@family(Fra)
class Fras(Block[Fra]):
    """Forward rate agreements, which pay the difference in interest at the period's start."""

    def __init__(self, terms: Sequence[Fra], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        starts, ends = [f.last_date for f in terms], [f.rolled(f.maturity) for f in terms]
        reference = terms[0].reference
        self._discount = inputs.discount(terms[0].curve, starts)
        self._from, self._to = inputs.discount(reference, starts), inputs.discount(reference, ends)
        self._notional = column(fra.notional for fra in terms)
        years = column(map(year_fraction, starts, ends, (f.floating_day_count for f in terms)))
        self._repaid = 1 + column(fra.fixed_rate for fra in terms) * years

        fixings = fixings_of(terms, inputs)
        days = [own.day_for(start) for own, start in zip(fixings, starts, strict=True)]
        rates = column(own.term_rate(day) for own, day in zip(fixings, days, strict=True))
        self._fixed_discount = 1 / (1 + rates * years)
        # With no lag, the curve on the last day gives the rate itself.
        past = [day < min(inputs.today, start) for day, start in zip(days, starts, strict=True)]
        self.estimated = np.isnan(rates[:, 0]) & past

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N D(start) (1 - (1 + K τ) / (1 + f τ))`, for the fixed rate `K` over `τ` years.

        The rate `f` is the fixing, or else the reference curve's forward rate. With one curve this
        is eq. 5.9.
        """
        forward = self._to(quotes) / np.maximum(self._from(quotes), 1e-200)
        discount = np.where(np.isnan(self._fixed_discount), forward, self._fixed_discount)
        return np.asarray(self._notional * (1 - self._repaid * discount) * self._discount(quotes))

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`-N`, as for a swap."""
        return -self._notional
