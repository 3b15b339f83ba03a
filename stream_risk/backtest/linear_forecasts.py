"""The engine's forecasts for linear holdings with full histories, many days at a time.

This is the fast path. `replay` is its plain counterpart, and the tests hold them equal.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_risk.backtest.linear import LinearMarket
from stream_risk.backtest.subject import Subject
from stream_risk.backtest.valuation import ValuationHistory
from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.history import most_lags
from stream_risk.measures.days import alike
from stream_risk.models import holidays, leads, mapping
from stream_risk.models.holidays import Days
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.var.adaptive import Past, RescaledModel, ReweightedModel
from stream_risk.models.var.parametric import Dynamics
from stream_risk.models.volatility import filtering, garch
from stream_risk.models.volatility.states import States
from stream_risk.models.volatility.weights import LmArch, Weighting

# The numbers in one array of a run, few enough to stay in the processor's cache.
_RUN_SIZE = 120_000


def has_arrays(name: str) -> bool:
    """Whether this path can make a model's forecasts. It has no draws, and scales no symbol."""
    if name in SIMULATION:
        return SIMULATION[name].cacheable
    return not isinstance(PARAMETRIC[name], RescaledModel)


class LinearForecasts:
    def __init__(self, subject: Subject, market: LinearMarket, valued: ValuationHistory) -> None:
        self.subject, self.market, self.valued = subject, market, valued
        self.newest_first = np.nan_to_num(market.returns[:, ::-1])
        factors, staggered = zip(*map(market.factors_of, range(len(subject.books))), strict=True)
        self.staggered, window = np.array(staggered), subject.settings.window
        self.whole = not market.missed.any()
        """Every book has the days of the common calendar."""
        self.reach = window if self.whole else most_lags(window)
        self.closed, self.shut = (
            np.array([flags[rows].any(axis=0)[::-1] for rows in factors])
            for flags in (market.closed, market.missed)
        )
        """A row per book, newest first."""
        self.closed[[not len(rows) for rows in factors]] = True

    @cached_property
    def residuals(self) -> Floats:
        """Newest first. Each rests only on earlier returns, so one series serves every day."""
        returns, closed = self.market.returns[:, ::-1], self.market.closed[:, ::-1]
        window = self.subject.settings.window
        return filtering.residuals_on_own_days(returns, closed, window, returns.shape[1])

    @cached_property
    def own_squares(self) -> Floats:
        """By factor and by its number of returns so far, the window of their squares."""
        closed, window = self.market.closed, self.subject.settings.window
        order = np.argsort(~closed, axis=1, kind="stable")
        squares = np.take_along_axis(np.square(self.newest_first[:, ::-1]), order, axis=1)
        return sliding_window_view(np.pad(squares, ((0, 0), (window, 0))), window, axis=1)[
            :, :, ::-1
        ]

    def runs(self, days: Ints) -> Iterator["Run"]:
        """Split sorted days into unbroken runs whose windows have one length."""
        window, rows = self.reach, max(self.subject.quantities.shape)
        longest = max(_RUN_SIZE // (rows * window), 1)
        for unbroken in np.split(
            days, np.flatnonzero((np.diff(days) > 1) | (days[1:] <= window)) + 1
        ):
            for start in range(0, len(unbroken), longest):
                yield Run(self, unbroken[start : start + longest])


class Run:
    """Arrays are by factor, holding or book; then by day; then by lag.

    To the models it is a `History` in which each factor on each day is a symbol of its own.
    """

    def __init__(self, source: LinearForecasts, days: Ints) -> None:
        self.days, self._source, self._market = days, source, source.market
        self.settings = source.subject.settings
        self.lags = min(int(days[0]), source.reach)
        self._width = width = min(self.lags, self.settings.window)
        self._staggered = np.repeat(source.staggered, len(days))
        self._own = Days(np.arange(width)[None], np.zeros((1, width), np.bool_), np.array([width]))
        if not source.whole:
            closed, shut = (
                self._windows(flags, 1).reshape(-1, self.lags + 1)
                for flags in (source.closed, source.shut)
            )
            self._own = Days.of(closed, shut, width)
        self._returns, self._fits = self._windows(source.newest_first), garch.Fits()
        # An unpriced holding's books are not judged on these days, so any finite number will do.
        self._marks = np.nan_to_num(self._market.prices[:, days], nan=1.0)
        self._price = np.nan_to_num(source.valued.price[:, days])
        self._scale = source.valued.scale[:, days]
        self._sensitivity = mapping.sensitivity(
            self._marks, self._marks, self._market.shifts[:, None]
        )
        self._funded = self._price * ~self._market.margined[:, None]

    def figures(self, spec: VarSpec) -> Floats:
        """A parametric model's figures, with a row for each book and day."""
        model, settings = PARAMETRIC[spec.model], self.settings
        weighting, found = (
            model.weighting(spec.horizon, settings),
            np.empty((len(self._vectors), 2 + isinstance(model, ReweightedModel))),
        )
        for rows, own in self._by_count():
            daily, dynamics = self._vectors[rows, : own.counts[0]], Dynamics()
            if model.has_dynamics:
                dynamics = model.dynamics(daily * own.totals(), spec.horizon, settings)
            elif spec.horizon > 1 and self._staggered.any():
                ratio = leads.lead_ratio(daily, own, spec.horizon)
                dynamics = Dynamics(np.where(self._staggered[rows], ratio, 1.0))
            if isinstance(model, ReweightedModel):
                past = Past(partial(self._fit, rows, own), partial(self._states, rows, own))
                day, failed = model.day_weights(past, daily.shape[1], spec.horizon, settings)
                variance = np.einsum("ij,ij->i", day.closing, np.square(daily))
                found[rows, 2] = failed & (variance > 0)
            else:
                variance = np.square(daily) @ _weights(weighting, daily.shape[1])
            found[rows, :2] = model.var_es(variance, dynamics, *spec[1:])
        return found

    def past_returns(self, symbols: Ints) -> Floats:
        return self._returns.reshape(-1, self.lags)[symbols]

    def filtered_returns(self, symbols: Ints, horizon: int) -> Floats:
        sigma = self._deviations(LmArch(horizon))
        returns = self._windows(self._source.residuals) * sigma[:, :, None]
        return np.asarray(returns.reshape(-1, self.lags)[symbols])

    def loadings(self, symbols: Ints, weighting: Weighting) -> Floats:
        return np.asarray(self.past_returns(symbols) * np.sqrt(_weights(weighting, self.lags)))

    def scenarios(self, spec: VarSpec) -> Iterator[tuple[Ints | slice, Floats]]:
        """The P&L by full repricing, with a row for each book and day."""
        market, rows = self._market, np.arange(self._marks.size)
        changes = mapping.moved(
            np.zeros(self._marks.size),
            self._sensitivity.ravel(),
            np.repeat(market.shifts, len(self.days)),
            SIMULATION[spec.model].scenarios(self, rows, spec.horizon).rows,
        ).reshape(self._returns.shape)
        pnl = changes[market.legs[:, 0]]
        pnl[market.cash] = 0.0
        if len(foreign := np.flatnonzero(market.powers.any(axis=1))):
            growth = np.ones_like(pnl[foreign])
            for rows, powers in zip(
                market.legs[foreign].T[1:], market.powers[foreign].T, strict=True
            ):
                used = np.flatnonzero(powers)
                marks = self._marks[rows[used], :, None]
                moved = np.maximum(marks + changes[rows[used]], mapping.SMALLEST_PRICE)
                growth[used] *= (moved / marks) ** powers[used, None, None]
            pnl[foreign] = pnl[foreign] * growth + self._funded[foreign, :, None] * (growth - 1)
        pnl *= self._scale[:, :, None]
        daily = self._by_book(pnl, centred=True)
        for books, own in self._by_count():
            made = daily[books, : own.counts[0]]
            yield books, leads.Scenarios.of(made, own, self._staggered[books], spec.horizon).pnl

    def _fit(self, rows: Ints | slice, own: Days) -> garch.Fit:
        daily = self._daily[rows, : own.counts[0]]
        waiting = (np.broadcast_to(one, len(daily)) for one in (own.unfinished(), own.counts))
        return self._fits.of(holidays.finished(daily, *waiting), len(self._daily))

    def _states(self, rows: Ints | slice, own: Days) -> States:
        market, days = self._market, np.arange(len(self._daily))[rows] % len(self.days)
        daily = self._returns[market.states], self._windows(market.closed[market.states, ::-1])
        returns, closed = (one.swapaxes(0, 1)[days] for one in daily)
        counts = market.counts[market.states].T[self.days[days]]
        return States.of(returns, closed, counts, own.lags, np.zeros(counts.shape))

    def _deviations(self, weighting: Weighting) -> Floats:
        """By factor and day, on the factor's own days."""
        ranks = self._market.ranks[:, self.days]
        squares = self._source.own_squares[np.arange(len(ranks))[:, None], ranks, : self._width]
        counts, sigma = self._market.counts[:, self.days], np.zeros(ranks.shape)
        for count in np.unique(counts[counts > 0]).tolist():
            variance = squares[:, :, :count] @ _weights(weighting, count)
            sigma = np.where(counts == count, np.sqrt(variance), sigma)
        return sigma

    def _by_count(self) -> Iterator[tuple[Ints | slice, Days]]:
        """The rows that have the same number of days. One with none is not judged."""
        for count, rows in alike(np.maximum(self._own.counts, 1)):
            own = self._own.take(rows, count)
            yield rows, own._replace(counts=np.full(len(own.counts), count))

    @cached_property
    def _daily(self) -> Floats:
        """Each book's daily P&L by delta equivalents."""
        return self._by_book(self._by_deltas(self._returns))

    @cached_property
    def _vectors(self) -> Floats:
        """The same, with as much of its unfinished days as counts."""
        daily = self._daily
        if not self._source.whole and (unfinished := self._own.unfinished()).any():
            daily = daily.copy()
            lags, sigma = self._own.waiting_since(), self._deviations(holidays.STEADY)
            returns = holidays.ordinary(self._returns[:, :, : lags.max() + 1], sigma[:, :, None])
            totals = self._summed(self._by_deltas(returns)).cumsum(axis=1)
            waiting = totals[np.arange(len(totals)), lags]
            finished = holidays.finishing(daily, unfinished, self._own.counts, waiting)
            daily[:, : finished.shape[1]] *= finished
        return daily

    def _by_deltas(self, returns: Floats) -> Floats:
        """Each holding's P&L."""
        market, own = self._market, self._market.legs[:, 0]
        pnl = returns[own]
        pnl *= (self._scale * ~market.cash[:, None] * self._sensitivity[own])[:, :, None]
        for rows, powers in zip(market.legs.T[1:], market.powers.T, strict=True):
            used = np.flatnonzero(powers)
            value, pairs = (self._funded * self._scale)[used], rows[used]
            deltas = value * powers[used, None] * self._sensitivity[pairs] / self._marks[pairs]
            pnl[used] += deltas[:, :, None] * returns[pairs]
        return pnl

    def _summed(self, pnl: Floats) -> Floats:
        summed = self._source.subject.quantities @ pnl.reshape(len(pnl), -1)
        return np.asarray(summed).reshape(-1, pnl.shape[2])

    def _by_book(self, pnl: Floats, centred: bool = False) -> Floats:
        """Summed, and moved to each book's own days."""
        daily = self._summed(pnl)
        return daily if self._source.whole else self._own.measured(daily, centred)

    def _windows(self, newest_first: Numbers, extra: int = 0) -> Numbers:
        newest, lags = newest_first.shape[1] - 1 - int(self.days[-1]), self.lags + extra
        span = newest_first[:, newest : newest + len(self.days) + lags - 1]
        return sliding_window_view(span, lags, axis=1)[:, ::-1]


@lru_cache(maxsize=64)
def _weights(weighting: Weighting, lags: int) -> Floats:
    return np.asarray(weighting.weights(np.array([lags]), lags)[0])
