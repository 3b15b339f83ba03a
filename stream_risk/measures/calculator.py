"""The catalogue of measures, and the kept vectors from which they read many books at once."""

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np
from scipy.sparse import csc_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures import plain  # noqa: F401, for the catalogue to find its measures
from stream_risk.measures.adaptive.books import AdaptiveBooks
from stream_risk.measures.adaptive.measure import AdaptiveVar
from stream_risk.measures.adaptive.rescaled import RescaledVar
from stream_risk.measures.adaptive.reweighted import ReweightedVar
from stream_risk.measures.days import DaysOfBooks, adds_days, alike
from stream_risk.measures.measure import RiskMeasure
from stream_risk.measures.omissions import Omissions
from stream_risk.measures.parametric import Figures, Parametric
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality, merged, names_of
from stream_risk.measures.simulation import Simulation
from stream_risk.measures.stress import Stresses
from stream_risk.measures.var import ParametricVar, SimulatedVar, VarMeasure
from stream_risk.measures.vectors import VectorRequests
from stream_risk.models.var import MODELS, SIMULATION, VarSpec
from stream_risk.models.var.adaptive import AdaptiveModel, RescaledModel, ReweightedModel
from stream_risk.models.var.parametric import ParametricModel
from stream_risk.models.var.simulation import SimulationModel, is_fitted
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.fields import catalogue
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.limits import PlainMeasure

MEASURES = catalogue(RiskMeasure, PlainMeasure)

# The first family that a model belongs to gives its measure.
_FAMILIES: dict[type, type[VarMeasure]] = {
    ReweightedModel: ReweightedVar,
    RescaledModel: RescaledVar,
    ParametricModel: ParametricVar,
    SimulationModel: SimulatedVar,
}
_VAR_MEASURES = {
    name: next(kind for family, kind in _FAMILIES.items() if isinstance(model, family))
    for name, model in MODELS.items()
}

# A question may name any confidence, so what is kept for each has to be bounded.
MAX_KEPT = 2000


class Calculator:
    """For one priced market. The engine tells it of each change to the marks and the holdings."""

    def __init__(
        self, priced: PricedMarket, rollup: Rollup, scenarios: Iterable[Scenario] = ()
    ) -> None:
        self.priced, self.rollup = priced, rollup
        self.days = DaysOfBooks(priced, rollup)
        self.parametric = Parametric(priced, rollup, self.days)
        self.simulation = Simulation(priced, rollup, self.days, self.parametric)
        self.adaptive = AdaptiveBooks(priced, rollup, self.days)
        self.stresses = Stresses(priced, scenarios)
        self.omissions = Omissions(priced, rollup, self.days)
        self._measures: dict[MeasureKey, RiskMeasure] = {}

    def take_over(self, before: "Calculator", renewed: Ints) -> None:
        """Keep the vectors of one whose market differed only in the `renewed` instruments."""
        self.parametric.take_over(before.parametric, renewed)
        self.simulation.take_over(before.simulation, renewed)
        self.adaptive.fits = before.adaptive.fits
        self.move(np.arange(len(self.priced.pricer.factors)))

    def measure(self, key: MeasureKey) -> RiskMeasure:
        if key not in self._measures:
            if len(self._measures) > MAX_KEPT:
                self._measures = {}
            kind = _VAR_MEASURES[key.spec.model] if key.spec else MEASURES[key.measure]
            self._measures[key] = kind(self, key)
        return self._measures[key]

    def var(self, spec: VarSpec) -> VarMeasure:
        return _VAR_MEASURES[spec.model](self, MeasureKey("var", spec))

    def close(self) -> None:
        """Let go of the measures, which refer back to this, so that its tables are freed now."""
        self._measures = {}

    def move(self, numbers: Ints) -> None:
        """Follow instruments that have been repriced."""
        self.parametric.move(numbers)
        self.simulation.invalidate(numbers)
        self.stresses.invalidate()
        self.omissions.invalidate(numbers)

    def trade(self, change: csc_array, numbers: Ints) -> None:
        self.days.trade(change)
        self.parametric.vectors.trade(change, numbers)
        self.simulation.trade(change, numbers)
        self.omissions.trade(numbers)

    def figures(self, specs: list[VarSpec], books: Ints) -> Figures:
        return self.later(specs, books, VectorRequests())()

    def later(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> Callable[[], Figures]:
        """The figures at the present marks, as a function that reads nothing but `requests`."""
        simulated = [spec for spec in specs if spec.model in SIMULATION]
        parts = self.simulation.figures(simulated, books, requests)
        linear = [spec for spec in specs if spec not in simulated]
        if adaptive := self._adaptive(linear):
            parts.append((made := self.adaptive.figures(adaptive, books)).copy)
            linear = [spec for spec in linear if spec not in made]
        if linear:
            parts.append(self.parametric.figures(linear, books, requests))
        return lambda: {spec: table for part in parts for spec, table in part().items()}

    def warnings(self, specs: Sequence[VarSpec], books: Ints) -> dict[int, Quality]:
        """By place among `books`, where the models themselves fall short."""
        measures = [self.measure(MeasureKey("var", spec)) for spec in specs]
        found: dict[int, Quality] = {}
        for number, places in alike(self.days.of_books(books)):
            problems: Quality = {}
            for measure in measures:
                assert isinstance(measure, VarMeasure)
                problems = merged(problems, measure.problems_on(self.days.calendars.known[number]))
            if problems:
                ordered = {kind: sorted(names) for kind, names in problems.items()}
                found |= dict.fromkeys(np.arange(len(books))[places].tolist(), ordered)
        for place, problems in self.flawed_inputs(specs, books).items():
            found[place] = found.get(place, {}) | problems
        if any(map(adds_days, specs)):
            for place, symbols in self.days.leading_in(books).items():
                names = names_of(np.array(symbols), self.priced)
                found[place] = found.get(place, {}) | {"nonsynchronous": names}
        return found

    def flawed_inputs(self, specs: Sequence[VarSpec], books: Ints) -> dict[int, Quality]:
        """By place among `books`, the states, volatilities and levels that cannot be trusted."""
        return self.adaptive.problems(self._adaptive(specs), books)

    def _adaptive(self, specs: Sequence[VarSpec]) -> list[AdaptiveVar]:
        own = (spec for spec in specs if isinstance(MODELS[spec.model], AdaptiveModel))
        return [cast(AdaptiveVar, self.measure(MeasureKey("var", spec))) for spec in own]

    def has_bounds(self, spec: VarSpec) -> bool:
        """A fitted tail has none: a small move of the scenarios can be a large one beyond them."""
        settings = self.priced.market.settings
        fitted = spec.model in SIMULATION and is_fitted(spec.confidence, settings)
        return MODELS[spec.model].bounded and not (fitted or spec.model in settings.slow_models)

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """The least and the most that VaR and ES can be. This brings no vector up to date."""
        family = self.simulation if spec.model in SIMULATION else self.parametric
        return family.bounds(spec, books)
