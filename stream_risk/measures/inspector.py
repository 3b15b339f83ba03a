"""Questions about single books: their vectors, their largest parts and their doubts."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.gauges import Gauge, ParametricGauge, SimulatedGauge
from stream_risk.measures.plain_gauges import DayLossGauge, GrossGauge, NetGauge, StressGauge
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import DataQuality, Quality
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.fields import SIMULATED
from stream_risk.schema.limits import Contributor

CONTRIBUTORS = 5

_MAX_KEPT = 2000


class Inspector:
    """For one priced. It keeps what it computed until the engine tells it to `forget`."""

    def __init__(self, calculator: Calculator, flaws: Callable[[], Ints]) -> None:
        self.priced, self.calculator, self._flaws = calculator.priced, calculator, flaws
        self._gauges: dict[MeasureKey, Gauge] = {}
        self._vectors: dict[tuple[MeasureKey, str], Floats] = {}
        self._doubts: DataQuality | None = None

    def forget(self, flaws_changed: bool) -> None:
        self._vectors = {}
        if flaws_changed:
            self._doubts = None

    def can_measure(self, figure: MeasureKey) -> bool:
        return figure.scenario is None or figure.scenario in self.calculator.stresses.names

    def gauge(self, figure: MeasureKey) -> Gauge:
        if figure not in self._gauges:
            if len(self._gauges) > _MAX_KEPT:
                self._gauges = {}
            self._gauges[figure] = self._make(figure)
        return self._gauges[figure]

    def vector(self, figure: MeasureKey, rollup: Rollup, book: str) -> Floats:
        """That of an empty book, if there is no such book."""
        if (figure, book) not in self._vectors:
            if len(self._vectors) > _MAX_KEPT:
                self._vectors = {}
            gauge, node = self.gauge(figure), rollup.tree.numbers.get(book)
            self._vectors[figure, book] = (
                gauge.vector(np.zeros(0, np.int64), np.zeros(0))
                if node is None
                else gauge.book(rollup, node)
            )
        return self._vectors[figure, book]

    def contributors(self, figure: MeasureKey, rollup: Rollup, book: str) -> list[Contributor]:
        total = self.vector(figure, rollup, book)
        return self.largest(*self.gauge(figure).shares(rollup, rollup.tree.numbers[book], total))

    def largest(self, numbers: Ints, shares: Floats) -> list[Contributor]:
        symbols = self.priced.market.universe.symbols
        top = np.argsort(-shares, kind="stable")[:CONTRIBUTORS]
        return [
            Contributor(symbol=symbols[number], amount=share)
            for number, share in zip(numbers[top].tolist(), shares[top].tolist(), strict=True)
            if share > 0
        ]

    def doubts_anything(self) -> bool:
        return self._current_doubts().any

    def book_problems(self, figure: MeasureKey, rollup: Rollup, book: str) -> Quality:
        node, doubts = rollup.tree.numbers.get(book), self._current_doubts()
        if node is None:
            return {"unknown_book": [book]}
        if not doubts.any and figure.scenario is None:
            return doubts.of_model(figure)
        traded = figure.measure == "day_loss"
        return self.problems(figure, *(rollup.touched(node) if traded else rollup.row(node)))

    def problems(self, figure: MeasureKey, numbers: Ints, quantities: Floats) -> Quality:
        if not self.can_measure(figure):
            return {"unknown_scenario": [figure.scenario or ""]}
        doubts = self._current_doubts()
        modelled = bool(figure.spec) or figure.scenario in self.calculator.stresses.predictive
        found = doubts.of_holdings(figure, numbers, quantities, modelled) | doubts.of_model(figure)
        if figure.scenario is not None:
            outcome = self.calculator.stresses.outcomes()[figure.scenario]
            unknown = self.priced.pricer.factors[numbers][outcome.unknown[numbers]]
            if missing := outcome.shocked.unusable + doubts.names(unknown):
                found["missing"] = missing
        return found

    def _current_doubts(self) -> DataQuality:
        if self._doubts is None:
            self._doubts = DataQuality(self.priced, self._flaws())
        return self._doubts

    def _make(self, figure: MeasureKey) -> Gauge:
        priced, column = self.priced, figure.column
        if figure.spec is not None:
            if figure.spec.model in SIMULATED:
                return SimulatedGauge(priced, self.calculator.simulation, figure.spec, column)
            return ParametricGauge(priced, self.calculator.parametric.vectors, figure.spec, column)
        if figure.scenario is not None:
            return StressGauge(priced, self.calculator.stresses, figure.scenario)
        if figure.measure == "day_loss":
            return DayLossGauge(priced)
        return GrossGauge(priced) if figure.measure == "gross_exposure" else NetGauge(priced)
