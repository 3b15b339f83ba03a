"""VaR and expected shortfall from weighted scenarios.

P&L is in the base currency, with a row per book and a column per scenario.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Floats

INTERVAL_DEVIATIONS = float(special.ndtri(0.995))
"""How many standard errors the 99% confidence interval of a drawn VaR has on each side."""


def tail_shares(pnl: Floats, weights: Floats, confidence: float) -> Floats:
    """The share of each scenario's loss in VaR and in ES.

    Losses are sorted from the worst and their weights accumulated. VaR interpolates linearly at
    `1 - confidence` (Allen, Boudoukh and Saunders 2004, §2.2.7). ES is the weighted mean of that
    tail, with the boundary scenario in part. Both are linear in P&L given the shares, so the same
    shares split them exactly among a book's parts.

    Args:
        pnl: Shape (books, scenarios).
        weights: The probability of each scenario. They sum to 1.
        confidence: A fraction, such as 0.99.

    Returns:
        Shape (2, books, scenarios): VaR, then ES. Each book's shares sum to 1.
    """
    tail, order = 1.0 - confidence, np.argsort(pnl, axis=1, kind="stable")
    mass = weights[order]
    reached = np.cumsum(mass, axis=1)
    inside = np.clip(tail - (reached - mass), 0.0, mass)
    # How far the tail reaches into each scenario. It starts at the worst one, however light.
    depth = np.divide(inside, mass, out=(reached < tail).astype(float), where=mass > 0)
    depth[:, 0] = 1.0
    shares = np.empty((2, *mass.shape))
    np.put_along_axis(shares[0], order, -np.diff(depth, axis=1, append=0.0), axis=1)
    np.put_along_axis(shares[1], order, inside / tail, axis=1)
    return shares


@lru_cache(maxsize=64)
def ranked_shares(scenarios: int, confidence: float) -> Floats:
    """`tail_shares` for equal weights, where only a scenario's rank matters.

    Args:
        scenarios: How many there are.
        confidence: A fraction, such as 0.99.

    Returns:
        Shape (2, 1, k), for the `k` worst scenarios that have any share, worst first.
    """
    ordered, weights = np.arange(float(scenarios))[None], np.full(scenarios, 1 / scenarios)
    shares = tail_shares(ordered, weights, confidence)
    return shares[:, :, : np.flatnonzero(shares.any(axis=0))[-1] + 1]


def var_interval(pnl: Floats, confidence: float) -> Floats:
    """The 99% confidence interval of VaR from `n` equal draws: Mina and Xiao (2001), eq. 6.3.

    Its ends are the losses of rank `n (1-c) ± z √(n c (1-c))`.

    Args:
        pnl: Shape (books, draws).
        confidence: That of the VaR, `c`.

    Returns:
        Shape (books, 2): the lower and the upper end.
    """
    draws, z = pnl.shape[1], INTERVAL_DEVIATIONS
    rank, spread = draws * (1 - confidence), z * math.sqrt(draws * confidence * (1 - confidence))
    ranks = np.clip([round(rank + spread), round(rank - spread)], 1, draws) - 1
    return np.asarray(0.0 - np.partition(pnl, ranks, axis=1)[:, ranks])
