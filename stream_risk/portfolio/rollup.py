"""Each node's net holdings: its own and its descendants', adjusted for splits."""

from collections.abc import Callable
from itertools import chain

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_DAY, REPLAY_DAYS
from stream_risk.market.market import Market
from stream_risk.portfolio.booking import GIVEN, pair_of
from stream_risk.portfolio.columns import Columns, Entries, ranges, summed
from stream_risk.portfolio.holding import Fill, SplitFactor
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.tree import BookTree
from stream_risk.pricing.pricer import Pricer, Valuation
from stream_risk.schema.paths import is_within

# Instruments are summed this many at a time, which bounds the temporary lists.
_BLOCK = 256

_Entry = tuple[tuple[int, ...], int, tuple[float, ...]]
"""A holding's lineage, its instrument, and its values."""


class Rollup:
    """A column is summed afresh from the ledger whenever it changes, so it cannot drift."""

    def __init__(
        self, market: Market, ledger: Ledger, owns: Callable[[str], bool], until: int | None = None
    ) -> None:
        """With `until`, it has the holdings at that day's close, and no trades."""
        self._market, self._ledger, self._until = market, ledger, until
        self.tree = BookTree(owns)
        self._quantities = Columns(1)
        self._trades = Columns(3)  # since the close: quantity, local cost, base-currency cost
        self._dated: set[int] = set()

    @classmethod
    def within(cls, top: str | None, market: Market, ledger: Ledger, pricer: Pricer) -> "Rollup":
        """The present holdings of a book and its descendants, or of all books."""
        rollup = cls(market, ledger, lambda name: top is None or is_within(name, top))
        for name in ledger.books:
            rollup.tree.lineage(name)
        rollup.update(np.array(sorted(ledger.holdings), np.int64), pricer)
        return rollup

    @property
    def quantities(self) -> csc_array:
        return self._quantities.matrix(self._shape)

    @property
    def dependencies(self) -> list[csc_array]:
        """Between them, these have an entry wherever a book holds or has today traded something."""
        return [self.quantities, self._trades.matrix(self._shape)]

    @property
    def by_book(self) -> csr_array:
        return self._quantities.by_book(self._shape)

    def problems(self, book: str) -> dict[str, list[str]]:
        """Why a book's holdings may be wrong, whatever they are."""
        return self._ledger.problems(book)

    def row(self, node: int) -> tuple[Ints, Floats]:
        """The instruments that a book holds, in order, and their quantities."""
        return _row(self.by_book, node)

    def sizes(self, books: Ints) -> Ints:
        """How many instruments each of these books holds."""
        starts = self.by_book.indptr
        return np.asarray(starts[books + 1] - starts[books])

    def touched(self, node: int) -> tuple[Ints, Floats]:
        """The same, with what it has traded today and no longer holds."""
        held, quantities = self.row(node)
        traded = _row(self._trades.by_book(self._shape), node)[0]
        numbers: Ints = np.union1d(held, traded).astype(np.int64)
        padded = np.zeros(len(numbers))
        padded[np.searchsorted(numbers, held)] = quantities
        return numbers, padded

    def holders(self, numbers: Ints) -> Flags:
        """The books that hold or have today traded any of these instruments."""
        holds = np.zeros(len(self.tree), np.bool_)
        for columns in (self._quantities, self._trades) if len(numbers) else ():
            matrix = columns.matrix(self._shape)
            if 32 * len(numbers) > matrix.shape[1] and matrix.nnz:
                moved, by_book = np.zeros(matrix.shape[1]), columns.by_book(self._shape)
                moved[numbers] = 1.0
                holds |= kernels.active.maxima(by_book, np.arange(len(holds)), moved) > 0
            elif matrix.nnz:
                entries = ranges(matrix.indptr[numbers], matrix.indptr[numbers + 1])
                holds[matrix.indices[entries]] = True
        return holds

    def sums(self, books: Ints, unit: Floats, gross: bool = False) -> Floats:
        return kernels.active.sums(self.by_book, books, unit, gross)

    def dependent_on_market(self) -> set[int]:
        """The instruments whose columns a close or a change of terms can alter."""
        return self._dated | set(self._market.universe.splits)

    def update(self, numbers: Ints, pricer: Pricer) -> None:
        """Recompute the columns of the sorted `numbers`."""
        blocks = np.array_split(numbers, len(numbers) // _BLOCK + 1)
        held, traded = zip(*(self._entries(block, pricer) for block in blocks), strict=True)
        for columns, parts in ((self._quantities, held), (self._trades, traded)):
            columns.replace(numbers, *map(np.hstack, zip(*parts, strict=True)))

    def _entries(self, numbers: Ints, pricer: Pricer) -> tuple[Entries, Entries]:
        held: list[_Entry] = []
        traded: list[_Entry] = []
        for number in numbers.tolist():
            factor = split_factor(self._market, number)
            if number in self._market.universe.splits:
                self._dated.add(number)  # stays, in case the splits are withdrawn
            close_day = int(pricer.close_day[number])
            for book, holding in self._ledger.holdings[number].items():
                lineage = self.tree.lineage(book)
                if lineage and self._until is not None:
                    held.append((lineage, number, (holding.at_close(self._until, factor),)))
                elif lineage:
                    quantity = holding.quantity(factor)
                    held.append((lineage, number, (quantity,)))
                    # What is still held is measured from its own last close, however old.
                    since = close_day if quantity else self._market.history.day
                    for fill in holding.trades() if holding.fills else ():
                        self._dated.add(number)
                        if fill.day > since:
                            if number in self._market.ex_dates.recent:
                                fill = _less_dividends(fill, factor, self._market, number)
                            terms = _terms(self._rolled(fill, number), factor, pricer, number)
                            traded.append((lineage, number, terms))
        return summed(*_spread(held, 1)), summed(*_spread(traded, 3))

    def _rolled(self, fill: Fill, number: int) -> Fill:
        """Trades in a continuous future from before its roll, at the new contract's prices."""
        if number not in self._market.futures.steps:
            return fill
        gap = self._market.futures.gap(number, abs(fill.date), self._market.today_of(number))
        return fill._replace(cost=fill.cost + gap * fill.quantity)

    def day_pnl(self, books: Ints, unit: Valuation) -> Floats:
        """P&L as if held since the close, corrected to the trade price for what was traded."""
        pnl = self.sums(books, unit.day_pnl)
        for matrix, worth in self._dealing(unit):
            pnl += kernels.active.sums(matrix, books, worth)
        return pnl

    def day_pnl_parts(self, node: int, unit: Valuation) -> Floats:
        """One book's day P&L in each instrument."""
        parts = np.zeros(len(unit.value))
        for matrix, worth in [(self.by_book, unit.day_pnl), *self._dealing(unit)]:
            numbers, amounts = _row(matrix, node)
            parts[numbers] += amounts * worth[numbers]
        return parts

    def _dealing(self, unit: Valuation) -> list[tuple[csr_array, Floats]]:
        if not len(self._trades):
            return []
        worths = unit.opening, -unit.local_cost, -unit.base_cost
        return [(self._trades.by_book(self._shape, n), worth) for n, worth in enumerate(worths)]

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.tree), len(self._market.marks.price)


def split_factor(market: Market, number: int) -> SplitFactor:
    """A guessed date that is long after the newest close gives way to that close's."""
    universe, close_day = market.universe, market.history.day
    if number not in universe.splits:
        return lambda date: 1.0
    horizon = np.inf if close_day == NO_DAY else close_day + REPLAY_DAYS
    return lambda date: universe.split_factor(number, close_day if -date > horizon else abs(date))


def _row(matrix: csr_array, node: int) -> tuple[Ints, Floats]:
    own = slice(matrix.indptr[node], matrix.indptr[node + 1])
    return matrix.indices[own].astype(np.int64), matrix.data[own]


def _less_dividends(fill: Fill, factor: SplitFactor, market: Market, number: int) -> Fill:
    """Shares bought before an ex-date, as on the evening before it, come with their dividend."""
    paid = fill.quantity * factor(fill.date) * market.ex_dates.paid_since(number, abs(fill.date))
    rate = fill.base_cost / fill.cost if fill.cost else 0.0
    return fill._replace(cost=fill.cost - paid, base_cost=fill.base_cost - paid * rate)


def _terms(
    fill: Fill, factor: SplitFactor, pricer: Pricer, number: int
) -> tuple[float, float, float]:
    quantity, pair = fill.quantity * factor(fill.date), pair_of(pricer, number)
    if pair and fill.pair in (pair, GIVEN) and not pricer.margined[number]:
        return quantity, 0.0, fill.base_cost
    return quantity, fill.cost, 0.0


def _spread(entries: list[_Entry], width: int) -> tuple[Ints, Ints, Floats]:
    """One entry for each node of each lineage."""
    depths = np.array([len(entry[0]) for entry in entries], dtype=np.int64)
    nodes = np.fromiter(chain.from_iterable(entry[0] for entry in entries), np.int64)
    instruments = np.array([entry[1] for entry in entries], dtype=np.int64)
    values = np.array([entry[2] for entry in entries], dtype=float).reshape(-1, width)
    return nodes, np.repeat(instruments, depths), np.repeat(values, depths, axis=0).T
