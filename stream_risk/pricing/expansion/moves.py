"""The moves over which instruments' convexity is measured, and what instruments gain in them."""

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.market.market import Market
from stream_risk.models.volatility import recursion
from stream_risk.models.volatility.weights import Ewma
from stream_risk.pricing.blocks import Priced
from stream_risk.pricing.derived import DerivedPrices
from stream_risk.pricing.inputs import Quotes


class Deviations:
    """For one revision of the market's history."""

    def __init__(self, market: Market, derived: DerivedPrices) -> None:
        """Take the last close's forecasts from `market`, for the symbols that `derived` moves."""
        self._market, self._at_risk, history = market, derived.own.at_risk, market.history
        state = history.sums, history.counts, history.oldest(np.arange(len(derived.price)))
        ewma = recursion.variance(Ewma(market.settings.decay), *state)
        self._variance = np.maximum(ewma, np.square(market.marks.sigma)) * self._at_risk

    def now(self) -> Floats:
        """The daily standard deviation of each symbol's mapped returns.

        It is the larger of its EWMA and LM-ARCH forecasts, raised by a large move today.
        """
        decay = self._market.settings.decay
        today = decay * self._variance + (1 - decay) * np.square(self._market.live_return)
        return np.asarray(np.sqrt(np.maximum(self._variance, today * self._at_risk)))


def gains(
    market: Market, derived: DerivedPrices, priced: Priced, horizon: int, quotes: Quotes, count: int
) -> Floats:
    """Reprice a block at the end of a horizon, on a grid if that is quicker.

    Args:
        market, derived: The current marks, and the prices at them.
        priced: Today's block.
        horizon: In days.
        quotes: The scenarios.
        count: How many there are.

    Returns:
        Changes in price in the instruments' own currency, of shape (instruments, scenarios).
    """
    later, rows = derived.aged(horizon), priced.numbers
    if (costly := priced.block.costly) and count > costly.COST:
        now = Quotes(market.marks.price[:, None].__getitem__)
        values = later.simulated(priced, quotes, now, derived.price[rows] - derived.offset[rows])
    else:
        values = later.block(priced).value(quotes)
    return np.asarray(values + (later.offsets(derived.offset)[rows] - derived.price[rows])[:, None])
