"""VaR and expected shortfall, which share one computation, under either family of models."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.measures.measure import RiskMeasure
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality
from stream_risk.measures.variance import Loadings, combined_rows
from stream_risk.models import quantiles, search
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.var.parametric import Dynamics
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.revaluation import simulated_pnl

if TYPE_CHECKING:
    from stream_risk.measures.calculator import Calculator

# Sums of P&L are good to about this share of the sizes of their terms.
ROUNDING = 1e-12


def beyond_rounding(figures: Floats, sizes: Floats) -> Floats:
    """Zero the rows of `figures` that are only what rounding has left of positions of `sizes`."""
    largest = np.abs(figures).max(axis=1, initial=0.0, keepdims=True)
    return np.where(largest <= ROUNDING * sizes[:, None], 0.0, figures)


class VarMeasure(RiskMeasure):
    """`values` gives VaR or ES, as the key says. The methods that are added here give both."""

    needs_close = modelled = historical = True

    def __init__(self, calculator: "Calculator", key: MeasureKey) -> None:
        super().__init__(calculator, key)
        assert key.spec is not None
        self.spec: VarSpec = key.spec
        self._settings = self._priced.market.settings

    @staticmethod
    def make(calculator: "Calculator", key: MeasureKey) -> "VarMeasure":
        simulated = key.spec is not None and key.spec.model in SIMULATION
        return (SimulatedVar if simulated else ParametricVar)(calculator, key)

    @abstractmethod
    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        """A vector for each row of `held`, with only the `moving` symbols at risk.

        `held` has a column of quantities for each of the sorted `numbers`.
        """

    @abstractmethod
    def var_es(self, vectors: Floats) -> Floats:
        """VaR and ES, with a row per vector. Monte Carlo adds the interval of VaR."""

    @abstractmethod
    def gradient(self, total: Floats) -> Floats:
        """Two rows, whose products with a part's vector are its shares in VaR and ES of `total`.

        This is the Euler split: Mina and Xiao (2001), eq. 6.13.
        """

    @abstractmethod
    def deviation(self, vector: Floats) -> float:
        """The standard deviation of P&L over the horizon."""

    def values(self, vectors: Floats) -> Floats:
        return self.var_es(vectors)[:, self.key.column]

    def of_books(self, books: Ints) -> Floats:
        return self._calculator.figures([self.spec], books)[self.spec][:, self.key.column]

    def bounds(self, books: Ints) -> tuple[Floats, Floats] | None:
        if not self._calculator.has_bounds(self.spec):
            return None
        least, most = self._calculator.bounds(self.spec, books)
        return least[:, self.key.column], most[:, self.key.column]


class ParametricVar(VarMeasure):
    """A vector is the weighted P&L by day, whose norm is the daily standard deviation.

    If the model has dynamics, the plain P&L by day follows.
    """

    def __init__(self, calculator: "Calculator", key: MeasureKey) -> None:
        super().__init__(calculator, key)
        self._model, forecasts = PARAMETRIC[self.spec.model], self._priced.forecasts
        self._weighting = self._model.weighting(self.spec.horizon, self._settings)
        self._loadings = Loadings(forecasts, self._weighting)
        self._width, returns = self._loadings.width, forecasts.market.history.returns
        self._returns = returns if self._model.has_dynamics else returns[:, :0]
        self._multiples = self._model.multiples(self.spec.confidence, self.spec.horizon)

    def book(self, rollup: Rollup, node: int) -> Floats:
        kept = self._calculator.parametric.vectors
        return self.vector(*rollup.row(node), kept.of_book(node) if rollup is kept.rollup else None)

    def vector(self, numbers: Ints, quantities: Floats, pnl: Floats | None = None) -> Floats:
        amounts = (self._priced.unit.deltas[numbers] * quantities[:, None]).ravel()
        used = amounts != 0
        symbols, exposures = self._priced.pricer.factors[numbers].ravel()[used], amounts[used]
        weighted = self._loadings.combine(symbols, exposures, pnl)
        if not self._model.has_dynamics:
            return weighted
        return np.concatenate([weighted, combined_rows(self._returns, symbols, exposures)])

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        deltas = self._priced.deltas()[numbers]
        symbols = np.unique(deltas.indices)
        symbols = symbols if moving is None else symbols[moving[symbols]]
        rows = [self._priced.forecasts.loadings(symbols, self._weighting), self._returns[symbols]]
        return np.asarray((held @ deltas[:, symbols]) @ np.hstack(rows))

    def var_es(self, vectors: Floats) -> Floats:
        return self._model.var_es(*self._moments(vectors), *self.spec[1:])

    def gradient(self, total: Floats) -> Floats:
        """The book's dynamics are held as they are."""
        if not total.any():
            return np.zeros((2, len(total)))
        (variance,), dynamics = self._moments(total[None])
        direction = total[: self._width] * np.sqrt(dynamics.ratio / (variance or 1.0))
        slopes = np.zeros((2, len(total)))
        slopes[:, : self._width] = np.outer(self._multiples, direction)
        if dynamics.forecast is not None:
            slopes[:, self._width :] = -dynamics.forecast
        return slopes

    def deviation(self, vector: Floats) -> float:
        variance, dynamics = self._moments(vector[None])
        return math.sqrt((variance * dynamics.ratio)[0] * self.spec.horizon)

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        deltas, gradient = self._priced.unit.deltas[numbers], self.gradient(total)[self.key.column]
        symbols, slopes = self._priced.pricer.factors[numbers][deltas != 0], np.zeros(deltas.shape)
        slopes[deltas != 0] = self._loadings.project(symbols, gradient[: self._width])
        slopes[deltas != 0] += self._returns[symbols] @ gradient[self._width :]
        return numbers, quantities * (deltas * slopes).sum(axis=1)

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        if self._model.has_dynamics:
            return super().headroom(start, step, cap)
        multiple = float(self._multiples[self.key.column])
        room = max((cap / multiple) ** 2 - float(start @ start), 0.0) if multiple else math.inf
        return search.quadratic_root(float(step @ step), float(start @ step), room)

    def lowest(self, start: Floats, step: Floats) -> float:
        if self._model.has_dynamics:
            return super().lowest(start, step)
        return float(-(start @ step) / (step @ step))

    def _moments(self, vectors: Floats) -> tuple[Floats, Dynamics]:
        weighted, pnl = vectors[:, : self._width], vectors[:, self._width :]
        dynamics = self._model.dynamics(pnl, self.spec.horizon, self._settings)
        return np.einsum("ij,ij->i", weighted, weighted), dynamics


class SimulatedVar(VarMeasure):
    """A vector is the P&L in each scenario."""

    def __init__(self, calculator: "Calculator", key: MeasureKey) -> None:
        super().__init__(calculator, key)
        self._model, self._simulation = SIMULATION[self.spec.model], calculator.simulation

    def book(self, rollup: Rollup, node: int) -> Floats:
        if self._model.cacheable and rollup is self._calculator.rollup:
            return self._simulation.repriced(self.spec).current().of_book(node)
        return super().book(rollup, node)

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        if not self._model.cacheable:
            return np.asarray(self.vectors(numbers, quantities[None])[0])
        table, sizes = self._simulation.repriced(self.spec).units(numbers)
        return combined_rows(table, numbers, quantities * sizes)

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        return simulated_pnl(*self._priced.scenarios(self.spec, numbers), numbers, held, moving)

    def var_es(self, vectors: Floats) -> Floats:
        rows = np.arange(len(vectors))
        return self._model.var_es(vectors, rows, self.spec.confidence, self._settings)

    def gradient(self, total: Floats) -> Floats:
        if not total.any():  # no scenario is worse than another
            return np.zeros((2, len(total)))
        weights = self._model.weights(len(total), self._settings)
        return 0.0 - quantiles.tail_shares(total[None], weights, self.spec.confidence)[:, 0]

    def deviation(self, vector: Floats) -> float:
        weights = self._model.weights(len(vector), self._settings)
        return math.sqrt(weights @ np.square(vector - weights @ vector))

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        (numbers, quantities), gradient = rollup.row(node), self.gradient(total)[self.key.column]
        tail = np.flatnonzero(gradient)
        if self._model.cacheable:
            table, sizes = self._simulation.repriced(self.spec).units(numbers)
            rows = table[np.ix_(numbers, tail)] * sizes[:, None]
        else:
            revaluation, scenarios = self._priced.scenarios(self.spec, numbers)
            rows = simulated_pnl(revaluation, scenarios.only(tail), numbers)
        return numbers, quantities * (rows @ gradient[tail])

    def problems(self, numbers: Ints) -> Quality:
        """With the confidence beyond the worst scenario, that one's loss stands in for VaR."""
        beyond = self._model.count(self._priced.forecasts) * (1 - self.spec.confidence) < 1 - 1e-9
        return {"few_scenarios": [self.spec.model]} if beyond else {}
