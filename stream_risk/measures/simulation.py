"""VaR and ES of many books by full repricing."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.days import DaysOfBooks, alike
from stream_risk.measures.parametric import Figures, Parametric
from stream_risk.measures.repriced import Repriced
from stream_risk.measures.vectors import VectorRequests, Vectors
from stream_risk.models.leads import Scenarios, stretched
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.var.simulation import is_fitted
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl

_MAX_KEPT = 16


class Simulation:
    """Keeps the books' P&L under each set of scenarios that stands until the next close."""

    def __init__(
        self, priced: PricedMarket, rollup: Rollup, days: DaysOfBooks, linear: Parametric
    ) -> None:
        self._days, self._table, self._linear = days, days.calendars.table, linear
        self._priced, self._rollup, self._settings = priced, rollup, priced.market.settings
        self._kept: dict[tuple[str, int], Repriced] = {}

    def take_over(self, before: "Simulation", renewed: Ints) -> None:
        self._kept = before._kept
        for repriced in self._kept.values():
            repriced.extend(self._priced, renewed)

    def invalidate(self, numbers: Ints) -> None:
        for repriced in self._kept.values():
            repriced.invalidate(numbers)

    def trade(self, change: csc_array, numbers: Ints) -> None:
        for repriced in self._kept.values():
            repriced.vectors.trade(change, numbers)

    def figures(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> list[Callable[[], Figures]]:
        found: list[Callable[[], Figures]] = []
        for group in by_source(specs):
            if SIMULATION[group[0].model].cacheable:
                vectors = requests.ask(self.repriced(group[0]), books)
                found.append(partial(self._read, vectors, self._days.of_books(books), group))
            else:
                found.append(self.job(group, books))
        return found

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Only for scenarios of equal weight.

        VaR and ES are then weighted means of ranked losses, and none of those moves by more than
        the scenario that moves most. Merging `k` days, and capping unfinished ones, add to that.
        """
        repriced, chosen, days = self.repriced(spec), self._days.of_books(books), self._table
        slack = repriced.slack(books)

        def figures(made: Vectors) -> Floats:
            return self._read(lambda: made, self._days.of_books(made.rows), [spec])[spec]

        table = repriced.vectors.read(spec, books, figures)
        slack *= (2 * np.sqrt(days.longest[chosen]) - 1) * (1 + days.resting[chosen])
        slack[days.staggered[chosen] & (spec.horizon > 1) & (slack > 0)] = np.inf
        return table - slack[:, None], table + slack[:, None]

    def job(self, specs: Iterable[VarSpec], books: Ints) -> Callable[[], Figures]:
        """The same figures, as a function that can run in another thread while the market moves."""
        specs, chosen = list(specs), self._days.of_books(books)
        parts = [
            (places, self._part(group, books[places], chosen[places]))
            for group in by_source(specs)
            # Draws have the covariances of one set of days, while past days serve all books.
            for _, places in alike(chosen * (not SIMULATION[group[0].model].cacheable))
        ]

        def run() -> Figures:
            figures: Figures = {spec: np.zeros((0, 2)) for spec in specs}
            for places, part in parts:
                for spec, table in part().items():
                    if not len(figures[spec]):
                        figures[spec] = np.empty((len(books), table.shape[1]))
                    figures[spec][places] = table
            return figures

        return run

    def _part(self, specs: list[VarSpec], books: Ints, chosen: Ints) -> Callable[[], Figures]:
        quantities, spec = self._rollup.by_book[books], specs[0]
        numbers = np.unique(quantities.indices).astype(np.int64)
        held, rows = quantities[:, numbers], np.arange(len(books))
        days = self._days.calendars.known[chosen[0]]
        pnl = partial(simulated_pnl, *self._priced.scenarios(spec, numbers, days), numbers, held)
        if SIMULATION[spec.model].cacheable:
            return partial(self._read, lambda: Vectors(pnl(), rows), chosen, specs)
        if not days.adjusts(spec.horizon):
            return lambda: self._tails(Vectors(pnl(), rows), specs)
        base = PARAMETRIC[self._settings.monte_carlo_weights]
        factors = self._linear.correction(base, spec.horizon, books)
        return lambda: self._tails(Vectors(stretched(pnl(), factors), rows), specs)

    def repriced(self, spec: VarSpec) -> Repriced:
        """The one that was used longest ago makes room, since a question may name any horizon."""
        repriced = self._kept.pop(_source(spec), None) or Repriced(self._priced, self._rollup, spec)
        if len(self._kept) >= _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        self._kept[_source(spec)] = repriced
        return repriced

    def _read(self, vectors: Callable[[], Vectors], chosen: Ints, specs: list[VarSpec]) -> Figures:
        """From P&L on the days of the common calendar."""
        made, table, horizon = vectors(), self._table, specs[0].horizon
        if table.whole[chosen].all() and not (horizon > 1 and table.staggered[chosen].any()):
            return self._tails(made, specs)
        pnl = table.measured(*made, chosen, centred=True)
        fitted = {spec: is_fitted(spec.confidence, self._settings) for spec in specs}
        figures = {spec: np.empty((len(chosen), 2 + fitted[spec])) for spec in specs}
        for count, places in alike(table.counts[chosen]):
            own, found = chosen[places], pnl[places, :count]
            if table.resting[own].any() or (horizon > 1 and table.staggered[own].any()):
                days = table.days(own, count)
                found = Scenarios.of(found, days, table.staggered[own], horizon).pnl
            for spec, tail in self._tails(Vectors(found, np.arange(len(own))), specs).items():
                figures[spec][places] = tail
        return figures

    def _tails(self, made: Vectors, specs: list[VarSpec]) -> Figures:
        return {s: SIMULATION[s.model].var_es(*made, s.confidence, self._settings) for s in specs}


def by_source(specs: Iterable[VarSpec]) -> list[list[VarSpec]]:
    """Groups of simulated figures that have the same scenarios."""
    return [list(group) for _, group in groupby(sorted(specs, key=_source), _source)]


def _source(spec: VarSpec) -> tuple[str, int]:
    return SIMULATION[spec.model].source, spec.horizon
