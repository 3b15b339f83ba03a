"""Whether a series is independent and normal: J.P. Morgan and Reuters (1996), chapter 4.

A series has the shape (T,), is oldest first, and is in any units. It must not be constant.
"""

import math

import numpy as np
from scipy import optimize, special

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.statistics.exceedances import Evidence


def autocorrelations(series: Floats, lags: int) -> Floats:
    """`ρₖ = Σₜ (xₜ - m)(xₜ₋ₖ - m) / Σₜ (xₜ - m)²` of `series`, for `k` from 1 to `lags`.

    This is eq. 4.27 without its factor for small samples, which `box_ljung` makes itself. A series
    that is constant but for rounding has none.
    """
    centred = series - series.mean()
    if (total := centred @ centred) <= 1e-20 * (series @ series):
        return np.zeros(lags)
    return np.array([centred[lag:] @ centred[:-lag] / total for lag in range(1, lags + 1)])


def box_ljung(correlations: Floats, count: int) -> Evidence:
    """`T (T+2) Σₖ ρₖ²/(T-k)`, which is `χ²(p)` if there is no autocorrelation (eq. 4.28).

    Args:
        correlations: `ρ` at lags 1 to `p`.
        count: The length of the series, `T`.
    """
    lags = np.arange(1, len(correlations) + 1)
    statistic = float(count * (count + 2) * (np.square(correlations) / (count - lags)).sum())
    return Evidence(statistic, float(special.chdtrc(len(lags), statistic)))


def standardised(series: Floats) -> Floats:
    """`series` less its mean, over its standard deviation (eq. 4.41)."""
    return np.asarray((series - series.mean()) / series.std())


def skew_and_kurtosis(series: Floats) -> tuple[float, float]:
    """The coefficients of `series` by eq. 4.37 and 4.39. A normal distribution has 0 and 3."""
    scores = standardised(series)
    return float(np.mean(scores**3)), float(np.mean(scores**4))


def jarque_bera(series: Floats) -> Evidence:
    """`T/6 (skew² + (kurtosis - 3)²/4)`, which is `χ²(2)` if `series` is long and normal."""
    skew, kurtosis = skew_and_kurtosis(series)
    statistic = len(series) / 6 * (skew**2 + (kurtosis - 3) ** 2 / 4)
    return Evidence(statistic, float(special.chdtrc(2, statistic)))


def tail_counts(series: Floats, deviations: Floats) -> tuple[Ints, Ints, Floats]:
    """How many of `series` lie further from its mean than each of `deviations`.

    Returns:
        The counts below and above, and the count that a normal distribution gives on each side.
    """
    scores = standardised(series)[:, None]
    expected = len(series) * special.ndtr(-deviations)
    return (scores < -deviations).sum(axis=0), (scores > deviations).sum(axis=0), expected


def normal_quantiles(series: Floats) -> tuple[Floats, Floats]:
    """The points of a quantile plot: `Φ⁻¹((j - ½)/T)`, and the standardised `series` in order."""
    normal = special.ndtri((np.arange(len(series)) + 0.5) / len(series))
    return normal, np.sort(standardised(series))


def normal_mixture(series: Floats) -> tuple[float, float]:
    """Fit quiet and hectic days with a mean of zero: Mina and Xiao (2001), §A.2.2.

    Zeros in `series` are left out, since they would give the likelihood no bound.

    Returns:
        The share of hectic days, up to a half, and their volatility over that of the quiet days,
        up to 20. The share means little if the ratio is near 1.
    """
    squares = np.square(series[series != 0])
    squares /= squares.mean()

    def surprise(guess: Floats) -> float:
        share, (quiet, hectic) = math.exp(guess[0]), np.exp([guess[1], guess[1] + 2 * guess[2]])
        parts = (
            math.log(chance / math.sqrt(variance)) - squares / (2 * variance)
            for chance, variance in ((1 - share, quiet), (share, hectic))
        )
        return -float(np.logaddexp(*parts).mean())

    bounds = (math.log(1e-4), math.log(0.5)), (-20.0, 1.0), (0.0, math.log(20))
    best = optimize.minimize(surprise, [-2.0, -0.4, 0.8], bounds=bounds, tol=1e-12).x
    return min(math.exp(best[0]), 0.5), min(math.exp(best[2]), 20.0)
