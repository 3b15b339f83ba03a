"""Assembles the results of books from the engine's state."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from stream_risk.models import kernels
from stream_risk.models.arrays import Floats, Ints
from stream_risk.portfolio.limits import Figure, Limits
from stream_risk.portfolio.measures import Spec, plan
from stream_risk.portfolio.parametric import Figures, Parametric, non_linear
from stream_risk.portfolio.quality import MAX_NAMES, Quality, cut, qualities
from stream_risk.portfolio.records import Record, measure_record
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.simulation import Simulation, too_few_scenarios
from stream_risk.portfolio.stress import Stresses
from stream_risk.portfolio.view import View
from stream_risk.schema.fields import SIMULATED
from stream_risk.schema.scenarios import Scenario

SlowJob = Callable[[], dict[int, dict[Spec, Record]]]


class SlowMeasures(NamedTuple):
    """What the slow models last gave for one book."""

    measures: dict[Spec, Record]
    current: bool
    """False if a position, a close or new terms have come since."""


_NOT_RUN = SlowMeasures({}, False)
# The models whose VaR and ES can move no further than their vectors do.
_BOUNDED = frozenset({"ewma", "equal", "lm-arch", "historical", "filtered"})


class Reporter:
    """For one view. The engine tells it of each change to the marks and the holdings."""

    def __init__(self, view: View, rollup: Rollup, scenarios: Iterable[Scenario]) -> None:
        self._view, self._rollup, self._settings = view, rollup, view.market.settings
        self.parametric, self.simulation = Parametric(view, rollup), Simulation(view, rollup)
        self.stresses = Stresses(view, scenarios)
        self._plan = cache(lambda node: plan(rollup.tree.names[node], self._settings))
        self.flaws, self._market_flaws = view.pricer.flaws(view.unit), view.market.flaws.copy()
        self._qualities: dict[int, Quality] = {}

    def move(self, numbers: Ints) -> None:
        """Follow instruments that the view has repriced."""
        self.parametric.move(numbers)
        self.simulation.invalidate(numbers)
        self.stresses.invalidate()

    def trade(self, change: csc_array, numbers: Ints) -> None:
        self.parametric.vectors.trade(change, numbers)
        self.simulation.trade(change, numbers)

    def reflag(self) -> Ints:
        """Follow the data problems, and return the instruments whose problems changed."""
        view = self._view
        if not view.pricer.derived.blocks and np.array_equal(view.market.flaws, self._market_flaws):
            return np.zeros(0, np.int64)
        before, self._market_flaws = self.flaws, view.market.flaws.copy()
        self.flaws = view.pricer.flaws(view.unit)
        return np.flatnonzero((before != self.flaws).any(axis=1))

    def forget_quality(self, books: Ints) -> None:
        for node in books.tolist():
            self._qualities.pop(node, None)

    def figures(self, specs: list[Spec], books: Ints) -> Figures:
        figures: Figures = {}
        if linear := [spec for spec in specs if spec.model not in SIMULATED]:
            figures = self.parametric.figures(linear, books)
        return figures | self.simulation.figures([s for s in specs if s not in figures], books)

    def values(self, figure: Figure, books: Ints) -> Floats:
        """A limited figure for each of `books`. A loss is positive."""
        rollup, unit = self._rollup, self._view.unit
        if spec := figure.spec:
            return self.figures([spec], books)[spec][:, int(figure.measure == "es")]
        if figure.scenario is not None:
            return 0.0 - rollup.sums(books, self.stresses.outcomes()[figure.scenario].pnl)
        if figure.measure == "day_loss":
            return 0.0 - rollup.day_pnl(books, unit)
        return np.abs(rollup.sums(books, unit.exposure, figure.measure == "gross_exposure"))

    def bounds(self, figure: Figure, books: Ints) -> tuple[Floats, Floats] | None:
        """The least and the most that those can be, if that is quicker to tell."""
        spec, column = figure.spec, int(figure.measure == "es")
        if spec is None or spec.model not in _BOUNDED:
            return None
        source = self.simulation if spec.model in SIMULATED else self.parametric
        table, margins = source.estimate(spec, books)
        return (table - margins)[:, column], (table + margins)[:, column]

    def records(
        self,
        books: Ints,
        version: int,
        slow: Mapping[int, SlowMeasures] | None,
        limits: Callable[[Ints], list[list[Record]]],
        backtests: Callable[[str], object],
    ) -> list[Record]:
        """With no `slow`, the slow models are computed here too."""
        rollup, unit, times = self._rollup, self._view.unit, self._times(books)
        measures, warnings = self._measures(books, slow, times)
        uses = limits(books)  # after the measures, which bring the same vectors up to date
        totals = [rollup.sums(books, unit.value), rollup.day_pnl(books, unit)]
        totals += [rollup.sums(books, unit.exposure, gross) for gross in (True, False)]
        value, day_pnl, gross, net = _finite(np.array(totals)).tolist()
        stress = self.stresses.of(rollup.quantities, books)
        self._qualify(books)
        names, quality = rollup.tree.names, self._qualities
        currency, close_date = self._settings.base_currency, self._view.market.close_date
        return [
            {
                "format": 1,
                "book": names[node],
                "version": version,
                "currency": currency,
                "as_of": times[row],
                "close_date": close_date,
                "value": value[row],
                "day_pnl": day_pnl[row],
                "gross_exposure": gross[row],
                "net_exposure": net[row],
                "measures": measures[row],
                "stress": stress[row],
                "limits": uses[row],
                "backtest": backtests(names[node]),
                "quality": quality[node] | warnings[row] if row in warnings else quality[node],
            }
            for row, node in enumerate(books.tolist())
        ]

    def slow_job(self, books: Ints, limits: Limits) -> SlowJob | None:
        """A function that computes the slow models of these books, safely in another thread."""
        slow_models, names = self._settings.slow_models, self._rollup.tree.names
        limited = limits.specs_by_book(slow_models)
        groups: dict[tuple[Spec, ...], list[int]] = {}
        for specs, rows in self._by_plan(books).items():
            slow = tuple(spec for spec in specs if spec.model in slow_models)
            for row in rows if slow or limited else ():
                if own := slow + limited.get(names[books[row]], ()):
                    groups.setdefault(own, []).append(row)
        if not groups:
            return None
        jobs = [(rows, self.simulation.job(set(s), books[rows])) for s, rows in groups.items()]
        times, nodes = self._times(books), books.tolist()

        def run() -> dict[int, dict[Spec, Record]]:
            found: dict[int, dict[Spec, Record]] = {}
            for rows, job in jobs:
                for spec, table in job().items():
                    for row, numbers in zip(rows, _finite(table).tolist(), strict=True):
                        found.setdefault(nodes[row], {})[spec] = measure_record(
                            spec, numbers, times[row]
                        )
            return found

        return run

    def _measures(
        self, books: Ints, slow: Mapping[int, SlowMeasures] | None, times: list[datetime | None]
    ) -> tuple[list[list[Record]], dict[int, Quality]]:
        """For each book its measures, and by place in `books` any warnings about them."""
        view, slow_models = self._view, self._settings.slow_models
        measures: list[list[Record]] = [[] for _ in range(len(books))]
        warnings: dict[int, Quality] = {}
        for specs, rows in self._by_plan(books).items():
            own = books[rows]
            figures = self.figures(
                [s for s in specs if slow is None or s.model not in slow_models], own
            )
            linear = {spec: table for spec, table in figures.items() if spec.model not in SIMULATED}
            for row, names in zip(
                rows, non_linear(view, self._rollup.quantities, own, linear), strict=True
            ):
                if names:
                    warnings[row] = {"non_linear": cut(names[:MAX_NAMES], len(names))}
            few: list[str] = sorted(
                {s.model for s in specs if s.model in SIMULATED and too_few_scenarios(s, view)}
            )
            for row in rows if few else ():
                warnings.setdefault(row, {})["few_scenarios"] = few
            pending: list[str] = sorted({spec.model for spec in specs if spec not in figures})
            for spec in specs:
                if spec in figures:
                    stamped = spec.model in slow_models
                    for row, numbers in zip(rows, _finite(figures[spec]).tolist(), strict=True):
                        measures[row].append(
                            measure_record(spec, numbers, times[row] if stamped else None)
                        )
                    continue
                for row, node in zip(rows, own.tolist(), strict=True):
                    last = (slow or {}).get(node, _NOT_RUN)
                    measures[row] += [last.measures[spec]] if spec in last.measures else []
                    if not last.current:
                        warnings.setdefault(row, {})["pending"] = pending
        return measures, warnings

    def _by_plan(self, books: Ints) -> dict[tuple[Spec, ...], list[int]]:
        if len(books) and not self._settings.books:
            return {self._plan(int(books[0])): list(range(len(books)))}
        groups: dict[tuple[Spec, ...], list[int]] = {}
        for row, node in enumerate(books.tolist()):
            groups.setdefault(self._plan(node), []).append(row)
        return groups

    def _times(self, books: Ints) -> list[datetime | None]:
        market = self._view.market
        times = market.tick_times()[self._view.pricer.factors].max(axis=1)
        newest = np.maximum(
            kernels.active.maxima(self._rollup.by_book, books, times), market.minute
        )
        return list(map(cache(market.timestamp), newest.tolist()))

    def _qualify(self, books: Ints) -> None:
        if unknown := [node for node in books.tolist() if node not in self._qualities]:
            factors, symbols = self._view.pricer.factors, self._view.market.universe.symbols
            held = self._rollup.dependencies
            found = qualities(np.array(unknown), held, factors, self.flaws, symbols)
            self._qualities.update(zip(unknown, found, strict=True))


def _finite(figures: Floats) -> Floats:
    """The limits on input keep every figure finite. If one is not, stopping beats publishing it."""
    if not np.isfinite(figures).all():
        raise ArithmeticError("a result is not finite")
    return figures
