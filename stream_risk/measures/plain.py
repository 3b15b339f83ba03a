"""The measures that need no VaR model: exposure, stress loss and day loss."""

from abc import abstractmethod

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.measure import RiskMeasure, Trades
from stream_risk.measures.quality import Quality, names_of
from stream_risk.measures.stress import Outcome
from stream_risk.models import search
from stream_risk.portfolio.rollup import Rollup


class GrossExposure(RiskMeasure):
    """`Σ |quantity × exposure|`. A vector is the exposure to each instrument."""

    name = "gross_exposure"

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        exposure = self._priced.unit.exposure
        return np.asarray(np.bincount(numbers, quantities, len(exposure)) * exposure)

    def values(self, vectors: Floats) -> Floats:
        return np.asarray(np.abs(vectors).sum(axis=1))

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        return np.arange(len(total)), np.abs(total)

    def of_books(self, books: Ints) -> Floats:
        return self._calculator.rollup.sums(books, self._priced.unit.exposure, gross=True)

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        moving = step != 0
        room = cap - np.abs(start[~moving]).sum()
        return search.absolute_root(start[moving], step[moving], room)


class _Sum(RiskMeasure):
    """A vector holds one number: the sum of the quantities times `unit`."""

    @abstractmethod
    def unit(self) -> Floats:
        """The amount for one unit of each instrument."""

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return np.array([quantities @ self.unit()[numbers]])

    def values(self, vectors: Floats) -> Floats:
        return vectors[:, 0] + 0.0

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        return numbers, quantities * self.unit()[numbers]

    def of_books(self, books: Ints) -> Floats:
        return self.values(self._calculator.rollup.sums(books, self.unit())[:, None])

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        return max(float((cap - start[0]) / step[0]), 0.0) if step[0] > 0 else np.inf


class NetExposure(_Sum):
    """`|Σ quantity × exposure|`."""

    name = "net_exposure"

    def unit(self) -> Floats:
        return self._priced.unit.exposure

    def values(self, vectors: Floats) -> Floats:
        return np.abs(vectors[:, 0])

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, exposures = super().contributions(rollup, node, total)
        return numbers, exposures * np.sign(total[0])

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        return search.absolute_root(start, step, cap) if step[0] else np.inf


class StressLoss(_Sum):
    """The loss under a saved scenario."""

    name = "stress"

    @property
    def known(self) -> bool:  # type: ignore[override]
        return self.key.scenario in self._calculator.stresses.names

    @property
    def modelled(self) -> bool:  # type: ignore[override]
        return self.key.scenario in self._calculator.stresses.predictive

    @property
    def historical(self) -> bool:  # type: ignore[override]
        return self.key.scenario in self._calculator.stresses.historical

    def unit(self) -> Floats:
        return -self._outcome().pnl

    def problems(self, numbers: Ints) -> Quality:
        if not self.known:
            return {"unknown_scenario": [self.key.scenario or ""]}
        outcome = self._outcome()
        unknown = self._priced.pricer.factors[numbers][outcome.unknown[numbers]]
        missing = outcome.shocked.unusable + names_of(unknown, self._priced)
        return {"missing": missing} if missing else {}

    def _outcome(self) -> Outcome:
        return self._calculator.stresses.outcomes()[self.key.scenario or ""]


class DayLoss(_Sum):
    """The loss since the last close, with what today's trades have made or lost."""

    name, needs_close = "day_loss", True

    def unit(self) -> Floats:
        return -self._priced.unit.day_pnl

    def holdings(self, rollup: Rollup, node: int) -> tuple[Ints, Floats]:
        return rollup.touched(node)

    def book(self, rollup: Rollup, node: int) -> Floats:
        return np.array([-rollup.day_pnl_parts(node, self._priced.unit).sum()])

    def trades(self, trades: Trades) -> Floats:
        unit, numbers = self._priced.unit, trades.numbers
        dealing = trades.priced @ unit.opening[numbers] - trades.costs @ unit.local_cost[numbers]
        return np.asarray(self.vector(numbers, trades.changes) - dealing)

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        parts = rollup.day_pnl_parts(node, self._priced.unit)
        return np.arange(len(parts)), -parts

    def of_books(self, books: Ints) -> Floats:
        return 0.0 - self._calculator.rollup.day_pnl(books, self._priced.unit)
