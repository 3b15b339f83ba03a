"""Swaps whose rate is not paid at its natural time, and so needs an adjustment for convexity."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Flags, Numbers
from stream_risk.market.dates import add_months, year_fraction
from stream_risk.pricing.families.swaps import (
    Amortising,
    SwapTerms,
    fixed_leg,
    floating_periods,
)
from stream_risk.pricing.family import Block, column, family
from stream_risk.pricing.inputs import STEP, Inputs, Quotes
from stream_risk.pricing.legs import Frequency, Rate
from stream_risk.pricing.rates.conventions import Indexed
from stream_risk.pricing.rates.fixings import fixings_of
from stream_risk.pricing.rates.floating import FloatingRates
from stream_risk.pricing.rates.schedules import Period
from stream_risk.pricing.rates.volatility import Lognormal, RateVolatility, WithVolatility
from stream_risk.schema.fields import Day, Name
from stream_risk.schema.inputs.instruments import Lookup, Units


class Adjusted(Amortising, WithVolatility):
    SHARED: ClassVar[tuple[str, ...]] = WithVolatility.SHARED


T = TypeVar("T", bound=Adjusted)


class AdjustedSwaps(Block[T]):
    """Arrays with a row per period have those that are paid after the last close."""

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._volatility = RateVolatility(terms, inputs)
        self._periods, self._flows = floating_periods(terms, inputs)
        self._notional = column(swap.notional for swap in terms)
        self._current = column(swap.current_notional(inputs.settled) for swap in terms)
        self._shares = column(terms[n].outstanding(period) for n, period in self._periods)
        self._accruals = self._shares * column(period.fraction for _, period in self._periods)
        self._margins = column(terms[n].margin for n, _ in self._periods)
        self._shift = self._flows.each(self._volatility.shift)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """The notional times `per_unit`."""
        return np.asarray(self._notional * self.per_unit(quotes, self._volatility.at(quotes)))

    @abstractmethod
    def per_unit(self, quotes: Quotes, volatility: Numbers) -> Numbers:
        """Value a notional of 1 on `quotes`, with each swap's `volatility`."""

    @abstractmethod
    def unfit(self, quotes: Quotes) -> Flags:
        """The periods whose rate is yet to be set, and is too low on `quotes` to be lognormal."""

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Minus the notional that is outstanding, as for any swap."""
        return -self._current

    def constant_vega(self, quotes: Quotes, parameter: Numbers) -> Numbers | None:
        if not self._volatility.is_constant:
            return None
        bumped = self._volatility.at(quotes) * (1 + 1j * STEP)
        return np.asarray(self._notional * self.per_unit(quotes, bumped).imag / STEP)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        unfit = self._flows.total(1.0 * self.unfit(quotes)) > 0
        return unfit | self._volatility.in_wrong_units(quotes)


class ArrearsSwap(SwapTerms, Adjusted):
    """Each period pays the term rate that starts at its end."""

    SHARED: ClassVar[tuple[str, ...]] = Adjusted.SHARED

    type: Literal["arrears-swap"]

    def following(self, period: Period) -> Period:
        """The term of the rate that a `period` pays."""
        end = self.rolled(add_months(period.end, 12 // self.floating_frequency))
        year_days = (end - period.end).days * self.floating_frequency
        years = year_fraction(period.end, end, period.day_count, year_days)
        return Period(period.end, end, years, period.day_count, year_days, True)

    @model_validator(mode="after")
    def _has_a_term_rate(self) -> Self:
        if self.overnight:
            raise ValueError(
                "overnight: such a rate is always set in arrears, so use the type swap"
            )
        return self


@family(ArrearsSwap)
class ArrearsSwaps(AdjustedSwaps[ArrearsSwap]):
    def __init__(self, terms: Sequence[ArrearsSwap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        following = [(n, terms[n].following(period)) for n, period in self._periods]
        self._rates = FloatingRates(inputs, terms[0].reference, terms, following)
        self._years = inputs.years([setting.first for setting in self._rates.settings])
        self._annuity, self.estimated = fixed_leg(terms, inputs), self._rates.estimated
        self._fixed_rate = column(swap.fixed_rate for swap in terms)

    def per_unit(self, quotes: Quotes, volatility: Numbers) -> Numbers:
        """As for a swap, with `f + (f + shift)² σ² τ t / (1 + f τ)` for the forward rate `f`.

        That rate has a term of `τ` years, and is set in `t`.
        """
        rates, term = self._rates.rates(quotes), self._rates.fractions
        variance = ((rates + self._shift) * self._flows.each(volatility)) ** 2 * self._years
        expected = rates + variance * term / (1 + rates * term)
        floating = self._flows.value(quotes, (expected + self._margins) * self._accruals)
        return np.asarray(floating - self._fixed_rate * self._annuity.value(quotes))

    def unfit(self, quotes: Quotes) -> Flags:
        return np.asarray((self._rates.rates(quotes) <= -self._shift) & (self._years > 0))


class CmtSwap(Adjusted):
    """It receives the par yield of a new bond of `cmt_years`, and pays the floating rate."""

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "reference_curve", "cmt_curve")

    type: Literal["cmt-swap"]
    cmt_curve: Name
    cmt_years: Annotated[int, Field(ge=1, le=50)]
    cmt_frequency: Frequency = 2
    """The coupons of that bond in a year."""
    cmt_day_count: Literal["ACT/360", "ACT/365F", "30/360", "30E/360"] = "30/360"
    cmt_fixings: Annotated[dict[Day, Rate], Field(default_factory=dict, max_length=10_000)]
    cmt_fixing_symbol: Name | None = None
    cmt_fixing_units: Units | None = None
    floating_volatility: Lognormal | None = None
    """By default it is that of the yield."""
    correlation: Annotated[float, Field(ge=-1, le=1)] = 1.0

    def cmt_index(self) -> Indexed:
        """The terms with the fixings of the yield in place of those of the floating rate."""
        fields = "fixings", "fixing_symbol", "fixing_units"
        return self.model_copy(update={name: getattr(self, f"cmt_{name}") for name in fields})

    def fixed_from(self) -> list[str]:
        return super().fixed_from() + ([self.cmt_fixing_symbol] if self.cmt_fixing_symbol else [])

    def check(self, declared: Lookup, base: str) -> None:
        super().check(declared, base)
        try:
            Indexed.check(self.cmt_index(), declared, base)
        except ValueError as fault:
            raise ValueError(f"cmt_{fault}") from None

    @model_validator(mode="after")
    def _yields_have_units(self) -> Self:
        if bool(self.cmt_fixing_symbol) != bool(self.cmt_fixing_units):
            raise ValueError("cmt_fixing_units: goes with cmt_fixing_symbol, and is needed by it")
        if self.cmt_fixing_symbol == self.symbol:
            raise ValueError("cmt_fixing_symbol: must be another symbol than the swap's own")
        return self


@family(CmtSwap)
class CmtSwaps(AdjustedSwaps[CmtSwap]):
    def __init__(self, terms: Sequence[CmtSwap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._rates = FloatingRates(inputs, terms[0].reference, terms, self._periods)
        fixings = fixings_of([swap.cmt_index() for swap in terms], inputs)
        swaps = [terms[n] for n, _ in self._periods]
        days = [fixings[n].day_for(period.start) for n, period in self._periods]
        known = [fixings[n].term_rate(d) for (n, _), d in zip(self._periods, days, strict=True)]
        self._fixed, self._years = column(known), inputs.years(days)
        late = column(day < inputs.today for day in days) * np.isnan(self._fixed)
        self.estimated = self._rates.estimated | (self._flows.total(late)[:, 0] > 0)
        self._cmt_accruals = self._shares * column(
            year_fraction(period.start, period.end, terms[n].cmt_day_count)
            for n, period in self._periods
        )
        self._frequency = column(swap.cmt_frequency for swap in swaps)
        self._coupons = column(swap.cmt_years for swap in swaps) * self._frequency
        self._correlation = column(swap.correlation for swap in swaps)
        self._floating_volatility = column(swap.floating_volatility for swap in swaps)

        # Each period's bond has a run of dates: its issue, and then its coupons.
        dates = [
            add_months(max(period.start, inputs.today), months)
            for swap, (_, period) in zip(swaps, self._periods, strict=True)
            for months in range(0, 12 * swap.cmt_years + 1, 12 // swap.cmt_frequency)
        ]
        self._discount = inputs.discount(terms[0].cmt_curve, dates)
        self._ends = np.cumsum(self._coupons[:, 0] + 1).astype(np.int64) - 1
        self._issues = self._ends - self._coupons[:, 0].astype(np.int64)

    def per_unit(self, quotes: Quotes, volatility: Numbers) -> Numbers:
        """Eq. 5.26, with the expected yield of eq. 5.25.

        That is `y + t Y σ (Y σ G''/(2 |G'|) - ρ F σ' τ / (1 + f τ))`, for the forward yield `y`
        that is set in `t` years, and the floating rate `f` with the volatility `σ'`. `Y` and `F`
        are those rates plus the shift, and `G` is the bond's price as a function of its yield.
        """
        rates, term = self._rates.rates(quotes), self._rates.fractions
        yields, sigma = self._yields(quotes), self._flows.each(volatility)
        other = np.where(np.isnan(self._floating_volatility), sigma, self._floating_volatility)
        timing = self._correlation * (rates + self._shift) * other * term / (1 + rates * term)
        moves = (yields + self._shift) * sigma
        expected = yields + self._years * moves * (moves * self._convexity(yields) / 2 - timing)
        net = expected * self._cmt_accruals - (rates + self._margins) * self._accruals
        return self._flows.value(quotes, net)

    def unfit(self, quotes: Quotes) -> Flags:
        return np.asarray((self._yields(quotes) <= -self._shift) & (self._years > 0))

    def _yields(self, quotes: Quotes) -> Numbers:
        """Each period's fixing, or else the forward par yield of eq. 5.23."""
        discount = self._discount(quotes)
        at_issue = discount[self._issues]
        annuity = (np.add.reduceat(discount, self._issues) - at_issue) / self._frequency
        forward = (at_issue - discount[self._ends]) / annuity
        return np.where(np.isnan(self._fixed), forward, self._fixed)

    def _convexity(self, yields: Numbers) -> Numbers:
        """`G''/|G'|` of eq. 5.24. At par it is `2 Σ k vᵏ⁺¹ / (m Σ vᵏ)`, with `v = 1/(1 + y/m)`."""
        v = 1 / (1 + yields / self._frequency)
        power, annuity, weighted = np.ones_like(v), np.zeros_like(v), np.zeros_like(v)
        for coupon in range(1, int(self._coupons.max(initial=0)) + 1):
            power *= v * (coupon <= self._coupons)
            annuity += power
            weighted += coupon * power
        return np.asarray(2 * v * weighted / (self._frequency * annuity))
