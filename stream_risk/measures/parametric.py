"""VaR and ES of many books from their P&L vectors, under the models that use delta equivalents."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.plans import VarSpec
from stream_risk.measures.variance import Variances
from stream_risk.measures.vectors import PnlVectors, VectorRequests
from stream_risk.models import parametric
from stream_risk.models.autoregression import variance_ratio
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
        priced = self._priced
        weightings = {
            s: parametric.weighting(s.model, s.horizon, priced.market.settings) for s in specs
        }
        variances_of = self._variances.of([*dict.fromkeys(weightings.values())], books)
        vectors = requests.ask(self.vectors, books)
        trends = {s: self._trend(s.horizon, books) for s in specs if s.model == "rm2006"}

        def figures() -> Figures:
            variances, found = variances_of(vectors()), {}
            for spec, weighting in weightings.items():
                mean, ratio = trends.get(spec, (0.0, 1.0))
                deviation = np.sqrt(variances[weighting] * ratio)
                found[spec] = np.outer(deviation, parametric.tail(*spec)) - mean
            return found

        return figures

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Not for `rm2006`. A deviation is a norm, so the triangle inequality holds."""
        weighting = parametric.weighting(spec.model, spec.horizon, self._priced.market.settings)
        variances = self._variances.of([weighting], books)(self.vectors.as_they_stand(books))
        deviation, tail = np.sqrt(variances[weighting]), np.array(parametric.tail(*spec))
        slack = self.vectors.slack(books, self._variances.norms(weighting))
        return (deviation - slack)[:, None] * tail, (deviation + slack)[:, None] * tail

    def _trend(self, horizon: int, books: Ints) -> tuple[Floats, Floats | float]:
        """The expected P&L of `rm2006` as a column, and its correction to the variance."""
        priced = self._priced
        exposures = self._rollup.by_book[books] @ priced.deltas()
        used = np.unique(exposures.indices)
        mean = exposures[:, used] @ priced.forecasts.expected_returns(used, horizon)
        if horizon == 1:
            return mean[:, None], 1.0
        return mean[:, None], variance_ratio(exposures @ priced.market.history.returns, horizon)
