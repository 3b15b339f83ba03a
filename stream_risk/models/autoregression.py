"""What `rm2006` adds to `lm-arch`: Zumbach (2006), appendices B and C. A row per series."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints

LAGS = 24

# Lagged correlations from fewer returns than this are noise, and are taken as zero.
MIN_RETURNS = 100


def robust_correlation(x: Floats, y: Floats) -> Floats:
    """ρ_SSD, from the mean absolute deviations of the sum and the difference (eq. 69-73)."""
    x, y = _standardised(x), _standardised(y)
    added, subtracted = _deviation(x + y), _deviation(x - y)
    total = added + subtracted
    tau = np.divide(added - subtracted, total, out=np.zeros_like(total), where=total > 0)
    return np.asarray(np.sin(np.pi * tau / 2))


def lagged_correlations(returns: Floats, counts: Ints, window: int) -> Floats:
    """μ(0) to μ(23), the correlations at lags 1 to 24 of linearly weighted returns (eq. 56-57)."""
    correlations = np.zeros((len(returns), LAGS))
    for count in np.unique(counts[counts >= MIN_RETURNS]).tolist():
        rows = counts == count
        weighted = returns[rows, :count] * (1 - np.arange(count) / window)
        for lag in range(1, LAGS + 1):
            correlations[rows, lag - 1] = robust_correlation(weighted[:, :-lag], weighted[:, lag:])
    return correlations


def return_forecast(returns: Floats, correlations: Floats, horizon: int, window: int) -> Floats:
    """The expected return over the horizon: the lagged terms and the drift (eq. 63-66).

    The drift is the sum of the returns over a full window, so a short history has little.
    """
    recent = returns[:, :LAGS]
    ahead = np.arange(LAGS)[:, None] - np.arange(recent.shape[1])
    coefficients = correlations @ ((ahead >= 0) & (ahead < horizon)) - 1 / window
    return np.asarray((coefficients * recent).sum(axis=1) + horizon * returns.sum(axis=1) / window)


def variance_ratio(pnl: Floats, horizon: int) -> Floats:
    """The mean of `(Σ r)² / Σ r²` over every run of `horizon` days (eq. 59); 1 with no runs."""
    if not 1 < horizon <= pnl.shape[1]:
        return np.ones(len(pnl))
    sums, squares = _running(pnl, horizon), _running(np.square(pnl), horizon)
    # A run that is flat but for rounding says nothing.
    moved = squares > 1e-12 * squares.max(axis=1, keepdims=True)
    ratios = np.divide(np.square(sums), squares, out=np.zeros_like(sums), where=moved)
    runs = moved.sum(axis=1)
    return np.where(runs > 0, ratios.sum(axis=1) / np.maximum(runs, 1), 1.0)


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
