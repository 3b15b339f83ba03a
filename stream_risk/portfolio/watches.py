"""The limits of the owned books, and their figures, which are computed for many books at once.

Most figures are far from any threshold. A bound proves that, and the figure itself is then
computed only when its book is published.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream_risk.models.arrays import Flags, Floats, Ints
from stream_risk.portfolio.calculator import Calculator
from stream_risk.portfolio.drafts import Orders
from stream_risk.portfolio.inspector import Inspector
from stream_risk.portfolio.limits import Figure
from stream_risk.portfolio.parametric import Figures
from stream_risk.portfolio.reporter import SlowMeasures, Uses
from stream_risk.portfolio.tree import BookTree
from stream_risk.portfolio.watch import Watch


class _Group(NamedTuple):
    """The watches of one figure whose books exist. The arrays have a row for each."""

    watches: list[Watch]
    books: Ints
    calm: Floats

    def at(self, places: Ints) -> list[Watch]:
        return [self.watches[place] for place in places.tolist()]


class Watches:
    def __init__(self, tree: BookTree) -> None:
        self._tree = tree
        self.by_id: dict[str, Watch] = {}
        self._by_book: dict[str, list[Watch]] = {}
        self.due: dict[str, Watch] = {}
        """Those that need more than a new figure."""
        self._moved: list[Ints] = []
        self._requalified: set[int] = set()
        self._groups: dict[Figure, _Group] = {}
        self._places: dict[str, int] = {}
        self._grouped = -1

    def add(self, watch: Watch) -> None:
        limit, self._grouped = watch.limit, -1
        self.by_id[limit.id] = self.due[limit.id] = watch
        own = [*self.of_book(limit.book), watch]
        self._by_book[limit.book] = sorted(own, key=lambda one: one.limit.id)

    def pop(self, limit_id: str) -> Watch | None:
        if watch := self.by_id.pop(limit_id, None):
            book, self._grouped = watch.limit.book, -1
            self._by_book[book] = [one for one in self._by_book[book] if one is not watch]
            self.due.pop(limit_id, None)
        return watch

    def of_book(self, book: str) -> list[Watch]:
        return self._by_book.get(book, [])

    def of_figure(self, figure: Figure) -> list[Watch]:
        """Only those whose books exist."""
        group = self._by_figure().get(figure)
        return group.watches if group else []

    def set_calm(self, watch: Watch, band: tuple[float, float]) -> None:
        watch.calm, groups = band, self._by_figure()
        if (place := self._places.get(watch.limit.id)) is not None:
            groups[watch.figure].calm[place] = band

    def follow(self, moved: Ints, requalified: Ints | None = None) -> None:
        """Note the books whose figures have moved, and those whose data problems may have."""
        self._moved.append(moved)
        if requalified is not None and self.by_id:
            self._requalified.update(requalified.tolist())

    def take_requalified(self) -> list[Watch]:
        nodes, self._requalified = sorted(self._requalified), set()
        return [watch for node in nodes for watch in self.of_book(self._tree.names[node])]

    def measure(
        self, inspector: Inspector, slow: Mapping[int, SlowMeasures] | None
    ) -> Iterator[tuple[Watch, bool]]:
        """Give each limit that is due or no longer calm, with its figure up to date.

        With each comes whether it waits for a slow model.
        """
        nodes, due, pending = self._tree.numbers, self.due, set()
        (moved, asked), self.due = np.zeros((2, len(nodes)), np.bool_), {}
        while self._moved:
            moved[self._moved.pop()] = True
        asked[[nodes[w.limit.book] for w in due.values() if w.limit.book in nodes]] = True
        moved |= asked
        slow_models = inspector.view.market.settings.slow_models
        for figure, group in self._by_figure().items():
            if not len(places := np.flatnonzero(moved[group.books])):
                continue
            if slow is not None and figure.spec and figure.spec.model in slow_models:
                for watch, node in zip(group.at(places), group.books[places].tolist(), strict=True):
                    last = slow.get(node)
                    measure = last and last.measures.get(figure.spec)
                    watch.value = getattr(measure, figure.measure) if measure else None
                    due[watch.limit.id] = watch
                    if not (measure and last and last.current):
                        pending.add(watch.limit.id)
            elif not inspector.can_measure(figure):
                for watch in group.at(places):
                    watch.value = None
            elif len(places := _in_doubt(inspector.calculator, figure, group, places, asked)):
                values = inspector.calculator.values(figure, group.books[places]).tolist()
                for watch, value in zip(group.at(places), values, strict=True):
                    watch.value = value
                    if not watch.calm[0] < value < watch.calm[1]:
                        due[watch.limit.id] = watch
        return ((watch, limit_id in pending) for limit_id, watch in due.items())

    def uses(self, calculator: Calculator, version: int, books: Ints, orders: Orders) -> Uses:
        """For each of `books`, its limits as last judged."""
        asked, names = np.zeros(len(self._tree), np.bool_), self._tree.names
        asked[books] = True
        own = [self.of_book(names[node]) for node in books.tolist()]
        records = {watch: watch.use() for watches in own for watch in watches}
        wanted, figures = [], []
        for figure, group in self._by_figure().items():
            spec, places = figure.spec, np.flatnonzero(asked[group.books])
            if spec and calculator.has_bounds(spec) and len(places):
                wanted.append((spec, figure.column, group.at(places)))
                figures.append(calculator.later([spec], group.books[places], orders))

        def fill(found: list[Figures]) -> None:
            for (spec, column, watches), tables in zip(wanted, found, strict=True):
                for watch, value in zip(watches, tables[spec][:, column].tolist(), strict=True):
                    record = records[watch]
                    record.value, record.use = value, value / record.limit
            for watch, record in records.items():
                if version >= watch.shown[0]:
                    watch.shown = version, record.value

        return Uses([[records[watch] for watch in watches] for watches in own], figures, fill)

    def _by_figure(self) -> dict[Figure, _Group]:
        nodes = self._tree.numbers
        if self._grouped != len(nodes):
            groups: defaultdict[Figure, list[Watch]] = defaultdict(list)
            self._places, self._grouped = {}, len(nodes)
            for limit_id, watch in self.by_id.items():
                if watch.limit.book in nodes:
                    self._places[limit_id] = len(groups[watch.figure])
                    groups[watch.figure].append(watch)
            self._groups = {
                figure: _Group(
                    watches,
                    np.array([nodes[watch.limit.book] for watch in watches]),
                    np.array([watch.calm for watch in watches]),
                )
                for figure, watches in groups.items()
            }
        return self._groups


def _in_doubt(
    calculator: Calculator, figure: Figure, group: _Group, places: Ints, asked: Flags
) -> Ints:
    """Those of `places` whose books are `asked` for, or whose figures may be no longer calm."""
    books = group.books[places]
    if not (figure.spec and calculator.has_bounds(figure.spec)) or asked[books].all():
        return places
    least, most = (table[:, figure.column] for table in calculator.bounds(figure.spec, books))
    low, high = group.calm[places].T
    return np.asarray(places[asked[books] | ~((low < least) & (most < high))])
