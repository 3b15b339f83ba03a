"""The P&L of many books under stress scenarios."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.shocks import Shocked, Shocker
from stream_risk.measures.quality import Blame
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.outputs.results import Stress

# Keeps a result with the most scenarios within one Kafka record.
MAX_MISSING = 20


class Outcome(NamedTuple):
    shocked: Shocked
    unknown: Flags
    """For each instrument's factors, whether the move is unknown. So is an unpriced one's."""
    pnl: Floats
    """Of one unit of each instrument; 0 if a move that it needs is unknown."""


class Stresses:
    """Reprices an instrument only when its marks or its shocked levels have changed."""

    def __init__(self, priced: PricedMarket, scenarios: Iterable[Scenario]) -> None:
        self._priced = priced
        scenarios = list(scenarios)
        self._shockers = {s.name: Shocker(s, priced.forecasts) for s in scenarios}
        self.predictive = {s.name for s in scenarios if s.predictive}
        self.historical = self.predictive | {s.name for s in scenarios if s.start}
        self.names = self._shockers.keys()
        shape = len(priced.unit.value), len(self._shockers)
        self._levels, self._rows = np.full((shape[0], shape[1] + 1), np.inf), np.zeros(shape)
        self._outcomes: dict[str, Outcome] = {}

    def invalidate(self) -> None:
        """Call this when any mark has moved."""
        self._outcomes = {}

    def outcomes(self) -> dict[str, Outcome]:
        if self._shockers and not self._outcomes:
            pricer, unit = self._priced.pricer, self._priced.unit
            shocks = {name: shocker.apply() for name, shocker in self._shockers.items()}
            rows, uses = self._unit_pnl(list(shocks.values())), pricer.uses(unit)
            for column, (name, shocked) in enumerate(shocks.items()):
                unknown: Flags = shocked.missing[pricer.factors] & uses
                unknown[:, 0] |= np.isnan(unit.price)
                pnl = rows[:, column] * ~unknown.any(axis=1)
                self._outcomes[name] = Outcome(shocked, unknown, pnl)
        return self._outcomes

    def of(self, quantities: csr_array, books: Ints) -> list[list[Stress]]:
        """For each of `books`, its P&L under each scenario."""
        factors, symbols = self._priced.pricer.factors, self._priced.market.universe.symbols
        found: list[list[Stress]] = [[] for _ in range(len(books))]
        for name, outcome in self.outcomes().items():
            names = Blame(factors, outcome.unknown, symbols).of(books, [quantities], MAX_MISSING)
            for book, pnl in enumerate(
                kernels.active.sums(quantities, books, outcome.pnl).tolist()
            ):
                missing = outcome.shocked.unusable[:MAX_MISSING] + names.get(book, [])
                found[book].append(
                    Stress(
                        scenario=name,
                        pnl=None if missing else pnl,
                        covered_pnl=pnl,
                        missing=missing,
                    )
                )
        return found

    def _unit_pnl(self, shocks: list[Shocked]) -> Floats:
        priced = self._priced
        levels = np.column_stack(
            [*(shocked.levels for shocked in shocks), priced.market.marks.price]
        )
        same = (levels == self._levels) | (np.isnan(levels) & np.isnan(self._levels))
        stale = priced.dependents(np.flatnonzero(~same.all(axis=1)))
        self._rows[stale] = priced.revaluation().pnl(stale, np.arange(len(levels)), levels[:, :-1])
        self._levels = levels
        return self._rows
