"""What the costlier models need of each symbol: computed when asked for, and kept until a close."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import autoregression, filtering, recursion
from stream_risk.models.live import DayWeights
from stream_risk.models.weights import LmArch, Weighting

_BLOCK = 1024


class _Kept:
    """A row per symbol, recomputed when the calendar or the symbol's own history changes."""

    def __init__(self, market: Market, compute: Callable[[Ints], Floats]) -> None:
        self._history, self._compute = market.history, compute
        self._days: list[int] = []
        self._rows: dict[int, tuple[int, Floats]] = {}

    def of(self, numbers: Ints) -> Floats:
        if (days := self._history.two_windows()) != self._days:
            self._days, self._rows = days, {}
        wanted = dict(zip(numbers.tolist(), self._history.revisions[numbers].tolist(), strict=True))
        stale = [n for n, revision in wanted.items() if self._rows.get(n, (-1,))[0] != revision]
        for start in range(0, len(stale), _BLOCK):
            block = stale[start : start + _BLOCK]
            for number, row in zip(block, self._compute(np.array(block)), strict=True):
                self._rows[number] = wanted[number], row
        return np.array([self._rows[number][1] for number in numbers.tolist()])


class Forecasts:
    """Each method takes the numbers of some symbols of a refreshed market, and gives a row each."""

    def __init__(self, market: Market) -> None:
        self.market = market
        history, window = market.history, market.settings.window
        self._correlations = _Kept(
            market,
            lambda n: autoregression.lagged_correlations(
                history.returns[n], history.counts[n], window
            ),
        )
        self._residuals = _Kept(
            market,
            lambda n: filtering.residuals(history.returns_over(n, history.two_windows()), window),
        )

    def loadings(self, numbers: Ints, weighting: Weighting, live: bool = True) -> Floats:
        """Rows whose products are the daily covariances: each return times the root of its weight.

        The columns are the window as at the close, the window as after today, and today.
        """
        market, history = self.market, self.market.history
        live = live and market.settings.live_volatility
        counts, rows = np.unique(history.counts[numbers], return_inverse=True)
        day = DayWeights.of(weighting, counts, history.lags, market.settings.window)
        elapsed, returns = market.elapsed * live, history.returns[numbers]
        return np.column_stack(
            [
                returns * np.sqrt((1 - elapsed) * day.closing)[rows],
                returns * np.sqrt(elapsed * day.next)[rows],
                market.live_return[numbers] * np.sqrt(day.today * live)[rows],
            ]
        )

    def expected_returns(self, numbers: Ints, horizon: int) -> Floats:
        """The return forecast of `rm2006`, made at the last close."""
        if not len(numbers):
            return np.zeros(0)
        returns, window = self.market.history.returns[numbers], self.market.settings.window
        correlations = self._correlations.of(numbers)
        return autoregression.return_forecast(returns, correlations, horizon, window)

    def past_returns(self, numbers: Ints) -> Floats:
        """The window's returns. A short history is repeated to fill it, not padded with zeros."""
        return self._repeated(numbers, self.market.history.returns[numbers])

    def filtered_returns(self, numbers: Ints, horizon: int) -> Floats:
        """The same, rescaled to the last close's LM-ARCH forecast of daily volatility."""
        history = self.market.history
        if not len(numbers):
            return np.zeros((0, history.lags))
        state = history.sums[numbers], history.counts[numbers], history.oldest(numbers)
        sigma = np.sqrt(recursion.variance(LmArch(horizon), *state))
        return self._repeated(numbers, self._residuals.of(numbers) * sigma[:, None])

    def _repeated(self, numbers: Ints, rows: Floats) -> Floats:
        counts = np.maximum(self.market.history.counts[numbers], 1)
        short = np.flatnonzero(counts < rows.shape[1])
        lags = np.arange(rows.shape[1]) % counts[short, None]
        rows[short] = np.take_along_axis(rows[short], lags, axis=1)
        return rows
