"""The limits of the owned books, and their figures, which are computed for many books at once.

Most figures are far from any threshold. A bound proves that, and the figure itself is then
computed only when its book is published. So is what the figure leaves out, unless the limit's state
may change, or the book has long gone unpublished.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.limits.tracker import LimitTracker, level_of, state_of
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.days import adds_days
from stream_risk.measures.inspector import Inspector
from stream_risk.measures.measure import RiskMeasure
from stream_risk.measures.omissions import Allowances
from stream_risk.measures.parametric import Figures
from stream_risk.measures.plans import MeasureKey, SlowMeasures
from stream_risk.measures.quality import Quality
from stream_risk.measures.vectors import VectorRequests
from stream_risk.portfolio.tree import BookTree
from stream_risk.schema.outputs.structs import LimitUseStruct

# What a figure leaves out is looked into within this many seconds of a move, published or not.
REVIEW_SECONDS = 2.0


class Uses(NamedTuple):
    """The limits of some books. Their VaR and ES are filled in later."""

    records: list[list[LimitUseStruct]]
    figures: list[Callable[[], Figures]]
    fill: Callable[[list[Figures]], None]


class _Group(NamedTuple):
    """The trackers of one figure whose books exist. The arrays have a row for each."""

    trackers: list[LimitTracker]
    books: Ints
    calm: Floats
    unreviewed: Floats
    """Since when each figure has moved with no look at what it leaves out, or else infinity."""

    def at(self, places: Ints) -> list[LimitTracker]:
        return [self.trackers[place] for place in places.tolist()]


class LimitTrackers:
    def __init__(self, tree: BookTree) -> None:
        self._tree = tree
        self.by_id: dict[str, LimitTracker] = {}
        self._by_book: dict[str, list[LimitTracker]] = {}
        self.due: dict[str, LimitTracker] = {}
        """Those that need more than a new figure."""
        self._moved: list[Ints] = []
        self._requalified: set[int] = set()
        self._groups: dict[MeasureKey, _Group] = {}
        self._places: dict[str, int] = {}
        self._omitting: set[MeasureKey] = set()
        """The figures that have had something to leave out, which may have expired since."""
        self._grouped, self._now = -1, 0.0

    def add(self, tracker: LimitTracker) -> None:
        limit, self._grouped = tracker.limit, -1
        self.by_id[limit.id] = self.due[limit.id] = tracker
        own = [*self.of_book(limit.book), tracker]
        self._by_book[limit.book] = sorted(own, key=lambda one: one.limit.id)

    def pop(self, limit_id: str) -> LimitTracker | None:
        if tracker := self.by_id.pop(limit_id, None):
            book, self._grouped = tracker.limit.book, -1
            self._by_book[book] = [one for one in self._by_book[book] if one is not tracker]
            self.due.pop(limit_id, None)
        return tracker

    def of_book(self, book: str) -> list[LimitTracker]:
        return self._by_book.get(book, [])

    def of_figure(self, figure: MeasureKey) -> list[LimitTracker]:
        """Only those whose books exist."""
        group = self._by_figure().get(figure)
        return group.trackers if group else []

    def set_calm(self, tracker: LimitTracker, band: tuple[float, float]) -> None:
        tracker.calm, groups = band, self._by_figure()
        if (place := self._places.get(tracker.limit.id)) is not None:
            groups[tracker.figure].calm[place] = band

    def follow(self, moved: Ints, requalified: Ints | None = None) -> None:
        """Note the books whose figures have moved, and those whose data problems may have."""
        self._moved.append(moved)
        if requalified is not None and self.by_id:
            self._requalified.update(requalified.tolist())

    def take_requalified(self) -> list[LimitTracker]:
        nodes, self._requalified = sorted(self._requalified), set()
        return [tracker for node in nodes for tracker in self.of_book(self._tree.names[node])]

    def measure(
        self, inspector: Inspector, slow: Mapping[int, SlowMeasures] | None, now: float
    ) -> Iterator[tuple[LimitTracker, bool]]:
        """Give each limit that is due or no longer calm, with its figure up to date.

        With each comes whether it waits for a slow model.
        """
        nodes, due, pending, self._now = self._tree.numbers, self.due, set(), now
        (moved, asked), self.due = np.zeros((2, len(nodes)), np.bool_), {}
        while self._moved:
            moved[self._moved.pop()] = True
        asked[[nodes[w.limit.book] for w in due.values() if w.limit.book in nodes]] = True
        moved |= asked
        slow_models = inspector.priced.market.settings.slow_models
        calculator, overdue = inspector.calculator, now - REVIEW_SECONDS * (slow is not None)
        for figure, group in self._by_figure().items():
            if not len(places := np.flatnonzero(moved[group.books])):
                continue
            wanted = asked[group.books[places]]
            if omits := figure in self._omitting or _may_omit(calculator, figure):
                self._omitting.add(figure)
                group.unreviewed[places] = np.minimum(group.unreviewed[places], now)
                wanted |= group.unreviewed[places] <= overdue
            if slow is not None and figure.spec and figure.spec.model in slow_models:
                for tracker, node in zip(
                    group.at(places), group.books[places].tolist(), strict=True
                ):
                    last = slow.get(node)
                    measure = last and last.measures.get(figure.spec)
                    tracker.value = getattr(measure, figure.measure) if measure else None
                    tracker.fit_failed = bool(measure and measure.fit_failed)
                    due[tracker.limit.id] = tracker
                    if not (measure and last and last.current):
                        pending.add(tracker.limit.id)
            elif not (exact := inspector.measure(figure)).known:
                for tracker in group.at(places):
                    tracker.value = None
            elif len(own := _in_doubt(exact, group, places, wanted)):
                found = (column.tolist() for column in exact.fitted(group.books[own]))
                for tracker, value, failed in zip(group.at(own), *found, strict=True):
                    if (
                        failed != tracker.fit_failed
                        or not tracker.calm[0] < value < tracker.calm[1]
                    ):
                        due[tracker.limit.id] = tracker
                    tracker.value, tracker.fit_failed = value, failed
            if omits:
                changing = [self._places.get(k, -1) for k, t in due.items() if t.figure == figure]
                if len(own := places[wanted | np.isin(places, changing)]):
                    due |= {one.limit.id: one for one in _review(calculator, figure, group, own)}
        return ((tracker, limit_id in pending) for limit_id, tracker in due.items())

    def uses(
        self, calculator: Calculator, version: int, books: Ints, requests: VectorRequests
    ) -> Uses:
        """For each of `books`, its limits as last judged."""
        asked, names = np.zeros(len(self._tree), np.bool_), self._tree.names
        asked[books] = True
        own = [self.of_book(names[node]) for node in books.tolist()]
        records = {tracker: tracker.use() for trackers in own for tracker in trackers}
        wanted, figures, reviews = [], [], []
        for figure, group in self._by_figure().items():
            spec, places = figure.spec, np.flatnonzero(asked[group.books])
            if spec and calculator.has_bounds(spec) and len(places):
                wanted.append((spec, figure.column, group.at(places)))
                figures.append(calculator.later([spec], group.books[places], requests))
            if len(places := places[group.unreviewed[places] < np.inf]):
                before = {tracker: tracker.omitted for tracker in group.at(places)}
                reviews.append((before, _allowances(calculator, figure, group, places)))

        def fill(found: list[Figures]) -> None:
            for (spec, column, trackers), tables in zip(wanted, found, strict=True):
                for tracker, value in zip(trackers, tables[spec][:, column].tolist(), strict=True):
                    record = records[tracker]
                    record.value, record.use = value, value / record.limit
            for before, allowances in reviews:
                doubts = _doubts(allowances, [*before], [records[one].value for one in before])
                for (tracker, was), omitted in zip(before.items(), doubts, strict=True):
                    if omitted != was:
                        records[tracker].problems = problems = tracker.problems_with(omitted)
                        records[tracker].state = state_of(
                            level_of(records[tracker].state), problems
                        )
                        if tracker.omitted is was and version >= tracker.shown[0]:
                            self._take_doubts(tracker, omitted)
            for tracker, record in records.items():
                if version >= tracker.shown[0]:
                    tracker.shown = version, record.value

        return Uses([[records[tracker] for tracker in trackers] for trackers in own], figures, fill)

    def _take_doubts(self, tracker: LimitTracker, omitted: Quality) -> None:
        """New names are only noted. A doubt that begins or ends is for the next pass to judge."""
        if omitted and tracker.omitted:
            tracker.problems, tracker.omitted = tracker.problems_with(omitted), omitted
        elif self.by_id.get(tracker.limit.id) is tracker:
            self.due[tracker.limit.id] = tracker

    def _by_figure(self) -> dict[MeasureKey, _Group]:
        nodes = self._tree.numbers
        if self._grouped != len(nodes):
            groups: defaultdict[MeasureKey, list[LimitTracker]] = defaultdict(list)
            self._places, self._grouped = {}, len(nodes)
            for limit_id, tracker in self.by_id.items():
                if tracker.limit.book in nodes:
                    self._places[limit_id] = len(groups[tracker.figure])
                    groups[tracker.figure].append(tracker)
            self._groups = {
                figure: _Group(
                    trackers,
                    np.array([nodes[tracker.limit.book] for tracker in trackers]),
                    np.array([tracker.calm for tracker in trackers]),
                    np.full(len(trackers), self._now if figure in self._omitting else np.inf),
                )
                for figure, trackers in groups.items()
            }
        return self._groups


def _may_omit(calculator: Calculator, figure: MeasureKey) -> bool:
    leads = figure.spec is not None and adds_days(figure.spec)
    return (
        bool(leads or len(calculator.omissions.numbers)) and calculator.measure(figure).historical
    )


def _allowances(
    calculator: Calculator, figure: MeasureKey, group: _Group, places: Ints
) -> Allowances:
    group.unreviewed[places], omissions = np.inf, calculator.omissions
    if not calculator.measure(figure).historical:  # a scenario may have been replaced
        return Allowances(calculator.priced, {})
    return omissions.allowances(figure, omissions.of_books(group.books[places]))


def _doubts(
    allowances: Allowances, trackers: list[LimitTracker], values: list[float | None]
) -> list[Quality]:
    caps = np.array(list(map(LimitTracker.doubted_above, trackers, values)))
    doubts = allowances.doubts(np.array([value or 0.0 for value in values]), caps)
    return [doubts.get(place, {}) for place in range(len(trackers))]


def _review(
    calculator: Calculator, figure: MeasureKey, group: _Group, places: Ints
) -> Iterator[LimitTracker]:
    """Note what could break these limits unseen, and give those for which that has changed."""
    trackers = group.at(places)
    doubts: list[Quality] = [{} for _ in trackers]
    if any(one.doubted_above(one.value) < np.inf for one in trackers):
        allowances = _allowances(calculator, figure, group, places)
        doubts = _doubts(allowances, trackers, [one.value for one in trackers])
    group.unreviewed[places] = np.inf
    for tracker, omitted in zip(trackers, doubts, strict=True):
        tracker.omitted, before = omitted, tracker.omitted
        if omitted != before:
            yield tracker


def _in_doubt(measure: RiskMeasure, group: _Group, places: Ints, wanted: Flags) -> Ints:
    """Those of `places` that are `wanted`, or whose figures may be no longer calm."""
    if wanted.all() or (bounds := measure.bounds(group.books[places])) is None:
        return places
    (least, most), (low, high) = bounds, group.calm[places].T
    return np.asarray(places[wanted | ~((low < least) & (most < high))])
