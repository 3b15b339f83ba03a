"""The figures of many books: exactly, later, or between bounds."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.parametric import Figures, Parametric
from stream_risk.measures.plans import MeasureKey, VarSpec
from stream_risk.measures.simulation import Simulation
from stream_risk.measures.stress import Stresses
from stream_risk.measures.vectors import VectorRequests
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.fields import SIMULATED
from stream_risk.schema.scenarios import Scenario

# The models whose VaR and ES can move no further than their vectors do.
_BOUNDED = frozenset({"ewma", "equal", "lm-arch", "historical", "filtered"})


class Calculator:
    """For one priced. The engine tells it of each change to the marks and the holdings."""

    def __init__(self, priced: PricedMarket, rollup: Rollup, scenarios: Iterable[Scenario]) -> None:
        self.priced, self.rollup = priced, rollup
        self.parametric, self.simulation = Parametric(priced, rollup), Simulation(priced, rollup)
        self.stresses = Stresses(priced, scenarios)

    def move(self, numbers: Ints) -> None:
        """Follow instruments that the priced has repriced."""
        self.parametric.move(numbers)
        self.simulation.invalidate(numbers)
        self.stresses.invalidate()

    def trade(self, change: csc_array, numbers: Ints) -> None:
        self.parametric.vectors.trade(change, numbers)
        self.simulation.trade(change, numbers)

    def figures(self, specs: list[VarSpec], books: Ints) -> Figures:
        return self.later(specs, books, VectorRequests())()

    def later(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> Callable[[], Figures]:
        """The figures at the present marks, as a function that reads nothing but `requests`."""
        parts = self.simulation.figures([s for s in specs if s.model in SIMULATED], books, requests)
        if linear := [spec for spec in specs if spec.model not in SIMULATED]:
            parts.append(self.parametric.figures(linear, books, requests))
        return lambda: {spec: table for part in parts for spec, table in part().items()}

    def values(self, figure: MeasureKey, books: Ints) -> Floats:
        """A limited figure for each of `books`. A loss is positive."""
        rollup, unit = self.rollup, self.priced.unit
        if spec := figure.spec:
            return self.figures([spec], books)[spec][:, figure.column]
        if figure.scenario is not None:
            return 0.0 - rollup.sums(books, self.stresses.outcomes()[figure.scenario].pnl)
        if figure.measure == "day_loss":
            return 0.0 - rollup.day_pnl(books, unit)
        return np.abs(rollup.sums(books, unit.exposure, figure.measure == "gross_exposure"))

    def has_bounds(self, spec: VarSpec) -> bool:
        return spec.model in _BOUNDED and spec.model not in self.priced.market.settings.slow_models

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """The least and the most that VaR and ES can be. This brings no vector up to date."""
        return (self.simulation if spec.model in SIMULATED else self.parametric).bounds(spec, books)
