"""Cuts what has changed into frames. Each is serialised once, however many clients there are.

No client has a queue. One that has missed frames gets a single one with the newest of everything
that changed in them.
"""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pydantic import BaseModel
from pydantic_core import to_json

from stream_risk.schema.outputs.web import Trouble
from stream_risk.web.board import Board

HEARTBEAT_SECONDS = 1.0
FRAMES_KEPT = 64

# Large frames come less often, so that a client is sent about this much.
_BYTES_A_SECOND = 1_500_000
_FRAME_SECONDS = 0.1


class _Changes(NamedTuple):
    books: set[str]
    limits: set[str]
    alerts: set[str]


class _Serialised:
    """Records by id, with the JSON of each."""

    def __init__(self) -> None:
        self._records: Mapping[str, BaseModel] = {}
        self.values: dict[str, bytes] = {}
        self.revision = -1

    def replace(self, records: Mapping[str, BaseModel], revision: int) -> set[str]:
        """Returns the ids that are new, changed or gone."""
        old, self._records, self.revision = self._records, records, revision
        changed = {k for k, new in records.items() if old.get(k) is not new and old.get(k) != new}
        self.values.update((key, to_json(records[key])) for key in changed)
        for key in (gone := old.keys() - records.keys()):
            del self.values[key]
        return changed | gone


class Feed:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.clients, self.serial, self.closed = 0, 0, False
        self.wanted = False
        """Set by a new client, which needs a frame even if nothing has changed."""
        self._books: set[str] = set()
        self._limits, self._alerts = _Serialised(), _Serialised()
        self._changes: deque[_Changes] = deque(maxlen=FRAMES_KEPT)
        self._frames: dict[int | None, bytes] = {}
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
        changes = _Changes(set(self._books), set(), set())
        self._books.clear()
        if (revision := engine.limits.revision) != self._limits.revision:
            changes.limits.update(self._limits.replace(dict(engine.limits.by_id), revision))
        if (revision := engine.alerts.revision) != self._alerts.revision:
            statuses = {each.alert.id: each for each in engine.alerts.statuses()}
            changes.alerts.update(self._alerts.replace(statuses, revision))
        relocated, self._relocated = self._relocated, engine.ledger.tree.relocated
        self.wanted |= relocated != self._relocated
        beat = time.monotonic() - self._cut_at >= HEARTBEAT_SECONDS
        problems = status.problems
        if not (self.wanted or beat or any(changes) or problems != self._problems):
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

    def frame(self, seen: int | None) -> bytes:
        """The event that brings a client from the frame `seen` to the newest."""
        if seen is not None and self.serial - seen > len(self._changes):
            seen = None
        if seen not in self._frames:
            stores = self._board.results, self._limits.values, self._alerts.values
            if seen is None:
                self._frames[seen] = self._event(b"snapshot", *stores)
            else:
                missed = list(self._changes)[seen - self.serial :]
                merged = (set().union(*keys) for keys in zip(*missed, strict=True))
                self._frames[seen] = self._event(b"update", *merged)
        return self._frames[seen]

    def _event(self, name: bytes, *keys: Iterable[str]) -> bytes:
        books, limits, alerts = keys
        if departed := self._board.worker.engine.ledger.tree.departed:
            books = [book for book in books if book not in departed]
        fields = [b'event: %s\ndata: {"status":%s' % (name, self._status)]
        fields.append(b'"books":[%s]' % b",".join(map(self._board.results.__getitem__, books)))
        for label, ids, values in (
            (b"limits", limits, self._limits.values),
            (b"alerts", alerts, self._alerts.values),
        ):
            fields.append(b'"%s":[%s]' % (label, b",".join(values[i] for i in ids if i in values)))
            fields.append(
                b'"removed_%s":%s' % (label, to_json([i for i in ids if i not in values]))
            )
        return b",".join(fields) + b"}\n\n"
