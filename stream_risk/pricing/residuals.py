"""The P&L that deltas leave out: convexity, and the time decay of options."""

import math

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import mapping, recursion
from stream_risk.models.weights import Ewma
from stream_risk.pricing.derived import DerivedPrices
from stream_risk.pricing.inputs import Quotes

# The moves of prices and rates, in standard deviations: none, and each of these up and down.
_RUNGS = np.array([0.0, 1.0, 2.0, 3.0, 5.0])
# In four more, volatilities move too, each way against each.
_CORNER = 2.0
_PRICES = np.concatenate([_RUNGS, -_RUNGS[1:], _CORNER * np.array([1, 1, -1, -1])])
_VOLATILITIES = np.concatenate([np.zeros(len(_PRICES) - 4), _CORNER * np.array([1, -1, 1, -1])])
_DOWN = np.array([0, *range(len(_RUNGS), 2 * len(_RUNGS) - 1)])


class Residuals:
    """For one horizon. A row is repriced only when it is asked for after its marks have moved."""

    def __init__(self, market: Market, derived: DerivedPrices, horizon: int) -> None:
        """Prepare for moves over `horizon` days of the instruments `derived`, in `market`."""
        self._market, self._derived, self._horizon = market, derived, horizon
        history, size = market.history, len(derived.price)
        state = history.sums, history.counts, history.oldest(np.arange(size))
        ewma = recursion.variance(Ewma(market.settings.decay), *state)
        self._variance = np.maximum(ewma, np.square(market.marks.sigma)) * derived.own.at_risk
        self._table, self._stale = np.zeros((size, len(_PRICES))), np.ones(size, np.bool_)

    def invalidate(self, numbers: Ints) -> None:
        """Note that the instruments `numbers` have been repriced."""
        self._stale[numbers] = True

    def within(self, numbers: Ints, deviations: float) -> Floats:
        """Find `ΔV - Σ (∂V/∂P) ΔP` for moves of up to some size.

        All prices and rates move together, each by the same multiple of its own standard deviation
        over the horizon. That is the larger of its EWMA and LM-ARCH forecasts, raised by a large
        move today. Options are valued at the end of the horizon.

        Args:
            numbers: The numbers of instruments that are in blocks, of shape (instruments,).
            deviations: The largest multiple. Between those that are priced, and beyond them, the
                residual is taken to be linear in the square of the move.

        Returns:
            Changes in price in the instruments' own currency, of shape (instruments, moves).
        """
        self._reprice(numbers[self._stale[numbers]])
        inside = int(np.searchsorted(_RUNGS, deviations))
        outer = min(max(inside, 1), len(_RUNGS) - 1)
        low, high = np.square(_RUNGS[outer - 1 : outer + 1])
        share, table = (deviations**2 - low) / (high - low), self._table[numbers]
        ends = [
            (1 - share) * table[:, inner] + share * table[:, far]
            for inner, far in ((outer - 1, outer), _DOWN[outer - 1 : outer + 1])
        ]
        kept = np.hypot(_PRICES, _VOLATILITIES / 2) <= deviations
        return np.column_stack([table[:, kept], *ends])

    def _reprice(self, numbers: Ints) -> None:
        if not len(numbers):
            return
        market, derived, decay = self._market, self._derived, self._market.settings.decay
        today = decay * self._variance + (1 - decay) * np.square(market.live_return)
        sigma = np.sqrt(np.maximum(self._variance, today * derived.own.at_risk))
        moves = np.where(derived.is_volatility[:, None], _VOLATILITIES, _PRICES)
        returns, marks = moves * sigma[:, None] * math.sqrt(self._horizon), market.marks.price
        levels = mapping.moved(marks, market.sensitivity, market.history.shifts, returns)
        quotes, changes = Quotes(levels.__getitem__), np.nan_to_num(levels - marks[:, None])
        later, now = derived.aged(self._horizon), Quotes(marks[:, None].__getitem__)
        offsets = later.offsets(derived.offset)
        for priced in derived.covering(numbers, len(_PRICES)):
            rows = priced.numbers
            linear = np.einsum("ij,ijk->ik", derived.slopes[rows], changes[derived.factors[rows]])
            linear += derived.own_slopes[rows, None] * changes[rows]
            if (costly := priced.block.costly) and len(_PRICES) > costly.COST:
                model = derived.price[rows] - derived.offset[rows]
                values = later.simulated(priced, quotes, now, model)
            else:
                values = later.block(priced).value(quotes)
            residuals = values + offsets[rows, None] - derived.price[rows, None] - linear
            self._table[rows], self._stale[rows] = (
                np.nan_to_num(residuals, posinf=0, neginf=0),
                False,
            )
