"""Questions about single books: their vectors, their largest parts and their doubts."""

import numpy as np

from stream_risk.models.arrays import Floats, Ints
from stream_risk.portfolio.calculator import Calculator
from stream_risk.portfolio.doubts import Doubts
from stream_risk.portfolio.gauges import Gauge, ParametricGauge, SimulatedGauge
from stream_risk.portfolio.limits import Figure
from stream_risk.portfolio.plain_gauges import DayLossGauge, GrossGauge, NetGauge, StressGauge
from stream_risk.portfolio.quality import Quality
from stream_risk.portfolio.reporter import Reporter
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.fields import SIMULATED
from stream_risk.schema.limits import Contributor

CONTRIBUTORS = 5

_MAX_KEPT = 2000


class Inspector:
    """For one view. It keeps what it computed until the engine tells it to `forget`."""

    def __init__(self, calculator: Calculator, reporter: Reporter) -> None:
        self.view, self.calculator, self._reporter = calculator.view, calculator, reporter
        self._gauges: dict[Figure, Gauge] = {}
        self._vectors: dict[tuple[Figure, str], Floats] = {}
        self._doubts: Doubts | None = None

    def forget(self, flaws_changed: bool) -> None:
        self._vectors = {}
        if flaws_changed:
            self._doubts = None

    def can_measure(self, figure: Figure) -> bool:
        return figure.scenario is None or figure.scenario in self.calculator.stresses.names

    def gauge(self, figure: Figure) -> Gauge:
        if figure not in self._gauges:
            if len(self._gauges) > _MAX_KEPT:
                self._gauges = {}
            self._gauges[figure] = self._make(figure)
        return self._gauges[figure]

    def vector(self, figure: Figure, rollup: Rollup, book: str) -> Floats:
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

    def contributors(self, figure: Figure, rollup: Rollup, book: str) -> list[Contributor]:
        total = self.vector(figure, rollup, book)
        return self.largest(*self.gauge(figure).shares(rollup, rollup.tree.numbers[book], total))

    def largest(self, numbers: Ints, shares: Floats) -> list[Contributor]:
        symbols = self.view.market.universe.symbols
        top = np.argsort(-shares, kind="stable")[:CONTRIBUTORS]
        return [
            Contributor(symbol=symbols[number], amount=share)
            for number, share in zip(numbers[top].tolist(), shares[top].tolist(), strict=True)
            if share > 0
        ]

    def doubts_anything(self) -> bool:
        return self._current_doubts().any

    def book_problems(self, figure: Figure, rollup: Rollup, book: str) -> Quality:
        node, doubts = rollup.tree.numbers.get(book), self._current_doubts()
        if node is None:
            return {"unknown_book": [book]}
        if not doubts.any and figure.scenario is None:
            return doubts.of_model(figure)
        traded = figure.measure == "day_loss"
        return self.problems(figure, *(rollup.touched(node) if traded else rollup.row(node)))

    def problems(self, figure: Figure, numbers: Ints, quantities: Floats) -> Quality:
        if not self.can_measure(figure):
            return {"unknown_scenario": [figure.scenario or ""]}
        doubts = self._current_doubts()
        modelled = bool(figure.spec) or figure.scenario in self.calculator.stresses.predictive
        found = doubts.of_holdings(figure, numbers, quantities, modelled) | doubts.of_model(figure)
        if figure.scenario is not None:
            outcome = self.calculator.stresses.outcomes()[figure.scenario]
            unknown = self.view.pricer.factors[numbers][outcome.unknown[numbers]]
            if missing := outcome.shocked.unusable + doubts.names(unknown):
                found["missing"] = missing
        return found

    def _current_doubts(self) -> Doubts:
        if self._doubts is None:
            self._doubts = Doubts(self.view, self._reporter.flaws)
        return self._doubts

    def _make(self, figure: Figure) -> Gauge:
        view, column = self.view, figure.column
        if figure.spec is not None:
            if figure.spec.model in SIMULATED:
                return SimulatedGauge(view, self.calculator.simulation, figure.spec, column)
            return ParametricGauge(view, self.calculator.parametric.vectors, figure.spec, column)
        if figure.scenario is not None:
            return StressGauge(view, self.calculator.stresses, figure.scenario)
        if figure.measure == "day_loss":
            return DayLossGauge(view)
        return GrossGauge(view) if figure.measure == "gross_exposure" else NetGauge(view)
