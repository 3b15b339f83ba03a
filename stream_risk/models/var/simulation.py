"""The simulation models: scenarios to reprice a book on, and the weight of each.

P&L is in the base currency, with a row per book and a column per scenario.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models import quantiles
from stream_risk.models.var import pareto
from stream_risk.models.var.base import History, OwnResiduals, Pricing, VarModel
from stream_risk.models.var.draws import CHUNK, Marginals, draws
from stream_risk.models.var.parametric import ParametricModel
from stream_risk.models.var.pareto import ParetoTail
from stream_risk.models.volatility.weights import Ewma
from stream_risk.schema.fields import Model, ParametricName, catalogue
from stream_risk.schema.settings import RiskSettings


@dataclass(frozen=True)
class ScenarioSet:
    """Mapped returns over the horizon. It shares nothing with the market."""

    symbols: Ints
    """Sorted."""
    rows: Floats
    """A row per symbol: its returns, or its loadings if the scenarios are `drawn`."""
    drawn: RiskSettings | None = None
    marginals: Marginals | None = None
    """The distributions that drawn returns are given, under a copula."""

    @property
    def chunks(self) -> int:
        """In how many parts the scenarios come."""
        return -(-self.drawn.monte_carlo_draws // CHUNK) if self.drawn else 1

    def returns(self, chunk: int) -> Floats:
        """The returns of part number `chunk`, with a row per symbol and a column per scenario."""
        if self.drawn is None:
            return self.rows
        returns = self.rows @ draws(self.drawn, chunk, self.rows.shape[1])
        if self.marginals is None:
            return returns
        return self.marginals.of(returns, np.linalg.norm(self.rows, axis=1))

    def only(self, columns: Ints) -> "ScenarioSet":
        """The scenarios whose sorted numbers are `columns`."""
        if self.drawn is None:
            return ScenarioSet(self.symbols, self.rows[:, columns])
        chunks = np.unique(columns // CHUNK).tolist()
        parts = [self.returns(n)[:, columns[columns // CHUNK == n] % CHUNK] for n in chunks]
        return ScenarioSet(self.symbols, np.hstack(parts))


class Worst(NamedTuple):
    """Each book's worst scenarios, and any tail that is fitted to them."""

    pnl: Floats
    """Shape (books, k)."""
    shares: Floats
    """Their `quantiles.tail_shares`, which broadcast to the shape (2, books, k)."""
    confidence: float
    fit: ParetoTail | None = None

    def var_es(self) -> Floats:
        """`-Σₛ shareₛ pnlₛ` or the fit's figures, of shape (books, 2), and positive for a loss."""
        read = np.asarray(0.0 - (self.pnl * self.shares).sum(axis=2).T)
        if self.fit is None:
            return read
        return np.where(self.fit.fitted[:, None], self.fit.var_es(self.confidence), read)

    def deviation(self) -> Floats:
        """The standard deviation of each book's loss beyond VaR."""
        read = np.sqrt((self.shares[1] * np.square(self.pnl + self.var_es()[:, 1:])).sum(axis=1))
        if self.fit is None:
            return np.asarray(read)
        return np.where(self.fit.fitted, self.fit.deviation(self.confidence), read)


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
        count = _in_fit(pnl.shape[1], confidence, settings)
        if (weights != weights[0]).any():
            own = pnl[rows]
            read = Worst(own, quantiles.tail_shares(own, weights, confidence), confidence)
            if not count:
                return read
            order = np.argsort(own, axis=1, kind="stable")[:, : count + 1]
            worst, weights = np.take_along_axis(own, order, axis=1), weights[order[:, :-1]]
            return read._replace(fit=ParetoTail.of(-worst, weights, confidence))
        shares = quantiles.ranked_shares(pnl.shape[1], confidence)
        worst = kernels.active.worst(pnl, rows, max(shares.shape[2], count + 1))
        fit = ParetoTail.of(-worst[:, : count + 1], weights[:1], confidence) if count else None
        return Worst(worst[:, : shares.shape[2]], shares, confidence, fit)

    def var_es(self, pnl: Floats, rows: Ints, confidence: float, settings: RiskSettings) -> Floats:
        """The figures of the `rows` of `pnl` at `confidence` under `settings`.

        The columns are VaR and ES, then those of any `interval`. If a tail `is_fitted`, one more
        has a 1 where the fit failed: see `failed_fits`.
        """
        tail = self.tail(pnl, rows, confidence, settings)
        columns = [tail.var_es(), *self.interval(pnl, rows, tail)]
        if is_fitted(confidence, settings):
            columns.append(tail.fit.failed.astype(float) if tail.fit else np.zeros(len(rows)))
        return np.column_stack(columns) if len(columns) > 1 else columns[0]

    def interval(self, pnl: Floats, rows: Ints, tail: Worst) -> list[Floats]:
        """The ends of the sampling error in the VaR that `tail` gives for the `rows` of `pnl`.

        Only drawn scenarios have any.
        """
        return []

    def shares(self, pnl: Floats, confidence: float, settings: RiskSettings) -> Floats:
        """Each scenario's share in VaR and ES, which split them exactly among a book's parts.

        Args:
            pnl: One book's, of shape (scenarios,).
            confidence: A fraction, such as 0.99.
            settings: The risk settings.

        Returns:
            Shape (2, scenarios).
        """
        if is_fitted(confidence, settings):
            fit = self.tail(pnl[None], np.zeros(1, np.int64), confidence, settings).fit
            if fit and fit.fitted[0]:
                shares = np.zeros((2, len(pnl)))
                beyond = np.argsort(pnl, kind="stable")[: int(fit.size[0])]
                shares[:, beyond] = pareto.shares_along(-pnl[beyond], fit.var_es(confidence)[0])
                return shares
        return quantiles.tail_shares(pnl[None], self.weights(len(pnl), settings), confidence)[:, 0]

    def reaches(self, history: History, confidence: float) -> bool:
        """Whether the scenarios of `history`, or a tail through them, go as far as `confidence`."""
        count = self.count(history)
        reach = pareto.REACH if _in_fit(count, confidence, history.settings) else 1
        return count * reach * (1 - confidence) >= 1 - 1e-9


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

    name: ClassVar[Model] = "monte-carlo"
    _BASES = catalogue(ParametricModel, ParametricName)

    def scenarios(self, history: History, symbols: Ints, horizon: int) -> ScenarioSet:
        """`Σᵢ √λᵢ zᵢ rᵢ` with independent `zᵢ`, which needs no matrix to be factorised."""
        settings, marginals = history.settings, None
        base = self._BASES[settings.monte_carlo_weights]()
        loadings = history.loadings(symbols, base.weighting(horizon, settings))
        if settings.monte_carlo_distribution == "copula":
            assert isinstance(history, OwnResiduals)
            marginals = Marginals(history.own_residuals(symbols), settings.copula_degrees)
        return ScenarioSet(symbols, loadings * base.scale(horizon), settings, marginals)

    def count(self, history: History) -> int:
        """`monte_carlo_draws`."""
        return history.settings.monte_carlo_draws

    def interval(self, pnl: Floats, rows: Ints, tail: Worst) -> list[Floats]:
        """That of `quantiles.var_interval`, or of the fit."""
        ends = quantiles.var_interval(pnl[rows], tail.confidence)
        if fit := tail.fit:
            fitted = fit.interval(tail.confidence, quantiles.INTERVAL_DEVIATIONS)
            ends = np.where(fit.fitted[:, None], fitted, ends)
        return list(ends.T)


class DeltaGammaModel(MonteCarloModel):
    """The draws of `monte-carlo`, with a polynomial in place of each instrument's pricer."""

    name, pricing = "delta-gamma", Pricing.POLYNOMIAL


def is_fitted(confidence: float, settings: RiskSettings) -> bool:
    """Whether `settings` have simulated figures at `confidence` read from a fitted tail."""
    return settings.simulation_tail == "pareto" and 1 - confidence < settings.pareto_share - 1e-9


def failed_fits(figures: Floats) -> Flags:
    """The rows of `figures` whose model's fit failed. An odd column at the end marks them."""
    return figures[:, -1] > 0 if figures.shape[1] % 2 else np.zeros(len(figures), np.bool_)


def _in_fit(scenarios: int, confidence: float, settings: RiskSettings) -> int:
    """How many of the worst scenarios a tail is fitted to, or 0."""
    count = round(scenarios * settings.pareto_share)
    return count if is_fitted(confidence, settings) and count >= pareto.FEWEST else 0
