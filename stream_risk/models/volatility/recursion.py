"""Recursive EWMA and LM-ARCH state: the sum `S = Σᵢ μⁱ rᵢ²` over the window, for each decay μ.

Returns have a row per symbol and a column per lag. Sums have a row per symbol; column 0 is the
EWMA and the rest are the LM-ARCH components.
"""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.volatility.weights import LM_ARCH_DECAYS, Ewma, LmArch, normalisers

# A step that takes away this much more than it leaves has lost too many digits.
_MAX_CANCELLATION = 1.0


def decays_for(ewma_decay: float) -> Floats:
    """The decay `μ` of each column of the sums: `ewma_decay`, then the 15 of LM-ARCH."""
    return np.concatenate([[ewma_decay], LM_ARCH_DECAYS])


def window_sums(returns: Floats, decays: Floats) -> Floats:
    """Compute the sums `S = Σᵢ μⁱ rᵢ²` from scratch, in O(window) per symbol.

    Args:
        returns: Daily returns of shape (symbols, lags), and 0 before a history starts.
        decays: The decays `μ`, of shape (decays,).

    Returns:
        Sums of squared returns, of shape (symbols, decays).
    """
    return np.asarray(np.square(returns) @ decays ** np.arange(returns.shape[1])[:, None])


def step(
    sums: Floats, newest: Floats, dropped: Floats, decays: Floats, window: int
) -> tuple[Floats, Flags]:
    """Advance the sums by one close, in O(1) per symbol: `S(t) = μ S(t-1) + r(t)² - μᵂ r(t-W)²`.

    This is eq. 5 of Zumbach (2006) divided by `1 - μ`, with a last term that ends the window.

    Args:
        sums: The sums `S(t-1)`, of shape (symbols, decays).
        newest: The returns `r(t)`, of shape (symbols,).
        dropped: The returns `r(t-W)` that leave the window, of shape (symbols,); 0 if none does.
        decays: The decays `μ`, of shape (decays,).
        window: The window `W`, in days.

    Returns:
        The new sums, and a flag for each symbol whose sums must be computed again by `window_sums`,
        because taking away the dropped return lost too many digits.
    """
    leaving = decays**window * np.square(dropped)[:, None]
    stepped = decays * sums + np.square(newest)[:, None] - leaving
    return stepped, np.asarray((leaving > _MAX_CANCELLATION * stepped).any(axis=1))


def variance(model: Ewma | LmArch, sums: Floats, counts: Ints, oldest: Floats) -> Floats:
    """Turn the sums into variance forecasts, `σ² = S (1-μ)/(1-μᵐ)` (Zumbach 2006, eq. 42).

    LM-ARCH averages its components by `LmArch.mix`. An EWMA that starts from the first return is
    `(1-μ) S + μᵐ r²` instead, where `r` is the oldest return.

    Args:
        model: The weights to forecast with. An EWMA must have the decay of column 0.
        sums: The sums, of shape (symbols, decays).
        counts: The number of returns `m` in each symbol's window, of shape (symbols,).
        oldest: The oldest of those returns, of shape (symbols,).

    Returns:
        The variance per day of each mapped return, of shape (symbols,); 0 with no returns.
    """
    daily: Floats
    if isinstance(model, LmArch):
        daily = (sums[:, 1:] * normalisers(LM_ARCH_DECAYS, counts)) @ model.mix()
    elif model.from_first:
        daily = (1.0 - model.decay) * sums[:, 0] + model.decay**counts * np.square(oldest)
    else:
        daily = sums[:, 0] * normalisers(np.array([model.decay]), counts)[:, 0]
    return daily
