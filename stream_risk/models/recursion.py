"""Recursive EWMA and LM-ARCH state: the sum `S = Σᵢ μⁱ rᵢ²` over the window, for each decay μ.

Returns have a row per symbol and a column per lag. Sums have a row per symbol; column 0 is the
EWMA and the rest are the LM-ARCH components.
"""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.weights import LM_ARCH_DECAYS, Ewma, LmArch, normalisers

# A step that takes away this much more than it leaves has lost too many digits.
_MAX_CANCELLATION = 1.0


def decays_for(ewma_decay: float) -> Floats:
    """The decay of each column of the sums."""
    return np.concatenate([[ewma_decay], LM_ARCH_DECAYS])


def window_sums(returns: Floats, decays: Floats) -> Floats:
    """The sums from scratch, in O(window) per symbol."""
    sums: Floats = np.square(returns) @ decays ** np.arange(returns.shape[1])[:, None]
    return sums


def step(
    sums: Floats, newest: Floats, dropped: Floats, decays: Floats, window: int
) -> tuple[Floats, Flags]:
    """One close, in O(1) per symbol: `S(t) = μ S(t-1) + r(t)² - μᵂ r(t-W)²`.

    Also returns the symbols whose sums need `window_sums`, because the dropped return dominated.
    """
    leaving = decays**window * np.square(dropped)[:, None]
    stepped = decays * sums + np.square(newest)[:, None] - leaving
    return stepped, np.asarray((leaving > _MAX_CANCELLATION * stepped).any(axis=1))


def variance(model: Ewma | LmArch, sums: Floats, counts: Ints, oldest: Floats) -> Floats:
    """Each symbol's daily variance `S (1-μ)/(1-μᵐ)`, given its count and its oldest return."""
    daily: Floats
    if isinstance(model, LmArch):
        daily = (sums[:, 1:] * normalisers(LM_ARCH_DECAYS, counts)) @ model.mix()
    elif model.from_first:
        daily = (1.0 - model.decay) * sums[:, 0] + model.decay**counts * np.square(oldest)
    else:
        daily = sums[:, 0] * normalisers(np.array([model.decay]), counts)[:, 0]
    return daily
