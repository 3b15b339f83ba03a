"""Scores of a series of forecasts. They are averages, so the periods may overlap."""

import numpy as np

from stream_risk.kernels.arrays import Floats

_LOWER_TAIL = [0.001, 0.0025, 0.005, 0.01, 0.025]
PROBTILE_LEVELS: Floats = np.round(
    [*_LOWER_TAIL, *np.arange(1, 20) / 20, *(1 - level for level in reversed(_LOWER_TAIL))], 4
)

_MIDPOINTS = (np.arange(4000) + 0.5) / 4000


def quantile_loss(pnl: Floats, var: Floats, rate: float) -> float:
    """Score VaR forecasts by the mean of `(rate - 1{loss > VaR}) (P&L + VaR)`.

    Args:
        pnl: The P&L of each period, negative for a loss, of shape (periods,).
        var: The VaR forecast for each, as a positive loss in the same currency.
        rate: The stated chance of an exceedance, `1 - confidence`.

    Returns:
        The score, in that currency. Lower is better, and the true quantile minimises its mean.
    """
    room = pnl + var
    return float(((rate - (room < 0)) * room).mean())


def relative_exceedances(probtiles: Floats, levels: Floats) -> Floats:
    """Find `δ(z)`, the share of probtiles up to `z`, less `z`: Zumbach (2006), §15.

    Args:
        probtiles: Each forecast's cumulative probability at the P&L that followed, of shape
            (periods,). They are uniform between 0 and 1 if the forecasts are right.
        levels: The probabilities `z`, of shape (levels,).

    Returns:
        `δ` at each level. It is near 0 for good forecasts.
    """
    return np.searchsorted(np.sort(probtiles), levels, side="right") / len(probtiles) - levels


def probtile_error(probtiles: Floats, power: int) -> float:
    """Score the whole forecast distribution by `dₚ = (p+1) ∫ |δ(z)| |2z-1|ᵖ dz`, from 0 to 1.

    Args:
        probtiles: As in `relative_exceedances`, which gives `δ`.
        power: The power `p`. With 0 all levels count alike, and with 32 mainly the tails do.

    Returns:
        The score, as a probability. Lower is better.
    """
    weights = (power + 1) * np.abs(2 * _MIDPOINTS - 1) ** power
    return float((weights * np.abs(relative_exceedances(probtiles, _MIDPOINTS))).mean())
