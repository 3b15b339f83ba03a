"""Questions about single books: their vectors, their largest parts and their problems."""

from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.calculator import MAX_KEPT, Calculator
from stream_risk.measures.measure import RiskMeasure
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import DataQuality, Quality
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.limits import Contributor

CONTRIBUTORS = 5


class Inspector:
    """For one priced market. It keeps what it computed until the engine tells it to `forget`."""

    def __init__(self, calculator: Calculator, flaws: Callable[[], Ints]) -> None:
        self.priced, self.calculator, self.flaws = calculator.priced, calculator, flaws
        self.measure = calculator.measure
        self._vectors: dict[tuple[RiskMeasure, str], Floats] = {}
        self._quality: DataQuality | None = None

    def forget(self, flaws_changed: bool) -> None:
        self._vectors = {}
        if flaws_changed:
            self._quality = None

    @property
    def quality(self) -> DataQuality:
        if self._quality is None:
            self._quality = DataQuality(self.priced, self.flaws())
        return self._quality

    def vector(
        self, key: MeasureKey, rollup: Rollup, book: str, measure: RiskMeasure | None = None
    ) -> Floats:
        """That of an empty book, if there is no such book. By default it is on the book's days."""
        measure = measure or self.measure(key).for_book(rollup, book)
        if (measure, book) not in self._vectors:
            if len(self._vectors) > MAX_KEPT:
                self._vectors = {}
            node = rollup.tree.numbers.get(book)
            self._vectors[measure, book] = (
                measure.vector(np.zeros(0, np.int64), np.zeros(0))
                if node is None
                else measure.book(rollup, node)
            )
        return self._vectors[measure, book]

    def contributors(self, key: MeasureKey, rollup: Rollup, book: str) -> list[Contributor]:
        total, node = self.vector(key, rollup, book), rollup.tree.numbers[book]
        return self.largest(
            *self.measure(key).for_book(rollup, book).contributions(rollup, node, total)
        )

    def largest(self, numbers: Ints, shares: Floats) -> list[Contributor]:
        symbols = self.priced.market.universe.symbols
        top = np.argsort(-shares, kind="stable")[:CONTRIBUTORS]
        return [
            Contributor(symbol=symbols[number], amount=share)
            for number, share in zip(numbers[top].tolist(), shares[top].tolist(), strict=True)
            if share > 0
        ]

    def book_problems(self, key: MeasureKey, rollup: Rollup, book: str) -> Quality:
        """Why a book's figure cannot be trusted."""
        if (node := rollup.tree.numbers.get(book)) is None:
            return {"unknown_book": [book]}
        return self.problems(key, *self.measure(key).holdings(rollup, node)) | rollup.problems(book)

    def problems(self, key: MeasureKey, numbers: Ints, quantities: Floats) -> Quality:
        """The same for any holdings."""
        measure = self.measure(key)
        found = measure.problems(numbers)
        if measure.known and self.quality.any:
            needs = measure.needs_close, measure.modelled
            return self.quality.of_holdings(numbers, quantities, *needs) | found
        return found
