"""Variance between two closes. This extends the papers, which stop at daily data."""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.weights import Weighting


class DayWeights(NamedTuple):
    """Weights on the window now, and as they will be once today has closed.

    `closing` and `next` have a row per count of returns and a column per lag in today's window.
    `today` is the weight that today's return will get.
    """

    closing: Floats
    next: Floats
    today: Floats

    @classmethod
    def of(cls, weighting: Weighting, counts: Ints, lags: int, window: int) -> "DayWeights":
        following = weighting.weights(np.minimum(counts + 1, window), lags + 1)
        return cls(weighting.weights(counts, lags), following[:, 1:], following[:, 0])

    def past(self, elapsed: float, row: int | slice = slice(None)) -> Floats:
        """Weights on the window with a fraction `f` of the session gone.

        Live variance is `Σᵢ past(f)ᵢ rᵢ² + today·r²`, where `r` is the return since the close.
        It equals the last close at the open, and the next close at the end of the session.
        """
        return np.asarray((1.0 - elapsed) * self.closing[row] + elapsed * self.next[row])
