"""Caps, floors and European swaptions, with a lognormal or a normal volatility."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Flags, Floats, Numbers
from stream_risk.models.black import bachelier, black
from stream_risk.pricing.families.swaps import (
    PeriodicContract,
    SwapLegs,
    SwapTerms,
    floating_periods,
)
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import STEP, Inputs, Quotes
from stream_risk.pricing.legs import Rate
from stream_risk.pricing.optionality import MAX_VOLATILITY, OptionBlock, OptionTerms, root_years
from stream_risk.pricing.rates.floating import FloatingRates
from stream_risk.pricing.rates.setting import Setting
from stream_risk.pricing.rates.volatility import MIN_LOGNORMAL_VOLATILITY
from stream_risk.schema.fields import Day

# 1,000 basis points a year. A normal volatility above this is in the wrong units.
MAX_NORMAL_VOLATILITY = 0.1


class RateOption(OptionTerms):
    """An option on an interest rate. A lognormal volatility is that of the rate plus `shift`."""

    SHARED: ClassVar[tuple[str, ...]] = ("volatility_model",)

    volatility_model: Literal["lognormal", "normal"] = "lognormal"
    shift: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def check_model(self, field: str, strike: float) -> None:
        """Raise ValueError unless the model can value the `strike`, which is in `field`."""
        if self.volatility_model == "lognormal":
            if strike + self.shift <= 0:
                raise ValueError(
                    f"{field}: Black's model needs it to be positive, so give a larger shift, "
                    'or the volatility_model "normal"'
                )
        elif self.shift:
            raise ValueError("shift: has no meaning with a normal volatility")
        elif (self.volatility or 0.0) > MAX_NORMAL_VOLATILITY:
            raise ValueError(
                "volatility: write a normal one as a fraction, such as 0.0055 for 55 basis points"
            )


class Cap(PeriodicContract, RateOption):
    type: Literal["cap"]
    strike: Rate

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        self.check_model("strike", self.strike)
        return self


class Floor(Cap):
    type: Literal["floor"]  # type: ignore[assignment]


class Swaption(SwapTerms, RateOption):
    """It expires on `expiry`; book the swap if it is exercised."""

    type: Literal["swaption"]
    right: Literal["payer", "receiver"]
    expiry: Day

    @property
    def last_date(self) -> date:
        return self.expiry

    @model_validator(mode="after")
    def _expires_first(self) -> Self:
        self.check_model("fixed_rate", self.fixed_rate)
        if self.expiry > self.start:
            raise ValueError(f"expiry: {self.expiry} is after the swap's start, {self.start}")
        return self


T = TypeVar("T", bound=RateOption)


class RateOptionBlock(OptionBlock[T]):
    """Options that each consist of one or more calls or puts on a rate, with a row for each."""

    _strike: Floats
    _shift: Floats

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._is_normal = terms[0].volatility_model == "normal"
        if self._is_normal and not terms[0].shares_factor:
            self.calibration = 1e-6, 0.01, MAX_NORMAL_VOLATILITY

    def _volatility(self, quotes: Quotes, parameter: Numbers, forward: Numbers) -> Numbers:
        """Each row's volatility. On a surface, a ratio is that of the shifted rates."""
        place = self._root_years**2, forward + self._shift, self._strike + self._shift
        return self.volatility(quotes, parameter, *place)

    def _worth(self, forward: Numbers, volatility: Numbers) -> Numbers:
        """The value of each row before discounting, per unit of notional and year."""
        formula, deviation = bachelier if self._is_normal else black, volatility * self._root_years
        return formula(forward + self._shift, self._strike + self._shift, deviation, self._sign)

    def _delta(self, forward: Numbers, volatility: Numbers) -> Numbers:
        """The derivative of `_worth` by the forward rate."""
        return np.asarray(self._worth(forward + 1j * STEP, volatility).imag / STEP)

    def _unfit(self, forward: Numbers, volatility: Numbers) -> Flags:
        """The rows that have time left, and a time value that the model cannot give."""
        beyond = volatility > MAX_NORMAL_VOLATILITY
        if not self._is_normal:
            absurd = (volatility < MIN_LOGNORMAL_VOLATILITY) | (volatility > MAX_VOLATILITY)
            beyond = (forward <= -self._shift) | absurd
        return np.asarray(beyond & (self._root_years > 0))


@family(Cap, Floor)
class Caps(RateOptionBlock[Cap]):
    def __init__(self, terms: Sequence[Cap], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        periods, self._flows = floating_periods(terms, inputs)
        self._rates = FloatingRates(inputs, terms[0].reference, terms, periods)
        self.estimated = self._rates.estimated
        caplets = [terms[owner] for owner in self._rates.owners]
        self._root_years = np.sqrt(
            column(
                _variance_years(cap, setting, inputs.today)
                for cap, setting in zip(caplets, self._rates.settings, strict=True)
            )
        )
        self._shift = column(cap.shift for cap in caplets)
        self._strike = column(cap.strike for cap in caplets)
        self._sign = column(1 if cap.type == "cap" else -1 for cap in caplets)
        self._notional = column(cap.notional for cap in terms)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N Σᵢ τᵢ D(tᵢ) black(fᵢ + shift, K + shift, σ√Tᵢ)`, with eq. 5.43 for each period.

        Period `i` has the rate `fᵢ`, which is set at `Tᵢ`, lasts `τᵢ` years and is paid at `tᵢ`. A
        cap is made of calls, and a floor of puts. A normal volatility takes Bachelier's formula.
        """
        worth = self._worth(*self._state(quotes, parameter))
        return self._notional * self._flows.value(quotes, self._rates.fractions * worth)

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`-N Δ`, where `Δ` is the mean of the periods' deltas with the weights `τᵢ D(tᵢ)`.

        So a cap less a floor at the same strike has the exposure of the swap that it equals.
        """
        years, deltas = self._rates.fractions, self._delta(*self._state(quotes, parameter))
        annuity = np.maximum(self._flows.value(quotes, years), 1e-200)
        return np.asarray(-self._notional * self._flows.value(quotes, years * deltas) / annuity)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        return self._flows.total(1.0 * self._unfit(*self._state(quotes, parameter))) > 0

    def _state(self, quotes: Quotes, parameter: Numbers) -> tuple[Numbers, Numbers]:
        """Each period's rate and volatility."""
        rates = self._rates.rates(quotes)
        return rates, self._volatility(quotes, self._flows.each(parameter), rates)


def _variance_years(cap: Cap, setting: Setting, today: date) -> float:
    """The years for which a rate still has its full variance.

    A compounded rate is set bit by bit, so its volatility falls linearly to 0 over its period. That
    leaves a third of the period's variance before it starts, and then the cube of what is left.
    """
    before = cap.years_to(setting.first, today)
    if setting.last <= setting.first:
        return before
    whole, left = cap.years_to(setting.last, setting.first), cap.years_to(setting.last, today)
    return before + (left - before) ** 3 / (3 * whole**2) if whole else before


@family(Swaption)
class Swaptions(RateOptionBlock[Swaption]):
    def __init__(self, terms: Sequence[Swaption], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._legs = SwapLegs(terms, inputs)
        self.estimated = self._legs.rates.estimated & [o.expiry >= inputs.today for o in terms]
        self._root_years = root_years(terms, [option.expiry for option in terms], inputs.today)
        self._shift = column(option.shift for option in terms)
        self._strike = column(option.fixed_rate for option in terms)
        self._sign = column(1 if option.right == "payer" else -1 for option in terms)
        self._notional = column(option.notional for option in terms)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N A black(F + shift, K + shift, σ√T)`, which is eq. 5.43 on the swap rate.

        `A` is the fixed leg's annuity, and the forward swap rate `F` is the floating leg's value
        over `A`. A payer swaption is a call, and a receiver a put. A normal volatility takes
        Bachelier's formula.
        """
        annuity, forward = self._swap(quotes)
        worth = self._worth(forward, self._volatility(quotes, parameter, forward))
        return np.asarray(self._notional * annuity * worth)

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`-N Δ`, which is the exposure of the swaps that have the option's delta `Δ` to `F`."""
        forward = self._swap(quotes)[1]
        delta = self._delta(forward, self._volatility(quotes, parameter, forward))
        return np.asarray(-self._notional * delta)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        forward = self._swap(quotes)[1]
        return self._unfit(forward, self._volatility(quotes, parameter, forward))

    def _swap(self, quotes: Quotes) -> tuple[Numbers, Numbers]:
        """The annuity and the forward rate of each option's swap."""
        annuity = self._legs.annuity.value(quotes)
        return annuity, self._legs.floating(quotes) / np.maximum(annuity, 1e-200)
