"""The random part of `monte-carlo`, in the distributions of Mina and Xiao (2001), appendix A.

A scenario has one normal draw for each past day, times one scale for all of them. So all factors
have a wild day together, and a hedge stays a hedge.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Floats
from stream_risk.models.distributions import STUDENT_5
from stream_risk.schema.settings import RiskSettings

CHUNK = 1000
"""Scenarios are drawn and repriced this many at a time, which bounds the memory that they take."""

# A factor with fewer returns than this has no distribution of its own, and keeps the copula's.
_FEWEST_RETURNS = 100
# Each factor's quantiles are tabulated at these scores, which are even in their inverse sinh.
_WIDEST, _KNOTS = 6.0, 193
_SCORES = np.sinh(np.linspace(-_WIDEST, _WIDEST, _KNOTS))


def draws(settings: RiskSettings, chunk: int, days: int) -> Floats:
    """Draw the part number `chunk` of the scenarios, in the distribution that `settings` name.

    Returns:
        A row for each of `days` and a column per scenario, with a mean of 0 and a variance of 1.
    """
    kind, mixture = (
        settings.monte_carlo_distribution,
        (settings.mixture_share, settings.mixture_ratio),
    )
    degrees = settings.copula_degrees if kind == "copula" else STUDENT_5.degrees
    drawn = _drawn(settings.monte_carlo_seed, chunk, days, kind, degrees, mixture)
    return drawn[:, : settings.monte_carlo_draws - chunk * CHUNK]


@dataclass(frozen=True)
class Marginals:
    """Each factor's own distribution, which a Student copula joins (eq. A.3 to A.5).

    It is that of the factor's residuals, with a mean of 0 and a variance of 1. Beyond the largest
    residual on either side, it falls away as the copula's Student distribution does.
    """

    residuals: Floats
    """Shape (factors, days), in any order, and padded with NaN."""
    degrees: int

    def of(self, returns: Floats, deviations: Floats) -> Floats:
        """`σ F⁻¹(T(r/σ))`, where `T` is the Student distribution and `F` is the factor's own.

        Args:
            returns: Student draws `r`, of shape (factors, scenarios).
            deviations: The standard deviations `σ` of their distributions, of shape (factors,).

        Returns:
            Returns with the same shape, ranks and standard deviations.
        """
        scores = returns / np.where(deviations > 0, deviations, 1.0)[:, None]
        places = (np.arcsinh(scores) + _WIDEST) * ((_KNOTS - 1) / (2 * _WIDEST))
        below = np.clip(places.astype(np.int64), 0, _KNOTS - 2)
        low, high = (np.take_along_axis(self._table, at, axis=1) for at in (below, below + 1))
        onward = (scores - _SCORES[below]) / np.diff(_SCORES)[below]
        return np.asarray((low + onward * (high - low)) * deviations[:, None])

    @cached_property
    def _table(self) -> Floats:
        """Each factor's quantile at the probability of each of the scores."""
        unit, ordered = math.sqrt(1 - 2 / self.degrees), np.sort(self.residuals, axis=1)
        counts, table = (~np.isnan(ordered)).sum(axis=1), np.tile(_SCORES, (len(ordered), 1))
        edges = special.stdtr(self.degrees, (_SCORES[1:] + _SCORES[:-1]) / (2 * unit))
        chances = np.diff(edges, prepend=0.0, append=1.0)
        for count in np.unique(counts[counts >= _FEWEST_RETURNS]).tolist():
            rows = np.flatnonzero(counts == count)
            rows = rows[ordered[rows, count - 1] - ordered[rows, 0] > 1e-6]
            own = ordered[rows, :count] - ordered[rows, :count].mean(axis=1, keepdims=True)
            scores = unit * special.stdtrit(self.degrees, (np.arange(count) + 0.5) / count)
            rank = np.interp(_SCORES, scores, np.arange(count))
            below = np.minimum(rank.astype(np.int64), count - 2)
            found = own[:, below] + (rank - below) * (own[:, below + 1] - own[:, below])
            found *= np.maximum(np.abs(_SCORES) / scores[-1], 1.0)
            found -= (found @ chances)[:, None]
            table[rows] = found / np.sqrt(np.square(found) @ chances)[:, None]
        return table


@lru_cache(maxsize=5)
def _drawn(
    seed: int, chunk: int, days: int, kind: str, degrees: int, mixture: tuple[float, float]
) -> Floats:
    """A chi-squared draw gives each scenario its scale, whichever the `kind`."""
    random, (share, ratio) = np.random.default_rng([seed, chunk]), mixture
    squares, drawn = random.chisquare(degrees, CHUNK), random.standard_normal((days, CHUNK))
    if kind == "mixture":
        hectic = special.chdtr(degrees, squares) < share
        drawn *= np.where(hectic, ratio, 1.0) / math.sqrt(1 + share * (ratio**2 - 1))
    elif kind != "normal":
        drawn *= np.sqrt((degrees - 2) / squares)
    return drawn
