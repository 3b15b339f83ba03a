"""The test of expected shortfall: Z₂ of Acerbi and Szekely (2014)."""

import numpy as np
from scipy.special import gammaincc

from stream_risk.kernels.arrays import Floats
from stream_risk.models.statistics.exceedances import Evidence, binomial, likely_counts

# A tail of one scenario has no spread, and a gamma distribution needs some.
_LEAST_VARIANCE = 1e-6


def acerbi_szekely(
    pnl: Floats, var: Floats, es: Floats, tail_sigma: Floats, rate: float
) -> Evidence | None:
    """Test ES by `Z₂ = 1 - Σ (loss / ES) / (n × rate)`, summed over the exceedances.

    If the forecasts are right, the count of exceedances is binomial, and each `loss / ES` has mean
    1 and a known variance. Taking that ratio as gamma gives a p-value with no simulation.

    Args:
        pnl: The P&L of each of `n` periods that do not overlap, negative for a loss, of shape (n,).
        var, es: The forecasts for each period, as positive losses in the same currency.
        tail_sigma: Each forecast's standard deviation of the loss beyond VaR, in that currency.
        rate: The stated chance of an exceedance, `1 - confidence`.

    Returns:
        `Z₂`, which is below 0 if ES is too small, and its one-sided p-value. None if no ES is
        positive, or an exceedance met one that is not, since the ratio then has no meaning.
    """
    hits, sound = -pnl > var, es > 0
    if (hits & ~sound).any() or not sound.any():
        return None
    total = float((-pnl[hits] / es[hits]).sum())
    statistic = 1 - total / (len(pnl) * rate)
    if total <= 0:
        return Evidence(statistic, 1.0)
    variance = max(float(np.square(tail_sigma[sound] / es[sound]).mean()), _LEAST_VARIANCE)
    counts = likely_counts(len(pnl), rate)
    counts = counts[counts > 0]
    beyond = gammaincc(counts / variance, total / variance)
    return Evidence(statistic, min(float(binomial(counts, len(pnl), rate) @ beyond), 1.0))
