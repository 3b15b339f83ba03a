"""The Faust agents. Each takes batches of one kind from a channel and applies them to the state."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar

from faust.types import AppT, ChannelT, StreamT

from stream_risk.market.session import REPLAY_DAYS
from stream_risk.pricing.catalogue import INSTRUMENTS, in_declaration_order
from stream_risk.schema.decoding import (
    ACKNOWLEDGEMENTS,
    ALERTS,
    CLOSES,
    LIMITS,
    NAMES,
    OUTCOMES,
    SCENARIOS,
    TICKS,
    Decoder,
    Fault,
    loose_json,
)
from stream_risk.schema.limits import Acknowledged, Acknowledgement
from stream_risk.schema.settings import Settings
from stream_risk.streaming.ingest.rejections import Origin, Rejections
from stream_risk.streaming.ingest.ticks import Scan, TickIntake
from stream_risk.streaming.kafka.batches import Batch, Raw, Record, sent_at, stamp_of
from stream_risk.streaming.kafka.topics import Topics
from stream_risk.streaming.kafka.workarounds import LosslessChannel
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage import journal
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

# An older time stamp is a replay's event time, and says nothing of when the record was sent.
_RECENT_SECONDS = REPLAY_DAYS * 86_400

# The rest of a backlog may hold no valid position, so it is waited for only this long.
_LOADING_SECONDS = 10.0

T = TypeVar("T")


class _Delivery(NamedTuple):
    batch: Batch
    applied: asyncio.Future[None]


class Agents:
    def __init__(
        self, app: AppT, settings: Settings, state: State, rejections: Rejections, metrics: Metrics
    ) -> None:
        self._app, self._state, self._rejections, self._metrics = app, state, rejections, metrics
        self._tolerance, self._topics = settings.future_tolerance, Topics.of(settings.prefix)
        self.scan: Scan | None = None
        """The quickest way for ticks, once it has been compiled."""
        model_agent = self._agent("model", self._on_model_input)
        limit_agent = self._agent("limit", self._on_limit_input)
        self._channels = {
            self._topics.instruments: model_agent,
            self._topics.closes: model_agent,
            self._topics.scenarios: model_agent,
            self._topics.backtests: model_agent,
            self._topics.ticks: self._agent("tick", self._on_ticks),
            self._topics.journal: self._agent("book", self._on_journal),
            self._topics.limits: limit_agent,
            self._topics.alerts: limit_agent,
            self._topics.acknowledgements: limit_agent,
        }

    @property
    def topics(self) -> list[str]:
        """In the order in which to apply batches that were fetched together."""
        return list(self._channels)

    async def deliver(self, batch: Batch) -> None:
        """Return once the batch is applied. An agent's failure is raised here."""
        delivery: Any = _Delivery(batch, asyncio.get_running_loop().create_future())
        await self._channels[batch.topic].put(delivery)
        await delivery.applied

    def _agent(self, name: str, apply: Callable[[Batch], None]) -> ChannelT[Any]:
        async def agent(stream: StreamT[_Delivery]) -> None:
            async for batch, applied in stream:
                if applied.cancelled():
                    continue
                try:
                    apply(batch)
                except Exception as error:  # Faust would restart the agent and lose the batch
                    applied.set_exception(error)
                    continue
                self._note(batch)
                applied.set_result(None)

        channel = LosslessChannel(self._app)
        self._app.agent(channel, name=name)(agent)
        return channel

    def _note(self, batch: Batch) -> None:
        state = self._state
        state.offsets[batch.topic, batch.partition] = batch.end
        state.waiting_since.setdefault(batch.topic, batch.stamp)
        state.changed.set()
        self._metrics.records.labels(batch.topic).inc(batch.size)

    def _on_model_input(self, batch: Batch) -> None:
        market = self._state.engine.market
        if batch.topic == self._topics.instruments:
            for record in batch.records():
                self._declare(record)
        elif batch.topic == self._topics.scenarios:
            self._each(batch, SCENARIOS, lambda scenario, _: self._state.engine.save(scenario))
        elif batch.topic == self._topics.backtests:
            self._each(batch, OUTCOMES, lambda item, _: self._state.engine.add_outcome(item))
        else:
            self._each(batch, CLOSES, market.add_close)

    def _declare(self, record: Record) -> None:
        """Curves come first within an array. A refusal is flagged on the symbol that it names."""
        market, items = self._state.engine.market, INSTRUMENTS.decode(record.value)
        faults = [(place, item.reason) for place, item in items if isinstance(item, Fault)]
        for place, terms in in_declaration_order(
            (p, t) for p, t in items if not isinstance(t, Fault)
        ):
            try:
                market.declare(terms)
            except ValueError as error:
                faults.append((place, str(error)))
        if faults:
            self._rejections.add(record, faults)
            for symbol in _symbols_named(record.value, [place for place, _ in faults]):
                with contextlib.suppress(ValueError):  # no room for the symbol, so no one holds it
                    market.refuse_terms(symbol)

    def _on_limit_input(self, batch: Batch) -> None:
        engine = self._state.engine

        def acknowledge(said: Acknowledgement, sent: float) -> None:
            time = datetime.fromtimestamp(sent, UTC)
            engine.alerts.acknowledge(
                said.alert_id, Acknowledged(by=said.by, comment=said.comment, time=time)
            )

        if batch.topic == self._topics.limits:
            self._each_stamped(batch, LIMITS, engine.set_limit)
        elif batch.topic == self._topics.acknowledgements:
            self._each_stamped(batch, ACKNOWLEDGEMENTS, acknowledge)
        else:
            self._each(batch, ALERTS, lambda alert, _: self._state.take_alert(alert))

    def _each_stamped(
        self, batch: Batch, decoder: Decoder[T], apply: Callable[[T, float], object]
    ) -> None:
        """Like `_each`, with each record's own time stamp, which all workers read alike."""
        for raw in batch.raw:
            stamp = stamp_of(raw)
            self._each(batch._replace(raw=[raw]), decoder, partial(_at, apply, stamp))

    def _on_ticks(self, batch: Batch) -> None:
        market, wall = self._state.engine.market, time.time()

        def carefully(raw: Sequence[Raw]) -> tuple[int, int]:
            return self._each(Batch(batch.topic, batch.partition, raw), TICKS, market.add_tick)

        intake = TickIntake(market, wall, wall - _RECENT_SECONDS, self._tolerance, carefully)
        if not (batch.packed and self.scan and intake.take_scanned(self.scan(batch.packed))):
            intake.take(batch.unpacked())
        self._state.ticks_waiting += intake.taken
        self._metrics.ticks.labels("taken").inc(intake.taken)
        self._metrics.ticks.labels("ignored").inc(intake.ignored)

    def _each(
        self, batch: Batch, decoder: Decoder[T], apply: Callable[[T, float], object]
    ) -> tuple[int, int]:
        """Apply the good items and reject the rest. Counts how often `apply` was true and false."""
        wall, decode = time.time(), decoder.decode
        recent, now = wall - _RECENT_SECONDS, wall + self._tolerance
        stamp: int | None = 0
        taken = ignored = 0
        faults: list[tuple[int | None, str]] = []
        for record in batch.records():
            # Judged by when it was sent, a record gets the same verdict when it is read again.
            if record.timestamp != stamp:
                stamp, now = record.timestamp, sent_at(record, wall, recent) + self._tolerance
            for place, item in decode(record.value):
                if isinstance(item, Fault):
                    faults.append((place, item.reason))
                    continue
                try:
                    if apply(item, now):
                        taken += 1
                    else:
                        ignored += 1
                except ValueError as error:
                    faults.append((place, str(error)))
            if faults:
                self._rejections.add(record, faults)
                faults = []
        return taken, ignored

    def _on_journal(self, batch: Batch) -> None:
        """Each item counts once, however many routers wrote it: the cursor only moves forward."""
        cursors = self._state.cursors
        for record in batch.records():
            entry = journal.decode(record.value)
            cursor = cursors.get(entry.partition, journal.START)
            if entry.start > cursor:
                log.error("the journal has a gap at %d; the leader will fill it", record.offset)
                continue
            fresh = [item for item in entry.items if item.cursor >= cursor]
            applied = sum(self._book(record, entry.partition, item) for item in fresh)
            self._state.loading_until = time.monotonic() + _LOADING_SECONDS * entry.more
            cursors[entry.partition] = max(cursor, entry.end)
            self._metrics.positions.labels("applied").inc(applied)
            self._metrics.positions.labels("dropped").inc(len(entry.items) - applied)

    def _book(self, record: Record, partition: int, item: journal.Item) -> bool:
        try:
            return self._state.engine.ledger.apply(item.booking)
        except ValueError as error:
            origin = Origin(self._topics.positions, partition, item.offset, item.place)
            value = item.booking.position.model_dump_json(exclude_none=True).encode()
            self._rejections.add_item(record, origin, value, str(error))
            return False


def _at(apply: Callable[[T, float], object], stamp: float, item: T, _: float) -> object:
    return apply(item, stamp)


def _symbols_named(value: bytes | None, places: list[int | None]) -> list[str]:
    """The symbols of the items at these places, as far as they can be made out."""
    symbols = []
    with contextlib.suppress(ValueError):
        parsed = loose_json(value or b"")
        for item in (parsed if place is None else parsed[place] for place in places):
            with contextlib.suppress(ValueError):
                symbols.append(NAMES.parse(isinstance(item, dict) and item.get("symbol"), ""))
    return symbols
