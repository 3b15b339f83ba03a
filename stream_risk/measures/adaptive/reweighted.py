"""VaR under a model that chooses the weights of past days for each book."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.measures.adaptive.measure import AdaptiveVar
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.var import ROUNDING, beyond_rounding, exposures_of
from stream_risk.models import holidays, leads
from stream_risk.models.var import PARAMETRIC
from stream_risk.models.var.adaptive import Past, ReweightedModel
from stream_risk.models.var.parametric import Dynamics
from stream_risk.models.volatility import garch

if TYPE_CHECKING:
    from stream_risk.measures.calculator import Calculator


class _Weighed(NamedTuple):
    """Of some vectors."""

    variance: Floats
    weights: Floats
    """On the square of each day's P&L and of today's, with the shares of unfinished moves."""
    dynamics: Dynamics
    failed: Flags


class ReweightedVar(AdaptiveVar):
    """A vector is the P&L by day and today's, and then that on ordinary returns.

    For a fitted model, the P&L by day at the last close's prices follows. A tick leaves that as it
    is, so it calls for no new fit, and a worker's fit does not depend on when it was made.
    """

    model: ReweightedModel
    fits = True

    def __init__(
        self, calculator: "Calculator", key: MeasureKey, days: BookDays | None = None
    ) -> None:
        super().__init__(calculator, key, days)
        model = PARAMETRIC[self.spec.model]
        assert isinstance(model, ReweightedModel)
        self.model, self._market = model, self._priced.forecasts.market

    def exposed(self, exposures: csr_array) -> Floats:
        market, symbols = self._market, np.unique(exposures.indices)
        today = exposures @ market.live_return * self._settings.live_volatility
        ordinary = market.ordinary_returns(symbols, int(self.days.days.waiting_since()[0]))
        return np.column_stack([self._daily(exposures), today, exposures[:, symbols] @ ordinary])

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        vectors = super().vectors(numbers, held, moving)
        sizes = abs(held) @ np.abs(self._priced.unit.deltas[numbers]).sum(axis=1)
        if self.model.fitted:
            deltas = self._calculator.adaptive.closing_deltas[numbers]
            closing = self._daily(exposures_of(held, deltas, moving))
            vectors = np.hstack([vectors, beyond_rounding(closing, sizes)])
        return beyond_rounding(vectors, sizes)

    def var_es(self, vectors: Floats) -> Floats:
        """A third column has a 1 where the fit failed."""
        variance, _, dynamics, failed = self._weighed(vectors)
        return np.column_stack([self.model.var_es(variance, dynamics, *self.spec[1:]), failed])

    def gradient(self, total: Floats) -> Floats:
        """The book's weights are held as they are."""
        (variance,), (weights,), dynamics, _ = self._weighed(total[None])
        direction = weights * total[: len(weights)] * np.sqrt(dynamics.ratio / (variance or 1.0))
        slopes = np.zeros((2, len(total)))
        slopes[:, : len(weights)] = np.outer(self.model.multiples(*self.spec[1:]), direction)
        return slopes

    def deviation(self, vector: Floats) -> float:
        variance, _, dynamics, _ = self._weighed(vector[None])
        return math.sqrt((variance * dynamics.ratio)[0] * self.spec.horizon)

    def _daily(self, exposures: csr_array) -> Floats:
        """The weights can favour any day, so a short history is repeated to fill the book's."""
        history, days, symbols = self._market.history, self.days, np.unique(exposures.indices)
        reached = days.reached(history.reach[symbols])
        is_short = (reached > 0) & (reached < days.count)
        if not len(short := symbols[is_short]):
            return days.measured(exposures @ history.returns)
        again = np.arange(days.count) % reached[is_short, None]
        repeated = np.take_along_axis(days.measured(history.returns[short]), again, axis=1)
        full = np.ones(exposures.shape[1])
        full[short] = 0.0
        daily = days.measured((exposures @ diags_array(full)) @ history.returns)
        return np.asarray(daily + exposures[:, short] @ repeated)

    def _weighed(self, vectors: Floats) -> _Weighed:
        days, count, horizon = self.days, self.days.count, self.spec.horizon
        pnl, counted = vectors[:, : count + 1], np.ones((len(vectors), count + 1))
        if days.resting:
            daily, (since, today) = pnl[:, :-1], vectors[:, count + 1 : count + 3].T
            finished = holidays.finishing(daily, *self._waiting(daily), since)
            counted[:, : finished.shape[1]] = finished
            counted[:, -1] = holidays.finished_share(today, daily, *self._waiting(daily))
        states = partial(self._calculator.adaptive.conditions.states, days)
        past = Past(partial(self._fit, vectors[:, count + 3 :]), states)
        day, failed = self.model.day_weights(past, count, horizon, self._settings)
        elapsed = self._priced.forecasts.elapsed(days) * self._settings.live_volatility
        weights = np.column_stack([day.past(elapsed), day.today]) * counted**2
        variance, dynamics = np.einsum("ij,ij->i", weights, np.square(pnl)), Dynamics()
        if days.staggered and horizon > 1:
            dynamics = Dynamics(leads.lead_ratio((pnl * counted)[:, :-1], days.days, horizon))
        at_risk = np.sqrt(variance) > 100 * ROUNDING * np.abs(pnl).max(axis=1)
        return _Weighed(variance, weights, dynamics, failed & at_risk)

    def _fit(self, closing: Floats) -> garch.Fit:
        return self._calculator.adaptive.fit(holidays.finished(closing, *self._waiting(closing)))

    def _waiting(self, daily: Floats) -> tuple[Ints, Ints]:
        return np.full(len(daily), self.days.unfinished), np.full(len(daily), self.days.count)
