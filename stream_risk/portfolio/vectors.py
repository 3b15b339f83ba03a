"""Each book's P&L on every day of the window, at today's exposures.

A change of exposure adds one scaled row to the books that hold it, which costs O(window) per
holder whatever the size of the universe. That work is put off until a vector is asked for. Until
then, `slack` bounds what has been left out, at O(1) per holding.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from stream_risk.models import kernels
from stream_risk.models.arrays import Floats, Ints
from stream_risk.models.kernels import Rows
from stream_risk.portfolio.rollup import Rollup

# Rounding error is about 1e-16 of the magnitudes that have passed through a vector. It is rebuilt
# when they reach this multiple of what is left in it: after many updates, or one that cancels.
_MAX_WEAR = 1e4
# When this share of all holdings has moved, starting afresh costs no more than updating.
_REBUILD_SHARE = 0.25


class Vectors(NamedTuple):
    """Those of some books are the `rows` of `pnl`, which has a column per lag."""

    pnl: Floats
    rows: Ints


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
        self._grow()

    def move(self, numbers: Ints, amounts: Floats) -> None:
        """Give some instruments new amounts of their legs."""
        self.rows.amounts[numbers], self._pending[numbers], self._aside = amounts, True, {}

    def take_out(self, numbers: Ints) -> None:
        """Call this before the table changes under these instruments, and `move` them after."""
        applied = self._applied.amounts
        if not len(numbers := numbers[applied[numbers].any(axis=1)]):
            return
        if self._holdings(numbers) > self._rebuild_cost:
            self._pnl[:], self._wear[:], applied[:], self._pending[:] = 0.0, 0.0, 0.0, True
        else:
            self._apply(numbers, np.zeros_like(applied[numbers]))

    def trade(self, change: csc_array, numbers: Ints) -> None:
        """Follow a change in the holdings, which has a column for each of `numbers`."""
        (table, legs, applied), self._aside = self._applied, {}
        self._grow()
        self._add(change, np.arange(len(numbers)), Rows(table, legs[numbers], applied[numbers]))

    def of(self, books: Ints) -> Vectors:
        """Either all books catch up, or these alone are made afresh: whichever is less work."""
        if not len(books) or not len(pending := np.flatnonzero(self._pending)):
            return Vectors(self._pnl, books)
        held, moved = self.rollup.by_book, self._holdings(pending)
        if (held.indptr[books + 1] - held.indptr[books]).sum() < min(moved, self._rebuild_cost):
            if new := [node for node in books.tolist() if node not in self._aside]:
                made = kernels.active.vectors(held, np.array(new), self.rows)
                self._aside.update(zip(new, made, strict=True))
            return Vectors(
                np.array([self._aside[n] for n in books.tolist()]), np.arange(len(books))
            )
        if moved > self._rebuild_cost:
            self._applied.amounts[:] = self.rows.amounts
            self._rebuild()
        else:
            self._apply(pending, self.rows.amounts[pending])
        self._pending[:], self._aside = False, {}
        return Vectors(self._pnl, books)

    def of_book(self, node: int) -> Floats:
        pnl, (row,) = self.of(np.array([node]))
        return np.array(pnl[row])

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

    def _apply(self, numbers: Ints, amounts: Floats) -> None:
        table, legs, applied = self._applied
        change = amounts - applied[numbers]
        applied[numbers] = amounts
        self._add(self.rollup.quantities, numbers, Rows(table, legs[numbers], change))

    def _add(self, quantities: csc_array, columns: Ints, rows: Rows) -> None:
        self._repair(kernels.active.add(self._pnl, self._wear, quantities, columns, rows))

    def _rebuild(self) -> None:
        """A book that only adds up its children takes their vectors, which saves its holdings."""
        summed, loops = self.rollup.tree.summed(), kernels.active
        built = np.ones(len(self._pnl), np.bool_)
        built[list(summed)] = False
        loops.build(self._pnl, self.rollup.by_book, np.flatnonzero(built), self._applied)
        self._wear[:] = 0.0
        for parent, children in summed.items():
            self._pnl[parent] = self._pnl[children].sum(axis=0)
            self._wear[parent] = (loops.norms(self._pnl, children) + self._wear[children]).sum()
        self._repair(np.flatnonzero(~built))

    def _repair(self, changed: Ints) -> None:
        sizes = kernels.active.norms(self._pnl, changed)
        self._wear[changed] += sizes
        if len(worn := changed[self._wear[changed] > _MAX_WEAR * sizes]):
            kernels.active.build(self._pnl, self.rollup.by_book, worn, self._applied)
            self._wear[worn] = 0.0

    def _grow(self) -> None:
        if added := len(self.rollup.tree) - len(self._wear):
            self._pnl = np.pad(self._pnl, ((0, added), (0, 0)))
            self._wear = np.pad(self._wear, (0, added))
