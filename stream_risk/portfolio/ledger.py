"""The holdings that were sent for each book, before any roll-up."""

import math
from collections import defaultdict, deque
from itertools import islice

from stream_risk.market.session import NO_DAY
from stream_risk.market.universe import Universe
from stream_risk.portfolio.booking import Booking
from stream_risk.portfolio.holding import Holding
from stream_risk.portfolio.trade_ids import TradeIds
from stream_risk.schema.paths import ancestry, is_within

# Changes that are kept at hand, to tell whether a trade caused a breach.
_RECENT = 20_000
_NOTHING = Holding()

Change = tuple[int, float, float | None]
"""An instrument, a change of quantity and any price, in the shares after all splits."""


class Ledger:
    """The same bookings in the same order give the same ledger on every worker."""

    def __init__(
        self, universe: Universe, trade_id_memory: int, max_books: float = math.inf
    ) -> None:
        self._universe, self._max_books = universe, max_books
        self._nodes: set[str] = set()
        self.holdings: defaultdict[int, dict[str, Holding]] = defaultdict(dict)
        """By symbol number, then by book."""
        self.books: dict[str, str] = {}
        """Every book ever named. Mapping a name to itself lets all holdings share one string."""
        self.first_days: dict[str, int] = {}
        """The trading day of each book's first record; NO_DAY if that came before any prices."""
        self.trade_ids = TradeIds(trade_id_memory)
        self.revisions: defaultdict[int, int] = defaultdict(int)
        """Counts the changes to each symbol's holdings."""
        self.serial = 0
        """Counts the bookings that were applied."""
        self._recent: deque[tuple[str, Change]] = deque(maxlen=_RECENT)
        self._changed_symbols: set[int] = set()
        self._changed_books: set[str] = set()

    def apply(self, booking: Booking) -> bool:
        """Apply a booking. False for a repeated trade; ValueError if it cannot apply."""
        position = booking.position
        self._admit(position.book, position.symbol)
        if position.trade_id is not None:
            seen = self.trade_ids.register(position)
            if seen == "conflict":
                raise ValueError(
                    f"trade_id: {position.trade_id} already names a different trade in this book"
                )
            if seen == "repeat":
                return False
        number = self._universe.number(position.symbol)
        before = self.holdings[number].get(position.book, _NOTHING)

        def factor(date: int) -> float:
            return self._universe.split_factor(number, abs(date))

        day = booking.day if booking.date > 0 else NO_DAY
        first_day = self.first_days.get(position.book, day)
        after = before.after(booking, factor, opening=day <= first_day)
        self.first_days[position.book] = first_day
        self.put(position.book, number, after)
        price = None if booking.price is None else booking.price / factor(booking.date)
        change = after.quantity(factor) - before.quantity(factor)
        self._recent.append((self.books[position.book], (number, change, price)))
        self.serial += 1
        return True

    def changes_within(self, book: str, serial: int) -> list[Change]:
        """The recent changes to a book and its descendants since the ledger had this serial."""
        newer = islice(reversed(self._recent), self.serial - serial)
        return [change for name, change in newer if is_within(name, book)]

    @property
    def size(self) -> int:
        return sum(map(len, self.holdings.values()))

    def add_book(self, book: str) -> str:
        self._nodes.update(ancestry(book))
        return self.books.setdefault(book, book)

    def put(self, book: str, number: int, holding: Holding) -> None:
        book = self.books.get(book) or self.add_book(book)
        if holding != _NOTHING:
            self.holdings[number][book] = holding
        else:
            self.holdings[number].pop(book, None)
        self.revisions[number] += 1
        self._changed_symbols.add(number)
        self._changed_books.add(book)

    def take_change(self) -> tuple[set[int], set[str]]:
        """The symbols and books that changed since this was last called."""
        change = self._changed_symbols, self._changed_books
        self._changed_symbols, self._changed_books = set(), set()
        return change

    def _admit(self, book: str, symbol: str) -> None:
        if symbol not in self._universe.numbers:
            self._universe.admit(symbol)
        if book not in self._nodes:
            new = sum(node not in self._nodes for node in ancestry(book))
            if len(self._nodes) + new > self._max_books:
                raise ValueError(f"book: no room for {book}: max_books is {self._max_books:,}")
