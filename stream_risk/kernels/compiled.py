"""The kernels as numba loops. Importing this compiles them, or loads them from numba's cache."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels import compiled_normal, compiled_vectors
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.kernels.jit import MATRIX, NUMBERS, SPARSE, VECTOR, kernel
from stream_risk.kernels.plain import Kernels, Rows, keep_ticks

# Beyond this many, keeping the worst entries in order costs more than a partition.
_FEW = 32
# Books from which laying out all rows in strips pays.
_MANY_BOOKS = 128


class Compiled(Kernels):
    def build(self, pnl: Floats, held: csr_array, books: Ints, rows: Rows) -> None:
        if len(books) < _MANY_BOOKS:
            pnl[books] = self.vectors(held, books, rows)
        else:
            compiled_vectors.many(pnl, *_sparse(held), _dense(books), *map(_dense, rows))

    def vectors(self, held: csr_array, books: Ints, rows: Rows) -> Floats:
        return np.asarray(compiled_vectors.few(*_sparse(held), _dense(books), *map(_dense, rows)))

    def add(self, pnl: Floats, wear: Floats, held: csc_array, columns: Ints, rows: Rows) -> Ints:
        arrays = *_sparse(held), _dense(columns), *map(_dense, rows)
        return np.flatnonzero(compiled_vectors.add(pnl, wear, *arrays))

    def norms(self, pnl: Floats, books: Ints) -> Floats:
        return np.sqrt(self.weighted_squares(pnl, books, np.ones((1, pnl.shape[1])))).ravel()

    def weighted_squares(self, pnl: Floats, books: Ints, weights: Floats) -> Floats:
        return np.asarray(_weighted_squares(_dense(pnl), _dense(books), _dense(weights)))

    def on_days(
        self, pnl: Floats, books: Ints, chosen: Ints, lags: Ints, joined: Flags, centred: bool
    ) -> Floats:
        return np.asarray(_on_days(*map(_dense, (pnl, books, chosen, lags, joined)), centred))

    def worst(self, pnl: Floats, books: Ints, count: int) -> Floats:
        if count > _FEW:
            return super().worst(pnl, books, count)
        return np.asarray(_worst(_dense(pnl), _dense(books), count))

    def sums(self, held: csr_array, books: Ints, unit: Floats, gross: bool = False) -> Floats:
        return np.asarray(_sums(*_sparse(held), _dense(books), _dense(unit), gross))

    def maxima(self, held: csr_array, books: Ints, unit: Floats) -> Floats:
        return np.asarray(_maxima(*_sparse(held), _dense(books), _dense(unit)))

    def holders(self, held: csr_array, chosen: Flags) -> Flags:
        return np.asarray(_holders(*_sparse(held), chosen))

    def netted(
        self, held: csr_array, groups: Ints, table: Floats, sizes: Floats
    ) -> tuple[Ints, Ints, Floats]:
        places, runs, found = _netted(*_sparse(held), *map(_dense, (groups, table, sizes)))
        return places, runs, found

    def normal_cdf(self, x: Floats) -> Floats:
        return compiled_normal.normal_cdf(x)

    def keep(
        self, rings: Floats, places: Ints, numbers: Ints, times: Floats, prices: Floats
    ) -> Flags:
        kept = np.zeros(len(numbers), np.bool_)
        _keep(rings.ravel(), places, rings.shape[1], *map(_dense, (numbers, times, prices)), kept)
        return kept


_dense = np.ascontiguousarray


def _sparse(matrix: csc_array | csr_array) -> tuple[Any, Any, Floats]:
    return _dense(matrix.indptr, np.int32), _dense(matrix.indices, np.int32), _dense(matrix.data)


_keep = kernel(f"{VECTOR}, {NUMBERS}, i8, {NUMBERS}, {VECTOR}, {VECTOR}, b1[::1]")(keep_ticks)


@kernel(f"{MATRIX}, {NUMBERS}, {MATRIX}")
def _weighted_squares(pnl: Any, books: Any, weights: Any) -> Any:
    found = np.empty((len(weights), len(books)))
    for place, book in enumerate(books):
        vector = pnl[book]
        for model in range(len(weights)):
            own, total = weights[model], 0.0
            for day in range(len(vector)):
                total += own[day] * vector[day] * vector[day]
            found[model, place] = total
    return found


@kernel(f"{MATRIX}, {NUMBERS}, {NUMBERS}, i8[:, ::1], b1[:, ::1], b1")
def _on_days(pnl: Any, books: Any, chosen: Any, lags: Any, joined: Any, centred: bool) -> Any:
    width = lags.shape[1]
    found = np.empty((len(books), width))
    for place, book in enumerate(books):
        vector, out, own, waits = (
            pnl[book],
            found[place],
            lags[chosen[place]],
            joined[chosen[place]],
        )
        total, days = 0.0, 0
        for day in range(width):
            out[day] = vector[np.uint64(own[day])] if own[day] >= 0 else 0.0
            total, days = total + out[day], days + (own[day] >= 0)
        mean, start = total / max(days, 1) if centred else 0.0, 0
        for end in range(1, width + 1):
            if end == width or not waits[end]:
                if end - start > 1 and own[start] >= 0:
                    run = out[start:end]
                    run[:] = mean + (run.sum() - mean * len(run)) / np.sqrt(len(run))
                start = end
    return found


@kernel(f"{MATRIX}, {NUMBERS}, i8")
def _worst(pnl: Any, books: Any, count: int) -> Any:
    """It sorts only the few entries under the `count`-th lowest of the minima of some lanes."""
    found, width = np.full((len(books), count), np.inf), pnl.shape[1]
    lanes, under = np.empty(_FEW), np.empty(width + 1)
    for place, book in enumerate(books):
        vector, kept = pnl[book], found[place]
        lanes[:] = np.inf
        for first in range(0, width - _FEW + 1, _FEW):
            part = vector[first : first + _FEW]
            for lane in range(len(part)):
                lanes[lane] = part[lane] if part[lane] < lanes[lane] else lanes[lane]
        bound = np.inf
        for lane in range(_FEW):
            rank = 0
            for other in range(_FEW):
                rank += lanes[other] <= lanes[lane]
            bound = min(bound, lanes[lane] if rank >= count else np.inf)
        candidates = np.uint64(0)
        for day in range(width):
            under[candidates] = vector[day]
            candidates += np.uint64(vector[day] <= bound)
        for entry in under[:candidates]:
            for rank in range(count):
                kept[rank], entry = min(kept[rank], entry), max(kept[rank], entry)
    return found


@kernel(f"{SPARSE}, {NUMBERS}, {VECTOR}, b1")
def _sums(starts: Any, held: Any, sizes: Any, books: Any, unit: Any, gross: bool) -> Any:
    found = np.empty(len(books))
    for place, book in enumerate(books):
        total = 0.0
        for entry in range(np.uint32(starts[book]), np.uint32(starts[book + 1])):
            term = sizes[entry] * unit[np.uint32(held[entry])]
            total += abs(term) if gross else term
        found[place] = total
    return found


@kernel(f"{SPARSE}, {NUMBERS}, {VECTOR}")
def _maxima(starts: Any, held: Any, _: Any, books: Any, unit: Any) -> Any:
    found = np.empty(len(books))
    for place, book in enumerate(books):
        most = -np.inf
        for entry in range(np.uint32(starts[book]), np.uint32(starts[book + 1])):
            most = max(most, unit[np.uint32(held[entry])])
        found[place] = most
    return found


@kernel(f"{SPARSE}, b1[::1]")
def _holders(starts: Any, held: Any, _: Any, chosen: Any) -> Any:
    found = np.zeros(len(starts) - 1, np.bool_)
    for book in range(len(found)):
        for entry in range(np.uint32(starts[book]), np.uint32(starts[book + 1])):
            if chosen[np.uint32(held[entry])]:
                found[book] = True
                break
    return found


@kernel(f"{SPARSE}, {NUMBERS}, {MATRIX}, {VECTOR}")
def _netted(starts: Any, held: Any, quantities: Any, groups: Any, table: Any, sizes: Any) -> Any:
    most = len(held)
    places, runs, found = np.empty(most, np.int64), np.empty(most, np.int64), np.empty((most, 3))
    sums, size, count = np.zeros(table.shape[1]), 0.0, 0
    for book in range(len(starts) - 1):
        for entry in range(starts[book], starts[book + 1]):
            number, quantity = held[entry], quantities[entry]
            size += abs(quantity) * sizes[number]
            least, greatest = np.inf, -np.inf
            ends = entry + 1 == starts[book + 1] or groups[held[entry + 1]] != groups[number]
            for column in range(len(sums)):
                total = sums[column] + quantity * table[number, column]
                least, greatest = min(least, total), max(greatest, total)
                sums[column] = 0.0 if ends else total
            if ends:
                places[count], runs[count] = book, groups[number]
                found[count, 0], found[count, 1], found[count, 2] = least, greatest, size
                size, count = 0.0, count + 1
    return places[:count], runs[:count], found[:count]
