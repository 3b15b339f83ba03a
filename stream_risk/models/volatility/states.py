"""Weights on past days by how like today they were: Allen, Boudoukh and Saunders (2004), §2.2.5.2.

A state is the mapped level of each of a few symbols, measured from its last close.
"""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.volatility.live import DayWeights

NEIGHBOURS = 30
"""The kernel is widened until this many days have at least `1/e` of the nearest one's weight."""


class States(NamedTuple):
    """The states of some books' days. One row may serve them all."""

    before: Floats
    """Shape (books, symbols, days): as each day began, with the newest first."""
    known: Flags
    """Shape (books, days): the days on which every symbol had one."""
    now: Floats
    """Shape (books, symbols)."""

    @classmethod
    def of(cls, returns: Floats, closed: Flags, counts: Ints, lags: Ints, now: Floats) -> "States":
        """Work back from the last closes.

        Args:
            returns: Shape (books, symbols, lags), on the common calendar.
            closed: The days of those returns, in the same shape.
            counts: How many returns are in each symbol's window, of shape (books, symbols).
            lags: The lag of each of the books' days, or -1 for none, of shape (books, days).
            now: The returns since the close, of shape (books, symbols).
        """
        within = closed.cumsum(axis=2) - closed < counts[:, :, None]
        before, known = (
            np.take_along_axis(daily, lags[:, None], axis=2)
            for daily in (-returns.cumsum(axis=2), within)
        )
        return cls(before, known.all(axis=1) & (lags >= 0) & bool(counts.size), now)

    @property
    def enough(self) -> Flags:
        """Whether each book has more known days than `NEIGHBOURS`, to choose those from."""
        return np.asarray(self.known.sum(axis=1) > NEIGHBOURS)

    def weights(self) -> DayWeights:
        """`λᵢ ∝ exp(-dᵢ² / 2b²)`, where `dᵢ` is the distance of day `i`'s state from the present.

        Distances are in each symbol's standard deviations. With `n` days and `m` symbols, the
        bandwidth is `b = (4 / (m+2) n)^(1/(m+4))`, which is the normal reference rule. Every book
        must have `enough` days.
        """
        known, symbols = self.known[:, None], self.before.shape[1]
        days = known.sum(axis=2, keepdims=True)
        centred = self.before - (self.before * known).sum(axis=2, keepdims=True) / days
        variance = np.square(centred * known).sum(axis=2, keepdims=True) / days
        # Today began at the last close, which is the origin.
        gaps = np.square(np.pad(self.before, ((0, 0), (0, 0), (1, 0))) - self.now[:, :, None])
        squares = (gaps / np.where(variance > 0, variance, np.inf)).sum(axis=1)
        squares[:, 1:][~self.known] = np.inf
        width = 2 * (4 / (symbols + 2) / days[:, 0]) ** (2 / (symbols + 4))
        following = _kernel(squares, width)
        return DayWeights(_kernel(squares[:, 1:], width), following[:, 1:], following[:, 0])


def _kernel(squares: Floats, width: Floats) -> Floats:
    """In a state beyond all others, a fixed width would put all the weight on a day or two."""
    further = squares - squares.min(axis=1, keepdims=True)
    needed = np.partition(further, NEIGHBOURS - 1, axis=1)[:, NEIGHBOURS - 1, None]
    weights = np.exp(-further / np.maximum(width, needed))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
