"""What all options share: a volatility that is given, shared, or implied by their own prices."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, model_validator

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.market.dates import year_fraction
from stream_risk.models.black import black
from stream_risk.pricing.family import Block, Derived, column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.schema.fields import Name
from stream_risk.schema.inputs.grids import VolatilitySurface
from stream_risk.schema.inputs.instruments import Lookup, Units

MAX_VOLATILITY = 5.0

# The lowest, the likeliest and the highest ratio of an option's volatility to a shared one.
_RATIOS = 1e-3, 1.0, 30.0


def _plausible(volatility: float) -> float:
    if not 0 < volatility <= MAX_VOLATILITY:
        raise ValueError("must be a positive fraction up to 5, such as 0.25 for 25%")
    return volatility


class OptionTerms(Derived):
    """An option's volatility.

    Its own prices imply it. If a symbol or a surface gives it, they imply the ratio to that.
    """

    FACTOR: ClassVar[Literal["spread", "volatility", "basis"]] = "volatility"

    volatility: Annotated[float, AfterValidator(_plausible)] | None = None
    volatility_symbol: Name | None = None
    volatility_units: Units | None = None
    volatility_surface: Name | None = None
    volatility_day_count: Literal["ACT/365F", "ACT/360", "30/360"] = "ACT/365F"

    @property
    def parameter(self) -> float | None:
        return 1.0 if self.shares_factor else self.volatility

    @property
    def shares_factor(self) -> bool:
        return bool(self.volatility_symbol or self.volatility_surface)

    def block_key(self) -> tuple[object, ...]:
        shared = self.volatility_symbol, self.volatility_units, self.volatility_surface
        return *super().block_key(), *shared

    def references(self) -> list[str]:
        shared = self.volatility_symbol or self.volatility_surface
        return super().references() + ([shared] if shared else [])

    def check(self, declared: Lookup, base: str) -> None:
        if (name := self.volatility_surface) and not isinstance(declared(name), VolatilitySurface):
            raise ValueError(f"volatility_surface: {name} is not a declared one; declare it first")
        super().check(declared, base)

    def years_to(self, day: date, today: date) -> float:
        """The years from `today` to `day` by the volatility's day count; 0 if it has passed."""
        return max(year_fraction(today, day, self.volatility_day_count), 0.0)

    @model_validator(mode="after")
    def _one_volatility(self) -> Self:
        if self.volatility and self.volatility_symbol:
            raise ValueError("volatility: give it or volatility_symbol, not both")
        if self.volatility_surface and (self.volatility or self.volatility_symbol):
            raise ValueError("volatility_surface: give it, volatility or volatility_symbol alone")
        if bool(self.volatility_symbol) != bool(self.volatility_units):
            raise ValueError("volatility_units: goes with volatility_symbol, and is needed by it")
        return self


T = TypeVar("T", bound=OptionTerms)


class OptionBlock(Block[T]):
    CALIBRATION = 1e-4, 0.3, MAX_VOLATILITY

    _root_years: Floats
    _sign: Floats
    """1 for a call and -1 for a put."""

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        symbol, percent = terms[0].volatility_symbol, terms[0].volatility_units == "percent"
        self._implied = inputs.implied_volatility(symbol, percent) if symbol else None
        self._surface = inputs.surface(name) if (name := terms[0].volatility_surface) else None
        if terms[0].shares_factor:
            self.calibration = _RATIOS

    def black(
        self,
        quotes: Quotes,
        parameter: Numbers,
        prepaid: Numbers,
        strike: Floats,
        discount: Numbers,
    ) -> Numbers:
        """Value options on an asset by `models.black`, at their `_root_years` and `_sign`.

        Args:
            quotes, parameter: As in `value`.
            prepaid: Today's value of the asset delivered at expiry.
            strike: What is paid for it then.
            discount: The discount factor to that payment.

        Returns:
            Present values, of shape (options, scenarios).
        """
        forward = prepaid / discount if self._surface else prepaid
        volatility = self.volatility(quotes, parameter, self._root_years**2, forward, strike)
        return black(prepaid, strike * discount, volatility * self._root_years, self._sign)

    def in_wrong_units(self, quotes: Quotes) -> bool:
        """Whether the shared volatility in `quotes` is so high that it must be a percentage."""
        if self._surface and self._surface.terms.units == "fraction":
            return bool(quotes.prices(self._surface.nodes).min() > MAX_VOLATILITY)
        return bool(self._implied and self._implied(quotes).min() > MAX_VOLATILITY)

    def volatility(
        self, quotes: Quotes, parameter: Numbers, years: Floats, forward: Numbers, strike: Numbers
    ) -> Numbers:
        """Find each option's volatility in each scenario.

        Args:
            quotes: The scenarios.
            parameter: Each option's own volatility, or the ratio of that to a shared one.
            years, forward, strike: Its place on a surface.

        Returns:
            Yearly fractions, of shape (options, scenarios), or (options, 1) if they never move.
        """
        if self._surface:
            levels = quotes.prices(self._surface.nodes)
            return np.asarray(parameter * self._surface.volatility(levels, years, forward, strike))
        return parameter * self._implied(quotes) if self._implied else parameter


def root_years(terms: Sequence[OptionTerms], expiries: Sequence[date], today: date) -> Floats:
    """Find `√T`, which turns a yearly volatility into a standard deviation at expiry.

    Args:
        terms: The options, for their day counts.
        expiries: The date on which each expires.
        today: The valuation date.

    Returns:
        Square roots of years, of shape (options, 1); 0 once an option has expired.
    """
    return np.sqrt(column(t.years_to(day, today) for t, day in zip(terms, expiries, strict=True)))
