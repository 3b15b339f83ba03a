"""How journal entries link up, so that each position counts once.

The entries of one partition of the positions topic chain from cursor to cursor, so a reader can
tell a repeat from a gap. If Kafka loses the tail of that partition, new records reuse offsets that
have been applied. The leader then writes a rewind: an empty entry that ends before it starts. Each
entry says how many rewinds came before it, so cursors are only ever compared within one run.
"""

import asyncio
import logging
import time
from collections.abc import Callable

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.logs import NO_EPOCH
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.kafka.reader import Jump, Reader
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage import journal
from stream_risk.streaming.storage.journal import START, Cursor, Entry, Item
from stream_risk.streaming.storage.losses import report
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

_CLOSE_UP_SECONDS, _VERIFY_SECONDS = 0.5, 2.0

Place = tuple[dict[int, int], dict[int, Cursor]]
"""The number of rewinds and the cursor of each partition."""


def admit(entry: Entry, state: State, topics: Topics, metrics: Metrics) -> list[Item] | None:
    """Move the state's cursor past an entry, and return its items that are not repeats.

    Return None for an entry that comes after a gap.
    """
    number = entry.partition
    rewinds, cursor = state.rewinds.get(number, 0), state.cursors.get(number, START)
    if (entry.rewinds, entry.start) > (rewinds, cursor):
        if not state.journal_gap:
            log.warning("the journal has a gap, which the leader will fill")
        state.journal_gap = True
        return None
    is_rewind = entry.end < entry.start
    if entry.rewinds < rewinds or (entry.end <= cursor and not is_rewind):
        return []
    topic, _ = source = topics.of_lane(number)
    if is_rewind:
        state.rewinds[number], state.lost_input[topic] = rewinds + 1, time.monotonic()
        metrics.truncations.labels(topic).inc()
    state.cursors[number], state.epochs[source] = entry.end, entry.epoch
    state.journal_gap = False
    return entry.items if entry.start == cursor else [i for i in entry.items if i.cursor >= cursor]


class Chain:
    """The leader's end of the chain: where the next entry of each partition starts."""

    def __init__(
        self, topics: Topics, state: State, producer: Producer, back_to: Place | None = None
    ) -> None:
        """With `back_to`, the positions since that place are written to the journal again."""
        self._topics, self._state, self._producer = topics, state, producer
        self.cursors, self._rewinds = dict(state.cursors), dict(state.rewinds)
        self._epochs: Callable[[], dict[tuple[str, int], int]] = state.epochs.copy
        self._closed_up = 0.0
        self._back_to = back_to

    async def resume(self, reader: Reader) -> None:
        """Take a reader of the positions, which reports to `on_jump`, to the cursors."""
        source, epochs = self._topics.of_lane, self._epochs()
        self._epochs = lambda: reader.epochs
        # First see that all that was applied is still there, a record that is half routed included.
        past = {source(n): offset + (place > 0) for n, (offset, place) in self.cursors.items()}
        await reader.seek(past, epochs)
        rewinds, cursors = self._back_to or (self._rewinds, self.cursors)
        for number, cursor in self.cursors.items():
            if rewinds.get(number, 0) == self._rewinds.get(number, 0):
                self.cursors[number] = min(cursor, cursors.get(number, START))
        if (starts := {source(n): cursor[0] for n, cursor in self.cursors.items()}) != past:
            await reader.seek(starts)

    async def append(self, entries: list[Entry]) -> None:
        """Write entries of one partition, of which the first starts at its cursor."""
        number = entries[0].partition
        epoch = self._epochs().get(self._topics.of_lane(number), NO_EPOCH)
        stamped = (e._replace(rewinds=self._rewinds.get(number, 0), epoch=epoch) for e in entries)
        records = [(None, journal.encode(entry)) for entry in stamped]
        await self._producer.send(self._topics.journal, records, split=_halves)
        self.cursors[number] = entries[-1].end

    async def on_jump(self, jump: Jump) -> None:
        if jump.recreated:
            raise ServiceError(
                f"{jump.topic} ends before the last position that was applied, so it was "
                "recreated. Load the holdings under a new prefix."
            )
        number = self._topics.lane(jump.topic, jump.partition)
        if jump.to > jump.offset:
            self._state.lost_input[jump.topic] = time.monotonic()
            return report(jump, "Reconcile the books with their source")
        report(jump, "Those stay in the books. Reconcile the books with their source")
        # The reader may have passed transaction markers that the cursor has not.
        start = max(self.cursors.get(number, START), (jump.offset, 0))
        passed = Entry(number, self.cursors.get(number, START), start, [])
        await self.append([passed, Entry(number, start, (jump.to, 0), [])])
        self._rewinds[number] = self._rewinds.get(number, 0) + 1

    async def close_up(self, reader: Reader) -> None:
        """Pass transaction markers and aborted records, so that no worker waits for them."""
        if time.monotonic() < self._closed_up + _CLOSE_UP_SECONDS or reader.behind:
            return
        self._closed_up = time.monotonic()
        for source, offset in reader.read.items():
            number = self._topics.lane(*source)
            if (cursor := self.cursors.get(number, START)) < (offset, 0):
                await self.append([Entry(number, cursor, (offset, 0), [])])

    async def until_broken(self, journal_reader: Reader) -> None:
        """Return if an entry that Kafka confirmed never comes back from the journal."""
        state = self._state
        while True:
            written = {n: (self._rewinds.get(n, 0), at) for n, at in self.cursors.items()}
            await asyncio.sleep(_VERIFY_SECONDS)
            await journal_reader.catch_up(self._topics.journal)
            await journal_reader.fetches(2)
            for number, place in written.items():
                if (state.rewinds.get(number, 0), state.cursors.get(number, START)) < place:
                    log.error("the journal has lost entries; routing those positions again")
                    return


def _halves(value: bytes) -> list[bytes]:
    entry = journal.decode(value)
    if not (middle := len(entry.items) // 2):
        return [value]
    joint = entry.items[middle].cursor
    first = entry._replace(end=joint, items=entry.items[:middle], more=True)
    second = entry._replace(start=joint, items=entry.items[middle:])
    return [journal.encode(first), journal.encode(second)]
