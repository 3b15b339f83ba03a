"""Scores of a series of forecasts. They are averages, so the periods may overlap."""

import numpy as np

from stream_risk.kernels.arrays import Floats

_LOWER_TAIL = [0.001, 0.0025, 0.005, 0.01, 0.025]
PROBTILE_LEVELS: Floats = np.round(
    [*_LOWER_TAIL, *np.arange(1, 20) / 20, *(1 - level for level in reversed(_LOWER_TAIL))], 4
)

_MIDPOINTS = (np.arange(4000) + 0.5) / 4000


def quantile_loss(pnl: Floats, var: Floats, rate: float) -> float:
    """The mean of `(rate - 1{loss > VaR}) (P&L + VaR)`, which the true quantile minimises."""
    room = pnl + var
    return float(((rate - (room < 0)) * room).mean())


def relative_exceedances(probtiles: Floats, levels: Floats) -> Floats:
    """δ(z) of Zumbach (2006), §15: the share of probtiles up to each level `z`, less `z`.

    A probtile is the forecast's cumulative probability at what then happened.
    """
    return np.searchsorted(np.sort(probtiles), levels, side="right") / len(probtiles) - levels


def probtile_error(probtiles: Floats, power: int) -> float:
    """The mean of `|δ(z)|` with weights `(p+1) |2z-1|ᵖ`: d₀ is the whole curve, d₃₂ its tails."""
    weights = (power + 1) * np.abs(2 * _MIDPOINTS - 1) ** power
    return float((weights * np.abs(relative_exceedances(probtiles, _MIDPOINTS))).mean())
