"""What the costlier models need of each symbol: computed when asked for, and kept until a close."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import filtering, recursion
from stream_risk.models.live import DayWeights
from stream_risk.models.weights import LmArch, Weighting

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
        history, window = market.history, market.settings.window
        self._residuals = _Kept(
            market,
            lambda n: filtering.residuals(history.returns_over(n, history.two_windows()), window),
        )

    @property
    def lags(self) -> int:
        return self.market.history.lags

    def loadings(self, symbols: Ints, weighting: Weighting, live: bool = True) -> Floats:
        """Rows whose products are the daily covariances: each return times the root of its weight.

        The columns are the window as at the close, the window as after today, and today.
        """
        market, history = self.market, self.market.history
        live = live and market.settings.live_volatility
        counts, rows = np.unique(history.counts[symbols], return_inverse=True)
        day = DayWeights.of(weighting, counts, history.lags, market.settings.window)
        elapsed, returns = market.elapsed * live, history.returns[symbols]
        return np.column_stack(
            [
                returns * np.sqrt((1 - elapsed) * day.closing)[rows],
                returns * np.sqrt(elapsed * day.next)[rows],
                market.live_return[symbols] * np.sqrt(day.today * live)[rows],
            ]
        )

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
        return self._repeated(symbols, self._residuals.of(symbols) * sigma[:, None])

    def _repeated(self, symbols: Ints, rows: Floats) -> Floats:
        counts = np.maximum(self.market.history.counts[symbols], 1)
        short = np.flatnonzero(counts < rows.shape[1])
        lags = np.arange(rows.shape[1]) % counts[short, None]
        rows[short] = np.take_along_axis(rows[short], lags, axis=1)
        return rows
