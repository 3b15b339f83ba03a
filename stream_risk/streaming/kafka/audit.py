"""Reads the audit trail from the topics, which are its only store."""

import asyncio
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from aiokafka.errors import KafkaError

from stream_risk.limits.limits import Limits
from stream_risk.schema.decoding import ACKNOWLEDGEMENTS, ALERTS, LIMITS, Decoder, Fault, T
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.limits import Alert, AuditEntry
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.kafka.batches import Record, stamp_of
from stream_risk.streaming.kafka.reader import Reader

_FIND_SECONDS, _READ_SECONDS = 10, 120


async def audit_trail(settings: Settings) -> list[AuditEntry]:
    """Return every limit change, alert and acknowledgement that the workers took, oldest first."""
    topics = Topics.of(settings.prefix)
    audited = topics.limits, topics.alerts, topics.acknowledgements
    records: dict[str, list[Record]] = {topic: [] for topic in audited}
    try:
        async with asyncio.timeout(_READ_SECONDS), Reader(settings, audited) as reader:
            try:
                await asyncio.wait_for(reader.seek({}), _FIND_SECONDS)
            except TimeoutError:
                raise ServiceError(f"there is no topic {topics.alerts}; check --prefix") from None
            await reader.read_to_end(
                lambda record: records[record.topic].append(record), Translators(settings)
            )
    except (KafkaError, OSError) as error:
        raise ServiceError(
            f"cannot read {topics.alerts} from Kafka at {settings.broker} ({type(error).__name__})"
        ) from None
    return await asyncio.to_thread(_entries, *records.values())


def _entries(limits: list[Record], alerts: list[Record], said: list[Record]) -> list[AuditEntry]:
    taken = {alert.id: alert for alert in distinct_alerts(alerts, {})}
    entries = [*_limit_changes(limits), *map(_alert_entry, taken.values())]
    for time, acknowledgement in _items(said, ACKNOWLEDGEMENTS):
        alert = taken.get(acknowledgement.alert_id)
        about = alert.model_dump(include={"limit_id", "book", "state"}) if alert else {}
        entries.append(
            AuditEntry(time=time, event="acknowledged", **about, **acknowledgement.model_dump())
        )
    return sorted(entries, key=lambda entry: entry.time)


def _items(records: Iterable[Record], decoder: Decoder[T]) -> Iterator[tuple[datetime, T]]:
    for record in records:
        time = datetime.fromtimestamp(stamp_of(record), UTC)
        yield from ((time, i) for _, i in decoder.decode(record.value) if not isinstance(i, Fault))


def _limit_changes(records: list[Record]) -> Iterator[AuditEntry]:
    limits = Limits()
    for time, limit in _items(records, LIMITS):
        before, revision = limits.by_id.get(limit.id), limits.revision
        try:
            limits.put(limit, 0.0)
        except ValueError:
            continue
        if limits.revision != revision:
            terms = before if limit.delete and before else limit
            rest = {"id", "book", "limit", "by", "comment", "delete"}
            yield AuditEntry(
                time=time,
                event="limit_deleted" if limit.delete else "limit_set",
                limit_id=limit.id,
                book=terms.book,
                limit=terms.limit,
                by=limit.by or "",
                comment=limit.comment or "",
                detail=terms.model_dump_json(exclude=rest, exclude_none=True),
            )


def distinct_alerts(records: Iterable[Record], sequences: dict[str, int]) -> Iterator[Alert]:
    """Yield the alerts that are not repeats. `sequences` keeps the last one seen of each limit."""
    for _, alert in _items(records, ALERTS):
        if alert.sequence > sequences.get(alert.limit_id, 0):
            sequences[alert.limit_id] = alert.sequence
            yield alert


def _alert_entry(alert: Alert) -> AuditEntry:
    rest = {"measure", "previous", "as_of", "cause", "contributors", "problems", "deleted"}
    return AuditEntry(
        event="alert" if alert.kind == "limit" else "data_alert",
        alert_id=alert.id,
        detail=alert.model_dump_json(include=rest, exclude_defaults=True),
        **alert.model_dump(include={"time", "limit_id", "book", "state", "value", "limit"}),
    )
