"""Decides what the reports topic still lacks: a new close, or a new edition of the newest."""

from collections.abc import Callable
from datetime import date
from hashlib import blake2b

from stream_risk.analytics.closing import closing_figures
from stream_risk.engine.engine import Engine
from stream_risk.market.hours.session import NO_DAY, REPLAY_DAYS
from stream_risk.portfolio.holding import DAYS_BACK
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.closings import BookClose, Closing, DayReported, day_of
from stream_risk.schema.paths import is_within


class Editions:
    """What the topic says of the newest close that it has."""

    def __init__(self) -> None:
        self.day, self._edition, self._complete = NO_DAY, 0, True
        self._digests: dict[str, bytes] = {}
        self._limits: dict[str, Limit] = {}

    def add(self, item: Closing) -> None:
        """Take an item of the topic."""
        if (day := day_of(item).toordinal()) < self.day:
            return
        if day > self.day:
            self.day, self._digests, self._limits = day, {}, {}
        self._edition, self._complete = item.edition, isinstance(item, DayReported)
        if isinstance(item, BookClose):
            self._digests[item.book] = _digest(item)
            self._limits |= {one.definition.id: one.definition for one in item.limits}
        else:
            for book in item.withdrawn:
                self._digests.pop(book, None)

    def due(self, engine: Engine) -> list[int]:
        """The closes to work out, oldest first. A load of history is no book's past."""
        engine.market.refresh()
        days = engine.market.history.days[-DAYS_BACK:] if engine.ledger.books else []
        new = [day for day in days if day > self.day or (day == self.day and not self._complete)]
        if self.day == NO_DAY or not new:
            return [day for day in days[-1:] if day >= self.day]
        first = min(engine.ledger.first_days.values(), default=NO_DAY)
        return [day for day in new if day >= first or day == days[-1]]

    def next(self, engine: Engine, day: int, now: float) -> Callable[[], list[Closing]]:
        """The work for one of the days that are due. It gives nothing if nothing has changed.

        Args:
            engine: It is read now, and not by the work.
            day: The ordinal of the close.
            now: The real time, in seconds since 1970.
        """
        market, tree, same = engine.market, engine.ledger.tree, day == self.day
        days, ends = market.history.days, market.timetable.day_ends(day)
        before = days[days.index(day) - 1] if day != days[0] else None
        known, departed = (self._digests if same else {}), dict(tree.departed)
        deleted = [one.book for one in tree.relocations if not one.target]
        # A limit that is raised or deleted after a close does not undo a breach at that close.
        at = now if now - ends > REPLAY_DAYS * 86_400 else ends
        limits = {key: _in_force(limit, at) for key, limit in engine.limits.by_id.items()}
        for key, limit in self._limits.items() if same else ():
            limits[key] = limit.model_copy(update={"book": _present(limit.book, departed)})
        edition = max(self._edition + 1, int(now * 1000))
        figures = closing_figures(engine, day, before, limits.values(), edition)
        marker = DayReported(
            end_of_day=date.fromordinal(day),
            edition=edition,
            previous=date.fromordinal(before) if before else None,
            begins=market.timestamp(market.timetable.day_ends(before)) if before else None,
            ends=market.timestamp(ends),
            withdrawn=[],
        )
        unfinished = not (same and self._complete)

        def run() -> list[Closing]:
            former: dict[str, list[str]] = {}
            for old in departed:
                former.setdefault(_present(old, departed), []).append(old)
            closes = [c.model_copy(update={"former": former.get(c.book, [])}) for c in figures()]
            changed = [close for close in closes if known.get(close.book) != _digest(close)]
            withdrawn = [  # a book that was deleted after the close was still there at it
                book
                for book in sorted(known.keys() - {close.book for close in closes})
                if book not in departed or not any(is_within(book, top) for top in deleted)
            ]
            if not (changed or withdrawn or unfinished):
                return []
            return [*changed, marker.model_copy(update={"withdrawn": withdrawn})]

        return run


def _in_force(limit: Limit, at: float) -> Limit:
    if limit.expires is None:
        return limit
    amounts = {"limit": limit.in_force(at), "temporary_limit": None, "expires": None}
    return limit.model_copy(update=amounts)


def _present(book: str, departed: dict[str, str]) -> str:
    """A book's path after its moves. It is empty if the book was deleted."""
    while book in departed:
        book = departed[book]
    return book


def _digest(close: BookClose) -> bytes:
    """The last digits are left out, since they depend on the order in which symbols came."""
    noise = 1e-10 * close.gross_exposure

    def rounded(value: object, is_amount: bool) -> object:
        if isinstance(value, dict):
            return [rounded(v, k not in ("confidence", "use")) for k, v in value.items()]
        if isinstance(value, list):
            return [rounded(one, is_amount) for one in value]
        if isinstance(value, float):
            return "0" if is_amount and abs(value) <= noise else f"{value:.8g}"
        return value

    said = repr(rounded(close.model_dump(exclude={"edition"}), True))
    return blake2b(said.encode(), digest_size=8).digest()
