"""The bad-print filter.

A mark is a function of the last close and the newest few ticks, and of nothing else. So it does
not depend on how ticks were batched, or on whether they arrived before or after the closes.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from stream_risk.models.mapping import SMALLEST_PRICE

# Ticks kept per symbol. A mark falls back to the close only if no two of these in a row agree.
DEPTH = 8

Print = tuple[float, float]
"""A time and a price."""


class Band(NamedTuple):
    """How far one price may lie from the last: in mapped units, and in price near zero."""

    shift: float
    mapped: float
    absolute: float

    def holds(self, price: float, reference: float) -> bool:
        new, old = price + self.shift, reference + self.shift
        if new > SMALLEST_PRICE and old > SMALLEST_PRICE:  # false for a NaN shift too
            return abs(math.log(new / old)) <= self.mapped
        return abs(price - reference) <= self.absolute

    def over(self, sessions: float) -> "Band":
        """The band for prices that are some sessions apart. It is never under one day's."""
        wider = math.sqrt(max(sessions, 1.0))
        return Band(self.shift, self.mapped * wider, self.absolute * wider)


def settle(
    close: Print,
    ticks: Iterable[Print],
    band: Band,
    sessions: Callable[[float, float], float] | None = None,
) -> tuple[Print, bool]:
    """The mark after `ticks`, and whether the last of them is being held as suspect.

    A tick outside the band is held. The next one confirms it by lying within the band of it. If
    the next is outside on the same side but not near it, the smaller of the two moves is taken.
    If `sessions` gives the open time between two moments, the band widens with the mark's age.
    """
    mark, held = close, None
    for tick in ticks:
        price = tick[1]
        if (
            math.isnan(mark[1])
            or band.holds(price, mark[1])
            or (sessions and band.over(sessions(mark[0], tick[0])).holds(price, mark[1]))
        ):
            mark, held = tick, None
        elif held is None or (price > mark[1]) != (held[1] > mark[1]):
            held = tick
        elif band.holds(price, held[1]) or abs(price - mark[1]) < abs(held[1] - mark[1]):
            mark, held = tick, None
        else:
            mark, held = held, tick
    return mark, held is not None
