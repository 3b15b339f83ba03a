"""Reads the audit trail from the topics, which are its only store."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain

from aiokafka.errors import KafkaError
from pydantic_core import to_json

from stream_risk.limits.limits import Limits
from stream_risk.limits.trail import entries_of
from stream_risk.market.market import Market
from stream_risk.market.terms.amendments import resized
from stream_risk.pricing.catalogue import INSTRUMENTS, in_declaration_order
from stream_risk.schema.decoding import (
    ACKNOWLEDGEMENT_RECORDS,
    ALERTS,
    LIMIT_RECORDS,
    Decoder,
    Fault,
    T,
)
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.limits import Acknowledgement, Alert, AuditEntry, DoubtEnded
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.kafka.batches import Record, stamp_of
from stream_risk.streaming.kafka.reader import Reader

_FIND_SECONDS, _READ_SECONDS = 10, 120


async def audit_trail(settings: Settings) -> list[AuditEntry]:
    """Return the changes to limits and terms, the alerts and the acknowledgements, oldest first."""
    trail, alerts = Trail(settings), Topics.of(settings.prefix).alerts
    records: dict[str, list[Record]] = {topic: [] for topic in trail.topics}
    try:
        async with asyncio.timeout(_READ_SECONDS), Reader(settings, trail.topics) as reader:
            try:
                await asyncio.wait_for(reader.seek({}), _FIND_SECONDS)
            except TimeoutError:
                raise ServiceError(f"there is no topic {alerts}; check --prefix") from None
            await reader.read_to_end(
                lambda record: records[record.topic].append(record), Translators(settings)
            )
    except (KafkaError, OSError) as error:
        raise ServiceError(
            f"cannot read {alerts} from Kafka at {settings.broker} ({type(error).__name__})"
        ) from None
    entries = (entry for record in chain(*records.values()) for entry in trail.take(record))
    return await asyncio.to_thread(lambda: sorted(entries, key=lambda entry: entry.time))


class Trail:
    """Turns records into entries. It must be given each topic's records from the first on."""

    def __init__(self, settings: Settings) -> None:
        topics = Topics.of(settings.prefix)
        self._limits, self._market = Limits(), Market(settings)
        self._sequences: dict[str, int] = {}
        self._about: dict[str, dict[str, str]] = {}
        self._origins: set[str] = set()
        self._readers = {
            topics.limits: self._limit_changes,
            topics.alerts: self._alerts,
            topics.acknowledgements: self._acknowledgements,
            topics.instruments: self._changes_of_terms,
        }
        self.topics = list(self._readers)
        """An acknowledgement names its limit and its book only if its alert was taken before it."""

    def take(self, record: Record) -> list[AuditEntry]:
        return list(self._readers[record.topic](record))

    def _limit_changes(self, record: Record) -> Iterator[AuditEntry]:
        for time, item in _items([record], LIMIT_RECORDS):
            yield from entries_of(self._limits, item, time)

    def _alerts(self, record: Record) -> Iterator[AuditEntry]:
        for alert in distinct_alerts([record], self._sequences):
            self._about[alert.id] = alert.model_dump(include={"limit_id", "book", "state"})
            yield _alert_entry(alert)

    def _acknowledgements(self, record: Record) -> Iterator[AuditEntry]:
        for time, said in _items([record], ACKNOWLEDGEMENT_RECORDS):
            if isinstance(said, Acknowledgement):
                fields = self._about.get(said.alert_id, {}) | said.model_dump()
                yield AuditEntry(time=time, event="acknowledged", **fields)
            elif said.origin not in self._origins:  # a new leader may have copied it again
                self._origins.add(said.origin)
                yield _doubt_entry(said, time)

    def _changes_of_terms(self, record: Record) -> Iterator[AuditEntry]:
        """The records that renamed a symbol, or changed its currency or its multiplier."""
        market = self._market
        for time, terms in in_declaration_order(_items([record], INSTRUMENTS)):
            before = market.universe.terms(terms.renamed_from or terms.symbol)
            name = market.universe.present_name(terms.renamed_from or terms.symbol)
            with suppress(ValueError):
                market.declare(terms)
            after = market.universe.terms(name)
            changes = resized(before, after, market.settings.base_currency) if after else {}
            changes |= {"symbol": (name, after.symbol)} if after and after.symbol != name else {}
            if changes:
                said = (f"{field} from {old} to {new}" for field, (old, new) in changes.items())
                detail = {"symbol": name, "update": terms.update, "changes": changes}
                yield AuditEntry(
                    time=time,
                    event="terms_changed",
                    comment=f"{name}: {', '.join(said)}",
                    detail=to_json(detail).decode(),
                )


def _items(records: Iterable[Record], decoder: Decoder[T]) -> Iterator[tuple[datetime, T]]:
    for record in records:
        time = datetime.fromtimestamp(stamp_of(record), UTC)
        yield from ((time, i) for _, i in decoder.decode(record.value) if not isinstance(i, Fault))


def distinct_alerts(records: Iterable[Record], sequences: dict[str, int]) -> Iterator[Alert]:
    """Yield the alerts that are not repeats. `sequences` keeps the last one seen of each limit."""
    for _, alert in _items(records, ALERTS):
        if alert.sequence > sequences.get(alert.limit_id, 0):
            sequences[alert.limit_id] = alert.sequence
            yield alert


def _doubt_entry(said: DoubtEnded, time: datetime) -> AuditEntry:
    name = "all rejected records" if said.rejected is True else said.rejected
    return AuditEntry(
        time=time,
        event="rejection_acknowledged",
        book=said.book,
        by=said.by,
        comment=f"{name}: {said.comment}" if said.comment else name,
        detail=said.model_dump_json(include={"rejected", "origin"}),
    )


def _alert_entry(alert: Alert) -> AuditEntry:
    rest = {"measure", "previous", "as_of", "cause", "contributors", "problems", "deleted"}
    return AuditEntry(
        event="alert" if alert.kind == "limit" else "data_alert",
        alert_id=alert.id,
        detail=alert.model_dump_json(include=rest, exclude_defaults=True),
        **alert.model_dump(include={"time", "limit_id", "book", "state", "value", "limit"}),
    )
