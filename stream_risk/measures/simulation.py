"""VaR and ES of many books by full repricing."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.parametric import Figures
from stream_risk.measures.repriced import Repriced
from stream_risk.measures.vectors import VectorRequests, Vectors
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl

_MAX_KEPT = 16


class Simulation:
    """Keeps the books' P&L under each set of scenarios that stands until the next close."""

    def __init__(self, priced: PricedMarket, rollup: Rollup) -> None:
        self._priced, self._rollup, self._settings = priced, rollup, priced.market.settings
        self._kept: dict[tuple[str, int], Repriced] = {}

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
                vectors = requests.ask(self.repriced(group[0]).current(), books)
                found.append(partial(self._read, vectors, group))
            else:
                found.append(self.job(group, books))
        return found

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Only for scenarios of equal weight.

        VaR and ES are then weighted means of ranked losses, and none of those moves by more than
        the scenario that moves most.
        """
        repriced = self.repriced(spec)
        table = self._read(partial(repriced.current().as_they_stand, books), [spec])[spec]
        slack = repriced.vectors.slack(books, repriced.peaks)[:, None]
        return table - slack, table + slack

    def job(self, specs: Iterable[VarSpec], books: Ints) -> Callable[[], Figures]:
        """The same figures, as a function that can run in another thread while the market moves."""
        quantities = self._rollup.by_book[books]
        numbers = np.unique(quantities.indices).astype(np.int64)
        held, rows = quantities[:, numbers], np.arange(len(books))
        work = [(self._priced.scenarios(group[0], numbers), group) for group in by_source(specs)]

        def run() -> Figures:
            figures: Figures = {}
            for prepared, group in work:
                pnl = simulated_pnl(*prepared, numbers, held)
                figures |= self._read(partial(Vectors, pnl, rows), group)
            return figures

        return run

    def repriced(self, spec: VarSpec) -> Repriced:
        """The one that was used longest ago makes room, since a question may name any horizon."""
        repriced = self._kept.pop(_source(spec), None) or Repriced(self._priced, self._rollup, spec)
        if len(self._kept) >= _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        self._kept[_source(spec)] = repriced
        return repriced

    def _read(self, vectors: Callable[[], Vectors], specs: list[VarSpec]) -> Figures:
        made = vectors()
        return {s: SIMULATION[s.model].var_es(*made, s.confidence, self._settings) for s in specs}


def by_source(specs: Iterable[VarSpec]) -> list[list[VarSpec]]:
    """Groups of simulated figures that have the same scenarios."""
    return [list(group) for _, group in groupby(sorted(specs, key=_source), _source)]


def _source(spec: VarSpec) -> tuple[str, int]:
    return SIMULATION[spec.model].source, spec.horizon
