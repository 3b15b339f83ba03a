"""Closes that are hours apart, and the scenarios that allow for them and for holidays."""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.models.holidays import Days, finishing

# The lead between closes is estimated from at least this many days, each within this many
# deviations, so that a few days of a crash cannot decide it.
_LEAD_DAYS, _LEAD_CLIP = 60, 2.0
# A lead is reported from this many standard errors, if it is also at least this correlation.
_SIGNIFICANT, _LEAST_LEAD = 5.0, 0.1


def lead_ratio(daily: Floats, days: Days, horizon: int) -> Floats:
    """The factor on a book's variance over `h` days, if its markets close at different times.

    News then reaches one close a day before the other, so the variance is `h γ₀ + 2 (h-1) γ₁`,
    where `γ₁` is the lag-one autocovariance of the book's P&L (Allen, Boudoukh and Saunders 2004,
    §2.7). A lead of under a day keeps `γ₁/γ₀` within ±½, so the variance is at least one day's.

    Args:
        daily: P&L on the books' days, of shape (books, days).
        days: Those days, with a row for each book or one for all.
        horizon: `h`, in days.

    Returns:
        `1 + 2 (h-1)/h γ₁/γ₀` for each book, or 1 if it has under 60 days.
    """
    lengths = days.lengths()
    runs = ((days.lags >= 0) / lengths).sum(axis=1)
    reach = _LEAD_CLIP * np.sqrt(np.einsum("ij,ij->i", daily, daily) / np.maximum(runs, 1))
    totals = np.clip(daily * np.sqrt(lengths), -reach[:, None], reach[:, None])
    variance = np.einsum("ij,ij->i", totals, totals / lengths)
    lagged = np.einsum("ij,ij->i", totals[:, :-1], totals[:, 1:] * ~days.joined[:, 1:])
    known = (variance > 0) & (days.counts >= _LEAD_DAYS)
    correlation = np.divide(lagged, variance, out=np.zeros(len(daily)), where=known)
    return np.asarray(1 + 2 * (1 - 1 / horizon) * np.clip(correlation, -0.5, 0.5))


def stretched(pnl: Floats, factors: Floats) -> Floats:
    """Scale each row of `pnl` about its mean by its one of `factors`, so time decay stays as is."""
    return np.asarray(pnl * factors[:, None] + (pnl.mean(axis=1) * (1 - factors))[:, None])


class Scenarios(NamedTuple):
    """Repriced P&L on books' days, once unfinished days and staggered closes are allowed for."""

    pnl: Floats
    finished: Floats
    """The factors of `finishing`."""
    spread: Floats
    """For each book, the factor by which its scenarios have moved away from their mean."""

    @classmethod
    def of(cls, daily: Floats, days: Days, staggered: Flags, horizon: int) -> "Scenarios":
        """Apply `finishing`, and then the root of `lead_ratio`.

        Args:
            daily: Centred P&L on the books' days, of shape (books, days), with no padding.
            days: Those days, with a row for each book or one for all.
            staggered: Whether each book's markets close at different times.
            horizon: In days.
        """
        unfinished, counts = (
            np.broadcast_to(a, len(daily)) for a in (days.unfinished(), days.counts)
        )
        finished, spread = finishing(daily, unfinished, counts), np.ones(len(daily))
        if (finished != 1).any():
            daily = daily.copy()
            daily[:, : finished.shape[1]] *= finished
        if horizon > 1 and staggered.any():
            ratio = lead_ratio(daily - daily.mean(axis=1, keepdims=True), days, horizon)
            spread = np.where(staggered, np.sqrt(ratio), 1.0)
            daily = stretched(daily, spread)
        return cls(daily, finished, spread)


def scores(returns: Floats) -> Floats:
    """Rows of `returns` in their own deviations, within ±2, and scaled to a norm of 1 or 0."""
    reach = _LEAD_CLIP * np.sqrt(np.square(returns).sum(axis=1) / max(returns.shape[1], 1))[:, None]
    clipped = np.clip(returns, -reach, reach)
    norms = np.linalg.norm(clipped, axis=1, keepdims=True)
    return np.asarray(clipped / np.where(norms > 0, norms, 1.0))


def out_of_step(scores: Floats) -> Flags:
    """Find the symbols whose closes lead or trail the others'.

    With `m` the sum of all scores, the test is on the mean of `zₜ mₜ₋₁ - mₜ zₜ₋₁`. Autocorrelation
    that the symbols share cancels in it, so only a difference in timing is left.

    Args:
        scores: The `scores` of each symbol, of shape (symbols, days).

    Returns:
        A flag for each symbol.
    """
    found, total = np.zeros(len(scores), np.bool_), scores.sum(axis=0)
    if len(scores) > 1 and scores.shape[1] >= _LEAD_DAYS:
        lead = np.abs(scores[:, :-1] @ total[1:] - scores[:, 1:] @ total[:-1])
        rows = np.flatnonzero(lead > _LEAST_LEAD * np.linalg.norm(total) + 1e-9)
        terms = scores[rows, :-1] * total[1:] - scores[rows, 1:] * total[:-1]
        found[rows] = lead[rows] > _SIGNIFICANT * np.sqrt(terms.shape[1] * terms.var(axis=1))
    return found
