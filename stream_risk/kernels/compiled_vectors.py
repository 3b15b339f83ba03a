"""The compiled loops that make books' vectors. They are bound by the caches, not by arithmetic."""

from typing import Any

import numpy as np

from stream_risk.kernels.jit import (
    MATRIX,
    NUMBERS,
    ROWS,
    SPARSE,
    VECTOR,
    WIDTH,
    combine,
    kernel,
    prefetch,
)

# A strip of 2 to this power instruments takes 256 kB, and stays in a core's own cache.
_BLOCK_BITS = 10 if WIDTH == 32 else 9
# Each visit to a book costs about as much as a few of its holdings, so it should have this many.
_RUN = 6
_ROWS_AHEAD, _LINE = 512 // WIDTH, 8


@kernel("i8,")
def _aligned(count: int) -> Any:
    """Zeroed rows of `WIDTH` that start on a cache line."""
    space = np.zeros(count * WIDTH + _LINE)
    skip = -(space.ctypes.data // 8) % _LINE
    return space[skip : skip + count * WIDTH].reshape(count, WIDTH)


@kernel(f"{SPARSE}, {NUMBERS}, i8")
def _in_blocks(starts: Any, held: Any, sizes: Any, books: Any, count: int) -> Any:
    """The holdings of `books` by block of instruments, then by book; and the size of a block."""
    entries, bits = (starts[books + 1] - starts[books]).sum(), _BLOCK_BITS
    while count >> bits > entries // (_RUN * len(books)):
        bits += 1
    runs = np.zeros(((count >> bits) + 1) * len(books) + 1, np.int32)
    places, amounts, filled = np.empty(entries, np.int32), np.empty(entries), np.uint32(0)
    cursors = starts[books]
    for block in range((count >> bits) + 1):
        for place, book in enumerate(books):
            entry, end = np.uint32(cursors[place]), np.uint32(starts[book + 1])
            while entry < end and held[entry] >> bits == block:
                places[filled], amounts[filled] = held[entry] - (block << bits), sizes[entry]
                entry, filled = np.uint32(entry + 1), np.uint32(filled + 1)
            cursors[place], runs[block * len(books) + place + 1] = entry, filled
    return runs, places, amounts, 1 << bits


@kernel(f"{MATRIX}, {NUMBERS}, {SPARSE}, i8, {ROWS}, i8")
def _strip(
    pnl: Any,
    books: Any,
    runs: Any,
    places: Any,
    sizes: Any,
    block: int,
    table: Any,
    legs: Any,
    amounts: Any,
    first: int,
) -> None:
    """The `WIDTH` days from `first`."""
    count, width = len(legs), min(WIDTH, pnl.shape[1] - first)
    rows, totals = _aligned(min(block, count)), _aligned(len(books))
    for start in range(0, count, block):
        for number in range(start, min(start + block, count)):
            row, coming = rows[number - start], min(number + _ROWS_AHEAD, count - 1)
            row[:] = 0.0
            for leg in range(legs.shape[1]):
                for day in range(0, WIDTH + 1 if amounts[coming, leg] else 0, _LINE):
                    prefetch(table, legs[coming, leg] * table.shape[1] + first + day)
                amount, days = amounts[number, leg], table[legs[number, leg], first:]
                for day in range(width if amount else 0):
                    row[day] += amount * days[day]
        own = runs[start // block * len(books) :]
        for place in range(len(books)):
            combine(totals[place], rows, places, sizes, own[place], own[place + 1])
    for place, book in enumerate(books):
        days, total = pnl[book, first:], totals[place]
        for day in range(width):
            days[day] = total[day]


@kernel(f"{MATRIX}, {SPARSE}, {NUMBERS}, {ROWS}")
def many(
    pnl: Any, starts: Any, held: Any, sizes: Any, books: Any, table: Any, legs: Any, amounts: Any
) -> None:
    """Set the vectors of many books, a strip of days at a time."""
    runs, places, quantities, block = _in_blocks(starts, held, sizes, books, len(legs))
    for first in range(0, pnl.shape[1], WIDTH):
        _strip(pnl, books, runs, places, quantities, block, table, legs, amounts, first)


@kernel(f"{SPARSE}, {NUMBERS}, {ROWS}")
def few(starts: Any, held: Any, sizes: Any, books: Any, table: Any, legs: Any, amounts: Any) -> Any:
    """The vectors of a few books. Each row of the table is read once, for all that need it."""
    found = np.zeros((len(books), table.shape[1]))
    most = legs.shape[1] * (starts[books + 1] - starts[books]).sum()
    last, terms = np.full(len(table), -1), 0  # a linked list of terms for each row of the table
    earlier, owners, shares = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    for place, book in enumerate(books):
        for entry in range(starts[book], starts[book + 1]):
            for leg in range(legs.shape[1]):
                amount, source = amounts[held[entry], leg], legs[held[entry], leg]
                if amount != 0:
                    owners[terms], shares[terms] = place, amount * sizes[entry]
                    earlier[terms], last[source] = last[source], terms
                    terms += 1
    for source in np.flatnonzero(last >= 0):
        days = table[source]
        term = last[source]
        while term >= 0:
            vector, share = found[owners[term]], shares[term]
            for day in range(len(days)):
                vector[day] += share * days[day]
            term = earlier[term]
    return found


@kernel(f"{MATRIX}, {VECTOR}, {SPARSE}, {NUMBERS}, {ROWS}")
def add(
    pnl: Any,
    wear: Any,
    starts: Any,
    holders: Any,
    sizes: Any,
    columns: Any,
    table: Any,
    legs: Any,
    amounts: Any,
) -> Any:
    touched, row = np.zeros(len(pnl)), np.empty(pnl.shape[1])
    for place, column in enumerate(columns):
        row[:], norm = 0.0, 0.0
        for leg in range(legs.shape[1]):
            amount = amounts[place, leg]
            if amount != 0:
                days, squares = table[legs[place, leg]], 0.0
                for day in range(len(row)):
                    row[day] += amount * days[day]
                    squares += days[day] * days[day]
                norm += abs(amount) * np.sqrt(squares)
        for entry in range(starts[column], starts[column + 1]):
            book, size = holders[entry], sizes[entry]
            touched[book] = 1.0
            if norm:
                wear[book] += abs(size) * norm
                vector = pnl[book]
                for day in range(len(row)):
                    vector[day] += size * row[day]
    return touched
