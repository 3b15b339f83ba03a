"""Stress tests on demand. They read the engine's market and ledger, and change nothing."""

from functools import partial

import numpy as np
from scipy.sparse import csc_array

from stream_risk.analytics import drilldown
from stream_risk.analytics.explain import only_root
from stream_risk.analytics.maximum_loss import ReverseStress
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.measures.quality import Flawed
from stream_risk.measures.stress import Stresses
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import Revaluation
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.reports import MAXIMUM_LOSS, StressReport, StressRequest


def stress_reports(engine: Engine, request: StressRequest) -> list[StressReport]:
    """One for the book and each descendant, parents first. Only the first has drill-downs."""
    return StressTest(engine, request).reports()


class StressTest:
    """Reads the engine only when it is made."""

    def __init__(self, engine: Engine, request: StressRequest) -> None:
        priced, ledger = PricedMarket(engine.forecasts, engine.pricer()), engine.ledger
        asked = request.maximum_loss
        top = request.book or (only_root(ledger) if request.by or asked else None)
        rollup = Rollup.within(top, priced.market, ledger, priced.pricer)
        if not len(rollup.tree):
            raise InputError(f"book: there is no book {top}" if top else "there are no books")
        names = [scenario.name for scenario in request.scenarios] + [MAXIMUM_LOSS] * bool(asked)
        if len(set(names)) < len(names):
            raise InputError("scenarios: two have the same name")

        stresses = Stresses(priced, (s for s in request.scenarios if not s.delete))
        self._priced, self._top, self._by = priced, top or "", request.by
        self._rows = drilldown.holdings(priced, ledger, self._top) if request.by else []
        self._marks, self._drilldowns = priced.market.marks.price.copy(), {}
        for name, (shocked, unknown, _) in stresses.outcomes().items():
            if shocked.unusable:
                other = "predict" if name in stresses.predictive else "be moved so"
                raise InputError(
                    f"scenario {name}: {shocked.unusable[0]} has no price, or cannot {other}"
                )
            if request.by:
                covered = np.asarray(~unknown.any(axis=1))
                self._drilldowns[name] = self._split(priced.revaluation(), shocked.levels, covered)

        books, self._names = np.arange(len(rollup.tree)), rollup.tree.names
        flaws, symbols = priced.pricer.flaws(priced.unit), priced.market.universe.symbols
        flagged = Flawed(priced.pricer.factors, flaws, symbols).of(books, [rollup.by_book])
        self._quality = [flagged[node] | ledger.problems(self._names[node]) for node in books]
        self._stress = stresses.of(rollup.by_book, books)
        self._reverse = ReverseStress(priced, rollup, self._top, asked) if asked else None

    def reports(self) -> list[StressReport]:
        """As `stress_reports` gives them."""
        reverse, reports = self._reverse, []
        if reverse:
            reverse.search()
        for node, name in enumerate(self._names):
            quality, drilldowns, found = self._quality[node], {}, None
            if name == self._top:
                drilldowns = dict(self._drilldowns)
                if reverse:
                    quality, found = quality | reverse.warnings, reverse.found
                    if self._by:
                        worst = reverse.prices, reverse.levels, reverse.covered
                        drilldowns[MAXIMUM_LOSS] = self._split(*worst)
            reports.append(
                StressReport(
                    book=name,
                    currency=self._priced.pricer.base,
                    stress=self._stress[node] + ([reverse.stress[node]] if reverse else []),
                    drilldowns=drilldowns,
                    quality=quality,
                    maximum_loss=found,
                )
            )
        return sorted(reports, key=lambda report: report.book.split("/"))

    def _split(
        self, prices: Revaluation, levels: Floats, covered: Flags
    ) -> dict[str, dict[str, float]]:
        """The P&L of the `covered` instruments at `levels`, by each drill-down."""
        priced, marks = self._priced, self._marks
        numbers = np.unique(np.array([row.number for row in self._rows], dtype=np.int64))

        def pnl(held: csc_array, moving: Flags | None) -> Floats:
            own = levels if moving is None else np.where(moving, levels, marks)
            rows = prices.pnl(numbers, np.arange(len(marks)), own[:, None])
            return np.asarray(held @ (rows * covered[numbers, None]))

        moved = ~priced.pricer.is_derived | (levels != marks)
        split = partial(drilldown.split, priced, self._top, self._rows, numbers)
        return {
            by: {name: float(part[0]) for name, part in split(by, pnl, moved).items()}
            for by in self._by
        }
