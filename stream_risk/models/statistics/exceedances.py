"""Likelihood-ratio tests of a series of exceedances, in periods that do not overlap.

Exceedances are too rare for the usual χ² limits: over 250 days at 99%, those make Kupiec's test
reject twice as often as it should, and Christoffersen's a third as often. So each p-value comes
from the statistic's exact distribution.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from stream_risk.kernels.arrays import Flags, Floats, Ints, Numbers


class Evidence(NamedTuple):
    """The outcome of a test. A small p-value speaks against the forecasts."""

    statistic: float
    p_value: float


def kupiec(hits: Flags, rate: float) -> Evidence:
    """Test whether exceedances come at the stated rate, neither more nor less: Kupiec (1995).

    For `x` exceedances in `n` periods, the statistic is `2 ln(L(x/n) / L(rate))`, where
    `L(p) = pˣ (1-p)ⁿ⁻ˣ`.

    Args:
        hits: Whether each period had an exceedance, of shape (periods,).
        rate: The stated chance of an exceedance, `1 - confidence`.

    Returns:
        The statistic and its exact mid-p-value.
    """
    days, counts = len(hits), likely_counts(len(hits), rate)
    observed = float(_coverage_ratio(np.asarray(hits.sum()), days, rate))
    null = _coverage_ratio(counts, days, rate)
    return Evidence(observed, mid_p(observed, null, binomial(counts, days, rate)))


def independence(hits: Flags) -> Evidence | None:
    """Test whether an exceedance changes the chance of another: Christoffersen (1998).

    The statistic is `2 ln(L₁ / L₀)`. The likelihood `L₁` fits one chance after an exceedance and
    another after a quiet period, and `L₀` fits one chance to both. Given the count, all orders are
    equally likely whatever the rate, so a wrong rate does not fail this test.

    Args:
        hits: Whether each period had an exceedance, oldest first, of shape (periods,).

    Returns:
        The statistic and its exact mid-p-value. None with fewer than two periods of either kind.
    """
    days, count = len(hits), int(hits.sum())
    if min(count, days - count) < 2:
        return None
    observed, (null, log_orders) = _observed_markov_ratio(hits), _orders(days, count)
    return Evidence(observed, mid_p(observed, null, np.exp(log_orders - _log_choose(days, count))))


def conditional_coverage(hits: Flags, rate: float) -> Evidence:
    """Test the rate and the independence at once: Christoffersen (1998).

    Args:
        hits: Whether each period had an exceedance, oldest first, of shape (periods,).
        rate: The stated chance of an exceedance, `1 - confidence`.

    Returns:
        The sum of the statistics of `kupiec` and `independence`, and its exact mid-p-value.
    """
    observed = kupiec(hits, rate).statistic + _observed_markov_ratio(hits)
    return Evidence(observed, mid_p(observed, *_joint_null(len(hits), rate)))


def mid_p(observed: float, null: Floats, chances: Floats) -> float:
    """Find the mid-p-value, `P(T > observed) + P(T = observed) / 2`.

    Counting ties in full would make a discrete test reject far less often than its level says.

    Args:
        observed: The statistic that was found.
        null: The values that the statistic `T` can take if the forecasts are right.
        chances: The probability of each of those values, in the same shape.

    Returns:
        A probability.
    """
    tied = np.abs(null - observed) <= 1e-9 * (1 + abs(observed))
    return min(float(chances[(null > observed) & ~tied].sum() + chances[tied].sum() / 2), 1.0)


def likely_counts(days: int, rate: float) -> Ints:
    """List the counts of exceedances that a sum over the binomial distribution needs.

    Args:
        days: The number of periods.
        rate: The chance of an exceedance in each.

    Returns:
        Consecutive counts. All others have a chance of under 1e-15 between them.
    """
    mean, reach = days * rate, 9 * math.sqrt(days * rate * (1 - rate)) + 20
    return np.arange(max(int(mean - reach), 0), min(int(mean + reach), days) + 1)


def binomial(counts: Ints, days: int, rate: float) -> Floats:
    """Find the binomial probabilities `C(n, x) pˣ (1-p)ⁿ⁻ˣ`.

    Args:
        counts: The counts `x`.
        days: The number of periods `n`.
        rate: The chance `p` of an exceedance in each.

    Returns:
        Probabilities, in the shape of `counts`.
    """
    return np.asarray(np.exp(_log_choose(days, counts) + _log_chance(counts, days, rate)))


def _coverage_ratio(count: Numbers, days: int, rate: float) -> Floats:
    """Kupiec's statistic for each count."""
    return np.maximum(2 * (_best_fit(count, days - count) - _log_chance(count, days, rate)), 0.0)


def _observed_markov_ratio(hits: Flags) -> float:
    """Christoffersen's statistic of independence for one series."""
    runs = np.asarray(hits[0] + (hits[1:] & ~hits[:-1]).sum())
    return float(_markov_ratio(len(hits), int(hits.sum()), runs, int(hits[0]), int(hits[-1])))


def _markov_ratio(
    days: int, count: int, runs: Numbers, first: Numbers | int, last: Numbers | int
) -> Floats:
    """The four counts of transitions follow from the runs of exceedances and the two ends."""
    stays, enters, leaves = count - runs, runs - first, runs - last
    quiet = days - 1 - stays - enters - leaves
    chained = _best_fit(enters, quiet) + _best_fit(stays, leaves)
    return np.maximum(2 * (chained - _best_fit(enters + stays, quiet + leaves)), 0.0)


def _orders(days: int, count: int) -> tuple[Floats, Floats]:
    """Each value of the Markov statistic, and the log of how many orders give it."""
    if count in (0, days):
        return np.zeros(1), np.zeros(1)
    runs, first, last = (a.ravel() for a in np.meshgrid(np.arange(1, count + 1), [0, 1], [0, 1]))
    lulls = runs + 1 - first - last
    possible = (lulls >= 1) & (lulls <= days - count)
    runs, first, last, lulls = runs[possible], first[possible], last[possible], lulls[possible]
    ways = _log_choose(count - 1, runs - 1) + _log_choose(days - count - 1, lulls - 1)
    return _markov_ratio(days, count, runs, first, last), ways


@lru_cache(maxsize=16)
def _joint_null(days: int, rate: float) -> tuple[Floats, Floats]:
    """The values of the conditional coverage statistic, and their chances at the stated rate."""
    statistics, chances = [], []
    for count in likely_counts(days, rate).tolist():
        markov, log_orders = _orders(days, count)
        chance = np.exp(log_orders + _log_chance(count, days, rate))
        matters = chance > 1e-20
        statistics.append(markov[matters] + _coverage_ratio(np.asarray(count), days, rate))
        chances.append(chance[matters])
    return np.concatenate(statistics), np.concatenate(chances)


def _best_fit(hits: Numbers, misses: Numbers) -> Floats:
    """The log-likelihood at the observed rate."""
    return np.asarray(xlogy(hits, hits) + xlogy(misses, misses) - xlogy(n := hits + misses, n))


def _log_chance(count: Numbers | int, days: int, rate: float) -> Floats:
    return np.asarray(count * math.log(rate) + (days - count) * math.log1p(-rate))


def _log_choose(n: int, k: Numbers | int) -> Floats:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
