"""Cuts what has changed into frames. Each is serialised once for all who see the same books.

No client has a queue. One that has missed frames gets a single one with the newest of everything
that changed in them.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic_core import to_json

from stream_risk.schema.limits import AlertStatus, Limit, PendingChange
from stream_risk.schema.outputs.web import Identity, Trouble
from stream_risk.schema.people import READER, Caller
from stream_risk.web.board import Board

HEARTBEAT_SECONDS = 1.0
FRAMES_KEPT = 64

# Large frames come less often, so that a client is sent about this much.
_BYTES_A_SECOND = 1_500_000
_FRAME_SECONDS = 0.1
_END = b"}\n\n"

T = TypeVar("T")
_Key = tuple[str, tuple[str, ...]]
"""A record's id, and the books that a client must see to be told of it."""


class _Changes(NamedTuple):
    books: set[str]
    records: dict[bytes, set[_Key]]


class _Serialised(Generic[T]):
    """Records of one kind, with the JSON of each."""

    def __init__(self, books_of: Callable[[T], tuple[str, ...]]) -> None:
        self._books_of, self._revision = books_of, -1
        self._records: Mapping[str, T] = {}
        self.values: dict[_Key, bytes] = {}

    def follow(self, revision: int, read: Callable[[], Mapping[str, T]]) -> set[_Key]:
        """Return the keys that are new, changed or gone. A record that has moved has two."""
        if revision == self._revision:
            return set()
        old, new = self._records, read()
        self._records, self._revision = new, revision
        ids = {k for k, record in new.items() if old.get(k) is not record and old.get(k) != record}
        gone = {(k, self._books_of(old[k])) for k in (ids & old.keys()) | (old.keys() - new.keys())}
        for key in gone:
            del self.values[key]
        fresh = {(k, self._books_of(new[k])): to_json(new[k]) for k in ids}
        self.values.update(fresh)
        return gone | fresh.keys()

    def fields(self, label: bytes, keys: Iterable[_Key], caller: Caller) -> bytes:
        """A record that has moved out of the caller's sight is given as removed."""
        seen = keys if caller.sees_all else [key for key in keys if all(map(caller.sees, key[1]))]
        present = {key[0]: self.values[key] for key in seen if key in self.values}
        removed = to_json(sorted({name for name, _ in seen} - present.keys()))
        return b'"%s":[%s],"removed_%s":%s' % (label, b",".join(present.values()), label, removed)


class Feed:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.clients, self.serial, self.closed = 0, 0, False
        self.wanted = False
        """Set by a new client, which needs a frame even if nothing has changed."""
        self._books: set[str] = set()
        self._limits = _Serialised[Limit](lambda limit: (limit.book,))
        self._alerts = _Serialised[AlertStatus](lambda status: (status.alert.book,))
        self._approvals = _Serialised[PendingChange](PendingChange.books)
        self._kinds: dict[bytes, _Serialised[Any]] = {
            b"limits": self._limits,
            b"alerts": self._alerts,
            b"approvals": self._approvals,
        }
        self._changes: deque[_Changes] = deque(maxlen=FRAMES_KEPT)
        self._frames: dict[tuple[int | None, tuple[str, ...]], bytes] = {}
        self._status, self._cut_at = b"", 0.0
        self._problems: dict[Trouble, str] = {}
        self._next, self._relocated = asyncio.Event(), 0
        board.on_change.append(self._books.add)

    async def run(self) -> None:
        while True:
            began, size = time.monotonic(), self.cut() if self.clients else 0
            pause = max(size / _BYTES_A_SECOND, 20 * (time.monotonic() - began), _FRAME_SECONDS)
            await asyncio.sleep(min(pause, HEARTBEAT_SECONDS))

    def cut(self) -> int:
        """Make a frame if one is due, and return its size."""
        status, engine = self._board.status(), self._board.worker.engine
        limits, log = engine.limits, engine.alerts
        records = {
            b"limits": self._limits.follow(limits.revision, limits.by_id.copy),
            b"alerts": self._alerts.follow(
                log.revision, lambda: {each.alert.id: each for each in log.statuses()}
            ),
            b"approvals": self._approvals.follow(limits.revision, limits.pending),
        }
        changes = _Changes(set(self._books), records)
        self._books.clear()
        relocated, self._relocated = self._relocated, engine.ledger.tree.relocated
        self.wanted |= relocated != self._relocated
        beat = time.monotonic() - self._cut_at >= HEARTBEAT_SECONDS
        problems = status.problems
        changed = changes.books or any(records.values())
        if not (self.wanted or beat or changed or problems != self._problems):
            return 0
        self._status, self._problems, self._cut_at = to_json(status), problems, time.monotonic()
        self._changes.append(changes)
        if relocated != self._relocated:  # only a snapshot can say that a book has gone
            self._changes.clear()
        self.serial, self._frames, self.wanted = self.serial + 1, {}, False
        waiting, self._next = self._next, asyncio.Event()
        waiting.set()
        return len(self.frame(self.serial - 1))

    def close(self) -> None:
        self.closed = True
        self._next.set()

    async def wait(self, seen: int) -> None:
        """Until there is a frame after this one, or the feed is closed."""
        if seen == self.serial:
            await self._next.wait()

    def frame(self, seen: int | None, caller: Caller = READER) -> bytes:
        """The event that brings a client from the frame `seen` to the newest."""
        if seen is not None and self.serial - seen > len(self._changes):
            seen = None
        if (seen, caller.view) not in self._frames:
            self._frames[seen, caller.view] = self._event(seen, caller)
        return self._frames[seen, caller.view]

    def first_frame(self, caller: Caller) -> bytes:
        """A snapshot that also says whom it is for."""
        identity = Identity.of(caller, self._board.worker.settings.limit_approval)
        return b'%s,"caller":%s%s' % (
            self.frame(None, caller)[: -len(_END)],
            to_json(identity),
            _END,
        )

    def _event(self, seen: int | None, caller: Caller) -> bytes:
        results, missed = self._board.results, list(self._changes)[(seen or 0) - self.serial :]
        books: Iterable[str] = results if seen is None else {b for c in missed for b in c.books}
        if departed := self._board.worker.engine.ledger.tree.departed:
            books = [book for book in books if book not in departed]
        status = self._status
        if not caller.sees_all:
            books, status = filter(caller.sees, books), to_json(self._board.status(caller))
        name = b"snapshot" if seen is None else b"update"
        fields = [b'event: %s\ndata: {"status":%s' % (name, status)]
        fields.append(b'"books":[%s]' % b",".join(map(results.__getitem__, books)))
        for label, kind in self._kinds.items():
            keys = kind.values if seen is None else {k for c in missed for k in c.records[label]}
            fields.append(kind.fields(label, keys, caller))
        return b",".join(fields) + _END
