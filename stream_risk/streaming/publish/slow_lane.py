"""The slow models run in a thread, on a copy of the prices, so ticks and trades never wait."""

import asyncio
import time

import numpy as np

from stream_risk.engine.engine import Step
from stream_risk.kernels.arrays import Ints
from stream_risk.measures.plans import SlowJob, SlowMeasures
from stream_risk.models.var import VarSpec
from stream_risk.schema.outputs.structs import MeasureStruct
from stream_risk.streaming.storage.state import State

# Where no book needs a slow model, that is looked into again this often at most.
_IDLE_SECONDS = 1.0

_Computed = dict[int, dict[VarSpec, MeasureStruct]]


class SlowLane:
    """One job runs at a time, for every book that has changed since the last one began."""

    def __init__(self, state: State, interval: float) -> None:
        self._state, self._interval = state, interval
        self.measures: dict[int, SlowMeasures] = {}
        self._changed = np.zeros(0, np.bool_)
        self._overtaken: set[int] = set()
        self._finished: _Computed = {}
        self._jobs: asyncio.Queue[SlowJob] = asyncio.Queue()
        self._free_at = 0.0

    def follow(self, step: Step) -> Ints:
        """Call this straight after each step. It returns the books that have new slow figures."""
        finished, self._finished = self._finished, {}
        urgent = step.urgent.tolist()
        self._overtaken.update(urgent)
        if added := len(self._state.engine.books) - len(self._changed):
            self._changed = np.pad(self._changed, (0, added))
        self._changed[step.urgent] = self._changed[step.ticked] = True
        self.measures |= {n: SlowMeasures(m, n not in self._overtaken) for n, m in finished.items()}
        for node in self.measures.keys() & set(urgent):
            self.measures[node] = self.measures[node]._replace(current=False)
        if time.monotonic() >= self._free_at and self._changed.any():
            job = self._state.engine.slow_job(np.flatnonzero(self._changed))
            self._changed[:], self._overtaken = False, set()
            self._free_at = float("inf") if job else time.monotonic() + _IDLE_SECONDS
            if job:
                self._jobs.put_nowait(job)
        return np.array(sorted(finished), dtype=np.int64)

    async def run(self) -> None:
        while True:
            job, started = await self._jobs.get(), time.monotonic()
            self._finished = await asyncio.to_thread(job)
            self._free_at = started + self._interval
            self._state.changed.set()
