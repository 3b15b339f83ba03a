"""What a market needs in order to follow the own prices of derived instruments."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints

if TYPE_CHECKING:
    from stream_risk.market.market import Market


class TickLog(Protocol):
    def add(self, number: int, time: float, price: float) -> None: ...

    def add_many(self, numbers: Ints, times: Floats, prices: Floats) -> None: ...


class OwnPrices:
    """This one ignores them, which does for a market that is never priced. See `pricing.own`."""

    def __init__(self, market: "Market") -> None:
        self._market = market

    def copy_from(self, later: "OwnPrices", day: int) -> None:
        """Take what a market with the same closes up to `day` has already worked out."""

    def tick_log(self) -> TickLog | None:
        """Where to log the ticks that are about to be taken."""
        return None

    def note_close(self, number: int, day: int) -> None:
        """Note that a symbol has a new or corrected close."""

    def outdated(self) -> dict[int, int]:
        """The instruments that new closes or terms have affected, each with its first such day."""
        return {}

    def imply(self, numbers: Ints, days: Ints, prices: Floats) -> None:
        """Replace derived instruments' closes by the parameters that they imply, in place."""

    def settle(self, changed: Ints | None) -> Ints:
        """Set their marks once the `changed` ones, or else all, are settled. Gives those it set."""
        return np.zeros(0, np.int64)

    def level_at(self, number: int, price: float) -> float:
        """The parameter at which an instrument would now have this price; NaN if there is none."""
        return np.nan

    def price_at(self, number: int) -> float:
        """Its price now, as the market would quote it; NaN if it has none."""
        return np.nan
