"""The named models. Each is a weighting of past days and a distribution."""

import math
from functools import lru_cache

from stream_risk.models.distributions import Tail, normal_tail, scale_factor, student_tail
from stream_risk.models.weights import Equal, Ewma, LmArch
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import RiskSettings

STUDENT_MODELS = ("lm-arch", "rm2006")


def weighting(model: Model, horizon: int, settings: RiskSettings) -> Ewma | Equal | LmArch:
    """The weights of a model. Only the long-memory ones depend on the horizon."""
    if model == "ewma":
        return Ewma(settings.decay, from_first=settings.ewma_start == "first")
    return Equal(settings.equal_days) if model == "equal" else LmArch(horizon)


@lru_cache(maxsize=1024)
def tail(model: Model, confidence: float, horizon: int) -> Tail:
    """VaR and ES over the horizon, per unit of daily standard deviation."""
    if model in STUDENT_MODELS:
        unit, scale = student_tail(confidence), scale_factor(horizon) * math.sqrt(horizon)
    else:
        unit, scale = normal_tail(confidence), math.sqrt(horizon)
    return Tail(unit.var * scale, unit.es * scale)
