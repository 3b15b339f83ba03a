"""VaR and ES of many books from their P&L vectors, under the models that use delta equivalents."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.days import DaysOfBooks, alike
from stream_risk.measures.variance import Measured, Variances
from stream_risk.measures.vectors import PnlVectors, VectorRequests, Vectors
from stream_risk.models import leads
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.models.var.parametric import Dynamics, ParametricModel
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket

Figures = dict[VarSpec, Floats]
"""For each measure, a row per book: VaR, ES, and for Monte Carlo the bounds on VaR."""


class Parametric:
    def __init__(self, priced: PricedMarket, rollup: Rollup, days: DaysOfBooks) -> None:
        self._priced, self._rollup, self._days = priced, rollup, days
        self._variances, self._table = Variances(priced, rollup, days), days.calendars.table
        self.vectors = PnlVectors(rollup, priced.market.history.returns, priced.pricer.factors)
        self.move(np.arange(len(priced.pricer.factors)))

    def take_over(self, before: "Parametric", renewed: Ints) -> None:
        table, legs, _ = self.vectors.rows
        self.vectors = before.vectors
        self.vectors.extend(table, legs, renewed)

    def move(self, numbers: Ints) -> None:
        self.vectors.move(numbers, self._priced.full_deltas(numbers))

    def figures(
        self, specs: list[VarSpec], books: Ints, requests: VectorRequests
    ) -> Callable[[], Figures]:
        settings = self._priced.market.settings
        weightings = {s: PARAMETRIC[s.model].weighting(s.horizon, settings) for s in specs}
        variances_of = self._variances.of([*dict.fromkeys(weightings.values())], books)
        vectors, chosen = requests.ask(self.vectors, books), self._days.of_books(books)
        pnl = np.zeros((len(books), 0))
        if any(PARAMETRIC[spec.model].has_dynamics for spec in specs):
            exposures = self._rollup.by_book[books] @ self._priced.deltas()
            pnl = exposures @ self._priced.market.history.returns

        def figures() -> Figures:
            measured, found = variances_of(vectors()), {}
            dynamics = cache(partial(self._dynamics, pnl, measured, chosen))
            for spec, weighting in weightings.items():
                model = PARAMETRIC[spec.model]
                own = dynamics(model if model.has_dynamics else None, spec.horizon)
                found[spec] = model.var_es(measured.variances[weighting], own, *spec[1:])
            return found

        return figures

    def bounds(self, spec: VarSpec, books: Ints) -> tuple[Floats, Floats]:
        """Only with no dynamics. A deviation is then a norm, so the triangle inequality holds."""
        model, chosen = PARAMETRIC[spec.model], self._days.of_books(books)
        weighting = model.weighting(spec.horizon, self._priced.market.settings)
        deviation = np.sqrt(self._variances.standing(weighting, books, self.vectors))
        left_out = self.vectors.left_out(self._variances.norms(weighting))
        slack = self._rollup.sums(books, left_out, gross=True)
        lead = self._table.staggered[chosen] * (1 - 1 / spec.horizon)
        least = (deviation - slack) * np.sqrt(1 - lead) * ~self._table.resting[chosen]
        most, multiples = (deviation + slack) * np.sqrt(1 + lead), model.multiples(*spec[1:])
        return np.outer(least, multiples), np.outer(most, multiples)

    def correction(self, model: ParametricModel, horizon: int, books: Ints) -> Floats:
        """What unfinished days and staggered closes do to each book's deviation, as a factor."""
        weighting = model.weighting(horizon, self._priced.market.settings)
        vectors, chosen = self.vectors.of(books), self._days.of_books(books)
        plain, capped = (
            self._variances.of([weighting], books, cap)(vectors) for cap in (False, True)
        )
        before = plain.variances[weighting]
        after = capped.variances[weighting] * self._lead(capped.daily, chosen, horizon)
        return np.sqrt(np.divide(after, before, out=np.ones(len(books)), where=before > 0))

    def _lead(self, daily: Vectors, chosen: Ints, horizon: int) -> Floats:
        ratio = np.ones(len(chosen))
        if horizon > 1 and len(places := np.flatnonzero(self._table.staggered[chosen])):
            days = self._table.days(chosen[places])
            ratio[places] = leads.lead_ratio(daily.pnl[daily.rows[places]], days, horizon)
        return ratio

    def _dynamics(
        self,
        pnl: Floats,
        measured: Measured,
        chosen: Ints,
        model: ParametricModel | None,
        horizon: int,
    ) -> Dynamics:
        """A model's own dynamics take in any lead between closes, so that is not added to them."""
        if model is None:
            return Dynamics(self._lead(measured.daily, chosen, horizon))
        table, settings = self._table, self._priced.market.settings
        if table.whole[chosen].all():
            return model.dynamics(pnl, horizon, settings)
        pnl, counts = table.measured(pnl, np.arange(len(pnl)), chosen), table.counts[chosen]
        pnl[:, : measured.finished.shape[1]] *= measured.finished
        pnl *= table.days(chosen).totals()
        ratio, mean = np.ones(len(pnl)), np.zeros((len(pnl), 1))
        for count, places in alike(counts):
            ratio[places], _, mean[places] = model.dynamics(pnl[places, :count], horizon, settings)
        return Dynamics(ratio, None, mean)
