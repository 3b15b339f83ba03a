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
    """`Z₂ = 1 - Σ (loss / ES) / (n × rate)`, over the exceedances. Below 0, ES is too small.

    `tail_sigma` is each forecast's standard deviation of the loss beyond VaR. If the forecasts are
    right, the count of exceedances is binomial, and each `loss / ES` has mean 1 and a known
    variance. Taking that ratio as gamma gives the one-sided p-value with no simulation.

    None if an exceedance met an ES that was not positive, since the ratio then has no meaning.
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
