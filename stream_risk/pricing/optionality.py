"""What all options share: a volatility that is given, quoted by a symbol, or calibrated."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, model_validator

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.market.dates import year_fraction
from stream_risk.pricing.family import Block, Derived, column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.schema.fields import Name
from stream_risk.schema.instruments import Units

MAX_VOLATILITY = 5.0


def _plausible(volatility: float) -> float:
    if not 0 < volatility <= MAX_VOLATILITY:
        raise ValueError("must be a positive fraction up to 5, such as 0.25 for 25%")
    return volatility


class OptionTerms(Derived):
    """An option's volatility. If neither it nor its symbol is given, its own close implies it."""

    volatility: Annotated[float, AfterValidator(_plausible)] | None = None
    volatility_symbol: Name | None = None
    volatility_units: Units | None = None
    volatility_day_count: Literal["ACT/365F", "ACT/360", "30/360"] = "ACT/365F"

    @property
    def parameter(self) -> float | None:
        return 0.0 if self.volatility_symbol else self.volatility

    def block_key(self) -> tuple[object, ...]:
        return *super().block_key(), self.volatility_symbol, self.volatility_units

    def references(self) -> list[str]:
        return super().references() + [self.volatility_symbol or ""] * bool(self.volatility_symbol)

    def years_to(self, day: date, today: date) -> float:
        """The years from `today` to `day` by the volatility's day count; 0 if it has passed."""
        return max(year_fraction(today, day, self.volatility_day_count), 0.0)

    @model_validator(mode="after")
    def _one_volatility(self) -> Self:
        if self.volatility and self.volatility_symbol:
            raise ValueError("volatility: give it or volatility_symbol, not both")
        if bool(self.volatility_symbol) != bool(self.volatility_units):
            raise ValueError("volatility_units: goes with volatility_symbol, and is needed by it")
        return self


T = TypeVar("T", bound=OptionTerms)


class OptionBlock(Block[T]):
    CALIBRATION = 1e-4, 0.3, MAX_VOLATILITY

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        symbol, percent = terms[0].volatility_symbol, terms[0].volatility_units == "percent"
        self._implied = inputs.implied_volatility(symbol, percent) if symbol else None

    def volatility(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Find each option's volatility in each scenario.

        Args:
            quotes: The scenarios.
            parameter: The given or calibrated volatilities, of shape (options, 1). They are 0 if a
                symbol quotes the volatility.

        Returns:
            Yearly fractions, of shape (options, scenarios), or (options, 1) with no such symbol.
        """
        return parameter + self._implied(quotes) if self._implied else parameter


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
