"""Residuals for filtered historical simulation."""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.models.volatility.weights import LM_ARCH_DECAYS, LmArch, normalisers

# A forecast from fewer returns than this is too unsteady to divide by.
WARM_UP = 20

# When a peg breaks, one return is hundreds of the day before's deviations. Scaled up by the
# volatility that it has itself raised, it would be a loss of many times the position.
LARGEST_RESIDUAL = 10.0

# The fastest decay to the power of minus this is 1e55, far from overflow.
_RUN = 512
_POWERS = LM_ARCH_DECAYS[:, None] ** np.arange(1, _RUN + 1)


def residuals(
    returns: Floats, window: int, lags: int | None = None, largest: float = LARGEST_RESIDUAL
) -> Floats:
    """Divide each return by the LM-ARCH forecast made the day before it, `ε(t) = r(t) / σ(t-1)`.

    A symbol's first returns use the forecast made once it has `WARM_UP` returns. A return after
    nothing but zeros uses the forecast that includes it.

    Args:
        returns: Daily returns of shape (symbols, days), newest first, and NaN before a history
            starts. They should reach back a window beyond `lags`.
        window: The largest number of returns that a forecast uses.
        lags: How many of the newest returns to divide. By default it is one window.
        largest: The size at which a residual is clipped.

    Returns:
        Residuals in standard deviations, of shape (symbols, min(lags, days)), newest first. They
        are 0 before a history starts.
    """
    lags, model = min(returns.shape[1], lags or window), LmArch(1)
    weights = model.weights(np.array([window]), window)[0]
    shares = (normalisers(LM_ARCH_DECAYS, np.arange(1, window + 1)) * model.mix()).T
    found = np.zeros((len(returns), lags))
    for row, count in enumerate((~np.isnan(returns)).sum(axis=1).tolist()):
        if not (kept := min(count, lags)):
            continue
        squares = np.square(returns[row, count - 1 :: -1])
        # Oldest first, and each made after its own return.
        forecasts = np.zeros(count)
        if count - kept < window:
            forecasts[:window] = _while_filling(squares[:window], shares)
        if count >= window:
            forecasts[window - 1 :] = np.convolve(squares, weights, "valid")
        days = count - 1 - np.arange(kept)
        steady = min(WARM_UP, window, count) - 1
        before, after = forecasts[np.maximum(days - 1, steady)], forecasts[days]
        variance = np.where(before > 1e-12 * after, before, after)
        found[row, :kept] = returns[row, :kept] / np.sqrt(np.where(variance > 0, variance, 1.0))
    return np.clip(found, -largest, largest)


def residuals_on_own_days(
    returns: Floats, closed: Flags, window: int, lags: int | None = None
) -> Floats:
    """`residuals` for symbols on a common calendar, whose forecasts skip their own holidays.

    Args:
        returns, window, lags: As in `residuals`, where `lags` counts a symbol's own returns.
        closed: The days on which each symbol closed, in the shape of `returns`.

    Returns:
        The shape of `returns`, with 0 wherever there is no residual.
    """
    own = closed & ~np.isnan(returns)
    order = np.argsort(~own, axis=1, kind="stable")
    found = residuals(
        np.take_along_axis(np.where(own, returns, np.nan), order, axis=1), window, lags
    )
    placed = np.zeros(returns.shape)
    np.put_along_axis(placed, order[:, : found.shape[1]], found, axis=1)
    return placed


def _while_filling(squares: Floats, shares: Floats) -> Floats:
    """The forecasts until the window is full, by `S(t) = μᵗ (S(0) + Σᵢ μ⁻ⁱ rᵢ²)`."""
    forecasts, sums = np.empty(len(squares)), np.zeros((len(shares), 1))
    for start in range(0, len(squares), _RUN):
        run = slice(start, min(start + _RUN, len(squares)))
        powers = _POWERS[:, : run.stop - start]
        sums = powers * (sums[:, -1:] + np.cumsum(squares[run] / powers, axis=1))
        forecasts[run] = np.einsum("ij,ij->j", sums, shares[:, run])
    return forecasts
