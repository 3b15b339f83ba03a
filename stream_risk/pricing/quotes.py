"""The prices and zero rates that a family reads. Every array has a column per scenario."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.curves import ZeroCurve

# The complex step: f(x + ih) has f'(x)·h as its imaginary part, with no cancellation.
STEP = 1e-30


class Quotes:
    """Each curve is built once, however many instruments read it."""

    def __init__(self, levels: Callable[[Ints], Numbers]) -> None:
        self._levels = levels
        self._zeros: dict[ZeroCurve, Numbers] = {}
        self._jacobians: dict[ZeroCurve, Floats] = {}

    def price(self, number: int) -> Numbers:
        """One row."""
        return self._levels(np.array([number]))

    def spots(self, numbers: Ints) -> Numbers:
        """A row for each instrument's underlying."""
        return self._levels(numbers)

    def zeros(self, curve: ZeroCurve) -> Numbers:
        """A row per node."""
        if curve not in self._zeros:
            self._zeros[curve] = curve.zeros(self._levels(curve.nodes))
        return self._zeros[curve]

    def jacobian(self, curve: ZeroCurve) -> Floats:
        """Each zero rate (rows) differentiated by each quote (columns), in the first scenario."""
        if curve not in self._jacobians:
            bumped = self._levels(curve.nodes)[:, :1] + 1j * STEP * np.eye(len(curve.nodes))
            self._jacobians[curve] = curve.zeros(bumped).imag / STEP
        return self._jacobians[curve]


class Bumped(Quotes):
    """The first scenario of `base`, with a column for a complex step in each of `factors`.

    If the instruments have underlyings, the first factor stands for each one's own.
    """

    def __init__(self, base: Quotes, factors: Ints) -> None:
        self._base, self._factors = base, factors

    def price(self, number: int) -> Numbers:
        return np.asarray(self._base.price(number)[:, :1] + 1j * STEP * (self._factors == number))

    def spots(self, numbers: Ints) -> Numbers:
        return np.asarray(
            self._base.spots(numbers)[:, :1] + 1j * STEP * np.eye(1, len(self._factors))
        )

    def zeros(self, curve: ZeroCurve) -> Numbers:
        slopes = self._base.jacobian(curve) @ (curve.nodes[:, None] == self._factors)
        return np.asarray(self._base.zeros(curve)[:, :1] + 1j * STEP * slopes)
