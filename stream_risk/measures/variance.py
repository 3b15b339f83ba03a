"""A book's daily variance under each weighting, from its P&L vector.

A symbol with a short history has weights of its own, spread over the days that it has. Writing
`λₛᵢ` for the weight of symbol `s` at lag `i`, the variance is `Σᵢ (Σₛ δₛ √λₛᵢ rₛᵢ)²`. That is
never negative, gives each symbol its own volatility, and is `Σᵢ λᵢ (δ·rᵢ)²` for full histories.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.measures.vectors import Vectors
from stream_risk.models.live import DayWeights
from stream_risk.models.weights import Weighting
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket


class Variances:
    """Holds the weights for one state of the history."""

    def __init__(self, priced: PricedMarket, rollup: Rollup) -> None:
        self._priced, self._rollup = priced, rollup
        self._market = market = priced.market
        history, window = market.history, market.settings.window
        # The last row of weights is always that of a full history.
        counts, rows = np.unique(np.append(history.counts, history.lags), return_inverse=True)
        self._rows = rows[:-1]
        self._weights = cache(lambda w: DayWeights.of(w, counts, history.lags, window))
        self._norms: dict[Weighting, Floats] = {}
        self._short = np.flatnonzero((history.counts > 0) & (history.counts < history.lags))

    def of(
        self, weightings: Sequence[Weighting], books: Ints
    ) -> Callable[[Vectors], dict[Weighting, Floats]]:
        """The variances of `books` at the present marks, as a function of their vectors."""
        market, priced, live = self._market, self._priced, self._market.settings.live_volatility
        elapsed = market.elapsed if live else 0.0
        past = np.array([self._weights(w).past(elapsed, -1) for w in weightings])
        today = self._today(weightings, books) if live else dict.fromkeys(weightings, np.zeros(1))
        short = None
        if len(self._short):
            exposures = self._rollup.by_book[books] @ priced.deltas()[:, self._short]
            short = self._with_short_histories(exposures.tocsr(), elapsed)

        def variances(vectors: Vectors) -> dict[Weighting, Floats]:
            squares = kernels.active.weighted_squares(*vectors, past)
            found = dict(zip(weightings, squares, strict=True))
            if short:
                short(found, vectors)
            return {weighting: found[weighting] + today[weighting] for weighting in weightings}

        return variances

    def norms(self, weighting: Weighting) -> Floats:
        """For each full history, a bound on its deviation over past days that holds all day."""
        if weighting not in self._norms:
            day, returns = self._weights(weighting), self._market.history.returns
            most, symbols = np.maximum(day.closing[-1:], day.next[-1:]), np.arange(len(returns))
            squares = kernels.active.weighted_squares(returns, symbols, most)
            self._norms[weighting] = np.sqrt(squares[0])
        return self._norms[weighting]

    def _today(self, weightings: Sequence[Weighting], books: Ints) -> dict[Weighting, Floats]:
        """What the return since the close adds."""
        factors, sums = self._priced.pricer.factors, self._rollup.sums
        moves = self._priced.unit.deltas * self._market.live_return[factors]
        weights = {weighting: self._weights(weighting).today for weighting in weightings}
        if not len(self._short):
            squares = np.square(sums(books, moves.sum(axis=1)))
            return {weighting: own[-1] * squares for weighting, own in weights.items()}
        return {
            weighting: sums(books, (moves * np.sqrt(own)[self._rows[factors]]).sum(axis=1)) ** 2
            for weighting, own in weights.items()
        }

    def _with_short_histories(
        self, exposures: csr_array, elapsed: float
    ) -> Callable[[dict[Weighting, Floats], Vectors], None]:
        """A function that puts right the variances of the books which hold any."""
        holders, held = np.flatnonzero(np.diff(exposures.indptr)), np.unique(exposures.indices)
        exposures, symbols = exposures[holders][:, held], self._short[held]
        returns, rows = self._market.history.returns[symbols], self._rows[symbols]

        def correct(variances: dict[Weighting, Floats], vectors: Vectors) -> None:
            pnl = vectors.pnl[vectors.rows[holders]]
            for weighting in variances:
                day, total = self._weights(weighting), np.zeros(len(holders))
                for share, weights in ((1.0 - elapsed, day.closing), (elapsed, day.next)):
                    if share:
                        roots = np.sqrt(weights)
                        weighted = pnl * roots[-1] + exposures @ (returns * roots[rows])
                        total += share * np.einsum("ij,ij->i", weighted, weighted)
                variances[weighting][holders] = total

        return correct


class Loadings:
    """The matrix of `Forecasts.loadings`, applied to one book without being built.

    Full histories share their weights, so their returns can be summed first.
    """

    def __init__(self, forecasts: Forecasts, weighting: Weighting) -> None:
        self._forecasts, self._weighting, self._market = forecasts, weighting, forecasts.market
        lags = self._market.history.lags
        day = DayWeights.of(weighting, np.array([lags]), lags, self._market.settings.window)
        self._closing, self._next, self._today = (np.sqrt(weights[0]) for weights in day)
        self.width = 2 * lags + 1

    def combine(self, symbols: Ints, exposures: Floats, pnl: Floats | None = None) -> Floats:
        """`exposures @ loadings`. `pnl` is the daily P&L of the full histories, if it is known."""
        full = self._market.history.counts[symbols] == self._market.history.lags
        closing, following, today = self._roots()
        if pnl is None:
            pnl = combined_rows(self._market.history.returns, symbols[full], exposures[full])
        live = exposures[full] @ self._market.live_return[symbols[full]]
        vector = np.concatenate([pnl * closing, pnl * following, [live * today]])
        if not full.all():
            vector += exposures[~full] @ self._forecasts.loadings(symbols[~full], self._weighting)
        return vector

    def project(self, symbols: Ints, vector: Floats) -> Floats:
        """`loadings @ vector`."""
        history = self._market.history
        closing, following, today = self._roots()
        by_lag = closing * vector[: history.lags] + following * vector[history.lags : -1]
        # A copy of most rows costs more than the sums.
        few = 4 * len(symbols) < len(history.returns)
        found = history.returns[symbols] @ by_lag if few else (history.returns @ by_lag)[symbols]
        found += self._market.live_return[symbols] * today * vector[-1]
        short = history.counts[symbols] != history.lags
        if short.any():
            found[short] = self._forecasts.loadings(symbols[short], self._weighting) @ vector
        return found

    def _roots(self) -> tuple[Floats, Floats, float]:
        live = self._market.settings.live_volatility
        elapsed = self._market.elapsed * live
        return (1 - elapsed) ** 0.5 * self._closing, elapsed**0.5 * self._next, self._today * live


def combined_rows(rows: Floats, numbers: Ints, amounts: Floats) -> Floats:
    """`amounts @ rows[numbers]`, with no copy when that would be most of `rows`."""
    if 4 * len(numbers) < len(rows):
        return amounts @ rows[numbers]
    return np.bincount(numbers, amounts, len(rows)) @ rows
