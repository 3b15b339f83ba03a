"""Weights on past returns. Every parametric model forecasts a daily variance `Σᵢ λᵢ rᵢ²`."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints

# Zumbach (2006), eq. 5-7: τ₁ = 4 days, ρ = √2, τmax = 512 days, τ₀ = 1560 days.
_TAUS = 4.0 * math.sqrt(2.0) ** np.arange(15)
LM_ARCH_DECAYS: Floats = np.exp(-1.0 / _TAUS)
_LOG_WEIGHTS = 1.0 - np.log(_TAUS) / math.log(1560.0)


class Weighting(Hashable, Protocol):
    def weights(self, counts: Ints, lags: int) -> Floats:
        """Give the weight `λᵢ` of each past squared return in the variance per day.

        Args:
            counts: The lengths of history `m` to give weights for, in returns, of shape (counts,).
            lags: The number of lags to give, newest first.

        Returns:
            Weights of shape (counts, lags). A row sums to 1 over its first `m` lags and is 0 beyond
            them. A count of 0 gives zeros.
        """


def normalisers(decays: Floats, counts: Ints) -> Floats:
    """Find `(1-μ)/(1-μᵐ)`, which scales `m` weights `μⁱ` to sum to 1 (Zumbach 2006, eq. 13).

    Args:
        decays: The decays `μ`, between 0 and 1, of shape (decays,).
        counts: The numbers of returns `m`, of shape (counts,).

    Returns:
        Factors of shape (counts, decays), and 0 where `m` is 0.
    """
    mass = -np.expm1(counts[:, None] * np.log(decays))
    scale: Floats = np.divide(1.0 - decays, mass, out=np.zeros_like(mass), where=mass > 0)
    return scale


def _mixture(decays: Floats, mix: Floats, counts: Ints, lags: int) -> Floats:
    """`Σₖ mixₖ μₖⁱ (1-μₖ)/(1-μₖᵐ)`, of shape (counts, lags) (Zumbach 2006, eq. 43)."""
    lag = np.arange(lags)
    rows = (normalisers(decays, counts) * mix) @ decays[:, None] ** lag
    return np.where(lag < counts[:, None], rows, 0.0)


@dataclass(frozen=True)
class Ewma:
    """Weights `(1-λ)λⁱ/(1-λᵐ)`: Mina and Xiao (2001), eq. 2.11.

    With `from_first`, the recursion starts at the first squared return, as in the tables of
    J.P. Morgan and Reuters (1996): the oldest return then takes the whole remainder, `λᵐ⁻¹`.
    """

    decay: float
    from_first: bool = False

    def weights(self, counts: Ints, lags: int) -> Floats:
        """`(1-λ)λⁱ/(1-λᵐ)` for each `m` in `counts` (rows) and each `i` below `lags` (columns)."""
        if not self.from_first:
            return _mixture(np.array([self.decay]), np.ones(1), counts, lags)
        lag, oldest = np.arange(lags), counts[:, None] - 1
        return np.asarray(self.decay**lag * np.where(lag < oldest, 1.0 - self.decay, lag == oldest))


@dataclass(frozen=True)
class Equal:
    """The same weight on each of the last `days` returns."""

    days: int

    def weights(self, counts: Ints, lags: int) -> Floats:
        """`1 / min(m, days)` on that many of the newest `lags`, for each `m` in `counts`."""
        used = np.minimum(counts, self.days)[:, None]
        return np.where(np.arange(lags) < used, 1.0 / np.maximum(used, 1), 0.0)


@dataclass(frozen=True)
class LmArch:
    """The long-memory weights `λ(n, i)` for a horizon of `n` days: Zumbach (2006), eq. 46."""

    horizon: int

    def mix(self) -> Floats:
        """Average each component's share over the days of the horizon (eq. 39).

        The shares start from `w(0)` of eq. 7, and follow
        `wₖ(j) = μₖ wₖ(j-1) + wₖ(0) Σₗ (1-μₗ) wₗ(j-1)`.

        Returns:
            Shares of shape (15,), which sum to 1.
        """
        first: Floats = _LOG_WEIGHTS / _LOG_WEIGHTS.sum()
        shares = [first]
        for _ in range(self.horizon - 1):
            last = shares[-1]
            shares.append(last * LM_ARCH_DECAYS + (last @ (1.0 - LM_ARCH_DECAYS)) * first)
        mean: Floats = np.mean(shares, axis=0)
        return mean

    def weights(self, counts: Ints, lags: int) -> Floats:
        """`Σₖ mixₖ μₖⁱ (1-μₖ)/(1-μₖᵐ)` for each `m` in `counts` and each `i` below `lags`."""
        return _mixture(LM_ARCH_DECAYS, self.mix(), counts, lags)
