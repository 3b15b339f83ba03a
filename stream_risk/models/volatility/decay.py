"""The choice of an EWMA decay: J.P. Morgan and Reuters (1996), §5.3.2."""

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.models.volatility.weights import normalisers

# Table 5.8 has steps of 0.005, from 0.835 to 0.995.
CANDIDATES: Floats = np.arange(140, 200) / 200


def forecast_errors(
    returns: Floats, decays: Floats, window: int, warm_up: int, horizon: int
) -> Floats:
    """Score each decay by the error of its variance forecasts (eq. 5.30).

    The error is `√mean((R² - h σ²)²)`, where `σ²` is a day's EWMA variance and `R` is the return
    over the next `h` days.

    Args:
        returns: Daily returns of shape (series, days), oldest first, padded at the end with NaN.
        decays: The decays to try, of shape (decays,).
        window: The largest number of returns that a forecast uses.
        warm_up: The number of returns that must be known before a forecast counts.
        horizon: The horizon `h`, in days.

    Returns:
        Errors in squared returns, of shape (series, decays). NaN for a series that is too short to
        have a forecast that counts.
    """
    squares = np.square(np.nan_to_num(returns)).T
    targets = np.square(np.lib.stride_tricks.sliding_window_view(returns, horizon, 1).sum(2)).T
    scales, leaving = horizon * normalisers(decays, np.arange(window + 1)), decays**window
    sums, errors = np.zeros((2, len(returns), len(decays)))
    for known in range(1, len(targets)):
        sums = decays * sums + squares[known - 1, :, None]
        if known > window:
            sums -= leaving * squares[known - 1 - window, :, None]
        if known >= warm_up:
            missed = np.square(targets[known, :, None] - sums * scales[min(known, window)])
            errors += np.fmax(missed, 0.0)  # NaN, after a series has ended, adds nothing
    return np.asarray(np.sqrt(errors / (~np.isnan(targets[warm_up:])).sum(axis=0)[:, None]))


def accuracy_weights(errors: Floats) -> Floats:
    """Weight each series by its accuracy, `φᵢ = τᵢ⁻¹ / Σⱼ τⱼ⁻¹` (eq. 5.32-5.34).

    Args:
        errors: Each series' least forecast error `τ`, of shape (series,). All must be positive.

    Returns:
        Weights of the same shape, which sum to 1. Eq. 5.35 averages the best decays by them.
    """
    return np.asarray((1 / errors) / (1 / errors).sum())
