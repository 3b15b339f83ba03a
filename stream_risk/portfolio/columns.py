"""A sparse matrix of books by instruments, in which whole columns are replaced."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.portfolio.holding import FLAT

_BOOK_BITS = 32
_BOOK_MASK = (1 << _BOOK_BITS) - 1


Entries = tuple[Ints, Floats]
"""Sorted keys, and a column of values for each."""


def summed(books: Ints, instruments: Ints, values: Floats) -> Entries:
    """Add up the entries of each book and instrument, and drop those that come to nothing."""
    keys, slot = np.unique(instruments << _BOOK_BITS | books, return_inverse=True)
    totals = np.array([np.bincount(slot, row, len(keys)) for row in values], dtype=float)
    sizes = np.array([np.bincount(slot, np.abs(row), len(keys)) for row in values])
    totals[np.abs(totals) <= FLAT * sizes] = 0.0
    kept = totals.any(axis=0)
    return keys[kept], totals[:, kept]


def ranges(starts: Ints, ends: Ints) -> Ints:
    """The integers from each start up to its end, one range after another."""
    counts = ends - starts
    return np.asarray(np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum()))


class Columns:
    """Each entry has `width` values. Entries are sorted by instrument, then by book."""

    def __init__(self, width: int) -> None:
        self._keys: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((width, 0))
        self._views: list[csc_array] = []
        self._rows: list[csr_array] = []
        self._places: Ints = np.zeros(0, np.int64)
        """Where each entry is in the views by book."""

    def __len__(self) -> int:
        return len(self._keys)

    def replace(self, columns: Ints, keys: Ints, totals: Floats) -> None:
        """Set the sorted `columns` to the `summed` entries."""
        bounds = (
            np.searchsorted(self._keys, edge << _BOOK_BITS) for edge in (columns, columns + 1)
        )
        old = ranges(*bounds)
        if np.array_equal(self._keys[old], keys):
            for row, view in enumerate(self._views):  # SciPy may have copied the values
                view.data[old] = totals[row]
            for row, by_book in enumerate(self._rows):
                by_book.data[self._places[old]] = totals[row]
            self._values[:, old] = totals
            return
        remaining = np.delete(self._keys, old)
        places = np.searchsorted(remaining, keys)
        self._keys = np.insert(remaining, places, keys)
        self._values = np.ascontiguousarray(
            np.insert(np.delete(self._values, old, axis=1), places, totals, axis=1)
        )
        self._views, self._rows = [], []

    def matrix(self, shape: tuple[int, int], value: int = 0) -> csc_array:
        """A view of one of the values, valid until the next `replace`."""
        if not self._views or self._views[0].shape != shape:
            starts = np.searchsorted(self._keys, np.arange(shape[1] + 1) << _BOOK_BITS)
            places = (self._keys & _BOOK_MASK).astype(np.int32), starts.astype(np.int32)
            self._views = [csc_array((row, *places), shape=shape) for row in self._values]
        return self._views[value]

    def by_book(self, shape: tuple[int, int], value: int = 0) -> csr_array:
        """The same matrix, stored a book at a time."""
        if not self._rows or self._rows[0].shape != shape:
            matrix, count = self.matrix(shape), np.arange(len(self), dtype=np.int32)
            order = csc_array((count, matrix.indices, matrix.indptr), shape=shape).tocsr()
            self._places = np.empty(len(self), np.int64)
            self._places[order.data] = count
            places = order.indices, order.indptr
            self._rows = [
                csr_array((row[order.data], *places), shape=shape) for row in self._values
            ]
        return self._rows[value]
