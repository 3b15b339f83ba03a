"""A book's daily variance under each weighting, from its P&L vector.

The vector is first moved to the book's own days: see `models.holidays`. A symbol with a short
history has weights of its own, spread over the days that it has. Writing `λₛᵢ` for the weight of
symbol `s` at lag `i`, the variance is `Σᵢ (Σₛ δₛ √λₛᵢ rₛᵢ)²`. That is never negative, gives each
symbol its own volatility, and is `Σᵢ λᵢ (δ·rᵢ)²` for full histories.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.book_days import BookDays
from stream_risk.measures.days import DaysOfBooks, alike
from stream_risk.measures.vectors import PnlVectors, Vectors
from stream_risk.models import holidays
from stream_risk.models.volatility.live import DayWeights
from stream_risk.models.volatility.weights import Weighting
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket


class Measured(NamedTuple):
    """Of some books."""

    variances: dict[Weighting, Floats]
    daily: Vectors
    """P&L on their own days, with as much of the unfinished ones as counts."""
    finished: Floats
    """The factors of `holidays.finishing` that have been applied to it."""


class _Short(NamedTuple):
    """Exposures to short histories. A symbol has a row for each set of days that it is held on."""

    holders: Ints
    exposures: csr_array
    returns: Floats
    today: Floats
    counts: Ints


class Variances:
    """Holds the weights for one state of the history."""

    def __init__(self, priced: PricedMarket, rollup: Rollup, days: DaysOfBooks) -> None:
        self._priced, self._rollup, self._days = priced, rollup, days
        self._market = market = priced.market
        self._table, width = days.calendars.table, days.calendars.width
        history, window = market.history, market.settings.window
        self._weights = cache(lambda w, count: DayWeights.of(w, np.array([count]), width, window))
        self._norms: dict[Weighting, tuple[int, Floats, Floats]] = {}
        self._full = history.reach == history.lags
        self._short = np.flatnonzero(~self._full & ~np.isnan(history.close))
        self._short_factor = priced.dependents(self._short)
        """The instruments that have one of those among their factors."""

    def of(
        self, weightings: Sequence[Weighting], books: Ints, capped: bool = True
    ) -> Callable[[Vectors], Measured]:
        """The variances of `books` at the present marks, as a function of their vectors.

        Unless `capped`, unfinished moves count in full, which can only raise a variance.
        """
        table, chosen = self._table, self._days.of_books(books)
        counts, resting = table.counts[chosen], table.resting[chosen] & capped
        elapsed, today = self._elapsed(chosen), self._today(books)
        short = self._short_histories(books, chosen)
        ordinary = self._ordinary(books, chosen, resting)

        def variances(vectors: Vectors) -> Measured:
            if short or resting.any() or not table.whole[chosen].all():
                vectors = Vectors(table.measured(*vectors, chosen), np.arange(len(books)))
            daily, moved = vectors.pnl, today
            finished, share = np.ones((len(books), 0)), np.ones(len(books))
            if short:
                full, moved = daily[short.holders], today.copy()
                daily[short.holders] += short.exposures @ short.returns
                moved[short.holders] += short.exposures @ short.today
            if resting.any():
                unfinished = table.unfinished[chosen]
                share = holidays.finished_share(ordinary[1], daily, unfinished, counts)
                finished = holidays.finishing(daily, unfinished, counts, ordinary[0])
                daily[:, : finished.shape[1]] *= finished
            found = self._weighted(weightings, vectors, moved * share, counts, elapsed)
            for row, weighting in enumerate(weightings) if short else ():
                assert short
                own = short.holders
                found[row, own] = self._with_own_weights(
                    weighting,
                    short,
                    np.column_stack([full, today[own]]),
                    np.column_stack([finished[own], share[own]]),
                    counts[own],
                    elapsed[own],
                )
            return Measured(dict(zip(weightings, found, strict=True)), vectors, finished)

        return variances

    def standing(self, weighting: Weighting, books: Ints, kept: PnlVectors) -> Floats:
        """The uncapped variances of the `kept` vectors as they stand, with today's moves to now."""
        table, chosen = self._table, self._days.of_books(books)
        found, plain = np.empty(len(books)), ~self._rollup.holders(self._short_factor)[books]
        if len(others := books[~plain]):
            measured = self.of([weighting], others, capped=False)(kept.as_they_stand(others))
            found[~plain], books, chosen = (
                measured.variances[weighting],
                books[plain],
                chosen[plain],
            )

        def past(made: Vectors) -> Floats:
            """As at the close, as after today, and today's weight."""
            own, rows = self._days.of_books(made.rows), np.arange(len(made.rows))
            pnl, parts = table.measured(*made, own), np.empty((len(rows), 3))
            for count, places in alike(table.counts[own]):
                day = self._weights(weighting, count)
                squares = kernels.active.weighted_squares(pnl, rows[places], np.vstack(day[:2]))
                parts[places, :2], parts[places, 2] = squares.T, day.today
            return parts

        if len(books):
            closing, following, weight = kept.read(weighting, books, past).T
            gone = self._elapsed(chosen)
            found[plain] = (
                (1 - gone) * closing + gone * following + weight * self._today(books) ** 2
            )
        return found

    def _elapsed(self, chosen: Ints) -> Floats:
        shares, market = self._table.shares, self._market
        live = market.settings.live_volatility
        return np.asarray((shares @ market.elapsed[: shares.shape[1]])[chosen] * live)

    def _today(self, books: Ints) -> Floats:
        """The books' P&L since the close, from the factors that have full histories."""
        market, factors = self._market, self._priced.pricer.factors
        moves = (market.live_return * self._full * market.settings.live_volatility)[factors]
        return self._rollup.sums(books, np.einsum("ij,ij->i", self._priced.unit.deltas, moves))

    def _ordinary(self, books: Ints, chosen: Ints, resting: Flags) -> Floats:
        """The `resting` books' P&L on ordinary returns: over their unfinished days, and today."""
        found, places = np.zeros((2, len(books))), np.flatnonzero(resting)
        factors, deltas = self._priced.pricer.factors, self._priced.unit.deltas
        for lag, rows in alike(self._table.waiting_since[chosen[places]]):
            returns = self._market.ordinary_returns(np.arange(len(factors)), lag)
            for part, own in zip(found, returns.T, strict=True):
                unit = (deltas * own[factors]).sum(axis=1)
                part[places[rows]] = self._rollup.sums(books[places[rows]], unit)
        return found

    def norms(self, weighting: Weighting) -> Floats:
        """For each full history, a bound on its deviation over past days that holds all day.

        By Cauchy and Schwarz, merged days add no more than if each had the weight of them all.
        """
        returns, known = self._market.history.returns, self._days.calendars.known
        seen, most, norms = self._norms.get(weighting, (0, np.zeros(returns.shape[1]), None))
        before = most.copy()
        for one in known[seen:]:
            day, lags = self._weights(weighting, one.count), one.days.lags[0]
            own = np.maximum(day.closing, day.next)[:, : one.count]
            in_order = one.days._replace(lags=np.arange(one.count)[None])
            runs = (in_order.measured(own) * np.sqrt(one.days.lengths()))[0]
            most[lags[lags >= 0]] = np.maximum(most[lags], runs)[lags >= 0]
        if norms is None or (most != before).any():
            squares = kernels.active.weighted_squares(returns, np.arange(len(returns)), most[None])
            norms = np.sqrt(squares[0])
        self._norms[weighting] = len(known), most, norms
        return norms

    def _weighted(
        self,
        weightings: Sequence[Weighting],
        daily: Vectors,
        today: Floats,
        counts: Ints,
        elapsed: Floats,
    ) -> Floats:
        """A row for each weighting, as if all histories were full."""
        found, squares = np.empty((len(weightings), len(counts))), kernels.active.weighted_squares
        for count, places in alike(counts):
            days = [self._weights(weighting, count) for weighting in weightings]
            gone, rows = elapsed[places], daily.rows[places]
            if (gone == gone[0]).all():
                past = squares(daily.pnl, rows, np.vstack([day.past(gone[0]) for day in days]))
            else:
                both = squares(daily.pnl, rows, np.vstack([w for day in days for w in day[:2]]))
                past = (1.0 - gone) * both[::2] + gone * both[1::2]
            found[:, places] = past + np.outer([day.today for day in days], today[places] ** 2)
        return found

    def _short_histories(self, books: Ints, chosen: Ints) -> _Short | None:
        market, table = self._market, self._table
        if not len(places := np.flatnonzero(self._rollup.holders(self._short_factor)[books])):
            return None
        held = (self._rollup.by_book[books[places]] @ self._priced.deltas()[:, self._short]).tocsr()
        if not len(rows := np.flatnonzero(np.diff(held.indptr))):
            return None
        held, holders, size = held[rows], places[rows], len(self._short)
        keys = np.repeat(chosen[holders], np.diff(held.indptr)) * size + held.indices
        pairs, columns = np.unique(keys, return_inverse=True)
        on, symbols = pairs // size, self._short[pairs % size]
        within = np.maximum.accumulate(table.lags[on], axis=1) < market.history.reach[symbols, None]
        return _Short(
            holders,
            csr_array((held.data, columns, held.indptr), shape=(len(holders), len(pairs))),
            table.measured(market.history.returns, symbols, on),
            market.live_return[symbols] * market.settings.live_volatility,
            np.minimum(within.sum(axis=1), table.counts[on]),
        )

    def _with_own_weights(
        self,
        weighting: Weighting,
        short: _Short,
        full: Floats,
        finished: Floats,
        counts: Ints,
        elapsed: Floats,
    ) -> Floats:
        """The holders' variances. The last columns of `full` and `finished` are today's."""
        distinct, rows = np.unique(np.concatenate([counts, short.counts]), return_inverse=True)
        days = [self._weights(weighting, count) for count in distinct.tolist()]
        returns, total = np.column_stack([short.returns, short.today]), np.zeros(len(counts))
        for part, share in enumerate([1.0 - elapsed, elapsed]):
            if share.any():
                roots = np.sqrt([np.append(day[part], day.today) for day in days])[rows]
                weighted = full * roots[: len(counts)]
                weighted += short.exposures @ (returns * roots[len(counts) :])
                weighted[:, [*range(finished.shape[1] - 1), -1]] *= finished
                total += share * np.einsum("ij,ij->i", weighted, weighted)
        return total


class Loadings:
    """The matrix of `Forecasts.loadings`, applied to one book without being built.

    Full histories share their weights, so their returns can be summed first.
    """

    def __init__(self, forecasts: Forecasts, weighting: Weighting, days: BookDays) -> None:
        self._forecasts, self._weighting = forecasts.on(days), weighting
        self._market, self._days = forecasts.market, days
        window = self._market.settings.window
        day = DayWeights.of(weighting, np.array([days.count]), days.count, window)
        self._closing, self._next, self._today = (np.sqrt(weights[0]) for weights in day)
        self.width = 2 * days.count + 1

    def matrix(self, symbols: Ints) -> Floats:
        return self._forecasts.loadings(symbols, self._weighting)

    def combine(self, symbols: Ints, exposures: Floats, pnl: Floats | None = None) -> Floats:
        """`exposures @ loadings`. `pnl` is the kept vector of the full histories, if known."""
        full = self._market.history.reach[symbols] == self._market.history.lags
        closing, following, today = self._roots()
        if pnl is None:
            pnl = combined_rows(self._market.history.returns, symbols[full], exposures[full])
        pnl = self._days.measured(pnl[None])[0]
        live = exposures[full] @ self._market.live_return[symbols[full]]
        vector = np.concatenate([pnl * closing, pnl * following, [live * today]])
        if not full.all():
            vector += exposures[~full] @ self.matrix(symbols[~full])
        return vector

    def combine_rows(self, exposures: csr_array) -> Floats:
        """`exposures @ loadings` for many rows, which have a column for every symbol."""
        history, (closing, following, today) = self._market.history, self._roots()
        is_full, symbols = history.reach == history.lags, np.unique(exposures.indices)
        short = symbols[~is_full[symbols]]
        full = exposures @ diags_array(is_full * 1.0) if len(short) else exposures
        pnl, live = self._days.measured(full @ history.returns), full @ self._market.live_return
        vectors = np.column_stack([pnl * closing, pnl * following, live * today])
        return (
            np.asarray(vectors + exposures[:, short] @ self.matrix(short))
            if len(short)
            else vectors
        )

    def project(self, symbols: Ints, vector: Floats) -> Floats:
        """`loadings @ vector`."""
        history, count = self._market.history, self._days.count
        closing, following, today = self._roots()
        by_day = closing * vector[:count] + following * vector[count:-1]
        found = self.project_daily(symbols, by_day)
        found += self._market.live_return[symbols] * today * vector[-1]
        short = history.reach[symbols] != history.lags
        if short.any():
            found[short] = self.matrix(symbols[short]) @ vector
        return found

    def project_daily(self, symbols: Ints, by_day: Floats) -> Floats:
        """The product of `by_day` with each symbol's plain returns on the book's days."""
        returns = self._market.history.returns
        # A copy of most rows costs more than the sums.
        if self._days.whole and 4 * len(symbols) >= len(returns):
            return np.asarray((returns @ by_day)[symbols])
        return self._days.measured(returns[symbols]) @ by_day

    def _roots(self) -> tuple[Floats, Floats, float]:
        live = self._market.settings.live_volatility
        elapsed = self._forecasts.elapsed(self._days) * live
        return (1 - elapsed) ** 0.5 * self._closing, elapsed**0.5 * self._next, self._today * live


def combined_rows(rows: Floats, numbers: Ints, amounts: Floats) -> Floats:
    """`amounts @ rows[numbers]`, with no copy when that would be most of `rows`."""
    if 4 * len(numbers) < len(rows):
        return amounts @ rows[numbers]
    weights = np.bincount(numbers, amounts)
    return weights @ rows[: len(weights)]
