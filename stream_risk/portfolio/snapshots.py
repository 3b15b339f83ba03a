"""Puts together the snapshots that come in parts. One counts only when it is whole."""

from collections import defaultdict
from dataclasses import dataclass, field

from stream_risk.portfolio.digests import digest
from stream_risk.schema.inputs.positions import Snapshot

Amounts = dict[str, float]

# Of each book's unfinished snapshots, and of its finished ones, only the newest few are kept.
_KEPT = 4
_OPEN_PIECES = 16


@dataclass
class Assembly:
    """The field names are stored format."""

    moment: float | None
    parts: dict[int, Amounts] = field(default_factory=dict)


@dataclass
class Snapshots:
    """The field names are stored format."""

    unfinished: dict[str, dict[str, Assembly]] = field(default_factory=dict)
    """By book, and then by what the parts have in common."""
    finished: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    """The same, with a digest of each part, by which a late repeat of one is known."""
    pieces: dict[str, Amounts] = field(default_factory=dict)
    """By record, the start of one that was too long for a single journal entry."""
    revision: int = 0

    def add_piece(self, record: str, holdings: Amounts, first: bool) -> None:
        self.pieces[record] = holdings if first else self.pieces.get(record, {}) | holdings
        self.pieces = dict(list(self.pieces.items())[-_OPEN_PIECES:])
        self.revision += 1

    def whole(self, snapshot: Snapshot, record: str, moment: float | None) -> Amounts | None:
        """Take a part, and return the book's holdings if it was the last one missing.

        A symbol that is in several parts is added up, as lots are.
        """
        holdings = snapshot.holdings
        if record in self.pieces:
            holdings, self.revision = self.pieces.pop(record) | holdings, self.revision + 1
        if snapshot.parts == 1:
            return holdings
        book, stamp = snapshot.book, snapshot.time.timestamp() if snapshot.time else snapshot.date
        name = f"{snapshot.snapshot_id or ''} {stamp} {snapshot.parts}"
        waiting, done = self.unfinished.get(book, {}), self.finished.get(book, {})
        if name not in waiting and name in done and done[name][snapshot.part - 1] == _of(holdings):
            return None
        before = waiting.get(name) or Assembly(moment)
        parts = before.parts | {snapshot.part: holdings}
        self.revision += 1
        if len(parts) < snapshot.parts:
            grown = Assembly(moment, parts)
            self.unfinished[book] = dict(list((waiting | {name: grown}).items())[-_KEPT:])
            return None
        digests = [_of(parts[number]) for number in sorted(parts)]
        self.finished[book] = dict(list((done | {name: digests}).items())[-_KEPT:])
        self._keep(book, {other: one for other, one in waiting.items() if other != name})
        total = defaultdict[str, float](float)
        for number in sorted(parts):
            for symbol, amount in parts[number].items():
                total[symbol] += amount
        return dict(total)

    def abandon(self, book: str, until: float) -> None:
        """Stop waiting for a book's snapshots with no time, or with none later than `until`."""
        if waiting := self.unfinished.get(book):
            self._keep(book, {k: v for k, v in waiting.items() if v.moment and v.moment > until})

    def _keep(self, book: str, waiting: dict[str, Assembly]) -> None:
        self.unfinished[book], self.revision = waiting, self.revision + 1
        if not waiting:
            del self.unfinished[book]


def _of(holdings: Amounts) -> int:
    return digest(repr(sorted(holdings.items())))
