"""The choice of an EWMA decay: J.P. Morgan and Reuters (1996), §5.3.2."""

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.models.weights import normalisers

# Table 5.8 has steps of 0.005, from 0.835 to 0.995.
CANDIDATES: Floats = np.arange(140, 200) / 200


def forecast_errors(
    returns: Floats, decays: Floats, window: int, warm_up: int, horizon: int
) -> Floats:
    """The RMSE of eq. 5.30, with a row per series and a column per decay.

    `returns` has a row per series, oldest first, padded at the end with NaN. Once `warm_up` returns
    are known, `horizon` times each day's variance forecasts the square of the horizon's return.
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
    """φ of eq. 5.32-5.34, given each series' least RMSE. Eq. 5.35 averages the decays by them."""
    return np.asarray((1 / errors) / (1 / errors).sum())
