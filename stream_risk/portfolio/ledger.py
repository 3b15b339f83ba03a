"""The holdings that were sent for each book, before any roll-up.

A holding is its latest stated quantity plus the trades with a later time, each in its highest
revision and none that is cancelled. That does not depend on the order of arrival. Only a record
with no time is placed by when it arrives.
"""

import math
from collections import defaultdict, deque
from itertools import islice

from msgspec.structs import replace

from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.terms.universe import Universe
from stream_risk.portfolio import postings, whole_books
from stream_risk.portfolio.booking import Booked, Booking, fields_of
from stream_risk.portfolio.books import Books
from stream_risk.portfolio.holding import NEVER, NOTHING, Deal, Holding, SplitFactor
from stream_risk.portfolio.posting import Posting
from stream_risk.portfolio.rejected import Refusal, Rejected
from stream_risk.portfolio.snapshots import Snapshots
from stream_risk.portfolio.trades import TradeLog
from stream_risk.schema.inputs.positions import Snapshot
from stream_risk.schema.paths import is_within

# Changes that are kept at hand, to tell whether a trade caused a breach.
_RECENT = 20_000

Change = tuple[int, float, float | None]
"""An instrument, a change of quantity and any price, in the shares after all splits."""


class Ledger:
    """The same bookings in the same order give the same ledger on every worker."""

    def __init__(
        self, universe: Universe, trade_id_memory: int, max_books: float = math.inf
    ) -> None:
        self.universe = universe
        self.holdings: defaultdict[int, dict[str, Holding]] = defaultdict(dict)
        """By symbol number, then by book."""
        self.tree = Books(max_books)
        self.books = self.tree.named
        self.first_days: dict[str, int] = {}
        """The trading day of each book's first record; NO_DAY if that came before any prices."""
        self.stated: dict[str, float] = {}
        """The time of each book's latest snapshot that had one."""
        self.trades = TradeLog(trade_id_memory)
        self.snapshots, self.rejected = Snapshots(), Rejected(self.touch)
        self.revisions: defaultdict[int, int] = defaultdict(int)
        """Counts the changes to each symbol's holdings."""
        self.serial = 0
        """Counts the changes to holdings that bookings made."""
        self.earliest_close = math.inf
        """No booking since this was last reset has changed what was held at an earlier close."""
        self._recent: deque[tuple[str, int, float, float | None]] = deque(maxlen=_RECENT)
        self._joined = 0
        self._changed: defaultdict[int, set[str]] = defaultdict(set)
        self._changed_books: set[str] = set()

    def apply(self, booking: Booking, origin: str = "") -> bool:
        """Apply a booking, wholly or not at all.

        Args:
            booking: The completed record.
            origin: The name under which `snapshots` has earlier pieces of the record, if it has.

        Returns:
            False if it was a repeat, or a later record has overtaken it.

        Raises:
            ValueError: If it cannot apply. Its book is then in doubt.
        """
        record = booking.position
        if len(self.universe.joined) != self._joined:
            self._follow_renames()
        if (
            self.earliest_close > NO_DAY
            and (day := self._first_close(booking)) < self.earliest_close
        ):
            self.earliest_close = day
        if type(record) is Refusal:
            self._doubt(record, booking)
            return False
        if record.book in self.tree.departed and _is_dated_statement(record):
            # Under its old path it would be a second copy of the book.
            if not (book := self.tree.path_now(record.book, postings.moment_of(booking))):
                return False
            if isinstance(record, Posting):
                record = replace(record, book=book)
            else:
                record = record.model_copy(update={"book": book})
        try:
            if isinstance(record, Posting):
                return postings.post(self, record, booking)
            assert not isinstance(record, Refusal)
            return whole_books.apply(self, record, booking, origin)
        except ValueError:
            self._doubt(Refusal.of(fields_of(record), math.inf), booking)
            raise

    def problems(self, node: str) -> dict[str, list[str]]:
        """Why the holdings of a book and its descendants may be wrong, as in a result's quality."""
        found = {"unknown_book": [node]} if node in self.tree.departed else {}
        if self.rejected.by_book and (names := self.rejected.names(node)):
            found["rejected"] = names
        if waiting := [book for book in self.snapshots.unfinished if is_within(book, node)]:
            found["partial_snapshot"] = sorted(waiting)[:20]
        return found

    def changes_within(self, book: str, serial: int) -> list[Change]:
        """The recent changes to a book and its descendants since the ledger had this serial."""
        newer = islice(reversed(self._recent), self.serial - serial)
        return [change[1:] for change in newer if is_within(change[0], book)]

    @property
    def size(self) -> int:
        return sum(map(len, self.holdings.values()))

    def is_held(self, number: int) -> bool:
        return any(holding.size for holding in self.holdings.get(number, {}).values())

    def holding(self, book: str, number: int) -> Holding:
        """What a book holds of a symbol. If that is nothing, its last snapshot said so."""
        holding = self.holdings[number].get(book)
        if holding is None and book in self.stated:
            return Holding(stated=self.stated[book], since=NEVER)
        return holding or NOTHING

    def factor(self, number: int) -> SplitFactor:
        if number not in self.universe.splits:
            return _unsplit
        return lambda date: self.universe.split_factor(number, abs(date))

    def is_opening(self, book: str, day: int, date: int) -> bool:
        """Whether a booking's `day` and `date` make it part of its book's first holdings."""
        day = day if date > 0 else NO_DAY
        return day <= self.first_days.get(book, day)

    def open(self, book: str, booking: Booking) -> None:
        """Create a book if it is new."""
        if book not in self.first_days:
            self.first_days[self.tree.add(book)] = booking.day if booking.date > 0 else NO_DAY
            self._changed_books.add(book)

    def note(self, book: str, number: int, change: float, deal: Deal | None = None) -> None:
        """Keep a change of quantity, in the shares after all splits, as a cause of breaches."""
        price = deal.price if deal else None
        if deal and price and number in self.universe.splits:
            price /= self.factor(number)(deal.date)
        self._recent.append((book, number, change, price))
        self.serial += 1

    def put(self, book: str, number: int, holding: Holding) -> Holding:
        """Replace a holding, and return the one before."""
        book, holders = self.books.get(book) or self.tree.add(book), self.holdings[number]
        before = holders.get(book, NOTHING)
        if holding.size or holding != NOTHING:
            holders[book] = holding
        else:
            holders.pop(book, None)
        self.revisions[number] += 1
        self._changed[number].add(book)
        self._changed_books.add(book)
        return before

    def restore(self, number: int, holders: dict[str, Holding]) -> None:
        """Take all the stored holdings of a symbol. An engine must then roll them up afresh."""
        self.holdings[number], self.revisions[number] = holders, len(holders)

    def take_change(self) -> tuple[dict[int, set[str]], set[str]]:
        """The holdings, as books by symbol, and the books that changed since the last call."""
        if len(self.universe.joined) != self._joined:
            self._follow_renames()
        change = self._changed, self._changed_books
        self._changed, self._changed_books = defaultdict(set), set()
        return change

    def touch(self, node: str) -> None:
        """Have the result of a node published again, and those of its ancestors."""
        within = (book for book in self.books if is_within(book, node))
        is_ancestor = node not in self.books and node in self.tree.nodes
        self._changed_books.add(next(within) if is_ancestor else node)

    def _first_close(self, booking: Booking) -> int:
        """A trade counts from its own day's close. Other records may reach further back."""
        record = booking.position
        if booking.date <= 0 or booking.overnight or type(record) not in (Posting, Snapshot):
            return NO_DAY
        amends = isinstance(record, Posting) and (record.cancel or (record.revision or 1) > 1)
        opens = booking.price is None and self.is_opening(record.book, booking.day, booking.date)
        return NO_DAY if amends or opens else booking.day

    def _follow_renames(self) -> None:
        """Join what was booked under a symbol's new name, before the rename came, to the rest."""
        self._joined = len(self.universe.joined)
        for emptied, number in self.universe.joined.items():
            for book, new in list(self.holdings.get(emptied, {}).items()):
                self.put(
                    book, number, self.holding(book, number).succeeded_by(new, self.factor(number))
                )
                self.put(book, emptied, NOTHING)

    def _doubt(self, refusal: Refusal | None, booking: Booking) -> None:
        if refusal and refusal.book in self.tree.nodes:
            if refusal.covered_from is None:
                refusal = refusal.model_copy(update={"covered_from": booking.moment})
            self.rejected.add(refusal)


def _is_dated_statement(record: Booked) -> bool:
    if not isinstance(record, Posting | Snapshot) or not (record.time or record.date):
        return False
    return isinstance(record, Snapshot) or record.quantity is not None


def _unsplit(date: int) -> float:
    return 1.0
