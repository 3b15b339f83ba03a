"""Decides when the result of each changed book is computed, and in which thread.

A trade's own book goes out within its pass. Large books follow as soon as a thread is free to make
their vectors. Books that only ticks have changed wait for a round, since that is cheaper together.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream_risk.engine.engine import Step
from stream_risk.engine.reporter import PendingResults
from stream_risk.kernels.arrays import Flags, Ints
from stream_risk.measures.vectors import QUICK
from stream_risk.schema.outputs.structs import ResultStruct, encode
from stream_risk.streaming.aside import give_way
from stream_risk.streaming.publish.slow_lane import SlowLane
from stream_risk.streaming.storage.state import State
from stream_risk.streaming.tasks import first_of, until_idle

# A round goes out this many books at a time, so that no tick waits long.
_SLICE = 128
_GIVE_WAY_SECONDS = 0.005
# Small urgent books go out within their pass while they are at most this many times a quick job.
_AT_ONCE = 4
# A lane takes at most this share of the time, unless books would then wait for more than this many
# intervals.
_SHARE, _STRETCH, _EASING = 1 / 4, 3, 0.95
_THREADS = ThreadPoolExecutor(2, "vectors", give_way)

Send = Callable[[dict[str, bytes], int, bool], None]
"""It takes the JSON of some results by book, their version, and whether they are urgent."""


class _Work(NamedTuple):
    books: Ints
    version: int
    pending: PendingResults
    future: Future[None]
    urgent: Ints
    """Those of the books that were urgent."""


@dataclass
class _Lane:
    """The books that wait, and the results that a thread is working on."""

    urgent: bool
    waiting: Flags = field(default_factory=lambda: np.zeros(0, np.bool_))
    work: _Work | None = None
    at_once: bool = False
    """Whether the next results are computed without a thread, so that no input outdates them."""
    began: float = -math.inf
    gap: float = 0.0
    """The seconds from then until more may begin."""
    done: asyncio.Event = field(default_factory=asyncio.Event)


class Results:
    def __init__(self, state: State, slow: SlowLane, send: Send, interval: float) -> None:
        self._state, self._slow, self._output = state, slow, send
        self._urgent, self._round = _Lane(urgent=True), _Lane(urgent=False)
        self._held, self._versions = np.zeros(0, np.bool_), np.zeros(0, np.int64)
        self._interval, self._threaded, self._loop = interval, False, asyncio.get_running_loop()
        self._restated = False

    @property
    def holding(self) -> bool:
        """Whether any book waits for its turn."""
        return bool(self._held.any() or self._urgent.waiting.any())

    def note(self, step: Step) -> None:
        """Note the changed books. Restatements come in runs, and each outdates a thread's work."""
        if added := len(self._state.engine.books) - len(self._versions):
            self._held = np.pad(self._held, (0, added))
            self._versions = np.pad(self._versions, (0, added))
            for lane in (self._urgent, self._round):
                lane.waiting = np.pad(lane.waiting, (0, added))
        self._urgent.waiting[step.urgent] = self._held[step.ticked] = True
        self._urgent.at_once |= step.marks is None
        self._restated |= step.restated

    def publish(self, quiet: bool) -> None:
        """Call this straight after the limits are judged. With no input coming, a round is due."""
        lane = self._urgent
        if len(books := np.flatnonzero(lane.waiting)):
            sizes = self._state.engine.sizes(books)
            small = sizes < QUICK / 2
            if (self._restated or sizes[small].sum() < _AT_ONCE * QUICK) and not lane.at_once:
                self._begin(lane, books[small], at_once=True)
            due = quiet or lane.waiting[books[small]].any()  # only large books wait for a rest
            rested = due or time.monotonic() >= lane.began + lane.gap
            if lane.at_once or (rested and not lane.work):
                lane.began, lane.gap = time.monotonic(), 0.0
                self._begin(lane, np.flatnonzero(lane.waiting), lane.at_once)
        lane.at_once = self._restated = False
        if not self._round.work:
            self._go_on_with_round(quiet)

    def hurry(self) -> bool:
        """Finish the urgent results now, and return whether more are due, to be made at once."""
        for _ in self._finishing(self._urgent):
            pass
        if work := self._round.work:
            self._urgent.waiting[work.urgent[self._versions[work.urgent] < work.version]] = True
        self._urgent.at_once = True
        return bool(self._urgent.waiting.any())

    async def run(self) -> None:
        await first_of(self._serve(self._urgent), self._serve(self._round))

    async def _serve(self, lane: _Lane) -> None:
        while await lane.done.wait():
            lane.done.clear()
            if lane.work and lane.work.future.done():
                for _ in self._finishing(lane):
                    if not lane.urgent:
                        await until_idle(_GIVE_WAY_SECONDS)

    def _go_on_with_round(self, quiet: bool) -> None:
        lane, now = self._round, time.monotonic()
        if (quiet or now - lane.began >= lane.gap) and self._held.any() and not lane.waiting.any():
            lane.waiting, self._held = self._held, lane.waiting
            lane.began, lane.gap = now, self._interval
            # It serves the large books too. If they cost as much as it, they come to wait for it.
            self._urgent.began, self._urgent.gap = now, _EASING * self._urgent.gap
        if len(books := np.flatnonzero(lane.waiting)):
            self._begin(lane, books if self._threaded else books[:_SLICE], lane.at_once)
            self._threaded, lane.at_once = lane.work is not None, False
        if lane.waiting.any() and not lane.work:
            self._state.changed.set()

    def _begin(self, lane: _Lane, books: Ints, at_once: bool) -> None:
        if not len(books):
            return
        urgent = books[self._urgent.waiting[books]]
        self._urgent.waiting[books] = self._round.waiting[books] = self._held[books] = False
        version = self._state.next_version()
        pending = self._state.engine.begin_results(books, version, self._slow.measures, at_once)
        if pending.work is None:
            self._send(lane, books, version, pending.finish())
        else:
            lane.work = _Work(books, version, pending, _THREADS.submit(pending.work), urgent)
            lane.work.future.add_done_callback(lambda _: self._wake(lane))

    def _wake(self, lane: _Lane) -> None:
        with contextlib.suppress(RuntimeError):  # the worker has stopped meanwhile
            self._loop.call_soon_threadsafe(lane.done.set)

    def _finishing(self, lane: _Lane) -> Iterator[None]:
        """Send what a thread has worked on. It yields between slices, when others may run."""
        if not lane.work:
            return
        books, version, pending, future, _ = lane.work
        future.result()
        records = pending.finish()
        for start in range(0, len(books), _SLICE):
            yield
            part = slice(start, start + _SLICE)
            self._send(lane, books[part], version, records and records[part])
        least, most = self._interval * (not lane.urgent), _STRETCH * self._interval
        lane.work, lane.gap = None, min(max((time.monotonic() - lane.began) / _SHARE, least), most)
        if lane.waiting.any():
            self._state.changed.set()

    def _send(
        self, lane: _Lane, books: Ints, version: int, records: list[ResultStruct] | None
    ) -> None:
        if records is None:
            lane.waiting[books] = lane.at_once = True
            return
        newest = self._versions[books] < version  # later results may have finished sooner
        self._versions[books[newest]] = version
        values = {record.book: encode(record) for record in compress(records, newest.tolist())}
        self._output(values, version, lane.urgent)
        if self._state.engine.monitor.trackers.due:
            self._state.changed.set()
