"""The returns that the simulation models reprice on."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.models import parametric
from stream_risk.models.distributions import STUDENT_DEGREES, scale_factor
from stream_risk.models.weights import Ewma
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import RiskSettings

# Scenarios are drawn and repriced this many at a time, which bounds the memory that they take.
CHUNK = 1000


@dataclass(frozen=True)
class ScenarioSet:
    """Returns over the horizon for the sorted `symbols`. It shares nothing with the market."""

    symbols: Ints
    rows: Floats
    """A row per symbol: its returns, or for Monte Carlo its loadings."""
    drawn: RiskSettings | None = None

    @property
    def chunks(self) -> int:
        return -(-self.drawn.monte_carlo_draws // CHUNK) if self.drawn else 1

    def returns(self, chunk: int) -> Floats:
        if self.drawn is None:
            return self.rows
        student = self.drawn.monte_carlo_distribution == "student"
        draws = _draws(self.drawn.monte_carlo_seed, chunk, self.rows.shape[1], student)
        return self.rows @ draws[:, : self.drawn.monte_carlo_draws - chunk * CHUNK]


def scenario_set(forecasts: Forecasts, model: Model, horizon: int, symbols: Ints) -> ScenarioSet:
    """Daily returns are scaled by the root of the horizon before anything is repriced."""
    settings, scale = forecasts.market.settings, math.sqrt(horizon)
    if model == "monte-carlo":
        base = settings.monte_carlo_weights
        scale *= scale_factor(horizon) if base == "lm-arch" else 1.0
        loadings = forecasts.loadings(symbols, parametric.weighting(base, horizon, settings))
        return ScenarioSet(symbols, loadings * scale, settings)
    if not forecasts.market.history.lags:
        return ScenarioSet(symbols, np.zeros((len(symbols), 1)))
    if model == "filtered":
        return ScenarioSet(symbols, forecasts.filtered_returns(symbols, horizon) * scale)
    return ScenarioSet(symbols, forecasts.past_returns(symbols) * scale)


def scenario_weights(model: Model, count: int, settings: RiskSettings) -> Floats:
    if model == "hybrid":
        return np.asarray(Ewma(settings.hybrid_decay).weights(np.array([count]), count)[0])
    return np.full(count, 1 / count)


@lru_cache(maxsize=5)
def _draws(seed: int, chunk: int, days: int, student: bool) -> Floats:
    """Unit-variance draws, a row per day. A Student scenario has one scale for all its days."""
    random = np.random.default_rng([seed, chunk])
    scales = np.sqrt((STUDENT_DEGREES - 2) / random.chisquare(STUDENT_DEGREES, CHUNK))
    normal = random.standard_normal((days, CHUNK))
    return normal * scales if student else normal
