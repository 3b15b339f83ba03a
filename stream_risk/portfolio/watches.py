"""The limits of the owned books, and their figures, which are computed for many books at once.

Most figures are far from any threshold. A bound proves that, and the figure itself is then
computed only when its book is published.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream_risk.models.arrays import Flags, Floats, Ints
from stream_risk.portfolio.inspector import Inspector
from stream_risk.portfolio.limits import Figure
from stream_risk.portfolio.records import Record
from stream_risk.portfolio.reporter import Reporter, SlowMeasures
from stream_risk.portfolio.tree import BookTree
from stream_risk.portfolio.watch import Watch


class _Group(NamedTuple):
    """The watches of one figure whose books exist. The arrays have a row for each."""

    watches: list[Watch]
    books: Ints
    calm: Floats
    behind: Flags
    """The figure has moved, and `Watch.value` has not followed."""


class Watches:
    def __init__(self, tree: BookTree) -> None:
        self._tree = tree
        self.by_id: dict[str, Watch] = {}
        self._by_book: dict[str, list[Watch]] = {}
        self.due: dict[str, Watch] = {}
        """Those that need more than a new figure."""
        self._moved: list[Ints] = []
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

    def follow(self, moved: Ints, requalified: Iterable[int] = ()) -> None:
        """Note the books whose figures have moved, and those whose data problems may have."""
        self._moved.append(moved)
        for node in requalified if self.by_id else ():
            for watch in self.of_book(self._tree.names[node]):
                watch.data_problems, self.due[watch.limit.id] = None, watch

    def measure(
        self, reporter: Reporter, inspector: Inspector, slow: Mapping[int, SlowMeasures] | None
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
            group.behind[places] = False
            if slow is not None and figure.spec and figure.spec.model in slow_models:
                for place, node in zip(places.tolist(), group.books[places].tolist(), strict=True):
                    watch, last = group.watches[place], slow.get(node)
                    measure = last and last.measures.get(figure.spec)
                    watch.value = measure[figure.measure] if measure else None
                    due[watch.limit.id] = watch
                    if not (measure and last and last.current):
                        pending.add(watch.limit.id)
            elif inspector.can_measure(figure):
                group.behind[places] = True
                wanted = asked[group.books[places]]
                if not wanted.all() and (bounds := reporter.bounds(figure, group.books[places])):
                    low, high = group.calm[places].T
                    places = places[wanted | ~((low < bounds[0]) & (bounds[1] < high))]
                for watch, value in _measured(reporter, figure, group, places):
                    if not watch.calm[0] < value < watch.calm[1]:
                        due[watch.limit.id] = watch
            else:
                for place in places.tolist():
                    group.watches[place].value = None
        return ((watch, limit_id in pending) for limit_id, watch in due.items())

    def uses(self, reporter: Reporter, books: Ints) -> list[list[Record]]:
        """For each of `books`, its limits as last judged, with their figures up to date."""
        asked, names = np.zeros(len(self._tree), np.bool_), self._tree.names
        asked[books] = True
        for figure, group in self._by_figure().items():
            _measured(reporter, figure, group, np.flatnonzero(asked[group.books] & group.behind))
        return [[watch.use() for watch in self.of_book(names[node])] for node in books.tolist()]

    def _by_figure(self) -> dict[Figure, _Group]:
        nodes = self._tree.numbers
        if self._grouped != len(nodes):
            behind = {
                group.watches[place].limit.id
                for group in self._groups.values()
                for place in np.flatnonzero(group.behind).tolist()
            }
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
                    np.array([watch.limit.id in behind for watch in watches]),
                )
                for figure, watches in groups.items()
            }
        return self._groups


def _measured(
    reporter: Reporter, figure: Figure, group: _Group, places: Ints
) -> list[tuple[Watch, float]]:
    """Bring these watches' figures up to date."""
    if not len(places):
        return []
    watches = [group.watches[place] for place in places.tolist()]
    found = list(zip(watches, reporter.values(figure, group.books[places]).tolist(), strict=True))
    for watch, value in found:
        watch.value = value
    group.behind[places] = False
    return found
