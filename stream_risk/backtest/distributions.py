"""What is kept of each forecast: its tail, and where in it the outcome fell."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Floats
from stream_risk.market.scenarios import scenario_weights
from stream_risk.measures.plans import VarSpec
from stream_risk.models import quantiles
from stream_risk.models.distributions import STUDENT_DEGREES, normal_tail, student_tail
from stream_risk.models.parametric import STUDENT_MODELS
from stream_risk.schema.settings import RiskSettings


class Forecast(NamedTuple):
    """An entry for each of many forecasts. Only the last two fields depend on the outcome."""

    var: Floats
    es: Floats
    tail_sigma: Floats
    """The standard deviation of the loss beyond VaR."""
    residual: Floats
    """P&L less its mean, in standard deviations (Zumbach 2006, eq. 16); NaN if there are none."""
    probtile: Floats


def of_parametric(spec: VarSpec, figures: Floats, pnl: Floats) -> Forecast:
    """VaR and ES, the columns of `figures`, fix the mean and the scale of a known shape."""
    student, degrees = spec.model in STUDENT_MODELS, STUDENT_DEGREES
    unit = (student_tail if student else normal_tail)(spec.confidence)
    var, es = figures.T
    sigma = (es - var) / (unit.es - unit.var)
    surprise = pnl - (unit.var * sigma - var)
    residual = _ratio(surprise, sigma)
    if student:
        probtile = special.stdtr(degrees, residual * math.sqrt(degrees / (degrees - 2)))
    else:
        probtile = special.ndtr(residual)
    # The tail's second moment is 1 + q·e, with (ν-1)/(ν-2) on the product for a Student.
    moment = 1 + unit.var * unit.es * ((degrees - 1) / (degrees - 2) if student else 1)
    probtile = np.where(sigma > 0, probtile, (1 + np.sign(surprise)) / 2)
    return Forecast(var, es, sigma * math.sqrt(moment - unit.es**2), residual, probtile)


def of_scenarios(spec: VarSpec, scenarios: Floats, pnl: Floats, settings: RiskSettings) -> Forecast:
    """`scenarios` has a row of P&L for each forecast. A tie with the outcome counts half."""
    count = scenarios.shape[1]
    weights = scenario_weights(spec.model, count, settings)
    mean = scenarios @ weights
    sigma = np.sqrt(np.square(scenarios - mean[:, None]) @ weights)
    probtile = np.clip((weights.sum() + np.sign(pnl[:, None] - scenarios) @ weights) / 2, 0, 1)
    if spec.model != "hybrid":  # with equal weights, only the worst few need sorting
        worst = min(math.ceil(count * (1 - spec.confidence)) + 1, count)
        scenarios, weights = np.partition(scenarios, worst - 1, axis=1)[:, :worst], weights[:worst]
    in_var, in_es = quantiles.tail_shares(scenarios, weights, spec.confidence)
    var, es = (0.0 - np.einsum("ij,ij->i", shares, scenarios) for shares in (in_var, in_es))
    tail_sigma = np.sqrt(np.einsum("ij,ij->i", in_es, np.square(scenarios + es[:, None])))
    return Forecast(var, es, tail_sigma, _ratio(pnl - mean, sigma), probtile)


def _ratio(surprise: Floats, sigma: Floats) -> Floats:
    return np.asarray(np.divide(surprise, sigma, out=np.full(len(sigma), np.nan), where=sigma > 0))
