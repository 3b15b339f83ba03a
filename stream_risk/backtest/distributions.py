"""What is kept of each forecast: its tail, and where in it the outcome fell."""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.var.simulation import failed_fits
from stream_risk.schema.settings import RiskSettings


class Forecast(NamedTuple):
    """An entry for each of many forecasts. Only two fields depend on the outcome."""

    var: Floats
    es: Floats
    tail_sigma: Floats
    """The standard deviation of the loss beyond VaR."""
    residual: Floats
    """P&L less its mean, in standard deviations (Zumbach 2006, eq. 16); NaN if there are none."""
    probtile: Floats
    fit_failed: Floats
    """1 where the model's fit failed, and otherwise 0."""


def of_parametric(spec: VarSpec, figures: Floats, pnl: Floats) -> Forecast:
    """VaR and ES, the columns of `figures`, fix the mean and the scale of a known shape."""
    distribution = PARAMETRIC[spec.model].distribution
    unit, (var, es) = distribution.tail(spec.confidence), figures.T[:2]
    sigma = (es - var) / (unit.es - unit.var)
    surprise = pnl - (unit.var * sigma - var)
    residual = _ratio(surprise, sigma)
    probtile = np.where(sigma > 0, distribution.cdf(residual), (1 + np.sign(surprise)) / 2)
    return Forecast(
        var, es, sigma * unit.sigma, residual, probtile, failed_fits(figures).astype(float)
    )


def of_scenarios(spec: VarSpec, scenarios: Floats, pnl: Floats, settings: RiskSettings) -> Forecast:
    """`scenarios` has a row of P&L for each forecast. A tie with the outcome counts half."""
    model, rows = SIMULATION[spec.model], np.arange(len(scenarios))
    weights = model.weights(scenarios.shape[1], settings)
    mean = scenarios @ weights
    sigma = np.sqrt(np.square(scenarios - mean[:, None]) @ weights)
    probtile = np.clip((weights.sum() + np.sign(pnl[:, None] - scenarios) @ weights) / 2, 0, 1)
    probtile = probtile.round(12)  # equal weights put it on the edges of bins, but for rounding
    tail = model.tail(scenarios, rows, spec.confidence, settings)
    var, es = tail.var_es().T
    failed = np.zeros(len(rows))
    if fit := tail.fit:
        probtile = np.where(fit.fitted & (-pnl > fit.threshold), fit.exceeded(-pnl), probtile)
        failed += fit.failed
    return Forecast(var, es, tail.deviation(), _ratio(pnl - mean, sigma), probtile, failed)


def _ratio(surprise: Floats, sigma: Floats) -> Floats:
    return np.asarray(np.divide(surprise, sigma, out=np.full(len(sigma), np.nan), where=sigma > 0))
