"""What one book holds of one symbol.

Quantities keep the date of the shares that they count, so a split adjusts them whether it is
declared before or after they arrive.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from stream_risk.portfolio.trades import FORGOTTEN_ROW, NO_ROW

# Beyond this many dates, the oldest lots are merged and the oldest fills are dropped.
_KEPT = 10

# A sum this small beside its terms is rounding: 0.1 + 0.2 - 0.3 is flat.
FLAT = 1e-14

# The `pair` of a fill that is no trade: a change with no price, which day P&L takes as held since
# the close. It is kept for this many days, so that the holdings at those closes are known.
RESTATED, DAYS_BACK = "=", 3

# The `since` of a snapshot, which takes in every trade at exactly its own time.
NEVER = 1 << 62
# The `cut` of a quantity with no time that followed no trade.
UNTRADED = -1

SplitFactor = Callable[[int], float]
Lot = tuple[int, float]
"""A date and a quantity."""


class Fill(Struct, frozen=True, order=True, array_like=True, gc=False):
    """A day's trades, summed. The costs are before any multiplier. This is stored format."""

    day: int
    date: int
    pair: str
    quantity: float
    cost: float
    base_cost: float

    @property
    def key(self) -> tuple[int, int, str]:
        """What the trades that are summed have in common."""
        return self.day, self.date, self.pair

    @property
    def is_empty(self) -> bool:
        return not (self.quantity or self.cost or self.base_cost)


class Deal(Struct, frozen=True, gc=False):
    """One amount, with the day, the date, the price and the rate of its `Booking`."""

    day: int
    date: int
    change: float
    price: float | None
    pair: str
    fx_rate: float


class Holding(Struct, frozen=True, gc=False):
    """Most have one lot and no fills. Keeping the last lot inline more than halves their size."""

    date: int = 0
    size: float = 0.0
    earlier: tuple[Lot, ...] = ()
    fills: tuple[Fill, ...] = ()
    newest: float | None = None
    """The latest time of its trades."""
    last: int = NO_ROW
    """The row of its last trade in the trade log."""
    stated: float | None = None
    """The time of its latest quantity that had one."""
    since: int = 0
    """From this row on, a trade at exactly the `stated` time is on top of that quantity."""
    cut: int = 0
    """The trades before this row are all part of a quantity that had no time."""

    @classmethod
    def of(cls, lots: Sequence[Lot], *rest: Any) -> "Holding":
        """Make one from its lots, and then its fields from `fills` on."""
        date, size = lots[-1] if lots else (0, 0.0)
        return cls(_shared(date), size, tuple(lots[:-1]), *rest)

    @property
    def lots(self) -> tuple[Lot, ...]:
        """Oldest first."""
        return (*self.earlier, (self.date, self.size)) if self.size else ()

    def quantity(self, factor: SplitFactor) -> float:
        """The total, in shares after all splits."""
        if not self.earlier:
            return self.size and self.size * factor(self.date)
        earlier = [quantity * factor(date) for date, quantity in self.earlier]
        return net([*earlier, self.size * factor(self.date)])

    def at_close(self, day: int, factor: SplitFactor) -> float:
        """The total without the changes of later days."""
        later = (fill for fill in self.fills if fill.day > day and fill.date > 0)
        return net([self.quantity(factor), *(-f.quantity * factor(f.date) for f in later)])

    def until(self, day: int, factor: SplitFactor) -> "Holding":
        """The holding without the changes of later days."""
        if not (later := [fill for fill in self.fills if fill.day > day and fill.date > 0]):
            return self
        kept = tuple(fill for fill in self.fills if fill not in later)
        return self._with([(fill.date, -fill.quantity) for fill in later], kept, factor)

    def trades(self) -> list[Fill]:
        return [fill for fill in self.fills if fill.pair != RESTATED]

    def counts(self, row: int, time: float) -> bool:
        """Whether a trade is on top of the last stated quantity, rather than part of it."""
        if row < self.cut:
            return False
        stated = self.stated
        return stated is None or time > stated or (time == stated and row >= self.since)

    def traded(self, deal: Deal, counts: bool, opening: bool, factor: SplitFactor) -> "Holding":
        """Add a trade. One that is part of a stated quantity still earns its day P&L.

        With no price it is a restatement, and so no change to a book's `opening` holdings.
        """
        fills, change, price = self.fills, deal.change, deal.price
        if change and price is not None:
            fills = _with_fill(fills, deal, deal.pair, change, price)
        if change and not opening and counts == (price is None):  # the fill does not explain it
            fills = _with_fill(fills, deal, RESTATED, change if counts else -change, 0.0)
        return self._plus(deal.date, change * counts, fills, factor)

    def untraded(self, deal: Deal, counts: bool, opening: bool, factor: SplitFactor) -> "Holding":
        """Take back what `traded` added."""
        return self.traded(replace(deal, change=-deal.change), counts, opening, factor)

    def restated(
        self, stated: Deal, later: list[Lot], opening: bool, factor: SplitFactor
    ) -> "Holding":
        """Set the quantity to `stated.change` plus the `later` trades.

        With a price, the difference is a trade.
        """
        date = _shared(stated.date) if stated.change else 0
        after = replace(self, date=date, size=stated.change or 0.0, earlier=())
        if later:
            after = after._with(later, self.fills, factor)
        if opening and stated.price is None:
            return after
        change = _plus(after.quantity(factor), -self.quantity(factor)) / factor(stated.date)
        if not change:
            return after
        pair = RESTATED if stated.price is None else stated.pair
        return replace(after, fills=_with_fill(self.fills, stated, pair, change, stated.price or 0))

    def joined(self, other: "Holding", factor: SplitFactor) -> "Holding":
        """Add the lots and the fills of another holding."""
        return self._with(other.lots, _summed([*self.fills, *other.fills]), factor)

    def succeeded_by(self, new: "Holding", factor: SplitFactor) -> "Holding":
        """Join the holding under a symbol's new name to this one, under its old name.

        A quantity that was stated under the new name is the whole holding, unless this one's is as
        late: then both came in one snapshot, or this is the newer.
        """
        both, times = self.joined(new, factor), [t for t in (self.newest, new.newest) if t]
        if new.stated is None:
            replaces = bool(new.cut)
        else:
            replaces = self.stated is None or new.stated > self.stated
        if replaces:
            cut = max(new.cut, self.last + 1) if new.last == NO_ROW else new.cut
            return replace(new, fills=both.fills, cut=cut if new.stated is None else new.cut)
        # Two chains of trades cannot be joined, so a statement from before them will be refused.
        last = max(self.last, new.last) if NO_ROW in (self.last, new.last) else FORGOTTEN_ROW
        return replace(both, newest=max(times, default=None), last=last)

    def _plus(
        self, date: int, change: float, fills: tuple[Fill, ...], factor: SplitFactor
    ) -> "Holding":
        """Add to the lot of one date, which is nearly always the last or a new last."""
        if date == self.date and (size := _plus(self.size, change)):
            return replace(self, size=size, fills=fills)
        if date > self.date and change and len(lots := self.lots) < _KEPT:
            return replace(self, date=_shared(date), size=change, earlier=lots, fills=fills)
        return self._with([(date, change)] if change else [], fills, factor)

    def _with(
        self, added: Iterable[Lot], fills: tuple[Fill, ...], factor: SplitFactor
    ) -> "Holding":
        lots = dict(self.lots)
        for date, quantity in added:
            lots[date] = net([lots[date], quantity]) if date in lots else quantity
        *earlier, (date, size) = _merged(lots.items(), factor) or [(0, 0.0)]
        return replace(self, date=_shared(date), size=size, earlier=tuple(earlier), fills=fills)


NOTHING = Holding()


@lru_cache(maxsize=64)
def _shared(date: int) -> int:
    """One object for the many lots and fills that have this date."""
    return date


def net(terms: list[float]) -> float:
    """A sum that is zero if it is only rounding."""
    if len(terms) == 1:
        return terms[0]
    if len(terms) == 2:
        return _plus(*terms)
    total = math.fsum(terms)
    return total if abs(total) > FLAT * sum(map(abs, terms)) else 0.0


def _merged(lots: Iterable[Lot], factor: SplitFactor) -> list[Lot]:
    kept = sorted(lot for lot in lots if lot[1])
    if len(kept) > _KEPT:
        (first_date, first), (date, second) = kept[:2]
        kept[:2] = [(date, net([first * factor(first_date) / factor(date), second]))]
    return kept


def _with_fill(
    fills: tuple[Fill, ...], deal: Deal, pair: str, quantity: float, price: float
) -> tuple[Fill, ...]:
    cost = quantity * price
    new = Fill(_shared(deal.day), _shared(deal.date), pair, quantity, cost, cost * deal.fx_rate)
    if not fills:
        return (new,)
    last, key = fills[-1].key, new.key
    if last == key:  # nearly every trade is of the last day, or of a new last
        total = _sum(fills[-1], new)
        return fills[:-1] if total.is_empty else (*fills[:-1], total)
    if len(fills) < _KEPT and last < key and fills[-1].pair != RESTATED:
        return (*fills, new)
    return _summed([*fills, new])


def _sum(one: Fill, other: Fill) -> Fill:
    return Fill(
        one.day,
        one.date,
        one.pair,
        _plus(one.quantity, other.quantity),
        _plus(one.cost, other.cost),
        _plus(one.base_cost, other.base_cost),
    )


def _plus(one: float, other: float) -> float:
    total = one + other
    return total if abs(total) > FLAT * (abs(one) + abs(other)) else 0.0


def _summed(fills: list[Fill]) -> tuple[Fill, ...]:
    totals: dict[tuple[int, int, str], Fill] = {}
    for fill in fills:
        key = fill.key
        totals[key] = _sum(totals[key], fill) if key in totals else fill
    ordered = sorted(fill for fill in totals.values() if not fill.is_empty)
    trades, restated = ([f for f in ordered if (f.pair == RESTATED) == kind] for kind in (0, 1))
    return (*trades[-_KEPT:], *restated[-DAYS_BACK:])
