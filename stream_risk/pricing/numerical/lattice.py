"""Expectations over a step of any length, on a fixed set of states.

The states are those of a Markov chain in continuous time. Its generator is diagonalised once, so
a step is two matrix products, and each instrument can have its own dates.
"""

from functools import lru_cache
from typing import Self

import numpy as np

from stream_risk.kernels.arrays import Floats, Numbers

# For fewer cases, a matrix for each length of step is slower to fetch than to do without.
_MANY = 8


class Lattice:
    """Values have a row per case and a column per state. The chain is reversible."""

    def __init__(self, states: Floats, weights: Floats, decay: Floats, modes: Floats) -> None:
        """Take the chain's spectrum.

        Args:
            states: Evenly spaced, of shape (states,).
            weights: Their probabilities in the long run.
            decay: The rate at which each mode dies away, of shape (modes,).
            modes: Orthonormal eigenvectors of the symmetrised generator, of shape (states, modes).
        """
        self.states, self.weights, self._decay = states, weights, decay
        self.spacing = float(states[1] - states[0])
        root = np.sqrt(weights)[:, None]
        self._to_modes, self._from_modes = modes * root, np.ascontiguousarray((modes / root).T)
        self._matrix = lru_cache(maxsize=128)(self._transition)

    @classmethod
    def brownian(cls, reach: int, spacing: float) -> Self:
        """A standard Brownian motion, on `reach` states either side of 0 that are `spacing` apart.

        The modes are cosines, and decay as under the compact second difference of fourth order.
        """
        size = 2 * reach + 1
        angles = np.pi * np.arange(size) / size
        modes = np.cos(np.outer(np.arange(size) + 0.5, angles))
        sines = np.sin(angles / 2) ** 2
        decay = 2 * sines / (1 - sines / 3) / spacing**2
        states, weights = (
            spacing * np.arange(-reach, reach + 1, dtype=np.float64),
            np.full(size, 1 / size),
        )
        return cls(states, weights, decay, modes / np.linalg.norm(modes, axis=0))

    @classmethod
    def widening(cls, reach: int, spacing: float) -> Self:
        """`W(t) / √t` for a Brownian motion `W`, on `reach` states either side, `spacing` apart.

        So every date has as many states within its own standard deviation. The process is
        Ornstein and Uhlenbeck's, and a step from `t` to `u` has the length `ln(u / t) / 2`.
        """
        states = spacing * np.arange(-reach, reach + 1, dtype=np.float64)
        weights = np.exp(-(states**2) / 2)
        flows = np.exp(-((states[1:] - spacing / 2) ** 2) / 2) / spacing**2
        links = np.diag(flows / np.sqrt(weights[1:] * weights[:-1]), 1)
        leaving = (np.append(flows, 0) + np.append(0, flows)) / weights
        decay, modes = np.linalg.eigh(np.diag(leaving) - links - links.T)
        # The mean must revert at a rate of exactly 1.
        decay = (decay - decay[0]) / (decay[1] - decay[0])
        return cls(states, weights / weights.sum(), decay, modes)

    def expected(self, values: Numbers, lengths: Floats) -> Numbers:
        """Find the expectation of later values in each state.

        Args:
            values: At the end of the step, of shape (cases, states).
            lengths: The length of each case's step, of shape (cases,).

        Returns:
            A new array of the same shape.
        """
        if np.iscomplexobj(values):
            parts = self.expected(np.vstack([values.real, values.imag]), np.tile(lengths, 2))
            return np.asarray(parts[: len(values)] + 1j * parts[len(values) :])
        if len(values) >= _MANY and (lengths == lengths[0]).all():
            return np.asarray(values @ self._matrix(float(lengths[0])))
        spectrum = values @ self._to_modes
        if len(values) < _MANY:
            spectrum *= self._left(lengths[:, None])
        else:
            distinct, places = np.unique(lengths, return_inverse=True)
            spectrum *= self._left(distinct[:, None])[places]
        return np.asarray(spectrum @ self._from_modes)

    def _transition(self, length: float) -> Floats:
        return np.asarray((self._to_modes * self._left(length)) @ self._from_modes)

    def _left(self, length: Floats | float) -> Floats:
        """What is left of each mode. The bound keeps out denormal numbers, which are slow."""
        return np.asarray(np.exp(-np.minimum(length * self._decay, 100.0)))


def cubic(values: Floats) -> list[Floats]:
    """Fit Catmull and Rom's spline, which has a continuous slope, to evenly spaced values.

    Args:
        values: Of shape (cases, points).

    Returns:
        The coefficients of `1`, `u`, `u²` and `u³`, each of shape (cases, points - 3). Column `i`
        is the piece from point `i + 1`, where `u` is 0, to the next, where it is 1.
    """
    before, start, end, after = values[:, :-3], values[:, 1:-2], values[:, 2:-1], values[:, 3:]
    slope, third = (end - before) / 2, (after - before) / 2 + 1.5 * (start - end)
    return [start, slope, end - start - slope - third, third]
