"""The value of an `option` that may be exercised on any day.

As for a European option, it is the spot price less the present value of its cash dividends that is
lognormal. Rates follow their curves through the option's life.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.curves import ZeroCurve
from stream_risk.market.dates import ordinals
from stream_risk.models.black import black
from stream_risk.pricing.families.forwards import Carry, OnSpot, Payout
from stream_risk.pricing.family import column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.numerical import early_exercise
from stream_risk.pricing.numerical.early_exercise import Cases, Dates
from stream_risk.pricing.numerical.grid import Costly, Split
from stream_risk.pricing.numerical.lattice import Lattice

# Prices come from the first of these, and the ladders of the grid from the second.
_FINE, _FINE_STEPS = Lattice.brownian(75, 1 / 16), 64
_COARSE, _COARSE_STEPS = Lattice.brownian(24, 1 / 4), 8
# The gaps between ladders: in the logarithm of the volatility, and in a yearly rate.
_VOLATILITY_GAP, _RATE_GAP = 0.25, 0.005
_TINY = 1e-12


class _Holding(NamedTuple):
    """Options that are held to expiry. Each array has a row per option."""

    european: Numbers
    payoff: Numbers
    """From exercise today."""
    received: Numbers
    """Today's value of what is received at expiry; 0 if there is no time value to be had."""
    deviation: Numbers
    start: Numbers

    def worth(self, premium: Numbers) -> Numbers:
        """The better of exercising and holding, given the `premium` as a share of `received`."""
        held = self.european + self.received * np.where(premium.real > 0, premium, 0)
        return np.where(self.payoff.real > held.real, self.payoff, held)


class _Growth:
    """`ln(D(t) / D(T))` at some shares `t` of each option's life, for a curve or a constant."""

    def __init__(
        self, curve: ZeroCurve | None, rates: Floats, expiries: Ints, times: Floats
    ) -> None:
        self._curve = curve
        self._constant = (rates * (1 - times))[..., None]
        if self._curve:
            years = times * self._curve.times_to(expiries)
            exponents = self._curve.exponents_at(years.ravel()).reshape(*times.shape, -1)
            self._exponents = exponents[-1] - exponents
            left = (1 - times) * np.gradient(times, axis=0) * (times < 1)
            scale = (left * (1 - times)).sum(axis=0) * np.maximum(years[-1], _TINY)
            self._fit = np.einsum("ij,ijk->jk", left / scale, self._exponents)

    def at(self, quotes: Quotes) -> Numbers:
        """Of shape (moments, options, scenarios)."""
        if not self._curve:
            return self._constant
        return np.asarray(self._constant + self._exponents @ quotes.zeros(self._curve))

    def rate(self, quotes: Quotes) -> Floats:
        """The flat rate that fits the curve best, of shape (options, scenarios); 0 for no curve."""
        if not self._curve:
            return np.zeros((self._constant.shape[1], 1))
        return np.asarray(self._fit @ quotes.zeros(self._curve))


class _Life:
    """The moments of each option's life, with its rates and dividends at them."""

    def __init__(
        self, terms: Sequence[OnSpot], inputs: Inputs, dividends: list[Payout], steps: int
    ) -> None:
        first, today = terms[0], inputs.today.toordinal()
        expiries = ordinals([option.expiry for option in terms])
        ahead: list[dict[float, float]] = [{} for _ in terms]
        for row, day, amount in dividends:
            if day > inputs.today:
                share = (day.toordinal() - today) / float(expiries[row] - today)
                ahead[row][share] = ahead[row].get(share, 0.0) + amount
        self.dates = early_exercise.side_by_side(steps, [tuple(own) for own in ahead])
        times = self.dates.times
        self.dividends = np.zeros(times.shape)
        """Each is at the last moment at which the underlying still has it."""
        for row, own in enumerate(ahead):
            if own:
                self.dividends[np.searchsorted(times[:, row], list(own)), row] = list(own.values())

        years = inputs.years(expiries)[:, 0]
        curve, foreign = (
            inputs.valuation.curves.get(name or "") for name in (first.curve, first.foreign_curve)
        )
        self.years = curve.times_to(expiries) if curve else years
        earned = (first.foreign_rate or 0.0) * years
        earned = earned + column(option.dividend_yield for option in terms)[:, 0] * self.years
        self.interest = _Growth(curve, (first.rate or 0.0) * years, expiries, times)
        self.income = _Growth(foreign, earned, expiries, times)


class EarlyExercise(Costly):
    """The coordinates are moneyness, volatility, the interest rate and the foreign rate."""

    RUNGS, COST = 10, 1

    def __init__(
        self,
        terms: Sequence[OnSpot],
        inputs: Inputs,
        carry: Carry,
        strike: Floats,
        sign: Floats,
        deviation: Callable[[Quotes, Numbers, Numbers], Numbers],
    ) -> None:
        """Take what the block of options has prepared.

        Args:
            terms, inputs: As for the block.
            carry: Its underlyings and rates.
            strike, sign: Of shape (options, 1). The sign is 1 for a call and -1 for a put.
            deviation: Gives `σ√T` from the quotes, the parameter and the forward price.
        """
        self._terms, self._inputs, self._carry = terms, inputs, carry
        self._strike, self._sign, self._deviation = strike, sign, deviation
        # A put is exercised after a dividend that is about to leave the price, and a call before.
        self._leaving = np.zeros(strike.shape)
        for row, day, amount in carry.dividends:
            self._leaving[row] += amount * (day <= inputs.today and sign[row, 0] < 0)

    @cached_property
    def _fine(self) -> _Life:
        return _Life(self._terms, self._inputs, self._carry.dividends, _FINE_STEPS)

    @cached_property
    def _coarse(self) -> _Life:
        return _Life(self._terms, self._inputs, self._carry.dividends, _COARSE_STEPS)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """The European value plus the premium of `early_exercise`, or the payoff if that is more.

        Args:
            quotes, parameter: As in `Block.value`.
        """
        life, wanted = self._fine, quotes.wanted
        holding = _Holding(*map(wanted, self._holding(quotes, parameter)))
        growth = wanted(life.interest.at(quotes)), wanted(life.income.at(quotes))
        sides = self._sides(life, slice(None), *growth)
        state = holding.deviation, holding.start
        return holding.worth(early_exercise.premium(_FINE, life.dates, *sides, *state))

    def split(self, quotes: Quotes, parameter: Floats) -> Split:
        life, holding = self._coarse, self._holding(quotes, parameter)
        coordinates = [
            holding.start / _COARSE.spacing,
            np.log(np.fmax(holding.deviation, _TINY)) / _VOLATILITY_GAP,
            life.interest.rate(quotes) / _RATE_GAP,
            life.income.rate(quotes) / _RATE_GAP,
        ]
        return Split(coordinates, holding.worth)

    def ladders(
        self, today: Quotes, parameter: Floats, rows: Ints, middles: Floats, shifts: Floats
    ) -> Floats:
        life, deviation = self._coarse, self._holding(today, parameter).deviation[rows, 0]
        dates = Dates(*(array[:, rows] for array in life.dates))
        to_expiry = _RATE_GAP * life.years[rows]
        interest, income = (
            growth.at(today)[:, rows] + (shift * to_expiry * (1 - dates.times))[..., None]
            for growth, shift in ((life.interest, shifts[1]), (life.income, shifts[2]))
        )
        received, given = self._sides(life, rows, interest, income)
        deviation = deviation * np.exp(_VOLATILITY_GAP * shifts[0])
        cases = Cases(*dates, received[..., 0], given[..., 0], deviation, middles)
        margin = len(_COARSE.states) // 2 - self.RUNGS - 1
        return early_exercise.premiums(_COARSE, cases)[:, margin:-margin]

    def _holding(self, quotes: Quotes, parameter: Numbers) -> _Holding:
        sign, strike = self._sign, self._strike
        asset, discount = self._carry.prepaid(quotes), self._carry.discount(quotes)
        cash = strike * discount
        deviation = self._deviation(quotes, parameter, asset / discount)
        european = black(asset, cash, deviation, sign)
        payoff = sign * (self._carry.spot(quotes) - (strike + self._leaving))
        start = np.log(cash / asset) * (sign / deviation) - deviation / 2
        received, live = np.where(sign > 0, asset, cash), np.isfinite(start)
        if not live.all():
            start, received = np.where(live, start, 0), np.where(live, received, 0)
        return _Holding(european, payoff, received, deviation, start)

    def _sides(
        self, life: _Life, rows: Ints | slice, interest: Numbers, income: Numbers
    ) -> tuple[Numbers, Numbers]:
        """`α` and `β`. The dividends that are still to come count against the strike."""
        cash = np.exp(interest)
        asset = cash if self._carry.is_future else np.exp(income)
        if life.dividends.any():
            coming = np.cumsum((life.dividends[:, rows, None] * cash)[::-1], axis=0)[::-1]
            cash = cash - coming / self._strike[rows]
        is_call = self._sign[rows] > 0
        return np.where(is_call, asset, cash), np.where(is_call, cash, asset)
