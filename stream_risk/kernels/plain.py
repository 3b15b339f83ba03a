"""The inner loops of a pass, in plain NumPy. `compiled` has each one for numba too.

Holdings are a sparse matrix of books by instruments, with sorted indices. An instrument's row of
P&L is a combination of rows of a table: `Σ_f amounts[i, f] · table[legs[i, f]]`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.special import ndtr

from stream_risk.kernels.arrays import Flags, Floats, Ints


class Rows(NamedTuple):
    """The rows of some instruments."""

    table: Floats
    legs: Ints
    amounts: Floats

    def of(self, numbers: Ints) -> "Rows":
        return Rows(self.table, self.legs[numbers], self.amounts[numbers])

    def copy(self) -> "Rows":
        """The table is shared."""
        return Rows(self.table, self.legs.copy(), self.amounts.copy())

    def renewed(self, table: Floats, legs: Ints, numbers: Ints) -> "Rows":
        """A copy on `table`, in which `numbers`, and any more instruments, have none of `legs`."""
        found, kept = Rows(table, legs.copy(), np.zeros(legs.shape)), slice(len(self.legs))
        found.legs[kept], found.amounts[kept] = self.legs, self.amounts
        found.legs[numbers], found.amounts[numbers] = legs[numbers], 0.0
        return found

    def mix(self) -> csr_array:
        used = self.amounts != 0
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        shape = len(self.legs), len(self.table)
        return csr_array((self.amounts[used], self.legs[used], starts), shape=shape)


class Kernels:
    def build(self, pnl: Floats, held: csr_array, books: Ints, rows: Rows) -> None:
        """Set the vectors of `books` from the rows of all instruments."""
        if 8 * len(books) < len(pnl):
            pnl[books] = self.vectors(held, books, rows)
        else:
            pnl[books] = held[books] @ (rows.mix() @ rows.table)

    def vectors(self, held: csr_array, books: Ints, rows: Rows) -> Floats:
        """The same as a new array, for a few books."""
        return np.asarray((held[books] @ rows.mix()) @ rows.table)

    def add(self, pnl: Floats, wear: Floats, held: csc_array, columns: Ints, rows: Rows) -> Ints:
        """Add a row for each of `columns` to its holders, and return those.

        `wear` grows by the norm of each term that is added to a book.
        """
        part, mix = held[:, columns], rows.mix()
        books, places = np.unique(part.indices, return_inverse=True)
        part = csc_array((part.data, places, part.indptr), shape=(len(books), len(columns)))
        pnl[books] += part @ (mix @ rows.table)
        used = np.unique(mix.indices)
        wear[books] += abs(part) @ (abs(mix[:, used]) @ self.norms(rows.table, used))
        return books.astype(np.int64)

    def norms(self, pnl: Floats, books: Ints) -> Floats:
        chosen = pnl[books]
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", chosen, chosen)))

    def weighted_squares(self, pnl: Floats, books: Ints, weights: Floats) -> Floats:
        """`Σᵢ λᵢ pnlᵢ²`: a row for each row of `weights`, and a column per book."""
        return weights @ np.square(pnl[books]).T

    def on_days(
        self, pnl: Floats, books: Ints, chosen: Ints, lags: Ints, joined: Flags, centred: bool
    ) -> Floats:
        """Each book's vector at its `chosen` row of `lags`, with `joined` days merged.

        Each of `k` merged days has `m + Σ (pnl - m) / √k`, where `m` is the book's mean if it is
        `centred`, and otherwise 0. A lag of -1 gives 0.
        """
        if alike := bool((chosen == chosen[:1]).all()):
            lags, joined = lags[chosen[:1]], joined[chosen[:1]]
            found = pnl[books].take(lags.ravel(), axis=1) if len(books) else np.zeros(lags.shape)
        else:
            lags, joined = lags[chosen], joined[chosen]
            found = pnl[books[:, None], lags]
        used, starts = lags >= 0, ~joined
        if not used.all():
            found *= used
        starts[:, :1] = True
        merged = np.flatnonzero(~(starts & np.roll(starts, -1, axis=1)) & used)
        if len(merged):
            mean = found.sum(axis=1) / np.maximum(used.sum(axis=1), 1) * centred
            # Books that are alike have their runs in the same columns. Otherwise all make one row.
            rows = found if alike else found.reshape(1, -1)
            mean = mean[:, None] if alike else mean[merged // lags.shape[1]]
            firsts = np.flatnonzero(starts.ravel()[merged])
            lengths = np.diff(firsts, append=len(merged))
            sums = np.add.reduceat(rows[:, merged] - mean, firsts, axis=1) / np.sqrt(lengths)
            rows[:, merged] = np.repeat(sums, lengths, axis=1) + mean
        return found

    def worst(self, pnl: Floats, books: Ints, count: int) -> Floats:
        """The lowest `count` entries of each book's vector, lowest first."""
        return np.sort(np.partition(pnl[books], count - 1, axis=1)[:, :count], axis=1)

    def sums(self, held: csr_array, books: Ints, unit: Floats, gross: bool = False) -> Floats:
        """Each book's `Σ quantity · unit`, or with `gross` the sum of the terms' sizes."""
        return np.asarray((abs(held) @ np.abs(unit) if gross else held @ unit)[books])

    def maxima(self, held: csr_array, books: Ints, unit: Floats) -> Floats:
        """The greatest `unit` among each book's holdings; -inf if it has none."""
        found, filled = np.full(held.shape[0], -np.inf), np.diff(held.indptr) > 0
        found[filled] = np.maximum.reduceat(unit[held.indices], held.indptr[:-1][filled])
        return found[books]

    def holders(self, held: csr_array, chosen: Flags) -> Flags:
        """The books that hold any of the `chosen` instruments."""
        return self.maxima(held, np.arange(held.shape[0]), chosen.astype(float)) > 0

    def netted(
        self, held: csr_array, groups: Ints, table: Floats, sizes: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Sum `quantity · table[instrument]` over each run of equal `groups` in each book.

        Returns:
            For each run: its book, its group, and a row with the least and the greatest
            column of its sum and with `Σ |quantity| · sizes`.
        """
        places = np.repeat(np.arange(held.shape[0]), np.diff(held.indptr))
        runs = groups[held.indices]
        starts = np.flatnonzero(np.diff(places, prepend=-1) | np.diff(runs, prepend=-1))
        layout = held.data, held.indices, np.append(starts, held.nnz)
        netting = csr_array(layout, shape=(len(starts), len(table)))
        sums = netting @ table
        found = np.column_stack([sums.min(axis=1), sums.max(axis=1), abs(netting) @ sizes])
        return places[starts], runs[starts], found

    def normal_cdf(self, x: Floats) -> Floats:
        """Most of the cost of repricing options."""
        return np.asarray(ndtr(x))

    def keep(
        self, rings: Floats, places: Ints, numbers: Ints, times: Floats, prices: Floats
    ) -> Flags:
        """Put ticks in turn into their symbols' rings, and say which were kept."""
        kept, ticks = [False] * len(numbers), (numbers.tolist(), times.tolist(), prices.tolist())
        keep_ticks(rings.ravel().data, places.data, rings.shape[1], *ticks, kept)
        return np.array(kept)


def keep_ticks(
    rings: Any, places: Any, depth: int, numbers: Any, times: Any, prices: Any, kept: Any
) -> None:
    """The loop of `keep`, on flat sequences. `compiled` compiles this same function."""
    for tick in range(len(numbers)):
        number, time, price = numbers[tick], times[tick], prices[tick]
        place = places[number]
        last = 2 * (number * depth + (place or depth) - 1)
        if time > rings[last] or (time == rings[last] and price != rings[last + 1]):
            free = 2 * (number * depth + place)
            rings[free], rings[free + 1] = time, price
            places[number], kept[tick] = place + 1 if place + 1 < depth else 0, True
