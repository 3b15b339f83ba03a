"""Whether exceedances bunch: Allen, Boudoukh and Saunders (2004), appendix 2.1."""

from functools import lru_cache

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.statistics.exceedances import Evidence, mid_p

ROLLING_PERIODS = 100
LAGS = 5

_SHUFFLES, _SEED = 2000, 2004


def rolling_counts(hits: Flags, periods: int) -> Ints:
    """Count the exceedances in every run of consecutive periods.

    Args:
        hits: Whether each period had an exceedance, oldest first, of shape (n,).
        periods: The length of a run.

    Returns:
        Counts of shape (n - periods + 1,). There are none if the series is shorter than a run.
    """
    totals = np.concatenate([[0], np.cumsum(hits)])
    return np.asarray(totals[periods:] - totals[:-periods])


def rolling_error(hits: Flags, rate: float) -> float | None:
    """Find the mean of `|count / 100 - rate|` over every run of 100 periods (Table 2.6).

    Args:
        hits: Whether each period had an exceedance, oldest first, of shape (periods,).
        rate: The stated chance of an exceedance, `1 - confidence`.

    Returns:
        The mean gap, as a fraction. None with fewer than 100 periods.
    """
    counts = rolling_counts(hits, ROLLING_PERIODS)
    return float(np.abs(counts / ROLLING_PERIODS - rate).mean()) if len(counts) else None


def autocorrelations(hits: Flags) -> Floats | None:
    """Find `ρₖ = Σₜ (hₜ - m)(hₜ₊ₖ - m) / Σₜ (hₜ - m)²`, where `m` is the share of exceedances.

    Args:
        hits: Whether each period had an exceedance, `h`, oldest first, of shape (periods,).

    Returns:
        `ρ` at lags 1 to 5 (Table 2.7 has the first). None with five periods or fewer, or with fewer
        than two of either kind.
    """
    days, count = len(hits), int(hits.sum())
    if days <= LAGS or min(count, days - count) < 2:
        return None
    return np.asarray(_autocorrelations(np.flatnonzero(hits)[None], days)[0])


def autocorrelation_test(hits: Flags) -> Evidence | None:
    """Test whether the first five autocorrelations are all zero, by `n Σ ρ²` (Table 2.8).

    Its χ² limit rejects rare events too often, so the p-value comes from seeded shuffles.

    Args:
        hits: Whether each period had an exceedance, oldest first, of shape (n,).

    Returns:
        The statistic and its mid-p-value, or None if `autocorrelations` gives None.
    """
    if (found := autocorrelations(hits)) is None:
        return None
    observed = len(hits) * float(found @ found)
    null = np.append(_shuffled(len(hits), int(hits.sum())), observed)
    return Evidence(observed, mid_p(observed, null, np.full(len(null), 1 / len(null))))


def _autocorrelations(places: Ints, days: int) -> Floats:
    """`places` has a row per series: the sorted periods of its exceedances."""
    count = places.shape[1]
    mean, found = count / days, np.zeros((len(places), LAGS))
    for step in range(1, LAGS + 1):
        apart = places[:, step:] - places[:, :-step]
        rows, columns = np.nonzero(apart <= LAGS)
        np.add.at(found, (rows, apart[rows, columns] - 1), 1.0)
    for lag in range(1, LAGS + 1):
        early, late = places[:, :LAGS] < lag, places[:, -LAGS:] >= days - lag
        paired = 2 * count - early.sum(axis=1) - late.sum(axis=1)
        found[:, lag - 1] += (days - lag) * mean**2 - mean * paired
    return np.asarray(found / (count * (1 - mean)))


@lru_cache(maxsize=1024)
def _shuffled(days: int, count: int) -> Floats:
    """The statistic `n Σ ρ²` for random orders of so many exceedances."""
    random = np.random.default_rng(_SEED)
    # A multinomial with flat Dirichlet chances makes every split of the quiet periods as likely.
    lulls = random.multinomial(days - count, random.dirichlet(np.ones(count + 1), _SHUFFLES))
    places = np.cumsum(lulls[:, :-1] + 1, axis=1) - 1
    return np.asarray(days * np.square(_autocorrelations(places, days)).sum(axis=1))
