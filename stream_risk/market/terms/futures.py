"""Listed futures, which expire, and continuous series, which roll from one contract to the next.

The step between two contracts is no return. So once a roll's date has come, earlier prices are
restated as if they were the new contract's. Current prices, and holdings, stay as they are.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.closes import Closes
from stream_risk.market.terms.universe import Universe
from stream_risk.models.mapping import SMALLEST_PRICE
from stream_risk.schema.inputs.instruments import ContractRoll

# Two contracts are compared on one of the series' last closes before a roll.
_CLOSES_TRIED = 3


class Step(NamedTuple):
    """A price `p` from before `day` is restated as `scale × p + offset`, keeping its returns."""

    day: int
    gap: float
    """The new contract's price less the old one's."""
    scale: float
    offset: float


class Futures:
    """The expiries and rolls that have taken place, by symbol number."""

    def __init__(self, universe: Universe, closes: Closes, window: int) -> None:
        self._universe, self._closes, self._window = universe, closes, window
        self.steps: dict[int, list[Step]] = {}
        self.unmeasured: set[int] = set()
        """Series with a roll in the window whose gap is not known, and so counts as a return."""
        self.ended: set[int] = set()
        """Contracts whose last day is before the date in their market."""
        self.dates: dict[int, int] = {}
        """The date in each series' market. The dict is replaced, and never changed."""
        self._made_for: object = None

    def update(
        self, dates: tuple[int, ...], today_of: Callable[[int], int], redeclared: bool
    ) -> set[int]:
        """Follow the dates, the closes and the terms, and return the symbols that this changes.

        `dates` has the date in every market, and `today_of` gives that in one symbol's.
        """
        if not (self._universe.rolls or self._universe.expiries or self.steps or self.ended):
            return set()
        circumstances = dates, self._closes.newest, self._closes.revisions.total()
        if circumstances == self._made_for and not redeclared:
            return set()
        self._made_for, before, doubted = circumstances, self.steps, self.unmeasured
        self.steps, self.unmeasured, ended = {}, set(), self.ended
        self.ended = {n for n, last in self._universe.expiries.items() if last < today_of(n)}
        self.dates = {number: today_of(number) for number in self._universe.rolls}
        for number, rolls in self._universe.rolls.items():
            self.steps[number] = []
            for roll in rolls:
                if roll.date.toordinal() <= self.dates[number]:
                    self._add(number, roll)
        changed = {n for n in before | self.steps if before.get(n) != self.steps.get(n)}
        return changed | (doubted ^ self.unmeasured) | (ended ^ self.ended)

    def expired_by(self, day: int) -> list[int]:
        """The contracts whose last day is `day` or earlier."""
        return [number for number, expiry in self._universe.expiries.items() if expiry <= day]

    def expired(self, close_day: int) -> list[int]:
        """The contracts that can move no more, once `close_day` has closed."""
        return [*self.ended.union(self.expired_by(close_day))]

    def restated(self, number: int, day: int, price: float) -> float:
        """A price of `day` in terms of the series' current contract."""
        for step in self.steps.get(number, ()):
            if day < step.day:
                price = step.scale * price + step.offset
        return price

    def adjust(self, numbers: Ints, days: Ints, prices: Floats) -> None:
        """Restate prices in place. `prices` and `days` have a row per symbol."""
        for row in np.flatnonzero(np.isin(numbers, list(self.steps))) if self.steps else ():
            for day, _, scale, offset in self.steps[int(numbers[row])]:
                prices[row] = np.where(days[row] < day, scale * prices[row] + offset, prices[row])

    def gap(self, number: int, start: int, end: int) -> float:
        """What rolls added to a series' price from the day `start` to `end`, in either order."""
        steps = self.steps.get(number, ())
        return sum(step.gap * ((step.day <= end) - (step.day <= start)) for step in steps)

    def gaps(self, start: int, end: int) -> Floats:
        """The `gap` of every symbol."""
        found = np.zeros(len(self._universe))
        found[list(self.steps)] = [self.gap(number, start, end) for number in self.steps]
        return found

    def in_contracts_of(
        self, then: int, day: int, closes: Floats, dates: Mapping[int, int] | None = None
    ) -> Floats:
        """Copy every symbol's `closes` of `day`, with each series' in the contract of `then`.

        A series in `dates` has its own day in place of `then`.
        """
        closes, dates = closes.copy(), dates or {}
        for number in self.steps:
            if number < len(closes):
                closed, price = next(self._before(number, day + 1), (day, nan))
                closes[number] = price + self.gap(number, closed, dates.get(number, then))
        return closes

    def _add(self, number: int, roll: ContractRoll) -> None:
        day = roll.date.toordinal()
        last = next(self._before(number, day), None)
        if last is None:
            return
        gap = self._measure(number, roll) if roll.gap is None else roll.gap
        if isnan(gap):
            if day > self._closes.calendar[-self._window - 1 :][0]:
                self.unmeasured.add(number)
            return
        # The scale keeps the ratios of shifted prices. Differences need only the gap.
        shift = self._universe.shift(number)
        old = self.restated(number, *last) + shift
        if old > SMALLEST_PRICE and old + gap > SMALLEST_PRICE:
            step = Step(day, gap, 1 + gap / old, shift * gap / old)
        else:
            step = Step(day, gap, 1.0, gap)
        self.steps[number].append(step)

    def _measure(self, number: int, roll: ContractRoll) -> float:
        """The new contract's close less the series', on the last day that has both; or NaN."""
        contract = self._universe.numbers[roll.contract or ""]
        earlier = self._before(number, roll.date.toordinal())
        for _, (day, price) in zip(range(_CLOSES_TRIED), earlier, strict=False):
            if not isnan(theirs := self._close(contract, day)):
                return theirs - self.restated(number, day, price)
        return nan

    def _before(self, number: int, day: int) -> Iterator[tuple[int, float]]:
        """The day and price of a symbol's closes before `day`, as sent, and the newest first."""
        calendar, anchor = self._closes.calendar, self._closes.anchors.get(number)
        for place in reversed(range(bisect_left(calendar, day))):
            if not isnan(price := self._close(number, calendar[place])):
                yield calendar[place], price
        if anchor is not None and anchor[0] < day:
            yield anchor

    def _close(self, number: int, day: int) -> float:
        row = self._closes.rows.get(day)
        return float(row[number]) if row is not None and number < len(row) else nan
