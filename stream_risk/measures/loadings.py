"""The matrix of `Forecasts.loadings`, applied without being built."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.models.live import DayWeights
from stream_risk.models.weights import Weighting


class Loadings:
    """Full histories share their weights, so their returns can be summed first."""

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
        few = 4 * len(symbols) < len(
            history.returns
        )  # a copy of most rows costs more than the sums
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
