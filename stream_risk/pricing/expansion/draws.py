"""The draws of `monte-carlo`, without their cost on every pass.

A draw is `√(1-f) A + √f B + r C`, where `f` is the share of the session that has gone and `r` is
today's return. `A` and `B` are sums over the window, which stand until the next close.
"""

import math
from dataclasses import replace

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.book_days import BookDays
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.models.var.simulation import ScenarioSet

# This many numbers take 200 MB. Symbols that there is no room for are drawn afresh each time.
_MOST_KEPT = 25_000_000
# In place of a symbol, the key of `C`.
_TODAY = -1


class KeptDraws:
    """For one revision of the market's history."""

    def __init__(self) -> None:
        self._rows: dict[tuple[BookDays, int], dict[int, Floats]] = {}

    def scenarios(
        self, forecasts: Forecasts, days: BookDays, spec: VarSpec, symbols: Ints
    ) -> ScenarioSet:
        """The scenarios of `spec` for the sorted `symbols`, from `forecasts` on a book's `days`."""
        model, forecasts, settings = SIMULATION[spec.model], forecasts.on(days), forecasts.settings
        drawn = model.scenarios(forecasts, symbols, spec.horizon)
        room, key = _MOST_KEPT // (2 * settings.monte_carlo_draws), (days, spec.horizon)
        kept = self._rows[key] = self._rows.pop(key, {})
        new = [symbol for symbol in symbols.tolist() if symbol not in kept]
        if len(kept) + len(new) >= room:
            return drawn
        if new or not kept:
            while sum(map(len, self._rows.values())) + len(new) >= room:
                del self._rows[next(iter(self._rows))]  # the one that was used longest ago
            ends = [
                model.scenarios(forecasts.at(f), np.array(new, int), spec.horizon) for f in (0, 1)
            ]
            rows = np.vstack([*(end.rows for end in ends), np.zeros(drawn.rows.shape[1])])
            rows[:, -1] = np.arange(len(rows)) == len(rows) - 1
            linear = replace(drawn, rows=rows, marginals=None)
            made = np.hstack([linear.returns(chunk) for chunk in range(linear.chunks)])
            kept.update(zip(new, np.stack(np.split(made[:-1], 2), axis=1), strict=True))
            kept[_TODAY] = made[-1].copy()
        gone = forecasts.elapsed(days) * settings.live_volatility
        blend = np.array([math.sqrt(1 - gone), math.sqrt(gone)])
        returns = np.outer(drawn.rows[:, -1], kept[_TODAY])
        for row, symbol in zip(returns, symbols.tolist(), strict=True):
            row += blend @ kept[symbol]
        if drawn.marginals:
            returns = drawn.marginals.of(returns, np.linalg.norm(drawn.rows, axis=1))
        return ScenarioSet(symbols, returns)
