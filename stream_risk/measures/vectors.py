"""Each book's P&L on every day of the window, at today's exposures.

A change of exposure adds one scaled row to the books that hold it, which costs O(window) per
holder whatever the size of the universe. That work is put off until a vector is asked for. Until
then, `slack` bounds what has been left out, at O(1) per holding.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Ints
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
# An order is spoilt if the table changes, so none is taken until it has stood for this many moves.
_STEADY_MOVES = 30


class Vectors(NamedTuple):
    """Those of some books are the `rows` of `pnl`, which has a column per lag."""

    pnl: Floats
    rows: Ints


class VectorJob(NamedTuple):
    """Some books' vectors as of one moment, whatever is traded or moves afterwards."""

    make: Callable[[], Vectors]
    """Can run in another thread."""
    close: Callable[[], bool]
    """Call this once the vectors have been read. False if the table changed under them."""


class PnlVectors:
    """The holdings times the instruments' rows, once each change to either has been told."""

    def __init__(self, rollup: Rollup, table: Floats, legs: Ints) -> None:
        self.rollup, self.rows = rollup, Rows(table, legs, np.zeros(legs.shape))
        self._pnl, self._wear = np.zeros((0, table.shape[1])), np.zeros(0)
        self._applied = Rows(table, legs, np.zeros(legs.shape))
        """What `_pnl` is made of. It is behind `rows` for the `_pending` instruments."""
        self._pending = np.zeros(len(legs), np.bool_)
        self._aside: dict[int, Floats] = {}
        """Current vectors that were made for single books."""
        self._trades: list[tuple[csc_array, Ints]] | None = None
        """Those since the order that is to replace `_pnl`, if there is one."""
        self._rewrites, self._steady_moves = 0, _STEADY_MOVES
        self._grow()

    def move(self, numbers: Ints, amounts: Floats) -> None:
        """Give some instruments new amounts of their legs."""
        self.rows.amounts[numbers], self._pending[numbers], self._aside = amounts, True, {}
        self._steady_moves += 1

    def take_out(self, numbers: Ints) -> None:
        """Call this before the table changes under these instruments, and `move` them after."""
        applied = self._applied.amounts
        if self.rows.amounts[numbers].any():
            self._rewrites, self._steady_moves = self._rewrites + 1, 0
        if not len(numbers := numbers[applied[numbers].any(axis=1)]):
            return
        if self._holdings(numbers) > self._rebuild_cost:
            self._pnl[:], self._wear[:], applied[:], self._pending[:] = 0.0, 0.0, 0.0, True
        else:
            self._apply(numbers, np.zeros_like(applied[numbers]))

    def trade(self, change: csc_array, numbers: Ints) -> None:
        """Follow a change in the holdings, which has a column for each of `numbers`."""
        if self._trades is not None:
            self._trades.append((change, numbers))
        self._aside = {}
        self._grow()
        self._repair(self._add_trade(change, numbers))

    def of(self, books: Ints) -> Vectors:
        """Either all books catch up, or these alone are made afresh: whichever is less work."""
        if not len(books) or not len(pending := np.flatnonzero(self._pending)):
            return Vectors(self._pnl, books)
        held, moved = self.rollup.by_book, self._holdings(pending)
        if self.rollup.sizes(books).sum() < min(moved, self._rebuild_cost):
            if new := [node for node in books.tolist() if node not in self._aside]:
                made = kernels.active.vectors(held, np.array(new), self.rows)
                self._aside.update(zip(new, made, strict=True))
            pnl = np.array([self._aside[node] for node in books.tolist()])
            return Vectors(pnl, np.arange(len(books)))
        if moved > self._rebuild_cost:
            self._applied.amounts[:] = self.rows.amounts
            self._pnl, self._wear = _built(held, self.rollup.tree.summed(), self.rows)
        else:
            self._apply(pending, self.rows.amounts[pending])
        self._pending[:], self._trades = False, None
        return Vectors(self._pnl, books)

    def of_book(self, node: int) -> Floats:
        pnl, (row,) = self.of(np.array([node]))
        return np.array(pnl[row])

    def order(self, books: Ints) -> VectorJob | None:
        """None if `of` is quick, or if the table has lately changed and so is likely to again."""
        seen, wanted = self._rewrites, self.rollup.sizes(books).sum()
        moved = self._holdings(np.flatnonzero(self._pending))
        if min(moved / 2, wanted) < QUICK or self._steady_moves < _STEADY_MOVES:
            return None
        held, rows = self.rollup.by_book, self.rows._replace(amounts=self.rows.amounts.copy())
        if wanted < self._rebuild_cost:
            own, places = held[books], np.arange(len(books))
            return VectorJob(
                lambda: Vectors(kernels.active.vectors(own, places, rows), places),
                lambda: seen == self._rewrites,
            )
        held = csr_array((held.data.copy(), held.indices, held.indptr), held.shape)
        built: list[Floats] = []
        summed, self._trades = self.rollup.tree.summed(), []
        trades = self._trades

        def make() -> Vectors:
            built.extend(_built(held, summed, rows))
            return Vectors(built[0], books)

        def close() -> bool:
            if trades is self._trades:
                self._trades = None
                if seen == self._rewrites:
                    self._start_from(built[0], built[1], rows, trades)
            return seen == self._rewrites

        return VectorJob(make, close)

    def as_they_stand(self, books: Ints) -> Vectors:
        return Vectors(self._pnl, books)

    def slack(self, books: Ints, norms: Floats) -> Floats:
        """The most by which those are out, in any norm that is given for each row of the table."""
        if not self._pending.any():
            return np.zeros(len(books))
        left_out = np.abs(self.rows.amounts - self._applied.amounts) * norms[self.rows.legs]
        return self.rollup.sums(books, left_out.sum(axis=1), gross=True)

    @property
    def _rebuild_cost(self) -> float:
        return float(_REBUILD_SHARE * self.rollup.quantities.nnz)

    def _holdings(self, numbers: Ints) -> int:
        starts = self.rollup.quantities.indptr
        return int((starts[numbers + 1] - starts[numbers]).sum())

    def _start_from(
        self, pnl: Floats, wear: Floats, rows: Rows, trades: list[tuple[csc_array, Ints]]
    ) -> None:
        self._pnl, self._wear, self._applied = pnl, wear, rows
        self._pending = (rows.amounts != self.rows.amounts).any(axis=1)
        self._grow()
        if trades:  # a repair reads the holdings after them all
            self._repair(np.unique(np.concatenate([self._add_trade(*one) for one in trades])))

    def _apply(self, numbers: Ints, amounts: Floats) -> None:
        table, legs, applied = self._applied
        change = Rows(table, legs[numbers], amounts - applied[numbers])
        applied[numbers], held = amounts, self.rollup.quantities
        self._repair(kernels.active.add(self._pnl, self._wear, held, numbers, change))

    def _add_trade(self, change: csc_array, numbers: Ints) -> Ints:
        table, legs, applied = self._applied
        rows = Rows(table, legs[numbers], applied[numbers])
        return kernels.active.add(self._pnl, self._wear, change, np.arange(len(numbers)), rows)

    def _repair(self, changed: Ints) -> None:
        if len(worn := _worn(self._pnl, self._wear, changed)):
            kernels.active.build(self._pnl, self.rollup.by_book, worn, self._applied)

    def _grow(self) -> None:
        if added := len(self.rollup.tree) - len(self._wear):
            self._pnl = np.pad(self._pnl, ((0, added), (0, 0)))
            self._wear = np.pad(self._wear, (0, added))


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
        self._asked: defaultdict[PnlVectors, list[Ints]] = defaultdict(list)
        self._placed: dict[PnlVectors, tuple[Ints, VectorJob]] = {}
        self._made: dict[PnlVectors, tuple[Ints, Vectors]] = {}

    def ask(self, source: PnlVectors, books: Ints) -> Callable[[], Vectors]:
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

    def close(self) -> bool:
        """Call this once the vectors have been read. False if they are not to be used."""
        sound = [order.close() for _, order in self._placed.values()]
        return all(sound)

    def _read(self, source: PnlVectors, books: Ints) -> Vectors:
        if source not in self._made:
            return source.of(books)
        made, (pnl, rows) = self._made[source]
        return Vectors(pnl, rows[np.searchsorted(made, books)])


def _union(parts: list[Ints]) -> Ints:
    return np.flatnonzero(np.bincount(np.concatenate(parts)))
