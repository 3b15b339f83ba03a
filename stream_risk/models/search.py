"""Searches along a line: how far one can go under a cap, and where a figure is least."""

import math
from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats

Curve = Callable[[Floats], Floats]
"""A figure at each of several distances."""

_COARSE = np.concatenate([[0.0], np.geomspace(1e-9, 1e12, 43)])
_POINTS, _ROUNDS, _PRECISION = 16, 6, 1e-7
_STEPS, _AROUND = np.linspace(0, 1, 9), 1 + np.array([-0.4, 0.4]) * _PRECISION


def first_above(curve: Curve, cap: float) -> float:
    """Find how far one can go before a curve first rises above a cap.

    For a curve that is not convex, a narrow excursion between two grid points can be missed.

    Args:
        curve: Maps distances of shape (points,) to figures of the same shape, such as the VaR after
            each multiple of a trade.
        cap: The highest figure allowed.

    Returns:
        The distance, to a relative 10⁻⁷. It is infinite if the curve is within the cap up to 10¹².
    """
    grid = _COARSE
    for _ in range(2 * _ROUNDS):
        heights = curve(grid)
        above = np.flatnonzero(heights[1:] > cap)
        if not len(above):
            return math.inf if grid is _COARSE else float(grid[-2])
        (low, high), (under, over) = (a[above[0] : above[0] + 2].tolist() for a in (grid, heights))
        if high - low <= _PRECISION * high:
            break
        # A quantile is piecewise linear, so the chord is soon exact.
        chord = low + (high - low) * max(cap - under, 0.0) / (over - min(under, cap))
        near = np.clip(chord * _AROUND, low, high)
        grid = np.sort(np.concatenate([low + (high - low) * _STEPS, near]))
    return float(low)


def lowest(curve: Curve, size: float) -> float:
    """Find where a curve is least, on grids that grow finer around the best point.

    Args:
        curve: Maps distances of shape (points,) to figures of the same shape.
        size: The scale of the search, which covers four times this distance on each side of 0.

    Returns:
        The distance, of either sign. A tie goes to the one nearest 0.
    """
    best, width, points = 0.0, 4 * size, 16 * _POINTS
    for _ in range(_ROUNDS):
        offsets = np.linspace(-width, width, 2 * points + 1)
        offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]  # a tie goes to the nearest
        best += float(offsets[np.argmin(curve(best + offsets))])
        width, points = width / points, _POINTS
    return best


def quadratic_root(a: float, b: float, room: float) -> float:
    """Find the largest `s` with `a s² + 2 b s ≤ room`, which is `(√(b² + a room) - b) / a`.

    Args:
        a: The variance of one step, at least 0.
        b: The covariance of the step with the starting point.
        room: How much the variance may grow, at least 0.

    Returns:
        The number of steps. It is infinite if `a` is 0 or `room` is infinite.
    """
    if a == 0 or room == math.inf:
        return math.inf
    root = math.sqrt(b * b + a * room)
    return room / (root + b) if b > 0 else (root - b) / a  # each form avoids a cancellation


def absolute_root(start: Floats, step: Floats, room: float) -> float:
    """Find the largest `s` of at least 0 with `Σ |start + s·step| ≤ room`.

    Args:
        start: The amounts at `s = 0`, such as exposures, of shape (terms,).
        step: The change in each for one step, of shape (terms,). None of them may be 0.
        room: The highest sum allowed. If the sum starts above it, that starting sum is used.

    Returns:
        The number of steps, which is infinite if there are no terms.
    """
    if not len(step):
        return math.inf
    knots = np.unique(np.append(np.maximum(-start / step, 0.0), 0.0))
    heights = np.abs(start + knots[:, None] * step).sum(axis=1)
    within = np.flatnonzero(heights <= max(room, heights[0]) * (1 + 1e-12))[-1]
    beyond = knots[within + 1] if within + 1 < len(knots) else 2 * knots[within] + 1
    slope = np.sign(start + (knots[within] + beyond) / 2 * step) @ step
    return float(knots[within] + max(room - heights[within], 0.0) / slope)
