"""Sparse matrices of books by instruments: their own holdings, and their sums up the tree."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.portfolio.holding import FLAT

_BOOK_BITS = 32
_BOOK_MASK = (1 << _BOOK_BITS) - 1


Entries = tuple[Ints, Floats]
"""Sorted keys, and a column of values for each."""


def summed(books: Ints, instruments: Ints, values: Floats) -> Entries:
    """Add up the entries of each book and instrument, and drop those that come to nothing."""
    order = np.argsort(keys := instruments << _BOOK_BITS | books)
    keys, values = keys[order], values.take(order, axis=1)
    first = np.ones(len(keys), np.bool_)
    first[1:] = keys[1:] != keys[:-1]
    totals, sizes = (np.add.reduceat(v, first.nonzero()[0], axis=1) for v in (values, abs(values)))
    totals[np.abs(totals) <= FLAT * sizes] = 0.0
    kept = totals.any(axis=0)
    return keys[first][kept], totals[:, kept]


def difference(after: Entries, before: Entries, columns: Ints, books: int) -> csc_array:
    """The change in the first value, with a column for each of the sorted `columns`."""
    keys, change = after[0], after[1][0]
    if np.array_equal(keys, before[0]):
        change = change - before[1][0]
    else:
        keys, slot = np.unique(np.concatenate([keys, before[0]]), return_inverse=True)
        change = np.bincount(slot, np.concatenate([change, -before[1][0]]), len(keys))
    keys, change = keys[change != 0], change[change != 0].astype(float)
    starts = np.append(np.searchsorted(keys, columns << _BOOK_BITS), len(keys))
    places = (keys & _BOOK_MASK).astype(np.int32), starts.astype(np.int32)
    return csc_array((change, *places), shape=(books, len(columns)))


def ranges(starts: Ints, ends: Ints) -> Ints:
    """The integers from each start up to its end, one range after another."""
    counts = ends - starts
    return np.asarray(np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum()))


class Cells:
    """What each book itself has of each instrument, as `width` values."""

    def __init__(self, width: int) -> None:
        self._keys: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((width, 0))

    def clear(self, columns: Ints) -> None:
        """Drop all entries of the sorted `columns`."""
        if len(old := _within(self._keys, columns)):
            self._keys, self._values = np.delete(self._keys, old), np.delete(self._values, old, 1)

    def put(self, books: Ints, instruments: Ints, values: Floats) -> None:
        """Set some entries, each given once."""
        order = np.argsort(keys := instruments << _BOOK_BITS | books)
        keys, values = keys[order], values[:, order]
        places = np.searchsorted(self._keys, keys)
        known = places < len(self._keys)
        known[known] = self._keys[places[known]] == keys[known]
        self._values[:, places[known]] = values[:, known]
        if (new := ~known & values.any(axis=0)).any():
            self._keys = np.insert(self._keys, places[new], keys[new])
            self._values = np.insert(self._values, places[new], values[:, new], axis=1)

    def rolled_up(self, columns: Ints, nodes: Ints, starts: Ints) -> Entries:
        """Sum the sorted `columns` by node. Book b counts in `nodes[starts[b] : starts[b + 1]]`."""
        own = _within(self._keys, columns)
        books, instruments = self._keys[own] & _BOOK_MASK, self._keys[own] >> _BOOK_BITS
        first, last = starts[books], starts[books + 1]
        values = np.repeat(self._values[:, own], last - first, axis=1)
        return summed(nodes[ranges(first, last)], np.repeat(instruments, last - first), values)


def _within(keys: Ints, columns: Ints) -> Ints:
    """The places of the entries of the sorted `columns`."""
    return ranges(*(np.searchsorted(keys, edge << _BOOK_BITS) for edge in (columns, columns + 1)))


class Columns:
    """Each entry has `width` values. Entries are sorted by instrument, then by book."""

    def __init__(self, width: int) -> None:
        self._keys: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((width, 0))
        self._views: list[csc_array] = []
        self._rows: list[csr_array] = []
        self._places: NDArray[np.int32] = np.zeros(0, np.int32)
        """Where each entry is in the views by book."""
        self._shared = False

    def __len__(self) -> int:
        return len(self._keys)

    def replace(self, columns: Ints, keys: Ints, totals: Floats) -> Entries:
        """Set the sorted `columns` to the `summed` entries, and return those that they had."""
        old = _within(self._keys, columns)
        before = self._keys[old], self._values[:, old]
        if np.array_equal(before[0], keys):
            for row, view in enumerate(self._views):  # SciPy may have copied the values
                view.data[old] = totals[row]
            if self._shared:
                self._rows, self._shared = list(map(_with_own_values, self._rows)), False
            for row, by_book in enumerate(self._rows):
                by_book.data[self._places[old]] = totals[row]
            self._values[:, old] = totals
            return before
        remaining = np.delete(self._keys, old)
        places = np.searchsorted(remaining, keys)
        self._keys = np.insert(remaining, places, keys)
        self._values = np.ascontiguousarray(
            np.insert(np.delete(self._values, old, axis=1), places, totals, axis=1)
        )
        self._views, self._rows = [], []
        return before

    def matrix(self, shape: tuple[int, int], value: int = 0) -> csc_array:
        """A view of one of the values, valid until the next `replace`."""
        if not self._views or self._views[0].shape != shape:
            starts = np.searchsorted(self._keys, np.arange(shape[1] + 1) << _BOOK_BITS)
            places = (self._keys & _BOOK_MASK).astype(np.int32), starts.astype(np.int32)
            self._views = [csc_array((row, *places), shape=shape) for row in self._values]
        return self._views[value]

    def by_book(self, shape: tuple[int, int], value: int = 0) -> csr_array:
        """The same matrix, stored a book at a time."""
        if self._rows and (rows := self._rows[0]).shape != shape:
            places = rows.indices, np.pad(rows.indptr, (0, shape[0] - rows.shape[0]), "edge")
            self._rows = [csr_array((own.data, *places), shape=shape) for own in self._rows]
        if not self._rows:
            matrix, count = self.matrix(shape), np.arange(len(self), dtype=np.int32)
            order = csc_array((count, matrix.indices, matrix.indptr), shape=shape).tocsr()
            self._places = np.empty(len(self), np.int32)
            self._places[order.data] = count
            places = order.indices, order.indptr
            self._rows = [
                csr_array((row[order.data], *places), shape=shape) for row in self._values
            ]
        return self._rows[value]

    def frozen(self, shape: tuple[int, int]) -> csr_array:
        """The first value by book, which the next `replace` will copy rather than change."""
        self._shared = True
        return self.by_book(shape)


def _with_own_values(matrix: csr_array) -> csr_array:
    own = copy(matrix)
    own.data = matrix.data.copy()
    return own
