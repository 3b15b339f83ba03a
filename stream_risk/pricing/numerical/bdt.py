"""The short-rate model of Black, Derman and Toy (1990), as in Mina and Xiao (2001), §5.4.3.

The rate for a step is `m exp(σ W)`, for a Brownian motion `W` (eq. 5.49). It is simple interest,
and each step's `m` is set so that the tree gives the curve's discount factor (eq. 5.50 and 5.51).

The paper's tree has two branches, and so needs equal steps. In `Widening` every state can reach
every other, so a step can end on each date that matters, however near that is.
"""

from typing import NamedTuple, Protocol

import numpy as np

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.pricing.numerical.lattice import Lattice

_NEWTON_STEPS = 3
# A lognormal rate is positive, so a step earns at least this much.
_LEAST_INTEREST = 1e-12
_LARGEST_EXPONENT = 50.0


class Branches(Protocol):
    """How states lead to one another. Arrays have a row per case and a column per state."""

    def states(self, step: int) -> Floats:
        """`W` at the start of a `step`. At the start of the first, all are 0."""

    def forward(self, prices: Numbers, step: int) -> Numbers:
        """Share out the `prices` of the states at the start of a `step` among those at its end."""

    def back(self, values: Numbers, step: int) -> Numbers:
        """The expectation, at the start of a `step`, of the `values` at its end."""

    def positive(self, values: Numbers) -> Numbers:
        """The greater of 0 and each of the `values`."""


class Widening(Branches):
    """61 states on every date, which span 4.5 standard deviations either way."""

    _LATTICE = Lattice.widening(30, 0.15)

    def __init__(self, years: Floats) -> None:
        """Take each case's dates as `years` from today, of shape (steps + 1, cases)."""
        self._roots = np.sqrt(years)
        self._lengths = np.diff(np.log(np.maximum(self._roots, 1e-50)), axis=0)

    def states(self, step: int) -> Floats:
        return np.asarray(self._roots[step, :, None] * self._LATTICE.states)

    def forward(self, prices: Numbers, step: int) -> Numbers:
        weights = self._LATTICE.weights
        if not step:
            return np.asarray(prices.sum(axis=1, keepdims=True) * weights)
        return np.asarray(self.back(prices / weights, step) * weights)

    def back(self, values: Numbers, step: int) -> Numbers:
        return self._LATTICE.expected(values, self._lengths[step])

    def positive(self, values: Numbers) -> Numbers:
        """The mean over the width of each state, so that prices have a continuous slope."""
        width = np.empty_like(values)
        width[:, 1:-1] = (values[:, 2:] - values[:, :-2]) / 2
        width[:, 0], width[:, -1] = width[:, 1], width[:, -2]
        width *= np.sign(width.real)
        found = np.where(values.real > 0, values, 0)
        near = np.abs(values.real) < width.real / 2
        found[near] = (values[near] + width[near] / 2) ** 2 / (2 * width[near])
        return found


class Tree(NamedTuple):
    """Calibrated rates."""

    branches: Branches
    discounts: list[Numbers]
    """For each step, `1 / (1 + r Δt)` in each case and state."""
    zeros: Numbers
    """The tree's own discount factor to each date, of shape (steps + 1, cases)."""


def calibrated(branches: Branches, curve: Numbers, volatility: Numbers) -> Tree:
    """Fit the rates of each step in turn, by Newton's method on the prices of the states.

    Args:
        branches: The shape of the tree.
        curve: The logarithm of the discount factor to each date, of shape (steps + 1, cases).
        volatility: `σ`, of shape (cases,).

    Returns:
        The tree. A step whose forward rate is not positive has a rate of 0.
    """
    interest = np.expm1(np.clip(-np.diff(curve.real, axis=0), None, _LARGEST_EXPONENT))
    if np.iscomplexobj(curve):
        interest = interest - 1j * (1 + interest) * np.diff(curve.imag, axis=0)
    interest = np.where(interest.real > _LEAST_INTEREST, interest, _LEAST_INTEREST)
    prices: Numbers = np.ones(branches.states(0).shape)
    prices /= prices.shape[1]
    discounts, zeros = [], [prices.sum(axis=1)]
    for step, earned in enumerate(interest):
        exponent = volatility[:, None] * branches.states(step)
        shape = np.exp(np.where(exponent.real < _LARGEST_EXPONENT, exponent, _LARGEST_EXPONENT))
        target, weighted = zeros[-1] / (1 + earned), prices * shape
        level = earned * zeros[-1] / weighted.sum(axis=1)
        for _ in range(_NEWTON_STEPS):  # on 1 / price, which is nearly linear in the level
            discount = 1 / (1 + level[:, None] * shape)
            price = np.einsum("ij,ij->i", prices, discount)
            slope = np.einsum("ij,ij,ij->i", weighted, discount, discount)
            level = level + (price / target - 1) * price / slope
        discounts.append(1 / (1 + level[:, None] * shape))
        prices = branches.forward(prices * discounts[-1], step)
        zeros.append(prices.sum(axis=1))
    return Tree(branches, discounts, np.array(zeros))


def present_value(
    tree: Tree, curve: Numbers, payments: Floats, calls: Floats, puts: Floats
) -> Numbers:
    """Value bonds that the issuer may call and the holder may put (Example 5.13).

    Args:
        tree: The rates.
        curve: The logarithm of the discount factors of the bonds' payments, of shape (steps + 1,
            cases). What these have over the tree's, such as a spread, is the same in every state.
        payments: What is paid on each date, of the same shape.
        calls, puts: What is paid besides if the bond is redeemed then; NaN where it cannot be.

    Returns:
        Values of shape (cases,).
    """
    scale = (np.exp(curve) / tree.zeros)[..., None]
    branches, last = tree.branches, len(tree.discounts)
    values = np.zeros(branches.states(last).shape, np.result_type(scale, tree.discounts[-1]))
    for date in range(last, 0, -1):
        for sign, strikes in ((-1, calls[date]), (1, puts[date])):
            if len(own := np.flatnonzero(~np.isnan(strikes))):
                gain = sign * (strikes[own, None] * scale[date, own] - values[own])
                values[own] += sign * branches.positive(gain)
        values += payments[date, :, None] * scale[date]
        values = branches.back(values, date - 1) * tree.discounts[date - 1]
    return values[:, 0]
