"""The slow models, and the reasons for their alerts, are worked out aside from the event loop."""

import asyncio
import logging
import time
from typing import TypeVar

import numpy as np

from stream_risk.engine.engine import Step
from stream_risk.kernels.arrays import Ints
from stream_risk.limits.monitor import Answers
from stream_risk.measures.plans import SlowMeasures
from stream_risk.models.var import VarSpec
from stream_risk.schema.outputs.structs import MeasureStruct
from stream_risk.streaming.aside import AbandonedWorkError, Prepare, aside, done
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

# Where no book needs a slow model, that is looked into again this often at most.
_IDLE_SECONDS = 1.0

T = TypeVar("T")
_Computed = dict[int, dict[VarSpec, MeasureStruct]]


class SlowLane:
    """One job runs at a time, for every book that has changed since the last one began."""

    def __init__(self, state: State, interval: float) -> None:
        self._state, self._interval = state, interval
        self.measures: dict[int, SlowMeasures] = {}
        self._changed = np.zeros(0, np.bool_)
        self._overtaken: set[int] = set()
        self._job: tuple[Ints, asyncio.Future[_Computed]] | None = None
        self._asking: asyncio.Future[Answers] | None = None
        self._free_at = 0.0

    def follow(self, step: Step) -> Ints:
        """Call this straight after each step. It returns the books that have new slow figures."""
        finished = self._collect()
        urgent = step.urgent.tolist()
        self._overtaken.update(urgent)
        if added := len(self._state.engine.books) - len(self._changed):
            self._changed = np.pad(self._changed, (0, added))
        self._changed[step.urgent] = self._changed[step.ticked] = True
        self.measures |= {n: SlowMeasures(m, n not in self._overtaken) for n, m in finished.items()}
        for node in self.measures.keys() & set(urgent):
            self.measures[node] = self.measures[node]._replace(current=False)
        return np.array(sorted(finished), dtype=np.int64)

    def start(self) -> None:
        """Start any work that is due. Call this after each pass, before any more input."""
        engine, now = self._state.engine, time.monotonic()
        if engine.monitor.holds_alerts:
            if self._asking is None:  # and no new figure overtakes those that it is about
                self._asking = self._aside(lambda: done(engine.reasons()))
        elif not self._job and now >= self._free_at and self._changed.any():
            prepare = engine.slow_job(books := np.flatnonzero(self._changed))
            self._changed[:], self._overtaken = False, set()
            self._free_at = now + (self._interval if prepare else _IDLE_SECONDS)
            if prepare:
                self._job = books, self._aside(prepare)

    async def run(self) -> None:
        """End the work that is under way once this is cancelled."""
        try:
            await asyncio.Event().wait()
        finally:
            for future in (self._asking, self._job[1] if self._job else None):
                if future:
                    future.cancel()

    def _aside(self, prepare: Prepare[T]) -> asyncio.Future[T]:
        future = aside(prepare)
        future.add_done_callback(lambda _: self._state.changed.set())
        return future

    def _collect(self) -> _Computed:
        if self._asking and self._asking.done():
            engine = self._state.engine  # an alert must go out, whatever that holds up
            engine.monitor.take_answers(_outcome(self._asking) or engine.reasons())
            self._asking = None
        if not (self._job and self._job[1].done()):
            return {}
        (books, future), self._job = self._job, None
        if (finished := _outcome(future)) is None:
            self._changed[books] = True
        return finished or {}


def _outcome(future: asyncio.Future[T]) -> T | None:
    try:
        return future.result()
    except AbandonedWorkError:
        log.warning("the work on a slow model was cut short, and is done again; is memory short?")
        return None
