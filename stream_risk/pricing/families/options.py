"""Options on stocks, FX pairs and futures (Mina and Xiao 2001, §5.4)."""

from collections.abc import Sequence
from copy import copy
from typing import ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field

from stream_risk.kernels.arrays import Flags, Ints, Numbers
from stream_risk.pricing.families.american import EarlyExercise
from stream_risk.pricing.families.forwards import Carry, OnSpot, Strike
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.optionality import OptionBlock, OptionTerms, root_years
from stream_risk.schema.inputs.instruments import Multiplier

# Deep in the money, every low volatility gives the payoff. A price that is rounded up from it would
# imply the volatility at which exercise stops paying, which follows the spot and not the market.
_AMERICAN_RESOLUTION = 0.002


class OptionOnSpot(OnSpot, OptionTerms):
    right: Literal["call", "put"]
    strike: Strike
    multiplier: Multiplier

    @property
    def size(self) -> float:
        return self.multiplier

    @property
    def principal(self) -> float:
        return self.strike


T = TypeVar("T", bound=OptionOnSpot)


class SpotOptions(OptionBlock[T]):
    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._carry = Carry(terms, inputs)
        self._root_years = root_years(terms, [option.expiry for option in terms], inputs.today)
        self._strike = column(option.strike for option in terms)
        self._sign = column(1 if option.right == "call" else -1 for option in terms)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        """A lognormal volatility gives no time value on a price that is not positive.

        One beyond `MAX_VOLATILITY` comes from quotes in the wrong units.
        """
        unfit = self._carry.prepaid(quotes) <= 0
        return np.asarray((unfit | self.in_wrong_units(quotes)) & (self._root_years > 0))


class Option(OptionOnSpot):
    SHARED: ClassVar[tuple[str, ...]] = (*OnSpot.SHARED, "exercise")

    type: Literal["option"]
    exercise: Literal["european", "american"] = Field(
        "european", exclude_if=lambda style: style == "european"
    )


@family(Option)
class Options(SpotOptions[Option]):
    def __init__(self, terms: Sequence[Option], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._early, self.divisible = None, terms[0].exercise == "european"
        if not self.divisible:
            parts = self._carry, self._strike, self._sign, self._deviation
            self.costly = self._early = EarlyExercise(terms, inputs, *parts)
            self.resolution = _AMERICAN_RESOLUTION

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`±(A Φ(±d₁) - K D(T) Φ(±d₂))`, where `A` is `Carry.prepaid` and a put takes the minus.

        This is eq. 5.38 for a stock or an FX pair, and eq. 5.43 for a future. An American option
        adds the premium of `EarlyExercise`.
        """
        if self._early:
            return self._early.value(quotes, parameter)
        return self.black(
            quotes,
            parameter,
            self._carry.prepaid(quotes),
            self._strike,
            self._carry.discount(quotes),
        )

    def only(self, rows: Ints) -> Self:
        part = copy(self)
        part._carry, part._root_years = self._carry.only(rows), self._root_years[rows]
        part._strike, part._sign = self._strike[rows], self._sign[rows]
        return part

    def envelope(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`A + K D (1 + 0.4 σ√T)`, since `Φ` is at most 1 and `φ` is under 0.4."""
        prepaid, discount = self._carry.prepaid(quotes), self._carry.discount(quotes)
        deviation = self._deviation(quotes, parameter, prepaid / discount)
        return np.asarray(prepaid + self._strike * discount * (1 + 0.4 * deviation))

    def _deviation(self, quotes: Quotes, parameter: Numbers, forward: Numbers) -> Numbers:
        place = self._root_years**2, forward, self._strike
        return self.volatility(quotes, parameter, *place) * self._root_years
