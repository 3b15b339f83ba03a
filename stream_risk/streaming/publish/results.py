"""Decides when the result of each changed book is computed, and in which thread.

A trade's own book goes out within its pass. Large books follow as soon as a thread has made their
vectors. Books that only ticks have changed wait for a round, since vectors are cheaper together.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream_risk.engine.reporter import PendingResults
from stream_risk.kernels.arrays import Flags, Ints
from stream_risk.measures.vectors import QUICK
from stream_risk.schema.outputs.structs import ResultStruct, encode
from stream_risk.streaming.publish.slow_lane import SlowLane
from stream_risk.streaming.storage.state import State

# While no thread is needed, a round goes out this many books to a pass, so that no tick waits long.
_SLICE = 128
# Rounds take at most this share of the time, unless that would stretch their interval further.
_ROUNDS_SHARE, _STRETCH = 1 / 3, 4
_THREADS = ThreadPoolExecutor(2, "vectors")

Send = Callable[[dict[str, bytes], int, bool], None]
"""It takes the JSON of some results by book, their version, and whether they are urgent."""


class _Work(NamedTuple):
    books: Ints
    version: int
    pending: PendingResults
    future: Future[None]


@dataclass
class _Lane:
    """The books that wait, and the results that a thread is working on."""

    urgent: bool
    waiting: Flags = field(default_factory=lambda: np.zeros(0, np.bool_))
    work: _Work | None = None
    at_once: bool = False
    """Whether the next results are computed without a thread, so that no input outdates them."""


class Results:
    def __init__(self, state: State, slow: SlowLane, send: Send, interval: float) -> None:
        self._state, self._slow, self._output = state, slow, send
        self._urgent, self._round = _Lane(urgent=True), _Lane(urgent=False)
        self._held, self._versions = np.zeros(0, np.bool_), np.zeros(0, np.int64)
        self._interval = self._gap = interval
        self._round_at, self._threaded, self._gave_way = -math.inf, False, False
        self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()

    @property
    def holding(self) -> bool:
        """Whether any book waits for the next round."""
        return bool(self._held.any())

    def note(self, urgent: Ints, ticked: Ints, rebuilt: bool) -> None:
        """Note the changed books. Rebuilds come in runs, and each would outdate a thread's work."""
        if added := len(self._state.engine.books) - len(self._versions):
            self._held = np.pad(self._held, (0, added))
            self._versions = np.pad(self._versions, (0, added))
            for lane in (self._urgent, self._round):
                lane.waiting = np.pad(lane.waiting, (0, added))
        self._urgent.waiting[urgent] = self._held[ticked] = True
        self._urgent.at_once |= rebuilt

    def publish(self, quiet: bool, alerted: bool) -> None:
        """Call this straight after the limits are judged. With no input coming, a round is due."""
        lane = self._urgent
        if len(books := np.flatnonzero(lane.waiting)):
            sizes = self._state.engine.sizes(books)
            small = sizes < QUICK / 2
            if sizes[small].sum() < QUICK and not lane.at_once:
                self._begin(lane, books[small], at_once=True)
            if lane.at_once or not lane.work:
                self._begin(lane, np.flatnonzero(lane.waiting), lane.at_once)
        lane.at_once = False
        if not self._round.work:
            self._go_on_with_round(quiet, alerted)

    def hurry(self) -> bool:
        """Finish the urgent results now, and return whether more are due, to be made at once."""
        self._finish(self._urgent)
        self._urgent.at_once = True
        return bool(self._urgent.waiting.any())

    async def run(self) -> None:
        while await self._done.wait():
            self._done.clear()
            for lane in (self._urgent, self._round):
                if lane.work and lane.work.future.done():
                    self._finish(lane)

    def _go_on_with_round(self, quiet: bool, alerted: bool) -> None:
        lane, now = self._round, time.monotonic()
        if (quiet or now - self._round_at >= self._gap) and self.holding and not lane.waiting.any():
            lane.waiting, self._held = self._held, lane.waiting
            self._round_at, self._gap = now, self._interval
        self._gave_way = alerted and not self._gave_way  # alerts go first, but not for ever
        if len(books := np.flatnonzero(lane.waiting)) and not self._gave_way:
            self._begin(lane, books if self._threaded else books[:_SLICE], lane.at_once)
            self._threaded, lane.at_once = lane.work is not None, False
        if lane.waiting.any() and not lane.work:
            self._state.changed.set()

    def _begin(self, lane: _Lane, books: Ints, at_once: bool) -> None:
        if not len(books):
            return
        lane.waiting[books] = self._round.waiting[books] = self._held[books] = False
        version = self._state.next_version()
        pending = self._state.engine.begin_results(books, version, self._slow.measures, at_once)
        if pending.work is None:
            self._send(lane, books, version, pending.finish())
        else:
            lane.work = _Work(books, version, pending, _THREADS.submit(pending.work))
            lane.work.future.add_done_callback(self._wake)

    def _wake(self, _: object) -> None:
        with contextlib.suppress(RuntimeError):  # the worker has stopped meanwhile
            self._loop.call_soon_threadsafe(self._done.set)

    def _finish(self, lane: _Lane) -> None:
        if not lane.work:
            return
        (books, version, pending, future), lane.work = lane.work, None
        future.result()
        self._send(lane, books, version, pending.finish())
        if lane is self._round:
            took = time.monotonic() - self._round_at
            self._gap = min(max(took / _ROUNDS_SHARE, self._interval), _STRETCH * self._interval)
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
