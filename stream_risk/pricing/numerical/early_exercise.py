"""What the right to exercise early adds to a European option, for a lognormal underlying.

Every option is put in one form. Time `t` runs from 0 to 1 at expiry, `y` is a standard Brownian
motion, and exercise is worth `α(t) - β(t) exp(s y + s² (1 - t) / 2)` in today's money. Here `s` is
`σ√T`, and `α` and `β` are what is received and what is given up, each as a share of its value at
expiry. A call is a put on cash, with the underlying as the unit of account.

Nothing is assumed of the region of exercise, so it may have two boundaries, as it can with negative
rates, or exist only on the eve of a dividend.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from stream_risk.kernels.arrays import Flags, Floats, Numbers
from stream_risk.pricing.numerical.lattice import Lattice, cubic

# This many cases at a time fit the cache.
_AT_ONCE = 256
_LARGEST_EXPONENT = 200.0
# Equal steps in the first of these are shorter near both ends in the second.
_EVEN = np.linspace(0, 1, 1025)
_CLOCK = betainc(1.5, 1.5, _EVEN)
# Row `i` has the coefficients of the weight of the `i`th of four states in a spline through them.
_SPLINE = np.hstack(cubic(np.eye(4)))


class Dates(NamedTuple):
    """The moments at which exercise is weighed, from today to expiry, along the first axis."""

    times: Floats
    """An ex-date comes twice: with its dividend, and then without."""
    carried: Floats
    """The share of each moment's gain from exercise that also counts for the step before it."""


@lru_cache(maxsize=4096)
def _dates(steps: int, ex_dates: tuple[float, ...]) -> Dates:
    """Divide an option's life into steps, which are shortest near today and near expiry.

    Exercise on given dates alone would be worth too little, by an error in proportion to the step.
    So the gain from exercise is taken as a rate, and integrated by the trapezoid rule.

    Args:
        steps: Their number if there are no dividends.
        ex_dates: Distinct shares of the time to expiry, in order, above 0 and up to 1.

    Returns:
        Arrays of shape (moments,).
    """
    times, carried = [], []
    for start, end in pairwise([0.0, *ex_dates, 1.0]):
        first, last = np.interp([start, end], _CLOCK, _EVEN)
        own = np.interp(np.linspace(first, last, ceil(steps * (last - first)) + 1), _EVEN, _CLOCK)
        own[0], own[-1] = start, end
        lengths, shares = np.diff(own), np.zeros(len(own))
        shares[1:-1] = lengths[:-1] / lengths[1:]
        shares[-2:-1] /= 2  # the step after it starts with no rate, so its gain is a whole step's
        times.append(own)
        carried.append(shares)
    return Dates(np.concatenate(times), np.concatenate(carried))


def side_by_side(steps: int, ex_dates: Sequence[tuple[float, ...]]) -> Dates:
    """Lay out the lives of some options, each with its own `ex_dates`, in about `steps` steps.

    Returns:
        Arrays of shape (moments, options), padded with the expiry.
    """
    dates = [_dates(steps, own) for own in ex_dates]
    shape = max(len(own.times) for own in dates), len(dates)
    joined = Dates(np.ones(shape), np.zeros(shape))
    for option, (times, carried) in enumerate(dates):
        joined.times[: len(times), option], joined.carried[: len(times), option] = times, carried
    return joined


class Cases(NamedTuple):
    """Options to value. The last axis of each array is the case, and any other is the moment."""

    times: Floats
    carried: Floats
    received: Floats
    """`α`"""
    given: Floats
    """`β`"""
    deviation: Floats
    """`s`"""
    centre: Floats
    """The `y` of the lattice's middle state, as a whole number of its spacings."""

    def parts(self) -> list[tuple[Numbers, "Cases"]]:
        """Those in which early exercise can pay, a few at a time, each after its places."""
        pays = ((self.received > 1) | (self.given < 1)).any(axis=0) & (self.deviation > 0)
        places = np.flatnonzero(pays & np.isfinite(self.centre))
        chunks = (places[start : start + _AT_ONCE] for start in range(0, len(places), _AT_ONCE))
        return [(own, Cases(*(array[..., own] for array in self))) for own in chunks]


def premiums(lattice: Lattice, cases: Cases) -> Floats:
    """Value the right to exercise after today and before expiry, in every state.

    Args:
        lattice: A Brownian one. States within three units of its ends are not accurate.
        cases: The options.

    Returns:
        Shares of today's value of what is received at expiry, of shape (cases, states).
    """
    found = np.zeros((len(cases.centre), len(lattice.states)))
    for places, part in cases.parts():
        found[places] = _Induction(lattice, part).premiums
    return found


def premium(
    lattice: Lattice,
    dates: Dates,
    received: Numbers,
    given: Numbers,
    deviation: Numbers,
    start: Numbers,
) -> Numbers:
    """Value that right in today's state, for real quotes or for a complex step.

    The states keep their places relative to the strike, so the value is smooth in the spot price.

    Args:
        lattice: A Brownian one.
        dates: Of shape (moments, options).
        received, given: `α` and `β`, which broadcast to (moments, options, scenarios).
        deviation, start: `s` and today's `y`, which broadcast to (options, scenarios).

    Returns:
        Shares as in `premiums`, of shape (options, scenarios).
    """
    inputs = received, given, deviation, start
    real = [a.real[..., :1] if (a.real == a.real[..., :1]).all() else a.real for a in inputs]
    shape = np.broadcast_shapes(*(a.shape[-2:] for a in real))

    def flat(array: Floats) -> Floats:
        return np.broadcast_to(array, array.shape[:-2] + shape).reshape(*array.shape[:-2], -1)

    place = flat(real[3]) / lattice.spacing
    cases = Cases._make([*map(flat, [*(a[..., None] for a in dates), *real[:3]]), np.floor(place)])
    u, powers = (place - cases.centre)[:, None], np.arange(4)
    weights, slopes = u**powers @ _SPLINE.T, (powers[1:] * u ** powers[:-1]) @ _SPLINE.T[1:]
    near = len(lattice.states) // 2 + np.arange(-1, 3)
    is_complex = any(map(np.iscomplexobj, inputs))
    value, by_deviation, by_start = np.zeros((3, len(place)))
    by_received, by_given = np.zeros((2, *cases.times.shape))
    for own, part in cases.parts():
        induction = _Induction(lattice, part)
        value[own] = (induction.premiums[:, near] * weights[own]).sum(axis=1)
        if is_complex:
            by_start[own] = (induction.premiums[:, near] * slopes[own]).sum(axis=1)
            today = np.zeros(induction.premiums.shape)
            today[:, near] = weights[own]
            by_received[:, own], by_given[:, own], by_deviation[own] = induction.slopes(today)
    if not is_complex:
        return value.reshape(shape)
    change = by_received.reshape(-1, *shape) * received.imag
    change = (change + by_given.reshape(-1, *shape) * given.imag).sum(axis=0)
    change = change + by_deviation.reshape(shape) * deviation.imag
    change = change + by_start.reshape(shape) * start.imag / lattice.spacing
    return np.asarray(value.reshape(shape) + 1j * change)


class _Induction:
    """Backward induction. The European value on the same lattice is taken off, with its error."""

    def __init__(self, lattice: Lattice, cases: Cases) -> None:
        self._lattice, self._cases, s = lattice, cases, cases.deviation
        self._lengths, middle = np.diff(cases.times, axis=0), cases.centre * lattice.spacing
        self._y = middle[:, None] + lattice.states
        self._shape = _exp(s[:, None] * lattice.states)
        self._level = _exp(s * middle + s * s * (1 - cases.times) / 2)
        # A sum over states misses this much of the payoff's corner (Euler and Maclaurin).
        self._corner = (np.abs(self._y) < lattice.spacing / 2) * lattice.spacing / 12
        self._last = self._level[-1, :, None] * self._shape
        payoff = np.where(self._y < -lattice.spacing / 2, 1 - self._last, s[:, None] * self._corner)

        self._exercised: dict[int, Flags] = {}
        cost, values = cases.given * self._level, payoff
        # At expiry, and in the padding after it, the payoff already stands.
        is_last = (cases.times == 1) & (cases.received == 1) & (cases.given == 1)
        self._counted = (1 + cases.carried) * ~is_last
        for moment in range(len(cases.times) - 2, 0, -1):
            values = lattice.expected(values, self._lengths[moment])
            gain = self._shape * -cost[moment, :, None]
            gain += cases.received[moment, :, None]
            gain -= values
            self._exercised[moment] = pays = gain > 0
            gain *= pays
            gain *= self._counted[moment, :, None]
            values += gain
        self.premiums = lattice.expected(values, self._lengths[0])
        self.premiums -= lattice.expected(payoff, np.ones(len(s)))

    def slopes(self, today: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives of `Σ today × premiums` by `α`, `β` and `s`, from one pass forward."""
        lattice, cases, s = self._lattice, self._cases, self._cases.deviation
        by_received, by_given = np.zeros((2, *cases.times.shape))
        moved, tilted = np.zeros(cases.times.shape), self._shape * self._y
        alive = lattice.expected(today, self._lengths[0])
        for moment in range(1, len(cases.times) - 1):
            stopped = alive * self._exercised[moment]
            stopped *= self._counted[moment, :, None]
            by_received[moment] = stopped.sum(axis=1)
            by_given[moment] = np.einsum("ij,ij->i", stopped, self._shape)
            moved[moment] = np.einsum("ij,ij->i", stopped, tilted)
            alive = lattice.expected(alive - stopped, self._lengths[moment])
        moved += by_given * s * (1 - cases.times)
        alive -= lattice.expected(today, np.ones(len(s)))
        at_expiry = np.where(self._y < -lattice.spacing / 2, -self._last * self._y, self._corner)
        by_deviation = (alive * at_expiry).sum(axis=1)
        by_deviation -= (moved * self._level * cases.given).sum(axis=0)
        return by_received, -by_given * self._level, by_deviation


def _exp(exponent: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)))
