"""Applies records of the instruments topic: new terms, partial updates and renames."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from stream_risk.market.hours.session import NO_DAY, next_weekday
from stream_risk.market.terms.amendments import resized, resolved
from stream_risk.schema.inputs.instruments import Instrument

if TYPE_CHECKING:
    from stream_risk.market.market import Market


class Declarations:
    def __init__(self, market: "Market") -> None:
        self._market, self._universe = market, market.universe
        self.is_held: Callable[[int], bool] = lambda number: False
        self.resized: dict[int, int] = {}
        """The held symbols whose currency or multiplier a replacement changed, perhaps by mistake.

        Each has the last day of that doubt, or NO_DAY until there are closes to tell the day by.
        """

    def take(self, record: Instrument) -> set[int]:
        """Apply a record, and return the symbols whose history it can change.

        Raises:
            ValueError: If it is not valid. Nothing has changed then.
        """
        universe, base = self._universe, self._market.settings.base_currency
        if (found := resolved(record, universe)) is None:
            return set()
        terms, old = found
        before, number = universe.terms(old or terms.symbol), universe.numbers.get(terms.symbol)
        confirms = record.update and not record.model_fields_set.isdisjoint(
            ("currency", "multiplier")
        )
        in_doubt = number in universe.refused or (confirms and number in self.resized)
        if before == terms and not (old or in_doubt):
            return set()
        universe.admit(old or terms.symbol, *terms.references())
        terms.check(universe.terms, base)
        changed = self._rename(old, terms.symbol) if old else set()
        changed |= universe.declare(terms)
        number = universe.numbers[terms.symbol]
        if confirms:
            self.resized.pop(number, None)
        elif not record.update and resized(before, terms, base) and self._matters(number):
            self.resized[number] = NO_DAY
        return changed

    def age(self) -> None:
        """End the doubts whose day is over. Call this once the history is up to date."""
        market = self._market
        if (closed := market.history.day) != NO_DAY and self.resized:
            today = max(next_weekday(closed), market.session.trading_day(market.clock))
            days = {number: day or today for number, day in self.resized.items()}
            self.resized = {number: day for number, day in days.items() if day > closed}

    def _matters(self, number: int) -> bool:
        """Whether anyone holds the symbol, or something that is priced from it."""
        numbers = self._universe.numbers
        return self.is_held(number) or any(
            self.is_held(other)
            for other, terms in self._universe.declared.items()
            if number in map(numbers.get, terms.references())
        )

    def _rename(self, old: str, new: str) -> set[int]:
        """The symbol keeps its number. Whatever had come under the new name is joined to it."""
        market, universe = self._market, self._universe
        number, other = universe.number(old), universe.numbers.get(new)
        changed = universe.rename(old, new)
        if other is not None and other != number:
            for day, price in market.closes.take(other):
                market.set_close(new, day, price)
            for time, price in market.marks.recent.take(other):
                market.marks.recent.add(number, time, price)
            if early := market.marks.early.pop(other, None):
                market.marks.early[number] = early
        return changed
