"""Each book's P&L on every day of the window, at today's exposures.

A change of exposure adds one scaled row to the books that hold it, which costs O(window) per
holder whatever the size of the universe. That work is put off until a vector is asked for. Until
then, `slack` bounds what has been left out, at O(1) per holding.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints, any_column, padded
from stream_risk.kernels.plain import Rows
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.tree import Summed

# Rounding error is about 1e-16 of the magnitudes that have passed through a vector. It is rebuilt
# when they reach this multiple of what is left in it: after many updates, or one that cancels.
_MAX_WEAR = 1e4
# When this share of all holdings has moved, starting afresh costs no more than updating.
_REBUILD_SHARE = 0.25
# Work on fewer holdings than this is not worth another thread.
QUICK = 4000
_MAX_READINGS, _UNREAD = 32, (np.zeros(0, np.int64), np.zeros(0))


class Vectors(NamedTuple):
    """Those of some books are the `rows` of `pnl`, which has a column per lag."""

    pnl: Floats
    rows: Ints


class VectorJob(NamedTuple):
    """Some books' vectors as of one moment, whatever is traded or moves afterwards."""

    make: Callable[[], Vectors]
    """Can run in another thread."""
    close: Callable[[bool], None]
    """Call this once the vectors have been read, and say whether the history is still the same."""


class VectorSource(Protocol):
    def of(self, books: Ints) -> Vectors: ...

    def order(self, books: Ints) -> VectorJob | None:
        """None if `of` is quick."""


class PnlVectors:
    """The holdings times the instruments' rows, once each change to either has been told.

    No row of the table may change while `rows`, `applied` or an order has a leg on it.
    """

    def __init__(self, rollup: Rollup, table: Floats, legs: Ints) -> None:
        self.rollup, self.rows = rollup, Rows(table, legs.copy(), np.zeros(legs.shape))
        self._pnl, self._wear = np.zeros((0, table.shape[1])), np.zeros(0)
        self.applied = self.rows.copy()
        """What `_pnl` is made of. It is behind `rows` for the `pending` instruments."""
        self.pending: Flags = np.zeros(len(legs), np.bool_)
        self._stamps, self._stamp = np.zeros(0, np.int64), 0
        """Each book's differs whenever its vector does."""
        self._readings: dict[object, tuple[Ints, Floats]] = {}
        self._aside: dict[int, Floats] = {}
        """Current vectors that were made for single books."""
        self._trades: list[tuple[csc_array, Ints]] | None = None
        """Those since the order that is to replace `_pnl`, if there is one."""
        self._grow()

    def move(self, numbers: Ints, amounts: Floats, legs: Ints | None = None) -> None:
        """Give some instruments new amounts, of the same legs or of others."""
        self.rows.amounts[numbers], self.pending[numbers], self._aside = amounts, True, {}
        if legs is not None:
            self.rows.legs[numbers] = legs

    def extend(self, table: Floats, legs: Ints, renewed: Ints) -> None:
        """Take a table and legs that differ only for the `renewed` instruments, which may be new.

        Those have no amounts until they are moved.
        """
        had = renewed[renewed < len(self.pending)]
        had = had[self.applied.amounts[had].any(axis=1)]
        self.rows, self.applied = (
            r.renewed(table, legs, renewed) for r in (self.rows, self.applied)
        )
        self.pending = padded(self.pending, len(legs))
        self._aside, self._trades, self._readings = {}, None, {}
        self._grow()
        if len(books := np.flatnonzero(self.rollup.holders(had))):
            kernels.active.build(self._pnl, self.rollup.by_book, books, self.applied)
            self._restamp(books)

    def trade(self, change: csc_array, numbers: Ints) -> None:
        """Follow a change in the holdings, which has a column for each of `numbers`."""
        if self._trades is not None:
            self._trades.append((change, numbers))
        self._aside = {}
        self._grow()
        self._repair(self._add_trade(change, numbers))

    def of(self, books: Ints) -> Vectors:
        """Either all books catch up, or these alone are made afresh: whichever is less work."""
        if not len(books) or not len(pending := np.flatnonzero(self.pending)):
            return Vectors(self._pnl, books)
        held, moved = self.rollup.by_book, self._holdings(pending)
        if self.rollup.sizes(books).sum() < min(moved, self._rebuild_cost):
            if new := [node for node in books.tolist() if node not in self._aside]:
                made = kernels.active.vectors(held, np.array(new), self.rows)
                self._aside.update(zip(new, made, strict=True))
            pnl = np.array([self._aside[node] for node in books.tolist()])
            return Vectors(pnl, np.arange(len(books)))
        self.catch_up(pending)
        self._trades = None
        return Vectors(self._pnl, books)

    def catch_up(self, numbers: Ints) -> None:
        """Bring the kept vectors up to date for these instruments at least."""
        if self._holdings(numbers) <= self._rebuild_cost:
            return self._apply(numbers)
        built = _built(self.rollup.by_book, self.rollup.tree.summed(), self.rows)
        self._start_from(*built, self.rows.copy(), [])
        self._trades = None

    def is_quick(self, books: Ints) -> bool:
        moved = self._holdings(np.flatnonzero(self.pending))
        return bool(min(moved / 2, self.rollup.sizes(books).sum()) < QUICK)

    def order(self, books: Ints) -> VectorJob | None:
        return None if self.is_quick(books) else self.job(books, self.rows.copy())

    def job(self, books: Ints, rows: Rows) -> VectorJob:
        """Make vectors from `rows`, which must be the caller's own copy."""
        held = self.rollup.frozen()
        if self.rollup.sizes(books).sum() < self._rebuild_cost:
            places = np.arange(len(books))
            return VectorJob(
                lambda: Vectors(kernels.active.vectors(held, books, rows), places), lambda _: None
            )
        built: list[Floats] = []
        summed, self._trades = self.rollup.tree.summed(), []
        trades = self._trades

        def make() -> Vectors:
            built.extend(_built(held, summed, rows))
            return Vectors(built[0], books)

        def close(sound: bool) -> None:
            if trades is self._trades:
                self._trades = None
                if sound:
                    self._start_from(built[0], built[1], rows, trades)

        return VectorJob(make, close)

    def as_they_stand(self, books: Ints) -> Vectors:
        return Vectors(self._pnl, books)

    def read(self, key: object, books: Ints, figures: Callable[[Vectors], Floats]) -> Floats:
        """Figures of those, with a row per book. Under one `key`, a vector is read only once."""
        stamps, (seen, found) = self._stamps[books], self._readings.get(key, _UNREAD)
        if len(seen) != len(self._stamps):
            if len(self._readings) >= _MAX_READINGS:
                self._readings = {}
            shape = figures(self.as_they_stand(books[:1])).shape[1:]
            seen, found = np.zeros_like(self._stamps), np.zeros((len(self._stamps), *shape))
            self._readings[key] = seen, found
        if len(new := books[seen[books] != stamps]):
            found[new], seen[books] = figures(self.as_they_stand(new)), stamps
        return found[books]

    def left_out(self, norms: Floats) -> Floats:
        """The most by which a unit of each instrument is out in those, if its legs are the same.

        This is in any norm that is given for each row of the table.
        """
        amounts = np.abs(self.rows.amounts - self.applied.amounts)
        return np.asarray(np.einsum("ij,ij->i", amounts, norms[self.rows.legs]))

    @property
    def _rebuild_cost(self) -> float:
        return float(_REBUILD_SHARE * self.rollup.quantities.nnz)

    def _holdings(self, numbers: Ints) -> int:
        starts = self.rollup.quantities.indptr
        return int((starts[numbers + 1] - starts[numbers]).sum())

    def _start_from(
        self, pnl: Floats, wear: Floats, rows: Rows, trades: list[tuple[csc_array, Ints]]
    ) -> None:
        self._pnl, self._wear, self.applied = pnl, wear, rows
        now = self.rows
        self.pending = any_column((rows.amounts != now.amounts) | (rows.legs != now.legs))
        self._grow()
        self._restamp(slice(None))
        if trades:  # a repair reads the holdings after them all
            self._repair(np.unique(np.concatenate([self._add_trade(*one) for one in trades])))

    def _apply(self, numbers: Ints) -> None:
        new, old = self.rows.of(numbers), self.applied.of(numbers)
        if np.array_equal(new.legs, old.legs):
            change = new._replace(amounts=new.amounts - old.amounts)
        else:
            amounts = np.hstack([new.amounts, -old.amounts])
            change = Rows(new.table, np.hstack([new.legs, old.legs]), amounts)
        self.applied.legs[numbers], self.applied.amounts[numbers] = new.legs, new.amounts
        self.pending[numbers], held = False, self.rollup.quantities
        self._repair(kernels.active.add(self._pnl, self._wear, held, numbers, change))

    def _add_trade(self, change: csc_array, numbers: Ints) -> Ints:
        rows = self.applied.of(numbers)
        return kernels.active.add(self._pnl, self._wear, change, np.arange(len(numbers)), rows)

    def _repair(self, changed: Ints) -> None:
        self._restamp(changed)
        if len(worn := _worn(self._pnl, self._wear, changed)):
            kernels.active.build(self._pnl, self.rollup.by_book, worn, self.applied)

    def _restamp(self, books: Ints | slice) -> None:
        self._stamps[books] = self._stamp = self._stamp + 1

    def _grow(self) -> None:
        books = len(self.rollup.tree)
        if added := books - len(self._wear):
            self._pnl = np.pad(self._pnl, ((0, added), (0, 0)))
            self._wear = np.pad(self._wear, (0, added))
        if added := books - len(self._stamps):
            self._stamps = np.pad(self._stamps, (0, added))
            self._restamp(slice(-added, None))


def _built(held: csr_array, summed: Summed, rows: Rows) -> tuple[Floats, Floats]:
    """All vectors and their wear. A book that only adds up others takes their vectors."""
    loops, (parents, others, parts), books = kernels.active, summed, np.arange(held.shape[0])
    pnl, wear = np.zeros((len(books), rows.table.shape[1])), np.zeros(len(books))
    loops.build(pnl, held, others, rows)
    as_rows = Rows(pnl, books[:, None], np.ones((len(books), 1)))
    pnl[parents] = loops.vectors(parts, np.arange(len(parents)), as_rows)
    wear[parents] = parts @ loops.norms(pnl, books)
    if len(worn := _worn(pnl, wear, parents)):
        loops.build(pnl, held, worn, rows)
    return pnl, wear


def _worn(pnl: Floats, wear: Floats, changed: Ints) -> Ints:
    """Count a change to some vectors, and give those that the caller must build again."""
    sizes = kernels.active.norms(pnl, changed)
    wear[changed] += sizes
    worn = changed[wear[changed] > _MAX_WEAR * sizes]
    wear[worn] = 0.0
    return worn


class VectorRequests:
    """The vectors that some figures need. Without `place`, each is made when it is read."""

    def __init__(self) -> None:
        self._asked: defaultdict[VectorSource, list[Ints]] = defaultdict(list)
        self._placed: dict[VectorSource, tuple[Ints, VectorJob]] = {}
        self._made: dict[VectorSource, tuple[Ints, Vectors]] = {}

    def ask(self, source: VectorSource, books: Ints) -> Callable[[], Vectors]:
        self._asked[source].append(books)
        return partial(self._read, source, books)

    def place(self) -> bool:
        """Fix the vectors as they are now, if making them is worth another thread."""
        asked = {source: _union(parts) for source, parts in self._asked.items()}
        for source, books in asked.items():
            if order := source.order(books):
                self._placed[source] = books, order
        for source, books in asked.items() if self._placed else ():
            if source not in self._placed:
                pnl, rows = source.of(books)
                self._made[source] = books, Vectors(pnl[rows], np.arange(len(rows)))
        return bool(self._placed)

    def make(self) -> None:
        for source, (books, order) in self._placed.items():
            self._made[source] = books, order.make()

    def close(self, sound: bool) -> None:
        """Call this once the vectors have been read, as `VectorJob.close` describes."""
        for _, order in self._placed.values():
            order.close(sound)

    def _read(self, source: VectorSource, books: Ints) -> Vectors:
        if source not in self._made:
            return source.of(books)
        made, (pnl, rows) = self._made[source]
        return Vectors(pnl, rows[np.searchsorted(made, books)])


def _union(parts: list[Ints]) -> Ints:
    return np.flatnonzero(np.bincount(np.concatenate(parts)))


def vector_of(source: VectorSource, node: int) -> Floats:
    pnl, (row,) = source.of(np.array([node]))
    return np.array(pnl[row])
