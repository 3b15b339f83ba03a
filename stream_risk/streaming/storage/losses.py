"""What a worker does when Kafka has lost records, by a cut in a log or by their expiry.

What was applied stays applied, since those records were real. Reading goes on from the cut, so the
records that reuse the lost offsets count too. The assignment then starts again, which publishes
every result and stores a whole checkpoint, now the only copy of what was lost.
"""

import asyncio
import logging
import time

from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.logs import NO_EPOCH
from stream_risk.streaming.kafka.reader import Jump
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

_NOTICE_SECONDS = 3600


class Losses:
    def __init__(self, topics: Topics, state: State, metrics: Metrics) -> None:
        self._topics, self._state, self._metrics = topics, state, metrics
        self.noticed = asyncio.Event()
        """It is set when the assignment must start again."""
        self._journal_cut = False

    def recent(self) -> list[str]:
        """Return the input topics that were found in the last hour to have lost records."""
        since = time.monotonic() - _NOTICE_SECONDS
        return sorted(topic for topic, at in self._state.lost_input.items() if at > since)

    def take(self) -> tuple[bool, bool]:
        """Return whether anything was lost since the last call, and whether the journal was."""
        found, self._journal_cut = (self.noticed.is_set(), self._journal_cut), False
        self.noticed.clear()
        return found

    async def on_jump(self, jump: Jump) -> None:
        """Follow the worker's reader to its new place."""
        state, topics, source = self._state, self._topics, (jump.topic, jump.partition)
        state.offsets[source] = jump.to
        if jump.recreated:
            state.epochs[source] = NO_EPOCH
        if jump.to == jump.offset:
            return
        cut, ours = jump.to < jump.offset, (topics.journal, topics.alerts, topics.backtests)
        if cut:
            self._metrics.truncations.labels(jump.topic).inc()
            self._journal_cut |= jump.topic == topics.journal
            self.noticed.set()
        if cut and source == (topics.alerts, 0):
            state.alerts_cut = jump.to, time.monotonic()
        if jump.topic == topics.journal:
            remedy = "The leader routes them again from the positions: do not resend them"
        elif jump.topic in topics.read_as("ticks"):
            remedy = "Newer ticks replace them"
        elif jump.topic in ours:
            remedy = "They cannot be brought back"
        else:
            remedy, state.lost_input[jump.topic] = "Send them again", time.monotonic()
        report(jump, remedy)

    def on_lost_writes(self, topic: str) -> None:
        log.error("%s has lost records that Kafka had confirmed; writing all again", topic)
        self._metrics.truncations.labels(topic).inc()
        self.noticed.set()


def report(jump: Jump, remedy: str) -> None:
    place = f"{jump.topic} partition {jump.partition}"
    if jump.recreated:
        log.error("%s was recreated, and is read from its start. %s", place, remedy)
    elif jump.to > jump.offset:
        log.error(
            "%s: offsets %d to %d expired unread. %s", place, jump.offset, jump.to - 1, remedy
        )
    else:
        lost = "Kafka has lost the records from there on, of which those up to"
        message = f"%s was truncated at offset %d: {lost} %d had been read. %s"
        log.error(message, place, jump.to, jump.offset - 1, remedy)
