"""Applies a batch of records to the state, and rejects the items that cannot be used.

Most topics are read an item at a time, by `each_item`. Instruments, ticks and the journal have
handlers of their own. A handler that needs a schema from the registry raises `SchemasNeeded` before
it applies anything, and is given the batch again once that has been fetched.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from pydantic_core import to_json

from stream_risk.market.hours.session import REPLAY_DAYS
from stream_risk.portfolio.booking import fields_of
from stream_risk.pricing.catalogue import INSTRUMENTS, in_declaration_order
from stream_risk.schema.decoding import NAMES, TICKS, Decoder, Fault, T, loose_json
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import SKIPPED, Translators
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.ingest.ticks import Scan, TickIntake
from stream_risk.streaming.kafka.batches import Batch, Raw, Record, sent_at, stamp_of
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage import chain, journal
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

# An older time stamp is a replay's event time, and says nothing of when the record was sent.
_RECENT_SECONDS = REPLAY_DAYS * 86_400

# The rest of a backlog may hold no valid position, so it is waited for only this long.
_LOADING_SECONDS = 10.0

Apply = Callable[[T, float], object]
"""It takes an item and a time in seconds since 1970, and refuses the item with a ValueError."""


@dataclass
class Handlers:
    settings: Settings
    state: State
    rejections: Rejections
    metrics: Metrics
    scan: Scan | None = None
    """The quickest way to read ticks, once it has been compiled."""
    liveness: Liveness | None = None
    ticks_read: int = 0

    def __post_init__(self) -> None:
        self.translators = Translators(self.settings, self.liveness)

    def on_items(self, batch: Batch, decoder: Decoder[T], apply: Apply[T], stamped: bool) -> None:
        """Apply the good items and reject the rest. See `each_item` for the time they are given."""
        wall, tolerance = time.time(), self.settings.future_tolerance
        recent = wall - _RECENT_SECONDS
        for record in batch.records():
            # Judged by when it was sent, a record gets the same verdict when it is read again.
            at = stamp_of(record) if stamped else sent_at(record, wall, recent) + tolerance
            if faults := _faults(decoder.decode(record.value), apply, at):
                self.rejections.add(record, faults)

    def on_terms(self, batch: Batch) -> None:
        """Curves come first within an array. A refusal is flagged on the symbol that it names."""
        market = self.state.engine.market
        for record in self.translators.at_once(batch).records():
            items = INSTRUMENTS.decode(record.value)
            valid = in_declaration_order((p, t) for p, t in items if not isinstance(t, Fault))
            faults = [(place, item.reason) for place, item in items if isinstance(item, Fault)]
            if faults := faults + _faults(valid, lambda terms, _: market.declare(terms), 0.0):
                self.rejections.add(record, faults)
                for symbol in _symbols_named(record.value, [place for place, _ in faults]):
                    with contextlib.suppress(ValueError):  # no room for it, so no one holds it
                        market.refuse_terms(symbol)

    def on_ticks(self, batch: Batch) -> None:
        market, wall = self.state.engine.market, time.time()

        def carefully(raw: Sequence[Raw]) -> tuple[int, int]:
            taken: list[bool] = []
            run = Batch(batch.topic, batch.partition, raw)
            self.on_items(run, TICKS, lambda t, at: taken.append(market.add_tick(t, at)), False)
            return taken.count(True), taken.count(False)

        tolerance = self.settings.future_tolerance
        intake = TickIntake(market, wall, wall - _RECENT_SECONDS, tolerance, carefully)
        translate = self.translators[batch.topic]
        if translate.changes_plain:
            intake.take([raw for raw in translate(batch.unpacked()) if raw.value is not SKIPPED])
        elif batch.packed:
            intake.take_packed(batch.packed, self.scan, translate)
        else:
            intake.take(batch.raw, translate)
        self.state.ticks_waiting += intake.taken
        self.ticks_read += intake.taken + intake.ignored
        self.metrics.ticks.labels("taken").inc(intake.taken)
        self.metrics.ticks.labels("ignored").inc(intake.ignored)

    def on_journal(self, batch: Batch) -> None:
        """Each item counts once, however many routers wrote it."""
        topics = Topics.of(self.settings.prefix, self.settings.feeds)
        ledger = self.state.engine.ledger
        for record in batch.records():
            entry = journal.decode(record.value)
            if (fresh := chain.admit(entry, self.state, topics, self.metrics)) is None:
                continue
            applied, lane = 0, entry.partition
            for item in fresh:
                try:
                    applied += item.apply(ledger, lane)
                except ValueError as error:
                    value = to_json(fields_of(item.booking.position))
                    origin = Record(*topics.of_lane(lane), item.offset, None, value)
                    self.rejections.add_item(record, origin, item.place, str(error))
            self.state.loading_until = time.monotonic() + _LOADING_SECONDS * entry.more
            self.metrics.positions.labels("applied").inc(applied)
            self.metrics.positions.labels("dropped").inc(len(entry.items) - applied)


Handler = Callable[[Handlers, Batch], None]


def each_item(
    decoder: Decoder[T], apply: Callable[[State], Apply[T]], stamped: bool = False
) -> Handler:
    """Return a handler that decodes each item and gives it to the function `apply(state)`.

    With the item comes the latest time that it may claim: when its record was sent, plus
    `future_tolerance`. If `stamped`, it is the record's time stamp, which all workers read alike.
    """
    return lambda handlers, batch: handlers.on_items(
        handlers.translators.at_once(batch), decoder, apply(handlers.state), stamped
    )


def _faults(
    items: Iterable[tuple[int | None, T | Fault]], apply: Apply[T], at: float
) -> list[tuple[int | None, str]]:
    """Apply the valid items, and return the place and the reason of each that was refused."""
    faults = []
    for place, item in items:
        try:
            if isinstance(item, Fault):
                raise ValueError(item.reason)
            apply(item, at)
        except ValueError as error:
            faults.append((place, str(error)))
    return faults


def _symbols_named(value: bytes | None, places: list[int | None]) -> list[str]:
    """Return the symbols of the items at these places, as far as they can be made out."""
    symbols = []
    with contextlib.suppress(ValueError):
        parsed = loose_json(value or b"")
        for item in (parsed if place is None else parsed[place] for place in places):
            with contextlib.suppress(ValueError):
                symbols.append(NAMES.parse(isinstance(item, dict) and item.get("symbol"), ""))
    return symbols
