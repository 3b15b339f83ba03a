"""A limited figure of one book at a time, as a function of a vector that is linear in holdings.

The engine's pass computes many books at once. These serve questions about one: what a trade would
do to it, and what makes it up.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.lens import parametric_risk
from stream_risk.measures.loadings import Loadings, combined_rows
from stream_risk.measures.plans import VarSpec
from stream_risk.measures.simulation import Simulation, read_off, tail_shares
from stream_risk.measures.vectors import PnlVectors
from stream_risk.models import parametric, search
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket


class Trades(NamedTuple):
    """Sorted, distinct instruments, with quantities and prices that are adjusted for splits."""

    numbers: Ints
    changes: Floats
    priced: Floats
    """How much of each change was traded at a price. The rest counts as held since the close."""
    costs: Floats

    @classmethod
    def of(cls, rows: list[tuple[int, float, float | None]]) -> "Trades":
        """Each row is an instrument, a change and a price."""
        sums: dict[int, tuple[float, float, float]] = {}
        for number, change, price in sorted(rows, key=lambda row: row[0]):
            total, priced, cost = sums.get(number, (0.0, 0.0, 0.0))
            traded = 0.0 if price is None else change
            sums[number] = total + change, priced + traded, cost + traded * (price or 0.0)
        return cls(np.array(list(sums), np.int64), *np.array([*sums.values()]).reshape(-1, 3).T)


class Gauge(ABC):
    def __init__(self, priced: PricedMarket) -> None:
        self._priced = priced

    @abstractmethod
    def vector(self, numbers: Ints, quantities: Floats) -> Floats: ...

    @abstractmethod
    def values(self, vectors: Floats) -> Floats:
        """The figure for each row."""

    @abstractmethod
    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        """Instruments, and their additive parts of the figure of a book whose vector is `total`."""

    def book(self, rollup: Rollup, node: int) -> Floats:
        return self.vector(*rollup.row(node))

    def trades(self, trades: Trades) -> Floats:
        return self.vector(trades.numbers, trades.changes)

    def value(self, vector: Floats) -> float:
        return float(self.values(vector[None])[0])

    def reach(self, start: Floats, step: Floats, cap: float) -> float:
        """How many of `step` can be added before the figure first passes `cap`."""
        return search.first_above(lambda s: self.values(start + s[:, None] * step), cap)

    def lowest(self, start: Floats, step: Floats) -> float:
        """The multiple of `step` that leaves the least figure."""
        size = math.sqrt((start @ start) / (step @ step))
        return search.lowest(lambda s: self.values(start + s[:, None] * step), size)


class ParametricGauge(Gauge):
    """Its vectors are those of the parametric lens."""

    def __init__(self, priced: PricedMarket, kept: PnlVectors, spec: VarSpec, column: int) -> None:
        super().__init__(priced)
        self._kept = kept
        self._spec, self._column, self._tail = spec, column, parametric.tail(*spec)[column]
        weighting = parametric.weighting(spec.model, spec.horizon, priced.market.settings)
        self._loadings = Loadings(priced.forecasts, weighting)
        self._is_norm = spec.model != "rm2006"  # which has a drift and a variance ratio

    def book(self, rollup: Rollup, node: int) -> Floats:
        pnl = self._kept.of_book(node) if rollup is self._kept.rollup else None
        return self.vector(*rollup.row(node), pnl)

    def vector(self, numbers: Ints, quantities: Floats, pnl: Floats | None = None) -> Floats:
        amounts = (self._priced.unit.deltas[numbers] * quantities[:, None]).ravel()
        used = amounts != 0
        symbols, exposures = self._priced.pricer.factors[numbers].ravel()[used], amounts[used]
        weighted = self._loadings.combine(symbols, exposures, pnl)
        if self._is_norm:
            return weighted
        plain = combined_rows(self._priced.market.history.returns, symbols, exposures)
        return np.concatenate([weighted, plain, [exposures @ self._means(symbols)]])

    def values(self, vectors: Floats) -> Floats:
        if self._is_norm:
            return np.asarray(self._tail * np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))
        return parametric_risk(self._spec, vectors, self._loadings.width)[:, self._column]

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        deltas, weighted = self._priced.unit.deltas[numbers], total[: self._loadings.width]
        symbols, slopes = self._priced.pricer.factors[numbers][deltas != 0], np.zeros(deltas.shape)
        spread = self.value(total) + (0.0 if self._is_norm else total[-1])
        slope = self._loadings.project(symbols, weighted) * spread / (weighted @ weighted or 1.0)
        slopes[deltas != 0] = slope if self._is_norm else slope - self._means(symbols)
        return numbers, quantities * (deltas * slopes).sum(axis=1)

    def reach(self, start: Floats, step: Floats, cap: float) -> float:
        if not self._is_norm:
            return super().reach(start, step, cap)
        room = max((cap / self._tail) ** 2 - float(start @ start), 0.0) if self._tail else math.inf
        return search.quadratic_root(float(step @ step), float(start @ step), room)

    def lowest(self, start: Floats, step: Floats) -> float:
        if not self._is_norm:
            return super().lowest(start, step)
        return float(-(start @ step) / (step @ step))

    def _means(self, symbols: Ints) -> Floats:
        return self._priced.forecasts.expected_returns(symbols, self._spec.horizon)


class SimulatedGauge(Gauge):
    """Its vectors are P&L by scenario."""

    def __init__(
        self, priced: PricedMarket, simulation: Simulation, spec: VarSpec, column: int
    ) -> None:
        super().__init__(priced)
        self._simulation, self._spec, self._column = simulation, spec, column

    def book(self, rollup: Rollup, node: int) -> Floats:
        return self._simulation.book(self._spec, rollup, node)

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return self._simulation.vector(self._spec, numbers, quantities)

    def values(self, vectors: Floats) -> Floats:
        figures = read_off(vectors, [self._spec], self._priced.market.settings)
        return figures[self._spec][:, self._column]

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        weights = tail_shares(total, self._spec, self._priced.market.settings)[self._column]
        tail = np.flatnonzero(weights)
        rows = self._simulation.scenario_columns(self._spec, numbers, tail)
        return numbers, -quantities * (rows @ weights[tail])
