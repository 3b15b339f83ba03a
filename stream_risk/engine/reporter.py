"""Assembles the results of books from the engine's state."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cache, partial, reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Ints, any_column
from stream_risk.limits.limits import Limits
from stream_risk.limits.trackers import Uses
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.omissions import Convexity
from stream_risk.measures.parametric import Figures
from stream_risk.measures.plans import SlowJob, SlowMeasures, measure_records, plan
from stream_risk.measures.quality import Flawed, Quality
from stream_risk.measures.var import beyond_rounding
from stream_risk.measures.vectors import VectorRequests
from stream_risk.models.var import VarSpec
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.outputs.structs import (
    LimitUseStruct,
    MeasureStruct,
    ResultStruct,
    from_columns,
)


class PendingResults(NamedTuple):
    work: Callable[[], None] | None
    """For another thread. If there is none, call `finish` before the engine changes."""
    finish: Callable[[], list[ResultStruct] | None]
    """None if a holding has had new history or terms meanwhile. It must then be done again."""


_NOT_RUN = SlowMeasures({}, False)


class _Plan(NamedTuple):
    """The books that publish the same measures, with all but their figures."""

    specs: tuple[VarSpec, ...]
    rows: list[int]
    figures: Callable[[], Figures]
    convexity: Convexity
    problems: dict[int, Quality]
    """By place, those of the models themselves."""
    pending: list[str]
    last: list[SlowMeasures]


class Reporter:
    """For one priced market."""

    def __init__(self, calculator: Calculator) -> None:
        priced, rollup, self._calculator = calculator.priced, calculator.rollup, calculator
        self._priced, self._rollup, self._settings = priced, rollup, priced.market.settings
        settings = self._settings
        self._plan = cache(lambda node: plan(rollup.tree.names[node], settings))
        self.flaws = priced.pricer.flaws(priced.unit)
        self._causes = priced.pricer.causes_of_flaws(priced.unit)
        self._flawed: Flawed | None = None
        self._qualities: dict[int, Quality] = {}

    def take_over(self, before: "Reporter") -> None:
        """Go on from what is known of the flaws in a market with the same and fewer symbols."""
        self.flaws[: len(before.flaws)], self._causes = before.flaws, []
        self._qualities, self._plan = before._qualities, before._plan

    def reflag(self) -> Ints:
        """Follow the data problems, and return the instruments whose problems changed."""
        priced, causes = self._priced, self._priced.pricer.causes_of_flaws(self._priced.unit)
        if causes == self._causes:
            return np.zeros(0, np.int64)
        before, self._causes = self.flaws, causes
        self.flaws = priced.pricer.flaws(priced.unit)
        if len(changed := np.flatnonzero(any_column(before != self.flaws))):
            self._flawed = None
        return changed

    def forget_quality(self, books: Ints) -> None:
        for node in books.tolist():
            self._qualities.pop(node, None)

    def begin(
        self,
        books: Ints,
        version: int,
        slow: Mapping[int, SlowMeasures] | None,
        limits: Callable[[Ints, VectorRequests], Uses],
        backtests: Callable[[str], object],
        at_once: bool,
    ) -> PendingResults:
        """With no `slow`, the slow models are computed here too."""
        requests, market = VectorRequests(), self._priced.market
        revision, priced = market.revision, self._priced
        held = self._rollup.by_book.indices  # a trade replaces this array, and never changes it
        plans = [self._begin(*one, books, slow, requests) for one in self._by_plan(books).items()]
        uses = limits(books, requests)
        records = self._outlines(books, version, uses.records, backtests)
        figures: list[Figures] = []

        def work() -> None:
            requests.make()
            figures.extend(find() for find in (*(one.figures for one in plans), *uses.figures))

        def finish() -> list[ResultStruct] | None:
            if not threaded:
                work()
            requests.close(market.revision == revision)
            if market.revision != revision and _has_changed(priced, held):
                return None
            for one, own in zip(plans, figures, strict=False):
                self._complete(one, own, [records[row] for row in one.rows])
            uses.fill(figures[len(plans) :])
            return records

        threaded = not at_once and requests.place()
        return PendingResults(work if threaded else None, finish)

    def slow_job(self, books: Ints, limits: Limits) -> Callable[[], SlowJob] | None:
        """A function that reads what the slow models of these books need, if they have any."""
        slow_models, names = self._settings.slow_models, self._rollup.tree.names
        limited = limits.specs_by_book(slow_models)
        groups: dict[tuple[VarSpec, ...], list[int]] = {}
        for specs, rows in self._by_plan(books).items():
            slow = tuple(spec for spec in specs if spec.model in slow_models)
            for row in rows if slow or limited else ():
                if own := slow + limited.get(names[books[row]], ()):
                    groups.setdefault(own, []).append(row)
        return partial(self._slow_job, books, groups) if groups else None

    def _slow_job(self, books: Ints, groups: dict[tuple[VarSpec, ...], list[int]]) -> SlowJob:
        jobs = [
            (rows, self._calculator.simulation.job(set(s), books[rows]))
            for s, rows in groups.items()
        ]
        times, nodes = self._times(books), books.tolist()

        def run() -> dict[int, dict[VarSpec, MeasureStruct]]:
            found: dict[int, dict[VarSpec, MeasureStruct]] = {}
            for rows, job in jobs:
                for spec, table in job().items():
                    made = measure_records(spec, _finite(table), (times[row] for row in rows))
                    for row, record in zip(rows, made, strict=True):
                        found.setdefault(nodes[row], {})[spec] = record
            return found

        return run

    def _outlines(
        self,
        books: Ints,
        version: int,
        uses: list[list[LimitUseStruct]],
        backtests: Callable[[str], object],
    ) -> list[ResultStruct]:
        """Results that lack their measures, and any warnings about those."""
        rollup, unit, nodes = self._rollup, self._priced.unit, books.tolist()
        totals = [rollup.sums(books, unit.value), rollup.day_pnl(books, unit)]
        totals += [rollup.sums(books, unit.exposure, gross) for gross in (True, False)]
        value, day_pnl, gross, net = _finite(np.array(totals)).tolist()
        self._qualify(books)
        names = [rollup.tree.names[node] for node in nodes]
        return from_columns(
            ResultStruct,
            format=repeat(1),
            book=names,
            version=repeat(version),
            currency=repeat(self._settings.base_currency),
            as_of=self._times(books),
            close_date=repeat(self._priced.market.close_date),
            value=value,
            day_pnl=day_pnl,
            gross_exposure=gross,
            net_exposure=net,
            measures=repeat(()),
            stress=self._calculator.stresses.of(rollup.by_book, books),
            limits=uses,
            backtest=map(backtests, names),
            quality=map(self._qualities.__getitem__, nodes),
        )

    def _begin(
        self,
        specs: tuple[VarSpec, ...],
        rows: list[int],
        books: Ints,
        slow: Mapping[int, SlowMeasures] | None,
        requests: VectorRequests,
    ) -> _Plan:
        own, omissions = books[rows], self._calculator.omissions
        now = [s for s in specs if slow is None or s.model not in self._settings.slow_models]
        pending: list[str] = sorted({spec.model for spec in specs if spec not in now})
        return _Plan(
            specs,
            rows,
            self._calculator.later(now, own, requests),
            omissions.convexity(omissions.of_books(own), now),
            self._calculator.warnings(specs, own),
            pending,
            [(slow or {}).get(node, _NOT_RUN) for node in own.tolist()] if pending else [],
        )

    def _complete(self, begun: _Plan, figures: Figures, records: list[ResultStruct]) -> None:
        columns, sizes = [], np.array([record.gross_exposure for record in records])
        figures = {spec: beyond_rounding(table, sizes) for spec, table in figures.items()}
        for spec in begun.specs:
            stamped = spec.model in self._settings.slow_models
            times = (record.as_of for record in records) if stamped else repeat(None)
            columns.append(
                measure_records(spec, _finite(figures[spec]), times)
                if spec in figures
                else [one.measures.get(spec) for one in begun.last]
            )
        for record, measures in zip(records, zip(*columns, strict=True), strict=True):
            record.measures = list(filter(None, measures)) if begun.pending else measures
        for place, models in _failed_fits(columns).items():
            _warn(records[place], "fit_failed", sorted(models))
        for place, problems in (
            *begun.convexity.material(figures).items(),
            *begun.problems.items(),
        ):
            records[place].quality = records[place].quality | problems
        for record, last in zip(records, begun.last, strict=False):
            if not last.current:
                _warn(record, "pending", begun.pending)

    def _by_plan(self, books: Ints) -> dict[tuple[VarSpec, ...], list[int]]:
        if len(books) and not self._settings.books:
            return {self._plan(int(books[0])): list(range(len(books)))}
        groups: dict[tuple[VarSpec, ...], list[int]] = {}
        for row, node in enumerate(books.tolist()):
            groups.setdefault(self._plan(node), []).append(row)
        return groups

    def _times(self, books: Ints) -> list[datetime | None]:
        market = self._priced.market
        times = reduce(np.maximum, market.tick_times()[self._priced.pricer.factors.T])
        newest = np.maximum(
            kernels.active.maxima(self._rollup.by_book, books, times), market.minute
        )
        return list(map(cache(market.timestamp), newest.tolist()))

    def _qualify(self, books: Ints) -> None:
        if unknown := [node for node in books.tolist() if node not in self._qualities]:
            factors, symbols = self._priced.pricer.factors, self._priced.market.universe.symbols
            self._flawed = self._flawed or Flawed(factors, self.flaws, symbols)
            found = self._flawed.of(np.array(unknown), self._rollup.dependencies)
            for node, own in zip(unknown, found, strict=True):
                self._qualities[node] = own | self._rollup.problems(self._rollup.tree.names[node])


def _has_changed(priced: PricedMarket, held: NDArray[np.int32]) -> bool:
    """Whether any of the instruments `held` has had new history or terms since it was priced."""
    renewed = priced.market.renewed_since(priced.pricer.history)
    if renewed is None:
        return True
    changed = priced.dependents(renewed[renewed < len(priced.pricer.factors)])
    return bool(len(changed) and np.isin(held, changed).any())


def _failed_fits(columns: Sequence[Sequence[MeasureStruct | None]]) -> dict[int, set[str]]:
    """By place in the columns, the models whose fits failed."""
    found: dict[int, set[str]] = {}
    for column in columns:
        for place, measure in enumerate(column):
            if measure is not None and measure.fit_failed:
                found.setdefault(place, set()).add(measure.model)
    return found


def _warn(record: ResultStruct, kind: str, names: list[str]) -> None:
    record.quality = record.quality | {kind: names}  # a copy, since later results share the first


def _finite(figures: Floats) -> Floats:
    """The limits on input keep every figure finite. If one is not, stopping beats publishing it."""
    if not np.isfinite(figures).all():
        raise ArithmeticError("a result is not finite")
    return figures
