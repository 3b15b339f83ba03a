"""A figure of a book, as a function of a vector that is linear in the book's holdings.

The vectors of a book's parts add up to the book's. So what a trade would do, and what makes a
figure up, are both a matter of which holdings go into a vector.
"""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality
from stream_risk.models import search
from stream_risk.portfolio.ledger import Change
from stream_risk.portfolio.rollup import Rollup

if TYPE_CHECKING:
    from stream_risk.measures.calculator import Calculator


class Trades(NamedTuple):
    """Sorted, distinct instruments, with quantities and prices that are adjusted for splits."""

    numbers: Ints
    changes: Floats
    priced: Floats
    """How much of each change was traded at a price. The rest counts as held since the close."""
    costs: Floats

    @classmethod
    def of(cls, rows: list[Change]) -> "Trades":
        sums: dict[int, tuple[float, float, float]] = {}
        for number, change, price in sorted(rows, key=lambda row: row[0]):
            total, priced, cost = sums.get(number, (0.0, 0.0, 0.0))
            traded = 0.0 if price is None else change
            sums[number] = total + change, priced + traded, cost + traded * (price or 0.0)
        return cls(np.array(list(sums), np.int64), *np.array([*sums.values()]).reshape(-1, 3).T)


class RiskMeasure(ABC):
    """Figures are in the base currency, and a loss is positive.

    A subclass needs only the three abstract methods. The others have defaults that are right for
    any measure, and are overridden for speed.
    """

    name: ClassVar[str]
    needs_close: ClassVar[bool] = False
    """A holding with no close is left out of the figure."""
    modelled = False
    """The figure rests on the history of returns."""
    historical = False
    """It moves spreads and volatilities as they once did, so it omits any with no history."""
    known = True
    """False if there is no figure at all, as for a scenario that has not been saved."""
    fits = False
    """It rests on a fit to the book's own vector, which can fail."""
    same_for_all = True
    """`on` gives this same measure, whatever a book holds."""

    def __init__(self, calculator: "Calculator", key: MeasureKey) -> None:
        self._calculator, self._priced, self.key = calculator, calculator.priced, key

    @abstractmethod
    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        """The vector of `quantities` of the sorted instruments `numbers`."""

    @abstractmethod
    def values(self, vectors: Floats) -> Floats:
        """The figure for each row of `vectors`."""

    @abstractmethod
    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        """Instruments, and their additive parts of the figure of a book whose vector is `total`."""

    def on(self, numbers: Ints) -> Self:
        """The measure for a book that holds `numbers`. Only vectors of the same one add up."""
        return self

    def for_book(self, rollup: Rollup, book: str) -> Self:
        """The same for a book's present holdings, or for none if there is no such book."""
        if self.same_for_all:
            return self
        node = rollup.tree.numbers.get(book)
        return self.on(np.zeros(0, np.int64) if node is None else rollup.row(node)[0])

    def of_books(self, books: Ints) -> Floats:
        """The figure of each of the calculator's `books`."""
        rollup = self._calculator.rollup
        return np.array([self.value(self.book(rollup, node)) for node in books.tolist()])

    def fitted(self, books: Ints) -> tuple[Floats, Flags]:
        """The same, and whether each rests on a fit that failed."""
        return self.of_books(books), np.zeros(len(books), np.bool_)

    def fit_problems(self, vector: Floats) -> Quality:
        """Names the model, if its fit fails for the book that has this vector."""
        return {}

    def bounds(self, books: Ints) -> tuple[Floats, Floats] | None:
        """The least and the most that those can be, if that is quicker to find."""
        return None

    def holdings(self, rollup: Rollup, node: int) -> tuple[Ints, Floats]:
        """The instruments that a book's figure depends on, and their quantities."""
        return rollup.row(node)

    def problems(self, numbers: Ints) -> Quality:
        """What this measure leaves out for holders of `numbers`, other than for flawed data."""
        return {}

    def book(self, rollup: Rollup, node: int) -> Floats:
        """The vector of a book."""
        return self.vector(*rollup.row(node))

    def trades(self, trades: Trades) -> Floats:
        """What trades add to a book's vector."""
        return self.vector(trades.numbers, trades.changes)

    def value(self, vector: Floats) -> float:
        return float(self.values(vector[None])[0])

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        """How many of `step` can be added to `start` before the figure first passes `cap`."""
        return search.first_above(lambda s: self.values(start + s[:, None] * step), cap)

    def lowest(self, start: Floats, step: Floats) -> float:
        """The multiple of `step` that, added to `start`, leaves the least figure."""
        size = math.sqrt((start @ start) / (step @ step))
        return search.lowest(lambda s: self.values(start + s[:, None] * step), size)
