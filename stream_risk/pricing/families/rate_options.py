"""Caps, floors and European swaptions, by Black's model. A `shift` allows negative rates."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Numbers
from stream_risk.models.black import black
from stream_risk.pricing.families.swaps import RateContract, SwapLegs, SwapTerms
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.legs import Fixings, Floating, FloatingRates, Frequency, Rate
from stream_risk.pricing.optionality import OptionBlock, OptionTerms, root_years
from stream_risk.schema.fields import Day

Shift = Annotated[float, Field(ge=0, lt=1)]


def _check_strike(field: str, strike: float, shift: float) -> None:
    if strike + shift <= 0:
        raise ValueError(f"{field}: Black's model needs it to be positive, so give a larger shift")


class Cap(RateContract, OptionTerms):
    type: Literal["cap"]
    strike: Rate
    shift: Shift = 0.0
    floating_frequency: Frequency = 4
    fixings: Fixings

    @model_validator(mode="after")
    def _positive_strike(self) -> Self:
        _check_strike("strike", self.strike, self.shift)
        return self


class Floor(Cap):
    type: Literal["floor"]  # type: ignore[assignment]


class Swaption(SwapTerms, OptionTerms):
    """It expires on `expiry`; book the swap if it is exercised."""

    type: Literal["swaption"]
    right: Literal["payer", "receiver"]
    expiry: Day
    shift: Shift = 0.0

    @property
    def last_date(self) -> date:
        return self.expiry

    @model_validator(mode="after")
    def _expires_first(self) -> Self:
        _check_strike("fixed_rate", self.fixed_rate, self.shift)
        if self.expiry > self.start:
            raise ValueError(f"expiry: {self.expiry} is after the swap's start, {self.start}")
        return self


@family(Cap, Floor)
class Caps(OptionBlock[Cap]):
    def __init__(self, terms: Sequence[Cap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        legs = [
            Floating(c.periods(c.floating_frequency, c.floating_day_count), c.fixings)
            for c in terms
        ]
        self._rates = rates = FloatingRates(inputs, terms[0].curve, terms[0].reference_curve, legs)
        self.estimated = rates.estimated
        caplets = [terms[owner] for owner in rates.owners]
        self._root_years = root_years(caplets, [p.start for p in rates.periods], inputs.today)
        self._shift = column(cap.shift for cap in caplets)
        self._strike = column(cap.strike + cap.shift for cap in caplets)
        self._sign = column(1 if cap.type == "cap" else -1 for cap in caplets)
        self._size = column(cap.notional for cap in caplets) * rates.fractions

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N Σᵢ τᵢ D(tᵢ) black(fᵢ + shift, K + shift, σ√Tᵢ)`, with eq. 5.43 for each period.

        Period `i` has the rate `fᵢ`, which is set at `Tᵢ`, lasts `τᵢ` years and is paid at `tᵢ`. A
        cap is made of calls, and a floor of puts.
        """
        flows, forward = self._rates.flows, self._rates.rates(quotes) + self._shift
        deviation = flows.each(self.volatility(quotes, parameter)) * self._root_years
        return flows.value(quotes, self._size * black(forward, self._strike, deviation, self._sign))


@family(Swaption)
class Swaptions(OptionBlock[Swaption]):
    def __init__(self, terms: Sequence[Swaption], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._legs = SwapLegs(terms, inputs)
        self._root_years = root_years(terms, [option.expiry for option in terms], inputs.today)
        self._shift = column(option.shift for option in terms)
        self._strike = column(option.fixed_rate + option.shift for option in terms)
        self._sign = column(1 if option.right == "payer" else -1 for option in terms)
        self._notional = column(option.notional for option in terms)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N A black(F + shift, K + shift, σ√T)`, which is eq. 5.43 on the swap rate.

        `A` is the fixed leg's annuity, and the forward swap rate `F` is the floating leg's value
        over `A`. A payer swaption is a call, and a receiver a put.
        """
        annuity = self._legs.annuity.value(quotes)
        forward = self._legs.floating(quotes) / np.maximum(annuity, 1e-200) + self._shift
        deviation = self.volatility(quotes, parameter) * self._root_years
        return np.asarray(
            self._notional * annuity * black(forward, self._strike, deviation, self._sign)
        )
