"""When each changed book's result is made, and in which thread.

A trade's own book goes out within its pass. Large books follow as soon as a thread has made their
vectors. Books that only ticks have changed wait for a round, since vectors are cheaper together.
"""

import asyncio
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from stream_risk.models.arrays import Flags, Ints
from stream_risk.portfolio.drafts import Draft
from stream_risk.portfolio.vectors import QUICK
from stream_risk.schema.twins import Twin, encode
from stream_risk.streaming.outputs import RedisView, TopicOutput
from stream_risk.streaming.parts import Parts
from stream_risk.streaming.slow_lane import SlowLane

_SLICE = 128
# Rounds take at most this share of the time, unless that would stretch their interval further.
_ROUNDS_SHARE, _STRETCH = 0.2, 4
_THREADS = ThreadPoolExecutor(2, "vectors")


@dataclass
class _Lane:
    """The books that wait, and the one draft that a thread is working on."""

    urgent: bool
    waiting: Flags = field(default_factory=lambda: np.zeros(0, np.bool_))
    working: tuple[Ints, int, Draft, Future[None]] | None = None


class Results:
    def __init__(self, parts: Parts, redis: RedisView, topic: TopicOutput, slow: SlowLane) -> None:
        self._state, self._metrics = parts.state, parts.metrics
        self._interval = parts.settings.publish_interval
        self._redis, self._topic, self._slow = redis, topic, slow
        self._urgent, self._rounds = _Lane(urgent=True), _Lane(urgent=False)
        self._held, self._versions = np.zeros(0, np.bool_), np.zeros(0, np.int64)
        self._threaded = self._gave_way = False
        self._round_at, self._pause, self._done = -math.inf, 0.0, asyncio.Event()

    @property
    def waiting(self) -> bool:
        """Whether any book waits for the next round."""
        return bool(self._held.any())

    @property
    def pressing(self) -> bool:
        return bool(self._urgent.waiting.any())

    def note(self, urgent: Ints, ticked: Ints) -> None:
        if added := len(self._state.engine.books) - len(self._versions):
            self._held = np.pad(self._held, (0, added))
            self._versions = np.pad(self._versions, (0, added))
            for lane in (self._urgent, self._rounds):
                lane.waiting = np.pad(lane.waiting, (0, added))
        self._urgent.waiting[urgent] = self._held[ticked] = True

    def publish(self, quiet: bool, alerted: bool) -> None:
        """Call this straight after the limits are judged. With no input coming, a round is due."""
        if len(books := np.flatnonzero(self._urgent.waiting)):
            sizes = self._state.engine.sizes(books)
            small = sizes < QUICK / 2
            if sizes[small].sum() < QUICK:
                self._begin(self._urgent, books[small], at_once=True)
            self._begin(self._urgent, np.flatnonzero(self._urgent.waiting))
        if self._rounds.working is None:
            self._go_on_with_round(quiet, alerted)

    def finish_urgent(self) -> None:
        """Wait here for any thread that has urgent books."""
        self._finish(self._urgent)

    async def run(self) -> None:
        while await self._done.wait():
            self._done.clear()
            for lane in (self._urgent, self._rounds):
                if lane.working and lane.working[-1].done():
                    self._finish(lane)

    def _go_on_with_round(self, quiet: bool, alerted: bool) -> None:
        """While no thread is needed, a round goes out a slice to a pass, so that no tick waits."""
        lane, now = self._rounds, time.monotonic()
        due = quiet or now - self._round_at >= max(self._interval, self._pause)
        if due and self.waiting and not lane.waiting.any():
            lane.waiting, self._held, self._round_at = self._held, lane.waiting, now
        self._gave_way = alerted and not self._gave_way  # alerts go first, but not for ever
        if len(books := np.flatnonzero(lane.waiting)) and not self._gave_way:
            self._begin(lane, books if self._threaded else books[:_SLICE])
            self._threaded, self._pause = lane.working is not None, 0.0
        if lane.waiting.any() and lane.working is None:
            self._state.changed.set()

    def _begin(self, lane: _Lane, books: Ints, at_once: bool = False) -> None:
        if not len(books) or (lane.working and not at_once):
            return
        lane.waiting[books] = self._rounds.waiting[books] = self._held[books] = False
        version, loop = self._state.next_version(), asyncio.get_running_loop()
        draft = self._state.engine.draft(books, version, self._slow.measures, at_once)
        if draft.work is None:
            self._send(lane, books, version, draft.finish())
        else:
            lane.working = books, version, draft, (future := _THREADS.submit(draft.work))
            future.add_done_callback(lambda _: loop.call_soon_threadsafe(self._done.set))

    def _finish(self, lane: _Lane) -> None:
        if lane.working:
            (books, version, draft, future), lane.working = lane.working, None
            future.result()
            self._send(lane, books, version, draft.finish())
            if lane is self._rounds:
                took = time.monotonic() - self._round_at
                self._pause = min(took / _ROUNDS_SHARE, _STRETCH * self._interval)
            if self.pressing or self._rounds.waiting.any():
                self._state.changed.set()

    def _send(self, lane: _Lane, books: Ints, version: int, records: list[Twin] | None) -> None:
        if records is None:
            lane.waiting[books] = True
            self._state.changed.set()
            return
        newest = self._versions[books] < version  # a later draft may have finished sooner
        self._versions[books[newest]] = version
        values = {record.book: encode(record) for record in compress(records, newest.tolist())}
        self._redis.put("book", values, version, lane.urgent)
        self._topic.put(values)
        for listener in self._state.on_result:
            for book, value in values.items():
                listener(book, version, value)
        self._metrics.results.inc(len(records))
