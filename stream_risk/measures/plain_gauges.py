"""The gauges of the figures that need no model."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.gauges import Gauge, Trades
from stream_risk.measures.stress import Stresses
from stream_risk.models import search
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket


class GrossGauge(Gauge):
    """Its vectors are the exposure to each instrument."""

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        exposure = self._priced.unit.exposure
        return np.asarray(np.bincount(numbers, quantities, len(exposure)) * exposure)

    def values(self, vectors: Floats) -> Floats:
        return np.asarray(np.abs(vectors).sum(axis=1))

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(total)), np.abs(total)

    def reach(self, start: Floats, step: Floats, cap: float) -> float:
        moving = step != 0
        room = cap - np.abs(start[~moving]).sum()
        return search.absolute_root(start[moving], step[moving], room)


class NetGauge(Gauge):
    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return np.array([quantities @ self._priced.unit.exposure[numbers]])

    def values(self, vectors: Floats) -> Floats:
        return np.abs(vectors[:, 0])

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        return numbers, quantities * self._priced.unit.exposure[numbers] * np.sign(total[0])

    def reach(self, start: Floats, step: Floats, cap: float) -> float:
        return search.absolute_root(start, step, cap) if step[0] else np.inf


class _LossGauge(Gauge):
    """Its vectors hold one P&L."""

    def values(self, vectors: Floats) -> Floats:
        return 0.0 - vectors[:, 0]

    def reach(self, start: Floats, step: Floats, cap: float) -> float:
        return max(float((cap + start[0]) / -step[0]), 0.0) if step[0] < 0 else np.inf


class StressGauge(_LossGauge):
    def __init__(self, priced: PricedMarket, stresses: Stresses, scenario: str) -> None:
        super().__init__(priced)
        self._stresses, self._scenario = stresses, scenario

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return np.array([quantities @ self._stresses.outcomes()[self._scenario].pnl[numbers]])

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        return numbers, -quantities * self._stresses.outcomes()[self._scenario].pnl[numbers]


class DayLossGauge(_LossGauge):
    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return np.array([quantities @ self._priced.unit.day_pnl[numbers]])

    def book(self, rollup: Rollup, node: int) -> Floats:
        return np.array([rollup.day_pnl_parts(node, self._priced.unit).sum()])

    def trades(self, trades: Trades) -> Floats:
        unit, numbers = self._priced.unit, trades.numbers
        dealing = trades.priced @ unit.opening[numbers] - trades.costs @ unit.local_cost[numbers]
        return np.asarray(self.vector(numbers, trades.changes) + dealing)

    def shares(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        parts = rollup.day_pnl_parts(node, self._priced.unit)
        return np.arange(len(parts)), -parts
