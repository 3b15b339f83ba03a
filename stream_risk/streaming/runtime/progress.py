"""Measures how far a worker's state is behind its input, and gives up if it stays stuck.

The measure is taken against the true end of each log, so it also sees what waits behind an open
transaction. A position counts as taken once it has come back through the journal, on every worker.
From there, the publisher reports progress only when Kafka has confirmed its results.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from itertools import chain

from aiokafka import TopicPartition

from stream_risk.schema.errors import ServiceError
from stream_risk.streaming.liveness import Stall
from stream_risk.streaming.runtime.leader import Leader
from stream_risk.streaming.runtime.parts import Parts
from stream_risk.streaming.storage.journal import START

log = logging.getLogger(__name__)

LATE_SECONDS = 10.0
"""Input that has waited this long makes the figures count as behind."""
CUT_OFF_SECONDS = 600.0
"""A worker that reaches no broker has lost its books already, so it waits this much longer."""

_LOOK_SECONDS, _MAX_MARKS = 1.0, 3600


class Backlog:
    """How far the state is behind one partition. Times are monotonic."""

    def __init__(self, now: float) -> None:
        self.marks: deque[tuple[float, int]] = deque()
        """The ends of the log that the state has not reached, with when each was first seen."""
        self.records, self.taken = 0, -1
        self.moved_at = now
        """When it was last seen to advance, or to have had nothing waiting."""

    def note(self, taken: int, end: int, now: float) -> None:
        marks = self.marks
        while marks and marks[0][1] <= taken:
            marks.popleft()
        while marks and marks[-1][1] > end:  # the log has lost its tail
            marks.pop()
        if not marks or taken != self.taken:
            self.moved_at = now
        self.records, self.taken = max(end - taken, 0), taken
        if end > (marks[-1][1] if marks else taken) and len(marks) < _MAX_MARKS:
            marks.append((now, end))


class Progress:
    def __init__(self, parts: Parts, leader: Callable[[], Leader | None]) -> None:
        self._parts, self._leader = parts, leader
        self._positions = parts.topics.read_as("positions")
        self._backlogs: dict[TopicPartition, Backlog] = {}
        self._answered_at = -CUT_OFF_SECONDS

    def delays(self) -> dict[str, float]:
        """Return how long each topic's oldest record that is not applied has waited."""
        now, delays = time.monotonic(), dict.fromkeys((tp.topic for tp in self._backlogs), 0.0)
        for tp, backlog in self._backlogs.items():
            if backlog.marks:
                delays[tp.topic] = max(delays[tp.topic], now - backlog.marks[0][0])
        return delays

    def lateness(self) -> str:
        """Say what keeps the figures from being current, or return "" if nothing does."""
        stalls = self._parts.liveness.stalls(LATE_SECONDS)
        late = [f"{t} is {s:.0f} s behind" for t, s in self.delays().items() if s > LATE_SECONDS]
        # A write that matters to the figures also holds up `publishing`, or the positions.
        if not late and all(s.duty.startswith(("writing", "checkpointing")) for s in stalls):
            return ""
        return "; ".join(late + [no_progress(stalls)] * bool(stalls))

    async def measure(self) -> None:
        parts, reader = self._parts, self._parts.reader
        while True:
            partitions = [*reader.read, *chain(*map(reader.logs.known_partitions, self._positions))]
            with parts.liveness.during("reading") as wait:
                wait.cause = "a broker does not answer"
                ends = await reader.logs.ends(partitions, committed=False)
                now = time.monotonic()
                for tp in partitions:
                    backlog = self._backlogs.setdefault(tp, Backlog(now))
                    if tp in ends:
                        backlog.note(self._taken(tp), ends[tp], now)
                        self._answered_at = now
                stuck = [tp for tp in partitions if self._backlogs[tp].moved_at < now]
                stable = await reader.logs.ends([tp for tp in stuck if tp in ends])
            # Partitions take turns in a backlog, so a topic is only as stuck as its worst one.
            stuck.sort(key=lambda tp: -self._backlogs[tp].moved_at)
            worst = {tp.topic: tp for tp in stuck}
            for topic in (*reader.topics, *self._positions):
                if (own := worst.get(topic)) is None:
                    parts.liveness.release(f"reading {topic}")
                    continue
                why = (
                    self._why_stuck(own, stable.get(own))
                    if own in ends
                    else (reader.logs.trouble.get(own, ""), True)
                )
                parts.liveness.hold(f"reading {topic}", *why, self._backlogs[own].moved_at)
            self._set_metrics()
            await asyncio.sleep(_LOOK_SECONDS)

    async def give_up_when_stuck(self) -> None:
        """Log each stall, and raise if one that another worker or a restart may cure goes on.

        That hands the books over. The worker must first have had `grace` seconds with Kafka in
        reach and nothing else to wait for, so that it can recover by itself after an outage.
        """
        settings, liveness = self._parts.settings, self._parts.liveness
        rejoining = 2 * (settings.session_timeout + settings.rebalance_timeout)
        grace, cut_off_at = max(settings.stall_after, rejoining), time.monotonic()
        curable_since: dict[str, float] = {}
        reported: list[tuple[str, str, bool]] = []
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            if not self._parts.group.lease.valid:
                liveness.hold("publishing", "the consumer group has not confirmed its books")
            stalls, now = liveness.stalls(), time.monotonic()
            late = stalls or liveness.stalls(LATE_SECONDS)
            known = [(stall.duty, stall.cause, bool(stalls)) for stall in late]
            if known != reported and (reported := known):
                log.log(logging.ERROR if stalls else logging.WARNING, "%s", no_progress(late))
            if not self._parts.group.lease.valid and now - self._answered_at > 3 * _LOOK_SECONDS:
                cut_off_at = now
            curable_since = {s.duty: curable_since.get(s.duty, now) for s in stalls if s.curable}
            patience = grace + (CUT_OFF_SECONDS if now - cut_off_at < grace else 0)
            if now - min(curable_since.values(), default=now) > patience:
                raise ServiceError(f"giving up the books after {no_progress(stalls)}")

    def _taken(self, tp: TopicPartition) -> int:
        if tp.topic in self._positions:
            return self._parts.state.cursors.get(self._parts.topics.lane(*tp), START)[0]
        return self._parts.reader.read.get(tp, 0)

    def _why_stuck(self, tp: TopicPartition, stable: int | None) -> tuple[str, bool]:
        """Return the cause, and whether it may lie with this worker."""
        if stable is not None and self._taken(tp) >= stable:
            place = f"offset {stable} of partition {tp.partition}"
            return f"a producer has left a transaction open at {place}", False
        if tp.topic not in self._positions:
            return self._parts.reader.failure, True
        if self._parts.state.journal_gap:
            return "the journal has a gap", True
        leader = self._leader()
        failure = leader.router.failure if leader else ""
        return failure or "they have not come through the journal", leader is not None

    def _set_metrics(self) -> None:
        parts, delays = self._parts, self.delays()
        for topic in (*parts.reader.topics, *self._positions):
            waiting = sum(own.records for tp, own in self._backlogs.items() if tp.topic == topic)
            parts.metrics.lag.labels(topic).set(waiting)
            parts.metrics.delay.labels(topic).set(delays.get(topic, 0.0))


def no_progress(stalls: list[Stall]) -> str:
    """Name the stalled duties. Those with one cause share it, as all do when Kafka is gone."""
    by_cause: dict[str, list[Stall]] = {}
    for stall in stalls:
        by_cause.setdefault(stall.cause, []).append(stall)
    merged = (
        max(own, key=lambda s: s.seconds)._replace(duty=", ".join(s.duty for s in own))
        for own in by_cause.values()
    )
    return "no progress in " + "; ".join(map(str, merged))
