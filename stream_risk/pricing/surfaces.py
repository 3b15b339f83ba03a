"""Reading options' volatilities from a surface."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.dates import add_tenor
from stream_risk.schema.inputs.grids import VolatilitySurface, point


class Surface:
    """A surface on one valuation date, through those of its nodes that have a price."""

    def __init__(self, terms: VolatilitySurface, numbers: Mapping[str, int], today: date) -> None:
        """Lay out the surface `terms` on `today`. `numbers` has each priced node's symbol."""
        self.terms, self.nodes = terms, np.array(list(numbers.values()), np.int64)
        by_days: dict[int, dict[float, int]] = {}
        for row, (tenor, moneyness) in enumerate(map(point, numbers)):
            by_days.setdefault((add_tenor(today, tenor) - today).days, {})[moneyness or 0.0] = row
        self._years = np.array(sorted(by_days)) / 365
        self._smiles: list[tuple[Floats, Ints]] = [
            (np.array(sorted(own)), np.array([own[moneyness] for moneyness in sorted(own)]))
            for _, own in sorted(by_days.items())
        ]

    def volatility(
        self, levels: Numbers, years: Floats, forward: Numbers, strike: Numbers
    ) -> Numbers:
        """Interpolate the surface at each option's expiry and moneyness.

        Volatility is linear in moneyness, and total variance `σ²T` is linear in time. Beyond the
        nodes the volatility is flat. Moneyness is taken anew in each scenario, because that is how
        the nodes' history was quoted.

        Args:
            levels: The prices of `nodes`, of shape (nodes, scenarios).
            years: Each option's time to expiry, of shape (options, 1).
            forward, strike: They broadcast to (options, scenarios), and may be complex.

        Returns:
            Yearly fractions, of shape (options, scenarios).
        """
        if self.terms.moneyness == "ratio":
            moneyness = strike / np.where(forward.real > 1e-200, forward, 1e-200)
        else:
            moneyness = strike - forward
        shape = np.broadcast_shapes(moneyness.shape, years.shape, (1, levels.shape[1]))
        moneyness, times = (
            np.broadcast_to(moneyness, shape),
            np.clip(years[:, 0], *self._years[[0, -1]]),
        )
        levels = np.broadcast_to(levels, (len(levels), shape[1]))
        variance = np.zeros(shape, np.result_type(levels, moneyness))
        for unit, tenor, (points, rows) in zip(
            np.eye(len(self._years)), self._years, self._smiles, strict=True
        ):
            weights = np.interp(times, self._years, unit) * tenor / times
            if len(own := np.flatnonzero(weights)):
                variance[own] += (
                    weights[own, None] * _smile(points, levels[rows], moneyness[own]) ** 2
                )
        return np.asarray(np.sqrt(variance) / (100 if self.terms.units == "percent" else 1))


def _smile(points: Floats, levels: Numbers, moneyness: Numbers) -> Numbers:
    """Interpolate `levels` of shape (points, scenarios) at `moneyness` of (options, scenarios)."""
    if len(points) == 1:
        return levels
    below, above = moneyness.real < points[0], moneyness.real > points[-1]
    inside = np.where(below, points[0], np.where(above, points[-1], moneyness))
    left = np.clip(np.searchsorted(points, inside.real, "right") - 1, 0, len(points) - 2)
    low, high = (np.take_along_axis(levels, left + step, axis=0) for step in (0, 1))
    return np.asarray(low + (high - low) * (inside - points[left]) / np.diff(points)[left])
