"""The P&L that an approximation leaves out. For deltas, that is convexity and time decay."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models import mapping
from stream_risk.pricing.derived import DerivedPrices
from stream_risk.pricing.expansion.moves import Deviations, gains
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

    def __init__(
        self,
        market: Market,
        derived: DerivedPrices,
        horizon: int,
        explained: Callable[[Ints, Floats], Floats] | None = None,
    ) -> None:
        """Prepare for moves over `horizon` days of the instruments `derived`, in `market`.

        `explained` gives what is not left out of some sorted instruments' P&L, from the changes in
        all symbols' prices. By default it is what their deltas give.
        """
        self._market, self._derived, self._horizon = market, derived, horizon
        self._deviations, size = Deviations(market, derived), len(derived.price)
        self._explained = explained or partial(_by_deltas, derived)
        self._table, self._stale = np.zeros((size, len(_PRICES))), np.ones(size, np.bool_)

    def invalidate(self, numbers: Ints) -> None:
        """Note that the instruments `numbers` have been repriced."""
        self._stale[numbers] = True

    def within(self, numbers: Ints, deviations: float) -> Floats:
        """Find `ΔV - Σ (∂V/∂P) ΔP`, or what else is not explained, for moves of up to some size.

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
        market, derived, marks = self._market, self._derived, self._market.marks.price
        blocks = derived.parts(numbers, len(_PRICES))
        rows = np.sort(np.concatenate([numbers[:0], *(priced.numbers for priced in blocks)]))
        read = np.flatnonzero(np.bincount(np.append(rows, derived.factors[rows])))
        read = read[derived.own.at_risk[read]]
        moves = np.where(derived.is_volatility[read, None], _VOLATILITIES, _PRICES)
        returns = moves * self._deviations.now()[read, None] * math.sqrt(self._horizon)
        changes = np.zeros((len(marks), len(_PRICES)))
        grown = mapping.growth(market.history.shifts[read], returns)
        changes[read] = np.nan_to_num(market.sensitivity[read, None] * grown)
        quotes = Quotes(lambda symbols: marks[symbols, None] + changes[symbols])
        for priced in blocks:
            self._table[priced.numbers] = gains(
                market, derived, priced, self._horizon, quotes, len(_PRICES)
            )
        residuals = self._table[rows] - self._explained(rows, changes)
        self._table[rows], self._stale[rows] = np.where(np.isfinite(residuals), residuals, 0), False


def _by_deltas(derived: DerivedPrices, numbers: Ints, changes: Floats) -> Floats:
    by_inputs = np.einsum("ij,ijk->ik", derived.slopes[numbers], changes[derived.factors[numbers]])
    return np.asarray(derived.own_slopes[numbers, None] * changes[numbers] + by_inputs)
