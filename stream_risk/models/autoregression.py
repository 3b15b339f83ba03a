"""What `rm2006` adds to `lm-arch`: Zumbach (2006), appendices B and C.

Every series is a book's daily P&L at today's exposures, with a row per book and a column per lag.
A forecast that is made for each symbol alone would not cancel where the returns of a hedge do.
"""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats

LAGS = 24

# Lagged correlations from fewer returns than this are noise, and are taken as zero.
MIN_RETURNS = 100


def robust_correlation(x: Floats, y: Floats) -> Floats:
    """`ρ_SSD = sin(π τ / 2)` with `τ = (d₊ - d₋)/(d₊ + d₋)` (eq. 69-73).

    `d₊` and `d₋` are the mean absolute deviations of the standardised sum and difference.

    Args:
        x, y: Shape (series, days), in any units.

    Returns:
        A correlation for each pair of rows, and 0 where either is constant.
    """
    x, y = _standardised(x), _standardised(y)
    added, subtracted = _deviation(x + y), _deviation(x - y)
    total = added + subtracted
    tau = np.divide(added - subtracted, total, out=np.zeros_like(total), where=total > 0)
    return np.asarray(np.sin(np.pi * tau / 2))


def lagged_correlations(pnl: Floats, window: int) -> Floats:
    """`μ(0)` to `μ(23)`: the correlations at lags 1 to 24 of `(1 - i/W) rᵢ` (eq. 56-57).

    Args:
        pnl: Shape (books, lags). The zeros at the end of a row are the days before its history.
        window: `W`, in days.

    Returns:
        Shape (books, 24).
    """
    correlations, moved = np.zeros((len(pnl), LAGS)), _not_rounding(np.abs(pnl))
    counts = (moved * np.arange(1, pnl.shape[1] + 1)).max(axis=1, initial=0)
    for count in np.unique(counts[counts >= MIN_RETURNS]).tolist():
        rows = counts == count
        weighted = pnl[rows, :count] * (1 - np.arange(count) / window)
        for lag in range(1, LAGS + 1):
            correlations[rows, lag - 1] = robust_correlation(weighted[:, :-lag], weighted[:, lag:])
    return correlations


def forecast_weights(pnl: Floats, horizon: int, window: int) -> Floats:
    """The weight of each past day in the expected P&L over the horizon (eq. 63-66).

    Every day has `n/W` for the drift, so a short history has little drift. Each of the newest 24
    also has `μ(i) + … + μ(i+n-1) - 1/W`.

    Args:
        pnl: Shape (books, lags).
        horizon: `n`, in days.
        window: `W`, in days.

    Returns:
        The shape of `pnl`. The expected P&L is the sum of the weights times `pnl`.
    """
    weights = np.full(pnl.shape, horizon / window)
    ahead = np.arange(LAGS)[:, None] - np.arange(min(LAGS, pnl.shape[1]))
    within = (ahead >= 0) & (ahead < horizon)
    weights[:, :LAGS] += lagged_correlations(pnl, window) @ within - 1 / window
    return weights


def variance_ratio(pnl: Floats, horizon: int) -> Floats:
    """The mean of `(Σ r)² / Σ r²` over every run of `horizon` days (eq. 59).

    Args:
        pnl: Shape (books, lags).
        horizon: The length of a run, in days.

    Returns:
        A factor on each book's variance, which is 1 if there are no runs.
    """
    if not 1 < horizon <= pnl.shape[1]:
        return np.ones(len(pnl))
    sums, squares = _running(pnl, horizon), _running(np.square(pnl), horizon)
    moved = _not_rounding(squares)
    ratios = np.divide(np.square(sums), squares, out=np.zeros_like(sums), where=moved)
    runs = moved.sum(axis=1)
    return np.where(runs > 0, ratios.sum(axis=1) / np.maximum(runs, 1), 1.0)


def _not_rounding(sizes: Floats) -> Flags:
    """A day or a run that is flat but for rounding says nothing."""
    return np.asarray(sizes > 1e-12 * sizes.max(axis=1, keepdims=True, initial=0))


def _running(values: Floats, days: int) -> Floats:
    return np.asarray(np.lib.stride_tricks.sliding_window_view(values, days, axis=1).sum(axis=2))


def _standardised(x: Floats) -> Floats:
    centred = x - x.mean(axis=1, keepdims=True)
    sigma = np.sqrt(np.einsum("ij,ij->i", centred, centred) / x.shape[1])[:, None]
    centred *= np.divide(1.0, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    return np.asarray(centred)


def _deviation(x: Floats) -> Floats:
    """About the median, which cancels: it is the upper half's sum less the lower half's."""
    count = x.shape[1]
    return np.asarray(np.sort(x, axis=1) @ (np.sign(np.arange(count) - (count - 1) / 2) / count))
