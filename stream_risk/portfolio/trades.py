"""The memory of recent trades, from which one is cancelled, amended or found to be a repeat.

It has three ages. The newest `memory` trades are kept in full. If some of those have no id, older
ids are kept as well, with only a digest of their terms, so that `memory` ids are always known.
Beyond that, a filter tells an id that was forgotten from one that has not come yet.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from stream_risk.portfolio.digests import DigestIndex, Digests, Forgotten, digest
from stream_risk.portfolio.posting import Posting

# Trades are forgotten, and checkpointed, this many at a time.
SEGMENT = 8192
NO_ROW, FORGOTTEN_ROW, NO_KEY = -1, -2, 0
FILLED_IN = -(1 << 31)

# An id is looked for under this many of the paths that its book has had.
_FORMER_PATHS = 8


class State(IntEnum):
    LIVE = 0
    ABSORBED = 1
    """It amends a trade that a later quantity with no time had taken in."""
    REPLACED = 2
    CANCELLED = 3
    QUANTITY = 4
    """The id was that of a quantity, which is remembered only so that a repeat is dropped."""


class Ranks(Struct, frozen=True, gc=False):
    """How far a trade's time, price and FX rate are to be believed. The higher rank wins.

    A field that a record gives has the rank of its revision. A stamp is only the time of sending,
    so it ranks below that, and higher for an earlier revision. What was filled in ranks lowest.
    """

    time: int
    price: int
    rate: int

    @classmethod
    def of(cls, position: Posting) -> "Ranks":
        given = revision_of(position)
        timed = given if position.time_from is None else -1 - given
        return cls(
            timed if position.time or position.date else FILLED_IN,
            FILLED_IN if position.price is None else given,
            FILLED_IN if position.fx_rate is None else given,
        )


class Trade(Struct, frozen=True, gc=False):
    """One row of the log. The order and the types of the fields are stored format."""

    key: int
    terms: int
    previous: int
    """The row of the holding's trade before this one, so that its trades form a chain."""
    ceiling: float
    """The latest time of any earlier trade in that chain."""
    time: float
    change: float
    price: float
    """NaN if it has none."""
    fx_rate: float
    book: int
    symbol: int
    date: int
    day: int
    revision: int
    time_rank: int
    price_rank: int
    rate_rank: int
    """Where each came from, as `Ranks` describes."""
    pair: int
    state: int

    @property
    def ranks(self) -> Ranks:
        return Ranks(self.time_rank, self.price_rank, self.rate_rank)


_ROW = struct.Struct("<QQqdddddiiiiiiiiHB")
_HEADS = np.dtype({"names": ["key", "terms"], "formats": ["<u8", "<u8"], "itemsize": _ROW.size})


class Known(NamedTuple):
    """What is remembered of an id. Only `terms` is, if `trade` is None."""

    terms: int
    row: int = NO_ROW
    trade: Trade | None = None


def key_of(book: str, trade_id: str) -> int:
    return digest(f"{book}\n{trade_id}")


def revision_of(position: Posting) -> int:
    return 1 if position.revision is None else position.revision


def terms_of(position: Posting) -> int:
    """A digest of what must be the same in a repeat."""
    return digest(repr((position.symbol, position.quantity, position.change, position.price)))


class Names:
    """Numbers for the strings that rows refer to."""

    def __init__(self, names: list[str]) -> None:
        self.names, self.numbers = names, {name: n for n, name in enumerate(names)}

    def number(self, name: str) -> int:
        number = self.numbers.get(name)
        if number is None:
            number = self.numbers[name] = len(self.names)
            self.names.append(name)
        return number


class TradeLog:
    """Rows are numbered in order of arrival, and packed in segments."""

    def __init__(self, memory: int) -> None:
        self._memory, self.size = memory, 0
        """`size` is the number of the next row."""
        self.segments: dict[int, bytearray] = {}
        self.edits: dict[int, int] = {}
        """Counts the changes to rows of each segment."""
        self.ids: dict[int, Digests] = {}
        """The older ids, in segments of shape (ids, 2): a key and the digest of its terms."""
        self.forgotten = Forgotten()
        self.unfiltered = -1
        """While this segment of `ids` is kept, ids may have been forgotten without a trace."""
        self.books, self.pairs = Names([]), Names([])
        """A deleted book's name is empty."""
        self.former: dict[str, list[str]] = {}
        """The paths that each moved book has had, newest first."""
        self._rows, self._terms = DigestIndex(), DigestIndex()

    def find(self, book: str, key: int, trade_id: str) -> Known | None:
        """Look up an id by its `key_of`, and under the book's former paths."""
        known = self._find(key)
        for path in self.former.get(book, ()) if known is None else ():
            known = self._find(key_of(path, trade_id))
            if known and (known.trade is None or self.books.names[known.trade.book] == book):
                return known
            known = None
        return known

    def may_have_forgotten(self, book: str, trade_id: str) -> bool:
        paths = book, *self.former.get(book, ())
        traced = any(key_of(path, trade_id) in self.forgotten for path in paths)
        return traced or self.unfiltered in self.ids

    def append(self, trade: Trade) -> int:
        """Add a row, and return its number."""
        row = self.size
        number, place = divmod(row, SEGMENT)
        if not place:
            self._rows.settle()
            self.segments[number] = bytearray()
            self._age()
        self.segments[number] += _ROW.pack(*astuple(trade))
        if trade.key != NO_KEY:
            self._rows.recent[trade.key] = row
        self.size = row + 1
        return row

    def get(self, row: int) -> Trade | None:
        """None for a row that is no longer kept."""
        number, place = divmod(row, SEGMENT)
        segment = self.segments.get(number)
        return Trade(*_ROW.unpack_from(segment, place * _ROW.size)) if segment else None

    def mark(self, row: int, state: State) -> None:
        number, place = divmod(row, SEGMENT)
        if number in self.segments:
            self.segments[number][(place + 1) * _ROW.size - 1] = state
            self.edits[number] = self.edits.get(number, 0) + 1

    def move(self, paths: dict[str, str]) -> None:
        """Give books new paths. An empty one deletes the book, whose repeats are still dropped."""
        numbers = {old: self.books.numbers.pop(old, None) for old in paths}
        former = {old: self.former.pop(old, []) for old in paths}
        for old, new in paths.items():
            if (number := numbers[old]) is not None:
                self.books.names[number] = new
                if new:
                    self.books.numbers[new] = number
            if new:
                self.former[new] = [p for p in (old, *former[old]) if p != new][:_FORMER_PATHS]

    def restore(self, segments: Iterable[tuple[int, bytes]]) -> None:
        """Take the stored rows, oldest first."""
        for number, packed in segments:
            self.segments[number] = bytearray(packed)
            self.size = number * SEGMENT + len(packed) // _ROW.size
        if self.segments:
            keys, _, rows = zip(*map(self._keyed, self.segments), strict=True)
            self._rows.add(np.concatenate(keys), np.concatenate(rows))

    def restore_ids(self, segments: dict[int, Digests]) -> None:
        """Take the stored older ids, oldest first."""
        self.ids = segments
        if segments:
            self._terms.add(*np.concatenate(list(segments.values())).T)

    def _find(self, key: int) -> Known | None:
        row = self._rows.get(key)
        if row is not None and (trade := self.get(row)):
            return Known(trade.terms, row, trade)
        terms = self._terms.get(key) if self.ids else None
        return None if terms is None else Known(terms)

    def _keyed(self, number: int) -> tuple[Digests, Digests, Digests]:
        """The key, the terms and the row of each trade of a segment that has an id."""
        heads = np.frombuffer(self.segments[number], _HEADS)
        places = np.flatnonzero(heads["key"] != NO_KEY)
        rows = (places + number * SEGMENT).astype(np.uint64)
        return heads["key"][places], heads["terms"][places], rows

    def _age(self) -> None:
        while (len(self.segments) - 2) * SEGMENT >= self._memory:
            oldest = next(iter(self.segments))
            keys, terms, rows = self._keyed(oldest)
            newest = self._rows.remove(keys, rows)
            del self.segments[oldest]
            self.edits.pop(oldest, None)
            if newest.any():
                self.ids[max(self.ids, default=-1) + 1] = np.column_stack([keys, terms])[newest]
                self._terms.add(keys[newest], terms[newest])
        for number, ids in list(self.ids.items()):
            if len(self._rows) + len(self._terms) - len(ids) < self._memory:
                break
            self._terms.remove(*self.ids.pop(number).T)
            self.forgotten.add(ids[:, 0])
            self.unfiltered = -1 if number == self.unfiltered else self.unfiltered
