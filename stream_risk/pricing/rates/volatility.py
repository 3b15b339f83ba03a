"""The volatility of a rate, for an instrument whose own price implies a spread or a basis."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Flags, Numbers
from stream_risk.pricing.family import Derived, column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.optionality import MAX_VOLATILITY
from stream_risk.schema.fields import Name
from stream_risk.schema.inputs.instruments import Units

# A lognormal volatility of a rate that is below this must be a normal one.
MIN_LOGNORMAL_VOLATILITY = 0.02

Lognormal = Annotated[float, Field(ge=MIN_LOGNORMAL_VOLATILITY, le=MAX_VOLATILITY)]


class WithVolatility(Derived):
    """Terms that need the lognormal volatility of a rate plus `shift`."""

    SHARED: ClassVar[tuple[str, ...]] = ("volatility_symbol", "volatility_units")

    volatility: Lognormal | None = None
    volatility_symbol: Name | None = None
    volatility_units: Units | None = None
    shift: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def references(self) -> list[str]:
        return super().references() + ([self.volatility_symbol] if self.volatility_symbol else [])

    @model_validator(mode="after")
    def _one_volatility(self) -> Self:
        if bool(self.volatility) == bool(self.volatility_symbol):
            raise ValueError("volatility: give either it or volatility_symbol")
        if bool(self.volatility_symbol) != bool(self.volatility_units):
            raise ValueError("volatility_units: goes with volatility_symbol, and is needed by it")
        return self


class RateVolatility:
    """The volatilities of a block's instruments."""

    def __init__(self, terms: Sequence[WithVolatility], inputs: Inputs) -> None:
        """Take the constants in `terms`, or a reader of their symbol from `inputs`."""
        symbol, percent = terms[0].volatility_symbol, terms[0].volatility_units == "percent"
        self._quoted = inputs.implied_volatility(symbol, percent) if symbol else None
        self._given = column(one.volatility or 1.0 for one in terms)
        self.is_constant, self.shift = not symbol, column(one.shift for one in terms)

    def at(self, quotes: Quotes) -> Numbers:
        """Yearly fractions on `quotes`, with a row per instrument."""
        return self._given * self._quoted(quotes) if self._quoted else self._given

    def in_wrong_units(self, quotes: Quotes) -> Flags:
        """Whether each is too low or too high on `quotes` to be a lognormal one."""
        level = self.at(quotes)
        return np.asarray((level < MIN_LOGNORMAL_VOLATILITY) | (level > MAX_VOLATILITY))
