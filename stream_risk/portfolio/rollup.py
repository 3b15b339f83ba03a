"""Each node's net holdings: its own and its descendants', adjusted for splits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace
from scipy.sparse import csc_array, csr_array

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_DAY, REPLAY_DAYS
from stream_risk.market.market import Market
from stream_risk.portfolio.booking import GIVEN, pair_of
from stream_risk.portfolio.columns import Cells, Columns, Entries, difference, ranges
from stream_risk.portfolio.holding import NOTHING, Fill, Holding, SplitFactor, net
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.tree import BookTree
from stream_risk.pricing.pricer import Pricer, Valuation
from stream_risk.schema.paths import is_within

# Instruments are summed this many at a time, which bounds the temporary lists.
_BLOCK = 256

Traded = Mapping[int, Iterable[str]]
"""The books whose holding of each instrument has changed."""


@dataclass
class _Found:
    """Entries for `Cells`, as they are gathered."""

    leaves: list[int] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)

    def arrays(self, width: int) -> tuple[Ints, Ints, Floats]:
        leaves, values = np.array(self.leaves, np.int64), np.array(self.values, float)
        owned = leaves >= 0
        numbers = np.array(self.numbers, np.int64)
        return leaves[owned], numbers[owned], values.reshape(-1, width)[owned].T


class Rollup:
    """A column that changes is summed afresh from the books' own holdings, so it cannot drift."""

    def __init__(
        self, market: Market, ledger: Ledger, owns: Callable[[str], bool], until: int | None = None
    ) -> None:
        """With `until`, it has the holdings at that day's close, and no trades."""
        self._market, self._ledger, self._until = market, ledger, until
        self.tree = BookTree(owns)
        self._quantities = Columns(1)
        self._trades = Columns(3)  # since the close: quantity, local cost, base-currency cost
        self._own = Cells(1), Cells(3)  # the same two, before any roll-up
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
    def dependencies(self) -> list[csr_array]:
        """Between them, these have an entry wherever a book holds or has today traded something."""
        return [self.by_book, self._trades.by_book(self._shape)]

    @property
    def by_book(self) -> csr_array:
        return self._quantities.by_book(self._shape)

    def frozen(self) -> csr_array:
        """The same as it is now, whatever is traded later."""
        return self._quantities.frozen(self._shape)

    def held_by(self, books: Ints) -> Flags:
        """The instruments that any of these books holds."""
        starts, found = self.by_book.indptr, np.zeros(self._shape[1], np.bool_)
        if 4 * len(books) > len(starts):  # looking would cost more than it could save
            return np.asarray(np.diff(self.quantities.indptr) > 0)
        found[self.by_book.indices[ranges(starts[books], starts[books + 1])]] = True
        return found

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
                chosen = np.zeros(matrix.shape[1], np.bool_)
                chosen[numbers] = True
                holds |= kernels.active.holders(columns.by_book(self._shape), chosen)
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
        """Recompute the columns of the sorted `numbers` from all their holdings."""
        self._update(numbers, pricer, None)

    def trade(self, numbers: Ints, pricer: Pricer, traded: Traded) -> csc_array:
        """Follow the `traded` holdings, and give the change in the columns `numbers`."""
        return difference(*self._update(numbers, pricer, traded), numbers, len(self.tree))

    def _update(
        self, numbers: Ints, pricer: Pricer, traded: Traded | None
    ) -> tuple[Entries, Entries]:
        blocks = [numbers[at : at + _BLOCK] for at in range(0, len(numbers) or 1, _BLOCK)]
        found = zip(*(self._read(block, pricer, traded) for block in blocks), strict=True)
        sums, changes = (self._quantities, self._trades), []
        for cells, columns, parts in zip(self._own, sums, list(found), strict=True):
            if traded is None:
                cells.clear(numbers)
            cells.put(*_joined(parts))
            after = _joined([cells.rolled_up(block, *self.tree.ancestors()) for block in blocks])
            changes.append((after, columns.replace(numbers, *after)))
        return changes[0]

    def _read(
        self, numbers: Ints, pricer: Pricer, traded: Traded | None
    ) -> tuple[tuple[Ints, Ints, Floats], tuple[Ints, Ints, Floats]]:
        """Read from the ledger what the books themselves hold, and have traded since the close."""
        held, dealt, leaves = _Found(), _Found(), self.tree.leaves
        for number in numbers.tolist():
            own, factor = self._ledger.holdings[number], split_factor(self._market, number)
            if traded is not None:
                own = {book: own.get(book, NOTHING) for book in traded[number]}
            if not own.keys() <= leaves.keys():
                for book in own:
                    self.tree.lineage(book)
            if is_split := number in self._market.universe.splits:
                self._dated.add(number)  # stays, in case the splits are withdrawn
            held.leaves += map(leaves.__getitem__, own)
            held.numbers += [number] * len(own)
            if self._until is not None:
                held.values += [holding.at_close(self._until, factor) for holding in own.values()]
                continue
            sizes = [h.quantity(factor) if is_split or h.earlier else h.size for h in own.values()]
            held.values += sizes
            may_undo = traded and number in self._dated
            for (book, holding), size in zip(own.items(), sizes, strict=True):
                if (holding.fills or may_undo) and leaves[book] >= 0:
                    dealt.leaves.append(leaves[book])
                    dealt.numbers.append(number)
                    dealt.values.append(self._dealt(holding, size, number, factor, pricer))
        return held.arrays(1), dealt.arrays(3)

    def _dealt(
        self, holding: Holding, quantity: float, number: int, factor: SplitFactor, pricer: Pricer
    ) -> tuple[float, ...]:
        """The quantity, the local cost and the base-currency cost of the trades since the close."""
        market, terms = self._market, []
        # What is still held is measured from its own last close, however old.
        since = int(pricer.close_day[number]) if quantity else market.history.day
        for fill in holding.trades():
            self._dated.add(number)
            if fill.day > since:
                if number in market.ex_dates.recent:
                    fill = _less_dividends(fill, factor, market, number)
                terms.append(_terms(self._rolled(fill, number), factor, pricer, number))
        if len(terms) > 1:
            return tuple(net(list(column)) for column in zip(*terms, strict=True))
        return terms[0] if terms else (0.0, 0.0, 0.0)

    def _rolled(self, fill: Fill, number: int) -> Fill:
        """Trades in a continuous future from before its roll, at the new contract's prices."""
        if number not in self._market.futures.steps:
            return fill
        gap = self._market.futures.gap(number, abs(fill.date), self._market.today_of(number))
        return replace(fill, cost=fill.cost + gap * fill.quantity)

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


def _joined(parts: Sequence[Any]) -> Any:
    """Tuples of arrays as one, with the arrays side by side."""
    return parts[0] if len(parts) == 1 else tuple(map(np.hstack, zip(*parts, strict=True)))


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
    return replace(fill, cost=fill.cost - paid, base_cost=fill.base_cost - paid * rate)


def _terms(
    fill: Fill, factor: SplitFactor, pricer: Pricer, number: int
) -> tuple[float, float, float]:
    quantity, pair = fill.quantity * factor(fill.date), pair_of(pricer, number)
    if pair and fill.pair in (pair, GIVEN) and not pricer.margined[number]:
        return quantity, 0.0, fill.base_cost
    return quantity, fill.cost, 0.0
