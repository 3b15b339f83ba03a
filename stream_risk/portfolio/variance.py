"""A book's daily variance under each weighting, from its P&L vector.

A symbol with a short history has weights of its own, spread over the days that it has. Writing
`λₛᵢ` for the weight of symbol `s` at lag `i`, the variance is `Σᵢ (Σₛ δₛ √λₛᵢ rₛᵢ)²`. That is
never negative, gives each symbol its own volatility, and is `Σᵢ λᵢ (δ·rᵢ)²` for full histories.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from stream_risk.models import kernels
from stream_risk.models.arrays import Floats, Ints
from stream_risk.models.live import DayWeights
from stream_risk.models.weights import Weighting
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.vectors import Vectors
from stream_risk.portfolio.view import View


class Variances:
    """Holds the weights for one state of the history."""

    def __init__(self, view: View, rollup: Rollup) -> None:
        self._view, self._rollup = view, rollup
        self._market = market = view.market
        history, window = market.history, market.settings.window
        # The last row of weights is always that of a full history.
        counts, rows = np.unique(np.append(history.counts, history.lags), return_inverse=True)
        self._rows = rows[:-1]
        self._weights = cache(lambda w: DayWeights.of(w, counts, history.lags, window))
        self._norms: dict[Weighting, Floats] = {}
        self._short = np.flatnonzero((history.counts > 0) & (history.counts < history.lags))

    def of(
        self, weightings: Sequence[Weighting], books: Ints, vectors: Vectors
    ) -> dict[Weighting, Floats]:
        """The variances of `books`, which have these vectors."""
        pnl, rows = vectors
        market, view, live = self._market, self._view, self._market.settings.live_volatility
        elapsed = market.elapsed if live else 0.0
        past = np.array([self._weights(w).past(elapsed, -1) for w in weightings])
        variances = dict(
            zip(weightings, kernels.active.weighted_squares(pnl, rows, past), strict=True)
        )
        today = view.unit.deltas * market.live_return[view.pricer.factors]
        if len(self._short):
            exposures = self._rollup.by_book[books] @ view.deltas()[:, self._short]
            self._with_short_histories(variances, pnl[rows], exposures.tocsr(), elapsed)
            for weighting in weightings if live else ():
                roots = np.sqrt(self._weights(weighting).today)[self._rows[view.pricer.factors]]
                variances[weighting] += np.square(
                    self._rollup.sums(books, (today * roots).sum(axis=1))
                )
        elif live:
            squares = np.square(self._rollup.sums(books, today.sum(axis=1)))
            for weighting in weightings:
                variances[weighting] += self._weights(weighting).today[-1] * squares
        return variances

    def norms(self, weighting: Weighting) -> Floats:
        """For each full history, a bound on its deviation over past days that holds all day."""
        if weighting not in self._norms:
            day, returns = self._weights(weighting), self._market.history.returns
            most, symbols = np.maximum(day.closing[-1:], day.next[-1:]), np.arange(len(returns))
            squares = kernels.active.weighted_squares(returns, symbols, most)
            self._norms[weighting] = np.sqrt(squares[0])
        return self._norms[weighting]

    def _with_short_histories(
        self, variances: dict[Weighting, Floats], pnl: Floats, exposures: csr_array, elapsed: float
    ) -> None:
        holders, held = np.flatnonzero(np.diff(exposures.indptr)), np.unique(exposures.indices)
        exposures, pnl = exposures[holders][:, held], pnl[holders]
        returns, rows = (
            self._market.history.returns[self._short[held]],
            self._rows[self._short[held]],
        )
        for weighting in variances:
            day, total = self._weights(weighting), np.zeros(len(holders))
            for share, weights in ((1.0 - elapsed, day.closing), (elapsed, day.next)):
                if share:
                    roots = np.sqrt(weights)
                    weighted = pnl * roots[-1] + exposures @ (returns * roots[rows])
                    total += share * np.einsum("ij,ij->i", weighted, weighted)
            variances[weighting][holders] = total
