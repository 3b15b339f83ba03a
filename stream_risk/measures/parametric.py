"""VaR and ES of many books from their P&L vectors, under the models that use delta equivalents."""

from collections.abc import Callable
from functools import cache

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.variance import Variances
from stream_risk.measures.vectors import PnlVectors, VectorRequests
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.models.var.parametric import Dynamics
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket

Figures = dict[VarSpec, Floats]
"""For each measure, a row per book: VaR, ES, and for Monte Carlo the bounds on VaR."""


class Parametric:
    def __init__(self, priced: PricedMarket, rollup: Rollup) -> None:
        self._priced, self._rollup, self._variances = priced, rollup, Variances(priced, rollup)
        self.vectors = PnlVectors(rollup, priced.market.history.returns, priced.pricer.factors)
        self.move(np.arange(len(priced.pricer.factors)))

    def move(self, numbers: Ints) -> None:
        self.vectors.move(numbers, self._priced.full_deltas(numbers))

    def figures(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> Callable[[], Figures]:
        settings = self._priced.market.settings
        weightings = {s: PARAMETRIC[s.model].weighting(s.horizon, settings) for s in specs}
        variances_of = self._variances.of([*dict.fromkeys(weightings.values())], books)
        vectors, pnl = requests.ask(self.vectors, books), np.zeros((len(books), 0))
        if any(PARAMETRIC[spec.model].has_dynamics for spec in specs):
            exposures = self._rollup.by_book[books] @ self._priced.deltas()
            pnl = exposures @ self._priced.market.history.returns

        def figures() -> Figures:
            variances, found = variances_of(vectors()), {}
            dynamics = cache(lambda model, horizon: model.dynamics(pnl, horizon, settings))
            for spec, weighting in weightings.items():
                model = PARAMETRIC[spec.model]
                own = dynamics(model, spec.horizon)
                found[spec] = model.var_es(variances[weighting], own, *spec[1:])
            return found

        return figures

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Only with no dynamics. A deviation is then a norm, so the triangle inequality holds."""
        model = PARAMETRIC[spec.model]
        weighting = model.weighting(spec.horizon, self._priced.market.settings)
        variances = self._variances.of([weighting], books)(self.vectors.as_they_stand(books))
        table = model.var_es(variances[weighting], Dynamics(), *spec[1:])
        slack = self.vectors.slack(books, self._variances.norms(weighting))
        reach = np.outer(slack, model.multiples(*spec[1:]))
        return table - reach, table + reach
