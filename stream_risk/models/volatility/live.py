"""Variance between two closes. This extends the papers, which stop at daily data."""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.volatility.weights import Weighting


class DayWeights(NamedTuple):
    """Weights on the window now, and as they will be once today has closed.

    `closing` and `next` have the shape (counts, lags), by the lags of today's window. `today` has
    the shape (counts,), and is the weight that today's return will get.
    """

    closing: Floats
    next: Floats
    today: Floats

    @classmethod
    def of(cls, weighting: Weighting, counts: Ints, lags: int, window: int) -> "DayWeights":
        """Find a model's weights before and after the next close.

        Args:
            weighting: The model's weights on past returns.
            counts: The lengths of history to give weights for, in returns, of shape (counts,).
            lags: The number of lags in today's window.
            window: The largest number of returns that a forecast uses.

        Returns:
            The weights, with a row for each of `counts`.
        """
        following = weighting.weights(np.minimum(counts + 1, window), lags + 1)
        return cls(weighting.weights(counts, lags), following[:, 1:], following[:, 0])

    def past(self, elapsed: float, row: int | slice = slice(None)) -> Floats:
        """Blend the weights on past returns, as `(1 - f) closing + f next`.

        Live variance is `Σᵢ past(f)ᵢ rᵢ² + today·r²`, where `r` is the return since the close. It
        equals the last close's at the open, and the next close's at the end of the session.

        Args:
            elapsed: The fraction `f` of the session that has gone, from 0 to 1.
            row: Which of the counts to give weights for. By default it is all of them.

        Returns:
            Weights of shape (counts, lags), or (lags,) for a single row.
        """
        return np.asarray((1.0 - elapsed) * self.closing[row] + elapsed * self.next[row])
