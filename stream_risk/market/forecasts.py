"""What the costlier models need of each symbol: computed when asked for, and kept until a close."""

from collections.abc import Callable
from copy import copy

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.market.market import Market
from stream_risk.models.conditional import expected_returns
from stream_risk.models.volatility import recursion
from stream_risk.models.volatility.live import DayWeights
from stream_risk.models.volatility.weights import LmArch, Weighting

_BLOCK = 1024


class _Kept:
    """A row per symbol, recomputed when the calendar or the symbol's own history changes."""

    def __init__(self, market: Market, compute: Callable[[Ints], Floats]) -> None:
        self._history, self._compute = market.history, compute
        self._days: list[int] = []
        self._rows: dict[int, tuple[int, Floats]] = {}

    def of(self, symbols: Ints) -> Floats:
        if (days := self._history.two_windows()) != self._days:
            self._days, self._rows = days, {}
        wanted = dict(zip(symbols.tolist(), self._history.revisions[symbols].tolist(), strict=True))
        stale = [n for n, revision in wanted.items() if self._rows.get(n, (-1,))[0] != revision]
        for start in range(0, len(stale), _BLOCK):
            block = stale[start : start + _BLOCK]
            for number, row in zip(block, self._compute(np.array(block)), strict=True):
                self._rows[number] = wanted[number], row
        return np.array([self._rows[number][1] for number in symbols.tolist()])


class Forecasts:
    """A refreshed market, as the `History` that the models read."""

    def __init__(self, market: Market) -> None:
        self.market, self.settings = market, market.settings
        self._residuals = _Kept(market, market.history.residuals)
        self._days: BookDays | None = None
        self._elapsed: float | None = None

    def on(self, days: BookDays) -> "Forecasts":
        """The same for a book with these days. Only scenarios stay on the common calendar."""
        own = copy(self)
        own._days = days
        return own

    def at(self, elapsed: float) -> "Forecasts":
        """The same as if this fraction of the session were gone."""
        own = copy(self)
        own._elapsed = elapsed
        return own

    @property
    def lags(self) -> int:
        return self._days.count if self._days else self.market.calendars.width

    def elapsed(self, days: BookDays) -> float:
        """The mean of the fractions of today's session that are gone in a book's markets."""
        if self._elapsed is not None:
            return self._elapsed
        return float(self.market.elapsed[list(days.markets)].mean())

    def loadings(self, symbols: Ints, weighting: Weighting, live: bool = True) -> Floats:
        """Rows whose products are the daily covariances: each return times the root of its weight.

        The columns are the book's days as at the close, its days as after today, and today. With
        no book, the days are those of `symbols` together.
        """
        market, history = self.market, self.market.history
        days = self._days or market.calendars.of(symbols)
        live = live and market.settings.live_volatility
        counts, rows = np.unique(days.reached(history.reach[symbols]), return_inverse=True)
        day = DayWeights.of(weighting, counts, days.count, market.settings.window)
        elapsed, returns = self.elapsed(days) * live, days.measured(history.returns[symbols])
        return np.column_stack(
            [
                returns * np.sqrt((1 - elapsed) * day.closing)[rows],
                returns * np.sqrt(elapsed * day.next)[rows],
                market.live_return[symbols] * np.sqrt(day.today * live)[rows],
            ]
        )

    def expected_returns(self, core: Ints, returns: Floats, weighting: Weighting) -> Floats:
        """Each symbol's return if the `core` have `returns`, judged on the days of both."""
        calendars = self.market.calendars
        found, theirs = np.zeros(len(calendars.kinds)), calendars.kinds[core]
        by_kind = [calendars.of_kinds(np.append(theirs, k)).number for k in range(len(calendars))]
        chosen = np.array([*by_kind, -1])[calendars.kinds]
        for number in set(by_kind):
            own, symbols = self.on(calendars.known[number]), np.flatnonzero(chosen == number)
            loadings = (own.loadings(some, weighting, False) for some in (symbols, core))
            found[symbols] = expected_returns(next(loadings), next(loadings), returns)
        return found

    def past_returns(self, symbols: Ints) -> Floats:
        """The window's returns. A short history is repeated to fill it, not padded with zeros."""
        return self._repeated(symbols, self.market.history.returns[symbols])

    def filtered_returns(self, symbols: Ints, horizon: int) -> Floats:
        """The same, rescaled to the last close's LM-ARCH forecast of daily volatility."""
        history = self.market.history
        if not len(symbols):
            return np.zeros((0, history.lags))
        state = history.sums[symbols], history.counts[symbols], history.oldest(symbols)
        sigma = np.sqrt(recursion.variance(LmArch(horizon), *state))
        residuals = self._residuals.of(symbols)[:, : history.lags]
        return self._repeated(symbols, residuals * sigma[:, None])

    def own_residuals(self, symbols: Ints) -> Floats:
        """The window's returns over their forecasts, on each symbol's own days, and then NaN."""
        history = self.market.history
        if not (len(symbols) and history.lags):
            return np.full((len(symbols), 1), np.nan)
        own = history.on_own_days(symbols, self._residuals.of(symbols)[:, : history.lags])
        return np.where(np.arange(own.shape[1]) < history.counts[symbols, None], own, np.nan)

    def _repeated(self, symbols: Ints, rows: Floats) -> Floats:
        history = self.market.history
        reach = history.reach[symbols]
        short = np.flatnonzero((reach > 0) & (reach < rows.shape[1]))
        own = history.on_own_days(symbols[short], rows[short])
        beyond = np.arange(rows.shape[1]) - reach[short, None]
        again = np.take_along_axis(own, beyond % history.counts[symbols[short], None], axis=1)
        rows[short] = np.where(beyond < 0, rows[short], again)
        return rows
