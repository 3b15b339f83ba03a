"""The search for the maximum loss in a trust region: Mina and Xiao (2001), eq. 6.24.

The region is the ellipsoid `rᵀ Σ⁻¹ r ≤ c²` of the factors' returns. With `Σ = B Bᵀ` and `r = B z`
it is the ball `|z| ≤ c`, in which a step of 1 in any direction is one standard deviation.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize, special

from stream_risk.kernels.arrays import Floats
from stream_risk.models.distributions import Distribution, Student

# Factors whose differences are below this share of their deviations move as one.
_COLLINEAR = 1e-6
# A slope is taken over this many standard deviations.
_BUMP = 1e-6
# The lines that are scanned for a start: those of the most curved factors, and random ones.
_CURVED, _RANDOM, _SEED = 24, 32, 1999
_ALONG = np.array([-1.0, -0.7, -0.45, -0.25, -0.1, 0.1, 0.25, 0.45, 0.7, 1.0])
# Each round descends from a few starts for a few steps. The best point then gets many more.
_STARTS, _ROUNDS, _FEW_STEPS, _MANY_STEPS = 6, 6, 12, 150


class Book(Protocol):
    """P&L as a function of the mapped returns of the factors."""

    def pnl(self, returns: Floats) -> Floats:
        """The P&L for each column of `returns`, which has the shape (factors, scenarios)."""

    def changes(self, returns: Floats, steps: Floats) -> tuple[float, Floats]:
        """The P&L at `returns`, and what each factor alone adds by moving by its one of `steps`."""


class Region(NamedTuple):
    axes: Floats
    """`B`, of shape (factors, dimensions)."""
    days: Floats
    """Shape (dimensions, columns of the loadings). Any symbol's return is `loadings · (z days)`."""

    @classmethod
    def of(cls, loadings: Floats) -> "Region":
        """From `loadings`, with a row per factor, whose products are the covariances."""
        sigma = np.linalg.norm(loadings, axis=1)
        _, sizes, days = np.linalg.svd(loadings[sigma > 0] / sigma[sigma > 0, None], False)
        days = days[sizes > _COLLINEAR * sizes.max(initial=0.0)]
        return cls(loadings @ days.T, days)


def radius_for(confidence: float, dimensions: int, distribution: Distribution) -> float:
    """The radius `c` of the region that holds the returns with a given probability.

    Args:
        confidence: That probability, as a fraction.
        dimensions: `n`, the number of independent factors. With none, the radius is that of one.
        distribution: For a normal one, `c²` is a quantile of `χ²(n)`. For a Student one it is
            `n (ν-2)/ν` times a quantile of `F(n, ν)`.

    Returns:
        The radius in standard deviations.
    """
    n = max(dimensions, 1)
    if isinstance(distribution, Student):
        nu = distribution.degrees
        return math.sqrt(n * (nu - 2) / nu * special.fdtri(n, nu, confidence))
    return math.sqrt(special.chdtri(n, 1 - confidence))


def worst_point(book: Book, region: Region, radius: float) -> Floats:
    """Find the point of a region at which a book's P&L is least.

    With options the P&L has several valleys, and the deepest may be inside the region or against
    the deltas. So descents start from the worst points of a scan, and again from the best point
    with one factor's move changed, until that finds nothing worse. No search of a general function
    can prove that it has the minimum.

    Args:
        book: The P&L.
        region: The shape of the region.
        radius: Its size, in standard deviations.

    Returns:
        `z`, of shape (dimensions,). The returns are `region.axes @ z`.
    """
    search = _Search(book, region.axes * radius)
    best = np.zeros(len(region.days))
    if not search.size:
        return best
    lines = np.vstack([search.curved, search.downhill, _random_lines(region.days)])
    points, least = (lines[:, None] * _ALONG[:, None]), math.inf
    for _ in range(_ROUNDS):
        found = [search.descend(start, _FEW_STEPS) for start in search.starts(points)]
        pnl, point = search.descend(min(found, key=lambda one: one[0])[1], _MANY_STEPS)
        if pnl > least - 1e-7:
            break
        least, best = pnl, point
        if not len(search.curved):
            break
        points = search.variations(best)
    # A descent starts just off its point, so it cannot show that staying still is worst.
    return best * radius * bool(np.diff(search.pnl(np.array([0 * best, best])))[0] < 0)


class _Search:
    """In the unit ball, with P&L in units of `size`."""

    def __init__(self, book: Book, axes: Floats) -> None:
        self._book, self._axes, self._reach = book, axes, np.linalg.norm(axes, axis=1)
        self._headings = _unit(axes)
        moves, still = np.array([-1.0, -0.4, 0.4, 1.0]), np.zeros(len(axes))
        alone = np.array([book.changes(still, move * self._reach)[1] for move in moves])
        self.size = float(np.abs(alone).max(initial=0.0))
        slopes = moves @ alone / (moves @ moves)
        bends = np.abs(alone - np.outer(moves, slopes)).max(axis=0)
        order = np.argsort(-bends, kind="stable")[:_CURVED]
        self.curved = self._headings[order[bends[order] > 1e-9 * self.size]]
        """For each factor, the direction in which it moves most."""
        self.downhill = _unit(-(slopes @ self._headings)[None])

    def pnl(self, points: Floats) -> Floats:
        return self._book.pnl(self._axes @ points.T) / self.size

    def starts(self, lines: Floats) -> Floats:
        """The worst point on each of the worst lines, which have the shape (lines, points, z)."""
        pnl = self.pnl(lines.reshape(-1, lines.shape[2])).reshape(lines.shape[:2])
        # The two halves of a line may lead into different valleys.
        halves, pnl = (a.reshape(2 * len(lines), -1, *a.shape[2:]) for a in (lines, pnl))
        chosen = np.argsort(pnl.min(axis=1), kind="stable")
        points = halves[chosen, pnl[chosen].argmin(axis=1)]
        distinct = np.sort(np.unique(points.round(2), return_index=True, axis=0)[1])
        return np.asarray(points[distinct[:_STARTS]])

    def variations(self, point: Floats) -> Floats:
        """`point` with each curved factor's move reversed or changed, and the rest made to fit."""
        along = self.curved @ point
        rest = point - along[:, None] * self.curved
        moves = np.column_stack([np.tile(_ALONG, (len(along), 1)), along, -along])
        moves = np.sort(np.where(moves == along[:, None], 0.0, moves), axis=1)
        room = np.sqrt(np.maximum(1 - moves**2, 0.0))
        kept = np.minimum(room / np.maximum(np.linalg.norm(rest, axis=1), 1e-12)[:, None], 1.0)
        return np.asarray(moves[..., None] * self.curved[:, None] + kept[..., None] * rest[:, None])

    def descend(self, start: Floats, steps: int) -> tuple[float, Floats]:
        """`z = v sin|v| / |v|` wraps all of space onto the ball, so no constraint is needed."""

        def with_slope(free: Floats) -> tuple[float, Floats]:
            length, (heading,) = float(np.linalg.norm(free)), _unit(free[None])
            returns = self._axes @ heading * math.sin(length)
            pnl, changes = self._book.changes(returns, _BUMP * self._reach)
            slope = changes @ self._headings / (_BUMP * self.size)
            outward, across = heading * (heading @ slope), np.sinc(length / math.pi)
            return pnl / self.size, outward * math.cos(length) + (slope - outward) * across

        # On the surface itself the slope inwards vanishes, so the start is just within it.
        free = _unit(start[None])[0] * math.asin(min(float(np.linalg.norm(start)), 0.995))
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-14, "gtol": 1e-8}
        found = optimize.minimize(with_slope, free, jac=True, method="L-BFGS-B", options=options)
        return float(found.fun), _unit(found.x[None])[0] * math.sin(np.linalg.norm(found.x))


def _random_lines(days: Floats) -> Floats:
    """They are drawn by day, so they do not depend on the order of the factors."""
    return _unit(np.random.default_rng(_SEED).standard_normal((_RANDOM, days.shape[1])) @ days.T)


def _unit(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1.0))
