"""A generalised Pareto tail through the worst scenarios: Mina and Xiao (2001), §A.2.3.

Beyond a threshold `u`, which a share `m` of the losses pass, the chance of a loss over `x` is
`m (1 + ξ (x-u)/β)^(-1/ξ)`. Losses are in the base currency, with a row per book.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Flags, Floats

FEWEST = 20
"""No tail is fitted to fewer scenarios than this."""
REACH = 100
"""A fit speaks for losses that are up to this many times rarer than the worst scenario."""

# Ties can leave too few of the scenarios beyond the threshold, or too few different losses.
_FEWEST_BEYOND, _FEWEST_DISTINCT = 10, 5
# Losses that differ by less than this share of their size, or by this amount, differ by rounding.
_TIE, _NEGLIGIBLE = 1e-9, 1e-7
# Values of `ln(1 + θ)`, among which the greatest likelihood is bracketed.
_GRID = np.arange(-11.6, 15.0)
_STEPS, _PRECISION = 60, 1e-10
# From a shape of ½ the variance is infinite, and a test of ES needs a finite one.
_HEAVIEST_WITH_VARIANCE = 0.45


class ParetoTail(NamedTuple):
    """An entry for each book. Only a book that is `fitted` has meaningful parameters."""

    threshold: Floats
    mass: Floats
    size: Floats
    """How many scenarios lie beyond the threshold."""
    shape: Floats
    scale: Floats
    fitted: Flags
    failed: Flags
    """There is no fit, or it has no finite mean. A tail that simply ends is neither of the two."""

    @classmethod
    def of(cls, losses: Floats, weights: Floats, confidence: float) -> "ParetoTail":
        """Fit each book's tail. Weights set how likely the tail is, and do not change its shape.

        Args:
            losses: Shape (books, k + 1), worst first. The last is the threshold.
            weights: The probabilities of the first `k`, in a shape that broadcasts to (books, k).
            confidence: A fraction. A book whose VaR lies short of the threshold needs no fit.
        """
        noise = np.maximum(_TIE * np.abs(losses).max(axis=1, keepdims=True), _NEGLIGIBLE)
        excesses = losses[:, :-1] - losses[:, -1:]
        beyond = excesses > noise
        mass, count = (weights * beyond).sum(axis=1), beyond.sum(axis=1)
        tied = (-np.diff(losses, axis=1) <= noise) & beyond
        ties = tied.sum(axis=1)
        # A bought option can lose only its premium, and does so in many scenarios.
        capped = (ties > 1) & (ties == tied.cumprod(axis=1).sum(axis=1))
        needed = (1 - confidence < mass) & ~capped
        enough = needed & (count >= _FEWEST_BEYOND) & (count - ties >= _FEWEST_DISTINCT)
        shape, scale = np.full((2, len(losses)), np.nan)
        shape[enough], scale[enough] = likeliest((excesses * beyond)[enough])
        fitted, failed = np.abs(shape) < 1, needed & ~(shape < 1)
        mass, count, scale = (np.where(fitted, found, 1.0) for found in (mass, count, scale))
        return cls(losses[:, -1], mass, count, np.where(fitted, shape, 0.0), scale, fitted, failed)

    def var_es(self, confidence: float) -> Floats:
        """VaR is `u + β/ξ ((m/(1-c))^ξ - 1)`, and ES is `VaR + (β + ξ (VaR-u))/(1-ξ)`.

        Args:
            confidence: A fraction `c`, such as 0.999.

        Returns:
            Shape (books, 2), positive for a loss.
        """
        depth = np.log(self.mass / (1 - confidence))
        var = self.threshold + self.scale * _growth(self.shape, depth)
        return np.column_stack([var, var + self._scale_at(confidence) / (1 - self.shape)])

    def deviation(self, confidence: float) -> Floats:
        """The standard deviation of the loss beyond the VaR at `confidence`."""
        spread = np.sqrt(1 - 2 * np.minimum(self.shape, _HEAVIEST_WITH_VARIANCE))
        return np.asarray(self._scale_at(confidence) / ((1 - self.shape) * spread))

    def exceeded(self, losses: Floats) -> Floats:
        """The chance of a loss over each book's one of `losses`, which are beyond the threshold."""
        excess = np.maximum(losses - self.threshold, 0.0) / self.scale
        within = self.shape * excess > -1
        depth = np.log1p(self.shape * excess * within)
        depth = np.divide(depth, self.shape, out=excess, where=self.shape != 0)
        return np.asarray(self.mass * np.exp(-depth) * within)

    def interval(self, confidence: float, deviations: float) -> Floats:
        """The sampling error of VaR, by the delta method on the logarithm of its excess.

        The estimates of `ξ` and `ln β` have the covariances `(1+ξ)/k [[1+ξ, -1], [-1, 2]]`.

        Args:
            confidence: That of the VaR.
            deviations: How many standard errors the interval reaches on each side.

        Returns:
            Shape (books, 2): the lower and the upper end.
        """
        shape, depth = self.shape, np.log(self.mass / (1 - confidence))
        growth = _growth(shape, depth)
        slope = (_growth(shape + 1e-4, depth) - _growth(shape - 1e-4, depth)) / 2e-4
        variance = (1 + shape) * ((1 + shape) * slope**2 - 2 * slope * growth + 2 * growth**2)
        variance += np.exp(2 * shape * depth) * (1 - self.mass)  # that of the threshold
        error = np.sqrt(np.maximum(variance, 0.0) / self.size) / (1 + growth)
        # One scale is added before the logarithm is taken, since the excess can be zero.
        ends = (1 + growth)[:, None] * np.exp(np.outer(error, [-deviations, deviations])) - 1
        return np.asarray(self.threshold[:, None] + self.scale[:, None] * ends)

    def _scale_at(self, confidence: float) -> Floats:
        """What lies beyond VaR is a Pareto tail too, with this scale."""
        return np.asarray(self.scale * (self.mass / (1 - confidence)) ** self.shape)


def likeliest(excesses: Floats) -> tuple[Floats, Floats]:
    """Estimate the shape `ξ` and the scale `β` by maximum likelihood.

    Given `θ = ξ/β`, the best shape is the mean of `ln(1 + θ y)`, so only `θ` is searched for. The
    likelihood has no bound where `ξ < -1`, so the shape stops at -1, which is a uniform tail.

    Args:
        excesses: The losses `y` over the threshold, of shape (books, k). Zeros are left out, and
            each row needs one that is not zero.

    Returns:
        The shapes, and the scales in the units of `excesses`. Both are NaN if there is no maximum.
    """
    largest = excesses.max(axis=1, initial=0.0)
    sizes, counts = excesses / largest[:, None], np.count_nonzero(excesses, axis=1)

    def profile(place: Floats) -> tuple[Floats, Floats, Floats]:
        theta = _theta(place)
        shape = np.log1p(theta[:, None] * sizes).sum(axis=1) / counts
        return shape, shape / theta, np.where(shape > -1, -np.log(shape / theta) - shape - 1, -1e9)

    best = np.argmax([profile(np.full(len(sizes), place))[2] for place in _GRID], axis=0)
    shape, scale, likelihood = profile(_climb(sizes, counts, _GRID[best]))
    uniform, lost = likelihood <= 0, np.where(best == len(_GRID) - 1, np.nan, 1.0)
    return np.where(uniform, -1.0, shape) * lost, np.where(uniform, 1.0, scale) * largest * lost


def shares_along(losses: Floats, figures: Floats) -> Floats:
    """The share of each scenario's loss in figures that lie along the tail or beyond it.

    A part's component is its expected loss when the book's loss equals the figure. That is read
    from a straight line through the part's losses against the book's. The derivative of the fit
    would say the same on average, but it leans on the one scenario at the threshold.

    Args:
        losses: A book's losses beyond the threshold, of shape (k,).
        figures: Its VaR and ES, of shape (2,).

    Returns:
        Shape (2, k). Each row sums to 1, and its product with `losses` is the figure.
    """
    centred = losses - losses.mean()
    slopes = np.outer(figures - losses.mean(), centred / (centred @ centred))
    return np.asarray(1 / len(losses) + slopes)


def _growth(shape: Floats, depth: Floats) -> Floats:
    """`(exp(ξ t) - 1)/ξ`."""
    return np.asarray(depth * special.exprel(shape * depth))


def _theta(place: Floats) -> Floats:
    return np.expm1(np.where(place == 0, _PRECISION, place))


def _climb(sizes: Floats, counts: Floats, start: Floats) -> Floats:
    """Newton's method on `ln(1 + θ)`, which halves the bracket when a step would leave it."""
    places, low, high, rows = start.copy(), start - 1, start + 1, np.arange(len(start))
    for _ in range(_STEPS):
        if not len(rows):
            break
        place, theta, own, count = places[rows], _theta(places[rows]), sizes[rows], counts[rows]
        ratios = own / (1 + theta[:, None] * own)
        scale = np.log1p(theta[:, None] * own).sum(axis=1) / (count * theta)
        first, second = ratios.sum(axis=1) / count, -np.square(ratios).sum(axis=1) / count
        change = (first - scale) / (theta * scale)
        slope = -(change + first) * (1 + theta)
        bend = change**2 - (second / scale - 2 * change) / theta - second
        bend = bend * (1 + theta) ** 2 + slope
        low[rows], high[rows] = np.where(slope > 0, (place, high[rows]), (low[rows], place))
        step = place - np.divide(slope, bend, out=np.full(len(rows), np.inf), where=bend < 0)
        inside = (low[rows] <= step) & (step <= high[rows])
        places[rows] = np.where(inside, step, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(places[rows] - place) > _PRECISION]
    return places
