"""What one book holds of one symbol.

Quantities keep the date of the shares that they count, so a split adjusts them whether it is
declared before or after they arrive.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from stream_risk.market.session import previous_weekday
from stream_risk.portfolio.booking import Booking

# Beyond this many dates, the oldest lots are merged and the oldest fills are dropped.
_KEPT = 10

# A sum this small beside its terms is rounding: 0.1 + 0.2 - 0.3 is flat.
FLAT = 1e-14

# The `pair` of a fill that is no trade: a change with no price, which day P&L takes as held since
# the close. It is kept for this many days, so that the holdings at those closes are known.
RESTATED, DAYS_BACK = "=", 3

SplitFactor = Callable[[int], float]
Lot = tuple[int, float]
"""A date and a quantity."""


class Fill(NamedTuple):
    """A day's trades, summed. The costs are before any multiplier."""

    day: int
    date: int
    pair: str
    quantity: float
    cost: float
    base_cost: float


class Holding(Struct, frozen=True, gc=False):
    """Most have one lot and no fills. Keeping the last lot inline more than halves their size."""

    date: int = 0
    size: float = 0.0
    earlier: tuple[Lot, ...] = ()
    fills: tuple[Fill, ...] = ()
    newest: float | None = None
    """The latest `time` that a record has given."""

    @classmethod
    def of(
        cls, lots: Sequence[Lot], fills: tuple[Fill, ...] = (), newest: float | None = None
    ) -> "Holding":
        date, size = lots[-1] if lots else (0, 0.0)
        return cls(_shared(date), size, tuple(lots[:-1]), fills, newest)

    @property
    def lots(self) -> tuple[Lot, ...]:
        """Oldest first."""
        return (*self.earlier, (self.date, self.size)) if self.size else ()

    def quantity(self, factor: SplitFactor) -> float:
        """The total, in shares after all splits."""
        if not self.earlier:
            return self.size and self.size * factor(self.date)
        return _net([quantity * factor(date) for date, quantity in self.lots])

    def at_close(self, day: int, factor: SplitFactor) -> float:
        """The total without the changes of later days."""
        later = (fill for fill in self.fills if fill.day > day and fill.date > 0)
        return _net([self.quantity(factor), *(-f.quantity * factor(f.date) for f in later)])

    def trades(self) -> list[Fill]:
        return [fill for fill in self.fills if fill.pair != RESTATED]

    def after(self, booking: Booking, factor: SplitFactor, opening: bool) -> "Holding":
        """A restatement that is part of a book's `opening` holdings is no change to them."""
        position, date = booking.position, _shared(booking.date)
        times = [t for t in (position.time and position.time.timestamp(), self.newest) if t]
        if position.change is None:
            if position.time and position.time.timestamp() < max(times):
                raise ValueError("time: this quantity is older than a record that was applied")
            target = position.quantity or 0.0
            lots = {date: target}
            change = _net([target, -self.quantity(factor) / factor(date)])
        else:
            lots, change = dict(self.lots), position.change
            lots[date] = _net([lots.get(date, 0.0), change])
        fills = self.fills
        if booking.price is not None and change:
            fills = _with_trade(fills, booking, change, change * booking.price)
        elif change and not opening:
            day = previous_weekday(booking.day) if booking.overnight else booking.day
            fills = _with_trade(fills, booking._replace(day=day, pair=RESTATED), change, 0.0)
        return Holding.of(_merged(lots.items(), factor), fills, max(times, default=None))


@lru_cache(maxsize=64)
def _shared(date: int) -> int:
    """One object for the many lots and fills that have this date."""
    return date


def _net(terms: list[float]) -> float:
    if len(terms) == 1:
        return terms[0]
    total = math.fsum(terms)
    return total if abs(total) > FLAT * sum(map(abs, terms)) else 0.0


def _merged(lots: Iterable[Lot], factor: SplitFactor) -> list[Lot]:
    kept = sorted(lot for lot in lots if lot[1])
    if len(kept) > _KEPT:
        (first_date, first), (date, second) = kept[:2]
        kept[:2] = [(date, _net([first * factor(first_date) / factor(date), second]))]
    return kept


def _with_trade(
    fills: tuple[Fill, ...], booking: Booking, quantity: float, cost: float
) -> tuple[Fill, ...]:
    totals = {fill[:3]: fill[3:] for fill in fills}
    key = _shared(booking.day), _shared(booking.date), booking.pair
    before = totals.get(key, (0.0, 0.0, 0.0))
    totals[key] = before[0] + quantity, before[1] + cost, before[2] + cost * booking.fx_rate
    ordered = sorted(Fill(*key, *total) for key, total in totals.items())
    trades, restated = ([f for f in ordered if (f.pair == RESTATED) == kind] for kind in (0, 1))
    return (*trades[-_KEPT:], *restated[-DAYS_BACK:])
