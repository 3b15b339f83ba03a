"""The leader's router, which copies positions from their topic to the journal.

The positions topic may have any keys and partitions. The router validates each record, fills in
what it leaves out, and writes it to the journal, which all workers then apply in one order.
"""

import asyncio
import time
from dataclasses import dataclass
from functools import partial

from stream_risk.portfolio.booking import Bookable
from stream_risk.schema.decoding import POSITION_RECORDS, Fault
from stream_risk.schema.inputs.positions import Clearance
from stream_risk.schema.limits import DoubtEnded
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.ingest.refusals import refusals
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka.batches import Batch, Record, sent_at, stamp_of
from stream_risk.streaming.kafka.producer import Producer, publish
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage import journal
from stream_risk.streaming.storage.chain import Chain, Place
from stream_risk.streaming.storage.journal import Cursor, Item
from stream_risk.streaming.storage.state import State
from stream_risk.streaming.tasks import first_of

# A decoded position takes twenty times its bytes, and no pass can run while they are decoded.
_SLICE_BYTES = 128 << 10

_Valid = tuple[Record, int | None, Bookable]


@dataclass
class Router:
    """A crash or a second router can repeat an entry, and the book agent drops the repeat."""

    settings: Settings
    state: State
    market: Reader
    """This is the worker's own reader, which brings prices and the journal to the state."""
    producer: Producer
    rejections: Rejections
    metrics: Metrics
    translators: Translators | None = None
    back_to: Place | None = None

    def __post_init__(self) -> None:
        self._topics = Topics.of(self.settings.prefix, self.settings.feeds)
        self._sources = self._topics.read_as("positions")
        self._chain = Chain(self._topics, self.state, self.producer, self.back_to)
        self._translate = (self.translators or Translators(self.settings)).translate
        self._reading: asyncio.Future[Reader] = asyncio.get_running_loop().create_future()

    @property
    def failure(self) -> str:
        """Why the last fetch of positions failed, if it did."""
        return self._reading.result().failure if self._reading.done() else ""

    async def catch_up(self) -> None:
        """Wait until the positions that have been sent so far are applied."""
        await (await asyncio.shield(self._reading)).catch_up(*self._sources)
        await self.market.catch_up(self._topics.journal)

    async def run(self) -> None:
        """Return if the journal has lost what was written to it, so that this must start again."""
        async with Reader(self.settings, self._sources, on_jump=self._chain.on_jump) as reader:
            await self._chain.resume(reader)
            self._reading.set_result(reader)
            await first_of(self._route_all(reader), self._chain.until_broken(self.market))

    async def _route_all(self, reader: Reader) -> None:
        async for batch in reader.batches(partial(self._chain.close_up, reader)):
            behind = reader.lag(batch.topic) > 1  # the last may be a transaction's marker
            for part in batch.slices(_SLICE_BYTES):
                await self._route(part, more=behind or part.end < batch.end)
            self.metrics.records.labels(batch.topic).inc(batch.size)
            self.metrics.waited(batch.topic, batch.stamp)

    async def _route(self, batch: Batch, more: bool = False) -> None:
        batch, lane = await self._translate(batch), self._topics.lane(batch.topic, batch.partition)
        cursor = self._chain.cursors.get(lane, journal.START)
        # 1. Refusals and their acknowledgements go first: a journalled record is never read again.
        valid, refused = self._validate(batch, cursor)
        if refused:
            await self.rejections.flush(self.producer)
        if ended := [_noted(r, place, one) for r, place, one in valid if type(one) is Clearance]:
            await publish(self.producer, self._topics.acknowledgements, ended)
        # 2. What a record leaves out is taken from a market that has all prices sent before it.
        await self.market.catch_up(*self._topics.read_as("instruments", "closes"))
        if self.state.engine.needs_marks(position for _, _, position in valid):
            await self.market.catch_up(*self._topics.read_as("ticks"))
        now = time.time()
        bookings = self.state.engine.book(((p, sent_at(r, now)) for r, _, p in valid), now)
        items = [Item(r.offset, place, b) for (r, place, _), b in zip(valid, bookings, strict=True)]
        # 3. Entries chain from cursor to cursor, so a reader can tell a repeat from a gap.
        entries = journal.entries(lane, cursor, (batch.end, 0), items, more)
        await self._chain.append(entries)

    def _validate(self, batch: Batch, cursor: Cursor) -> tuple[list[_Valid], bool]:
        """A rejected item stays in its place as a `Refusal`, which puts its book in doubt."""
        now = time.time() + self.settings.future_tolerance
        valid: list[_Valid] = []
        refused = False
        for record in batch.records():
            faults, first = [], len(valid)
            for place, item in POSITION_RECORDS.decode(record.value):
                if (record.offset, (place or 0) + 1) <= cursor:
                    continue
                if isinstance(item, Fault):
                    faults.append((place, item.reason))
                elif item.time is not None and item.time.timestamp() > now:
                    faults.append((place, f"time: {item.time.isoformat()} is in the future"))
                else:
                    valid.append((record, place, item))
            if faults:
                self.rejections.add(record, faults)
                doubts = refusals(record.value, [place for place, _ in faults], now)
                own = [*valid[first:], *((record, place, one) for place, one in doubts)]
                valid[first:], refused = sorted(own, key=lambda item: item[1] or 0), True
        return valid, refused


def _noted(record: Record, place: int | None, said: Clearance) -> DoubtEnded:
    return DoubtEnded(
        origin=f"{record.topic}/{record.partition}/{record.offset}/{place or 0}@{stamp_of(record)}",
        book=said.book,
        rejected=said.acknowledge,
        by=said.by or "",
        comment=said.comment or "",
    )
