"""The engine's forecasts for linear holdings with full histories, many days at a time.

This is the fast path. `replay` is its plain counterpart, and the tests hold them equal.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_risk.backtest.linear import LinearMarket
from stream_risk.backtest.subject import Subject
from stream_risk.backtest.valuation import ValuationHistory
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models import filtering, mapping
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.weights import LmArch, Weighting

# The numbers in one array of a run, few enough to stay in the processor's cache.
_RUN_SIZE = 120_000


class LinearForecasts:
    def __init__(self, subject: Subject, market: LinearMarket, valued: ValuationHistory) -> None:
        self.subject, self.market, self.valued = subject, market, valued
        self.newest_first = np.nan_to_num(market.returns[:, ::-1])

    @cached_property
    def residuals(self) -> Floats:
        """Newest first. Each rests only on earlier returns, so one series serves every day."""
        returns = self.market.returns[:, ::-1]
        return filtering.residuals(returns, self.subject.settings.window, returns.shape[1])

    def runs(self, days: Ints) -> Iterator["Run"]:
        """Split sorted days into unbroken runs whose windows have one length."""
        window, rows = self.subject.settings.window, max(self.subject.quantities.shape)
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
        self.lags = min(int(days[0]), self.settings.window)
        self._returns = self._windows(source.newest_first)
        # An unpriced holding's books are not judged on these days, so any finite number will do.
        self._marks = np.nan_to_num(self._market.prices[:, days], nan=1.0)
        self._price = np.nan_to_num(source.valued.price[:, days])
        self._scale = source.valued.scale[:, days]
        self._sensitivity = mapping.sensitivity(
            self._marks, self._marks, self._market.shifts[:, None]
        )
        self._funded = self._price * ~self._market.margined[:, None]

    def figures(self, spec: VarSpec) -> Floats:
        """VaR and ES under a parametric model, with a row for each book and day."""
        model, settings = PARAMETRIC[spec.model], self.settings
        weights = _weights(model.weighting(spec.horizon, settings), self.lags)
        dynamics = model.dynamics(self._vectors, spec.horizon, settings)
        return model.var_es(np.square(self._vectors) @ weights, dynamics, *spec[1:])

    def past_returns(self, symbols: Ints) -> Floats:
        return self._returns.reshape(-1, self.lags)[symbols]

    def filtered_returns(self, symbols: Ints, horizon: int) -> Floats:
        sigma = np.sqrt(np.square(self._returns) @ _weights(LmArch(horizon), self.lags))
        returns = self._windows(self._source.residuals) * sigma[:, :, None]
        return np.asarray(returns.reshape(-1, self.lags)[symbols])

    def loadings(self, symbols: Ints, weighting: Weighting) -> Floats:
        return np.asarray(self.past_returns(symbols) * np.sqrt(_weights(weighting, self.lags)))

    def scenarios(self, spec: VarSpec) -> Floats:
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
        return self._by_book(pnl)

    @cached_property
    def _vectors(self) -> Floats:
        """Each book's daily P&L by delta equivalents."""
        returns = self._returns
        market, own = self._market, self._market.legs[:, 0]
        pnl = returns[own]
        pnl *= (self._scale * ~market.cash[:, None] * self._sensitivity[own])[:, :, None]
        for rows, powers in zip(market.legs.T[1:], market.powers.T, strict=True):
            used = np.flatnonzero(powers)
            value, pairs = (self._funded * self._scale)[used], rows[used]
            deltas = value * powers[used, None] * self._sensitivity[pairs] / self._marks[pairs]
            pnl[used] += deltas[:, :, None] * returns[pairs]
        return self._by_book(pnl)

    def _by_book(self, pnl: Floats) -> Floats:
        summed = self._source.subject.quantities @ pnl.reshape(len(pnl), -1)
        return np.asarray(summed).reshape(-1, pnl.shape[2])

    def _windows(self, newest_first: Floats) -> Floats:
        newest = newest_first.shape[1] - 1 - int(self.days[-1])
        span = newest_first[:, newest : newest + len(self.days) + self.lags - 1]
        return sliding_window_view(span, self.lags, axis=1)[:, ::-1]


@lru_cache(maxsize=64)
def _weights(weighting: Weighting, lags: int) -> Floats:
    return np.asarray(weighting.weights(np.array([lags]), lags)[0])
