"""VaR and ES of many books from their P&L vectors, under the models that use delta equivalents."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csc_array

from stream_risk.models import parametric
from stream_risk.models.arrays import Floats, Ints
from stream_risk.models.autoregression import variance_ratio
from stream_risk.portfolio.measures import Spec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.variance import Variances
from stream_risk.portfolio.vectors import PnlVectors
from stream_risk.portfolio.view import View

Figures = dict[Spec, Floats]
"""For each measure, a row per book: VaR, ES, and for Monte Carlo the bounds on VaR."""


class Parametric:
    def __init__(self, view: View, rollup: Rollup) -> None:
        self._view, self._rollup, self._variances = view, rollup, Variances(view, rollup)
        self.vectors = PnlVectors(rollup, view.market.history.returns, view.pricer.factors)
        self.move(np.arange(len(view.pricer.factors)))

    def move(self, numbers: Ints) -> None:
        self.vectors.move(numbers, self._view.full_deltas(numbers))

    def figures(self, specs: Iterable[Spec], books: Ints) -> Figures:
        view = self._view
        weightings = {
            s: parametric.weighting(s.model, s.horizon, view.market.settings) for s in specs
        }
        distinct = [*dict.fromkeys(weightings.values())]
        variances = self._variances.of(distinct, books, self.vectors.of(books))
        figures: Figures = {}
        for spec, weighting in weightings.items():
            variance, mean = variances[weighting], np.zeros(len(books))
            if spec.model == "rm2006":
                exposures = self._rollup.by_book[books] @ view.deltas()
                used = np.unique(exposures.indices)
                mean = exposures[:, used] @ view.forecasts.expected_returns(used, spec.horizon)
                if spec.horizon > 1:
                    whole = exposures @ view.market.history.returns
                    variance = variance * variance_ratio(whole, spec.horizon)
            figures[spec] = np.outer(np.sqrt(variance), parametric.tail(*spec)) - mean[:, None]
        return figures

    def estimate(self, spec: Spec, books: Ints) -> tuple[Floats, Floats]:
        """VaR and ES, and the most by which they are out. Not for `rm2006`.

        The deviation is a norm of the vector, so the triangle inequality holds.
        """
        weighting = parametric.weighting(spec.model, spec.horizon, self._view.market.settings)
        variances = self._variances.of([weighting], books, self.vectors.as_they_stand(books))
        slack, tail = (
            self.vectors.slack(books, self._variances.norms(weighting)),
            parametric.tail(*spec),
        )
        return np.outer(np.sqrt(variances[weighting]), tail), np.outer(slack, np.abs(tail))


def non_linear(view: View, held: csc_array, books: Ints, figures: Figures) -> list[list[str]]:
    """For each book, the underlyings and curves whose convexity its parametric VaR leaves out.

    Convexity is netted within each of them and added up across them. It is material when it exceeds
    a share of the VaR of any of the given measures, at that measure's horizon.
    """
    curved = np.flatnonzero(view.unit.convexity.any(axis=1))
    if not len(curved) or not figures:
        return [[] for _ in books]
    drivers, columns = np.unique(view.pricer.derived.driver[curved], return_inverse=True)
    quantities, places = held[:, curved][books], (np.arange(len(curved)), columns)
    # What is left of offsetting options is rounding, and no reason to warn.
    noise = 1e-9 * (abs(quantities) @ np.abs(view.unit.exposure[curved]))
    named = np.zeros((len(books), len(drivers)), np.bool_)
    for spec, rows in figures.items():
        unit = view.unit.convexity[curved, view.pricer.horizons.index(spec.horizon)]
        convexity = np.abs((quantities @ csc_array((unit, places))).toarray())
        allowed = np.maximum(view.market.settings.non_linear_share * np.abs(rows[:, 0]), noise)
        material = convexity.sum(axis=1) > allowed
        named |= material[:, None] & (convexity >= 0.1 * convexity.max(axis=1, keepdims=True))
    symbols = view.market.universe.symbols
    return [sorted(symbols[number] for number in drivers[row].tolist()) for row in named]
