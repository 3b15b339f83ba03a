"""The simulation models: scenarios to reprice a book on, and the weight of each.

P&L is in the base currency, with a row per book and a column per scenario.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models import quantiles
from stream_risk.models.distributions import STUDENT_5
from stream_risk.models.var.base import History, VarModel
from stream_risk.models.var.parametric import ParametricModel
from stream_risk.models.weights import Ewma
from stream_risk.schema.fields import Model, ParametricName, catalogue
from stream_risk.schema.settings import RiskSettings

# Scenarios are drawn and repriced this many at a time, which bounds the memory that they take.
CHUNK = 1000


@dataclass(frozen=True)
class ScenarioSet:
    """Mapped returns over the horizon. It shares nothing with the market."""

    symbols: Ints
    """Sorted."""
    rows: Floats
    """A row per symbol: its returns, or its loadings if the scenarios are `drawn`."""
    drawn: RiskSettings | None = None

    @property
    def chunks(self) -> int:
        """In how many parts the scenarios come."""
        return -(-self.drawn.monte_carlo_draws // CHUNK) if self.drawn else 1

    def returns(self, chunk: int) -> Floats:
        """The returns of part number `chunk`, with a row per symbol and a column per scenario."""
        if self.drawn is None:
            return self.rows
        student = self.drawn.monte_carlo_distribution == "student"
        draws = _draws(self.drawn.monte_carlo_seed, chunk, self.rows.shape[1], student)
        return self.rows @ draws[:, : self.drawn.monte_carlo_draws - chunk * CHUNK]

    def only(self, columns: Ints) -> "ScenarioSet":
        """The scenarios whose sorted numbers are `columns`."""
        if self.drawn is None:
            return ScenarioSet(self.symbols, self.rows[:, columns])
        chunks = np.unique(columns // CHUNK).tolist()
        parts = [self.returns(n)[:, columns[columns // CHUNK == n] % CHUNK] for n in chunks]
        return ScenarioSet(self.symbols, np.hstack(parts))


class Worst(NamedTuple):
    """Each book's worst scenarios."""

    pnl: Floats
    """Shape (books, k)."""
    shares: Floats
    """Their `quantiles.tail_shares`, which broadcast to the shape (2, books, k)."""

    def var_es(self) -> Floats:
        """`-Σₛ shareₛ pnlₛ`, of shape (books, 2): VaR and ES, positive for a loss."""
        return np.asarray(0.0 - (self.pnl * self.shares).sum(axis=2).T)


class SimulationModel(VarModel):
    cacheable: ClassVar[bool] = False
    """There is a scenario for each day of the window, and they stand until the next close."""

    @property
    def source(self) -> Model:
        """The model whose scenarios this one has. Models with one source share their repricing."""
        return self.name

    @abstractmethod
    def scenarios(self, history: History, symbols: Ints, horizon: int) -> ScenarioSet:
        """The returns of the sorted `symbols` over `horizon` days, made from `history`."""

    def count(self, history: History) -> int:
        """How many scenarios `history` gives."""
        return history.lags

    def weights(self, count: int, settings: RiskSettings) -> Floats:
        """The probabilities of `count` scenarios under `settings`. By default each has `1/n`."""
        return np.full(count, 1 / count)

    def tail(self, pnl: Floats, rows: Ints, confidence: float, settings: RiskSettings) -> Worst:
        """The scenarios that VaR and ES rest on.

        Args:
            pnl: Shape (books, scenarios).
            rows: The books that are wanted.
            confidence: A fraction, such as 0.99.
            settings: The risk settings.
        """
        weights = self.weights(pnl.shape[1], settings)
        if (weights != weights[0]).any():
            return Worst(pnl[rows], quantiles.tail_shares(pnl[rows], weights, confidence))
        shares = quantiles.ranked_shares(pnl.shape[1], confidence)
        return Worst(kernels.active.worst(pnl, rows, shares.shape[2]), shares)

    def var_es(self, pnl: Floats, rows: Ints, confidence: float, settings: RiskSettings) -> Floats:
        """VaR and ES of the `rows` of `pnl` at `confidence` under `settings`, as two columns."""
        return self.tail(pnl, rows, confidence, settings).var_es()


class HistoricalModel(SimulationModel):
    """Mina and Xiao (2001), chapter 3: each day of the window is a scenario."""

    name: ClassVar[Model] = "historical"
    bounded, cacheable = True, True

    def scenarios(self, history: History, symbols: Ints, horizon: int) -> ScenarioSet:
        """`√n rᵢ`: daily returns are scaled before anything is repriced."""
        if not history.lags:
            return ScenarioSet(symbols, np.zeros((len(symbols), 1)))
        return ScenarioSet(symbols, self._daily(history, symbols, horizon) * math.sqrt(horizon))

    def _daily(self, history: History, symbols: Ints, horizon: int) -> Floats:
        return history.past_returns(symbols)


class HybridModel(HistoricalModel):
    """Allen, Boudoukh and Saunders (2004), §2.2.7: recent days weigh more."""

    name = "hybrid"
    bounded, source = False, "historical"

    def weights(self, count: int, settings: RiskSettings) -> Floats:
        """`(1-λ)λⁱ/(1-λⁿ)`, where `λ` is `hybrid_decay`."""
        return np.asarray(Ewma(settings.hybrid_decay).weights(np.array([count]), count)[0])


class FilteredModel(HistoricalModel):
    """Each return is scaled by today's LM-ARCH forecast over the one made the day before it."""

    name = "filtered"

    def _daily(self, history: History, symbols: Ints, horizon: int) -> Floats:
        return history.filtered_returns(symbols, horizon)


class MonteCarloModel(SimulationModel):
    """Seeded draws with the covariances of a parametric model. They follow the live volatility."""

    name = "monte-carlo"
    _BASES = catalogue(ParametricModel, ParametricName)

    def scenarios(self, history: History, symbols: Ints, horizon: int) -> ScenarioSet:
        """`Σᵢ √λᵢ zᵢ rᵢ` with independent `zᵢ`, which needs no matrix to be factorised."""
        base = self._BASES[history.settings.monte_carlo_weights]()
        loadings = history.loadings(symbols, base.weighting(horizon, history.settings))
        return ScenarioSet(symbols, loadings * base.scale(horizon), history.settings)

    def count(self, history: History) -> int:
        """`monte_carlo_draws`."""
        return history.settings.monte_carlo_draws

    def var_es(self, pnl: Floats, rows: Ints, confidence: float, settings: RiskSettings) -> Floats:
        """With two more columns, for `quantiles.var_interval`."""
        table = super().var_es(pnl, rows, confidence, settings)
        return np.column_stack([table, quantiles.var_interval(pnl[rows], confidence)])


@lru_cache(maxsize=5)
def _draws(seed: int, chunk: int, days: int, student: bool) -> Floats:
    """Unit-variance draws, a row per day. A Student scenario has one scale for all its days."""
    random, degrees = np.random.default_rng([seed, chunk]), STUDENT_5.degrees
    scales = np.sqrt((degrees - 2) / random.chisquare(degrees, CHUNK))
    normal = random.standard_normal((days, CHUNK))
    return normal * scales if student else normal
