"""VaR and expected shortfall from weighted scenarios. P&L has a row per book."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Floats

INTERVAL_CONFIDENCE = 0.99


def tail_shares(pnl: Floats, weights: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The share of each scenario's loss in VaR, and in ES. Each row of shares sums to 1.

    Losses are sorted from the worst and their weights accumulated. VaR interpolates linearly at
    `1 - confidence` (Allen, Boudoukh and Saunders 2004, §2.2.7). ES is the weighted mean of that
    tail, with the boundary scenario in part. Both are linear in P&L given the shares, so the same
    shares split them exactly among a book's parts.
    """
    tail, order = 1.0 - confidence, np.argsort(pnl, axis=1, kind="stable")
    mass = weights[order]
    reached = np.cumsum(mass, axis=1)
    inside = np.clip(tail - (reached - mass), 0.0, mass)
    # How far the tail reaches into each scenario. It starts at the worst one, however light.
    depth = np.divide(inside, mass, out=(reached < tail).astype(float), where=mass > 0)
    depth[:, 0] = 1.0
    var, es = np.empty_like(mass), np.empty_like(mass)
    np.put_along_axis(var, order, -np.diff(depth, axis=1, append=0.0), axis=1)
    np.put_along_axis(es, order, inside / tail, axis=1)
    return var, es


def var_and_es(pnl: Floats, weights: Floats, confidence: float) -> tuple[Floats, Floats]:
    var, es = tail_shares(pnl, weights, confidence)
    return 0.0 - np.einsum("ij,ij->i", var, pnl), 0.0 - np.einsum("ij,ij->i", es, pnl)


@lru_cache(maxsize=64)
def ranked_shares(scenarios: int, confidence: float) -> Floats:
    """For equal weights: a row for each of the worst scenarios, with its shares in VaR and ES."""
    ordered, weights = np.arange(float(scenarios))[None], np.full(scenarios, 1 / scenarios)
    shares = np.concatenate(tail_shares(ordered, weights, confidence)).T
    return shares[: np.flatnonzero(shares.any(axis=1))[-1] + 1]


def var_interval(pnl: Floats, confidence: float) -> Floats:
    """Lower and upper bounds on VaR from equal draws: Mina and Xiao (2001), eq. 6.3."""
    draws, z = pnl.shape[1], float(special.ndtri((1 + INTERVAL_CONFIDENCE) / 2))
    rank, spread = draws * (1 - confidence), z * math.sqrt(draws * confidence * (1 - confidence))
    ranks = np.clip([round(rank + spread), round(rank - spread)], 1, draws) - 1
    return np.asarray(0.0 - np.partition(pnl, ranks, axis=1)[:, ranks])
