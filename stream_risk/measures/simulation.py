"""VaR and ES of many books by full repricing."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby
from operator import attrgetter

import numpy as np
from scipy.sparse import csc_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.scenarios import CHUNK, ScenarioSet, scenario_set, scenario_weights
from stream_risk.measures.loadings import combined_rows
from stream_risk.measures.parametric import Figures
from stream_risk.measures.plans import VarSpec
from stream_risk.measures.repriced import Repriced
from stream_risk.measures.vectors import VectorRequests, Vectors
from stream_risk.models import quantiles
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import Revaluation, simulated_pnl
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import RiskSettings

_MAX_KEPT = 16

_Source = tuple[Model, int]


class Simulation:
    """Keeps the books' P&L under each set of past scenarios. Monte Carlo keeps nothing."""

    def __init__(self, priced: PricedMarket, rollup: Rollup) -> None:
        self._priced, self._rollup = priced, rollup
        self._kept: dict[_Source, Repriced] = {}

    def invalidate(self, numbers: Ints) -> None:
        for repriced in self._kept.values():
            repriced.invalidate(numbers)

    def trade(self, change: csc_array, numbers: Ints) -> None:
        for repriced in self._kept.values():
            repriced.vectors.trade(change, numbers)

    def figures(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> list[Callable[[], Figures]]:
        settings, found = self._priced.market.settings, []
        for source, group in _by_source(specs):
            if source[0] == "monte-carlo":  # its draws follow the live volatility
                found.append(self.job(group, books))
            else:
                vectors = requests.ask(self._repriced(source).current(), books)
                found.append(partial(_read_vectors, vectors, group, settings))
        return found

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Only for scenarios of equal weight.

        VaR and ES are then weighted means of ranked losses, and none of those moves by more than
        the scenario that moves most.
        """
        repriced = self._repriced(spec.source)
        pnl, rows = repriced.current().as_they_stand(books)
        table = read_off(pnl, [spec], self._priced.market.settings, rows)[spec]
        slack = repriced.vectors.slack(books, repriced.peaks)[:, None]
        return table - slack, table + slack

    def job(self, specs: Iterable[VarSpec], books: Ints) -> Callable[[], Figures]:
        """The same figures, as a function that can run in another thread while the market moves."""
        priced, quantities = self._priced, self._rollup.by_book[books]
        numbers = np.unique(quantities.indices).astype(np.int64)
        revaluation, held = priced.revaluation(), quantities[:, numbers]
        symbols = revaluation.symbols(numbers)
        work = [
            (scenario_set(priced.forecasts, *s, symbols), group) for s, group in _by_source(specs)
        ]

        def run() -> Figures:
            figures: Figures = {}
            for scenarios, group in work:
                pnl = simulated_pnl(revaluation, scenarios, numbers, held)
                figures |= read_off(pnl, group, priced.market.settings)
            return figures

        return run

    def book(self, spec: VarSpec, rollup: Rollup, node: int) -> Floats:
        """The P&L by scenario of a book of this or any other roll-up."""
        if rollup is self._rollup and spec.model != "monte-carlo":
            return self._repriced(spec.source).current().of_book(node)
        return self.vector(spec, *rollup.row(node))

    def vector(self, spec: VarSpec, numbers: Ints, quantities: Floats) -> Floats:
        """The P&L by scenario of any holdings of the sorted `numbers`."""
        if spec.model == "monte-carlo":
            revaluation, drawn = self._draw(spec, numbers)
            return np.asarray(simulated_pnl(revaluation, drawn, numbers, quantities[None])[0])
        table, sizes = self._repriced(spec.source).units(numbers)
        return combined_rows(table, numbers, quantities * sizes)

    def scenario_columns(self, spec: VarSpec, numbers: Ints, columns: Ints) -> Floats:
        """The P&L of one unit of each of the sorted `numbers` in some of the scenarios."""
        if spec.model != "monte-carlo":
            table, sizes = self._repriced(spec.source).units(numbers)
            return np.asarray(table[np.ix_(numbers, columns)] * sizes[:, None])
        revaluation, drawn = self._draw(spec, numbers)
        chunks = [
            drawn.returns(chunk)[:, columns[columns // CHUNK == chunk] % CHUNK]
            for chunk in np.unique(columns // CHUNK).tolist()
        ]
        return simulated_pnl(revaluation, ScenarioSet(drawn.symbols, np.hstack(chunks)), numbers)

    def _draw(self, spec: VarSpec, numbers: Ints) -> tuple[Revaluation, ScenarioSet]:
        priced, revaluation = self._priced, self._priced.revaluation()
        return revaluation, scenario_set(
            priced.forecasts, *spec.source, revaluation.symbols(numbers)
        )

    def _repriced(self, source: _Source) -> Repriced:
        """The one that was used longest ago makes room, since a question may name any horizon."""
        repriced = self._kept.pop(source, None) or Repriced(self._priced, self._rollup, *source)
        if len(self._kept) >= _MAX_KEPT:
            del self._kept[next(iter(self._kept))]
        self._kept[source] = repriced
        return repriced


def _by_source(specs: Iterable[VarSpec]) -> list[tuple[_Source, list[VarSpec]]]:
    source = attrgetter("source")
    return [(key, list(group)) for key, group in groupby(sorted(specs, key=source), source)]


def tail_shares(pnl: Floats, spec: VarSpec, settings: RiskSettings) -> Floats:
    """For one book, each scenario's share in VaR, and in a second row its share in ES."""
    weights = scenario_weights(spec.model, len(pnl), settings)
    return np.concatenate(quantiles.tail_shares(pnl[None], weights, spec.confidence))


def read_off(
    pnl: Floats, specs: list[VarSpec], settings: RiskSettings, books: Ints | None = None
) -> Figures:
    """The figures of the rows `books` of `pnl`, or of them all."""
    books, figures = np.arange(len(pnl)) if books is None else books, {}
    for spec in specs:
        if spec.model == "hybrid":
            weights = scenario_weights(spec.model, pnl.shape[1], settings)
            table = np.column_stack(quantiles.var_and_es(pnl[books], weights, spec.confidence))
        else:
            shares = quantiles.ranked_shares(pnl.shape[1], spec.confidence)
            table = 0.0 - kernels.active.worst(pnl, books, len(shares)) @ shares
        if spec.model == "monte-carlo":
            table = np.column_stack([table, quantiles.var_interval(pnl[books], spec.confidence)])
        figures[spec] = table
    return figures


def _read_vectors(
    vectors: Callable[[], Vectors], specs: list[VarSpec], settings: RiskSettings
) -> Figures:
    pnl, rows = vectors()
    return read_off(pnl, specs, settings, rows)


def too_few_scenarios(spec: VarSpec, priced: PricedMarket) -> bool:
    """Whether the confidence lies beyond the worst scenario, whose loss then stands in for VaR."""
    market = priced.market
    count = (
        market.settings.monte_carlo_draws if spec.model == "monte-carlo" else market.history.lags
    )
    return count * (1 - spec.confidence) < 1 - 1e-9
