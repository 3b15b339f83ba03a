"""Copies the topics into the history database.

It joins no consumer group and writes nothing to Kafka, so no worker knows of it or waits for it.
Give it a process of its own: decoding every result would take a worker's time.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, TypeVar, cast

from aiokafka.errors import KafkaError
from pydantic import ValidationError

from stream_risk.history import bookmarks
from stream_risk.history.bookmarks import Bookmark, Bookmarks
from stream_risk.history.changes import Changes, prune
from stream_risk.history.database import Database, DatabaseAwayError
from stream_risk.schema.decoding import CLOSINGS, OUTCOMES, Decoder, Fault
from stream_risk.schema.errors import InputError, ServiceError, explain
from stream_risk.schema.outputs.outcomes import Outcome
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.feeds.translator import Translators
from stream_risk.streaming.kafka.audit import Trail, distinct_alerts
from stream_risk.streaming.kafka.batches import Batch, Record
from stream_risk.streaming.kafka.logs import in_words
from stream_risk.streaming.kafka.reader import Jump, Reader
from stream_risk.streaming.tasks import first_of

log = logging.getLogger(__name__)

# Writes are at least this far apart, and take at most a tenth of the time, unless much is waiting.
_WRITE_SECONDS, _REST, _MOST_ITEMS = 0.5, 10, 20_000
_CHECK_SECONDS, _RETRY_SECONDS, _PRUNE_SECONDS = 15.0, 2.0, 3600.0

T = TypeVar("T")


class _LogReplacedError(Exception):
    """The topics that are its arguments must be read again from their start."""


async def record(settings: Settings) -> None:
    """Record into `settings.database` until cancelled.

    Raises:
        ServiceError: If Kafka or the database cannot be used at the start. Later, an outage is
            waited out, and only a fault such as SQLite's full disk ends it.
    """
    database, started = Database(settings), asyncio.Event()
    try:
        await asyncio.to_thread(database.migrate)
        afresh: set[str] = set()
        while True:
            try:
                await _Recording(settings, database).run(afresh, started)
            except _LogReplacedError as error:
                afresh.update(error.args)
            except (KafkaError, OSError) as error:
                cause = f"cannot read from Kafka at {settings.broker} ({in_words(error)})"
                if not started.is_set():
                    raise ServiceError(f"{cause}. Check --broker.") from None
                log.warning("%s; trying again", cause)
                await asyncio.sleep(_RETRY_SECONDS)
    finally:
        database.close()


class _Recording:
    """One reading of the topics, which lasts until a log is replaced.

    The audit trail is read from its start each time, since an entry depends on those before it.
    """

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database, self._topics = (
            settings,
            database,
            Topics.of(settings.prefix),
        )
        self._trail, self._translators = Trail(settings), Translators(settings)
        self._resumed = [self._topics.reports, self._topics.backtests, self._topics.results]
        self._changes = Changes(settings.sample_interval)
        self._marks: Bookmarks = {}
        self._sequences: dict[str, int] = {}
        self._stamps: dict[str, tuple[datetime, int]] = {}
        self._write_at = self._prune_at = 0.0
        self._heard = False
        """Whether the broker has answered a check since the last write."""

    async def run(self, afresh: set[str], started: asyncio.Event) -> None:
        settings, topics = self._settings, [*self._trail.topics, *self._resumed]
        stored = await self._patiently(lambda: bookmarks.stored(self._database))
        if others := sorted({topic for topic, _ in stored} - set(topics)):
            raise InputError(
                f"database: {self._database.name} has the history of {others[0]}, and the prefix "
                f"is {settings.prefix}; give each prefix a database of its own"
            )
        async with Reader(settings, topics, on_jump=self._on_jump) as reader:
            await first_of(reader.partitions(topics), _complain(self._topics.reports))
            afresh |= await bookmarks.replaced(settings, stored, if_cleaned=True)
            if afresh:
                log.info("reading %s from the start", ", ".join(sorted(afresh)))
            self._marks = {place: m for place, m in stored.items() if place[0] not in afresh}
            await self._patiently(lambda: bookmarks.forget(self._database, afresh))
            afresh.clear()
            await reader.seek({place: mark.offset + 1 for place, mark in self._marks.items()})
            log.info("recording %s.* into %s", settings.prefix, self._database.name)
            started.set()
            await first_of(self._read(reader), self._check_logs())

    async def _read(self, reader: Reader) -> None:
        async for batch in reader.batches(lambda: self._write_when_due(reader.behind)):
            mark = self._marks[batch.topic, batch.partition] = Bookmark.of(batch.raw[-1])
            if batch.topic in self._resumed:
                self._take_figures(batch)
                self._changes.add_bookmark(batch.topic, batch.partition, *mark)
            else:
                for one in (await self._translators.translate(batch)).records():
                    self._take_audited(one)

    def _take_figures(self, batch: Batch) -> None:
        changes, topics = self._changes, self._topics
        decoder: Decoder[Any] = CLOSINGS if batch.topic == topics.reports else OUTCOMES
        for raw in batch.raw:
            if batch.topic != topics.results:
                for _, item in decoder.decode(raw.value):
                    if isinstance(item, Fault):
                        _pass_over(batch, raw.offset, item.reason)
                    elif isinstance(item, Outcome):
                        changes.add_outcome(item)
                    elif decoder is CLOSINGS:
                        changes.add_close(item)
            elif not raw.value:
                changes.remove_book((cast(Any, raw).key or b"").decode(errors="replace"))
            else:
                try:
                    changes.add_result(Result.model_validate_json(raw.value), raw.value)
                except ValidationError as error:
                    _pass_over(batch, raw.offset, explain(error))

    def _take_audited(self, one: Record) -> None:
        entries = self._trail.take(one)
        if one.topic == self._topics.alerts:
            for alert in distinct_alerts([one], self._sequences):
                self._changes.add_alert(alert)
            return
        for entry in entries:
            last, count = self._stamps.get(one.topic, (None, 0))
            place = count if entry.time == last else 0
            self._stamps[one.topic] = entry.time, place + 1
            self._changes.add_entry(entry, place)

    async def _write_when_due(self, behind: bool) -> None:
        changes, began = self._changes, time.monotonic()
        early = began < self._write_at and changes.size < _MOST_ITEMS
        if early or not (changes.size or self._heard):
            return
        self._heard = False
        if not behind:
            changes.note_caught_up(self._settings.prefix, datetime.now(UTC))

        def write() -> None:
            with self._database.writing() as connection:
                changes.write(connection)
                if began >= self._prune_at:
                    prune(connection, self._settings.sample_days)

        await self._patiently(write)
        self._changes, now = Changes(changes.slot_seconds), time.monotonic()
        self._write_at = began + min(max(_WRITE_SECONDS, _REST * (now - began)), _CHECK_SECONDS)
        self._prune_at = now + _PRUNE_SECONDS if began >= self._prune_at else self._prune_at

    async def _patiently(self, step: Callable[[], T]) -> T:
        """Nothing more is read while the database is away, so nothing is lost."""
        failure = ""
        while True:
            try:
                found = await asyncio.to_thread(step)
            except DatabaseAwayError as error:
                if str(error) != failure:
                    log.warning("%s; trying again", failure := str(error))
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                if failure:
                    log.info("the history database is back")
                return found

    async def _check_logs(self) -> None:
        """A reader need not notice a refill. The bookmarks from before it show one."""
        while True:
            marks = dict(self._marks)
            await asyncio.sleep(_CHECK_SECONDS)
            if topics := await bookmarks.replaced(self._settings, marks, if_cleaned=False):
                raise _LogReplacedError(*topics)
            self._heard = bool(marks)

    async def _on_jump(self, jump: Jump) -> None:
        if jump.recreated or jump.to < jump.offset:
            raise _LogReplacedError(jump.topic)
        log.warning("%s partition %d has lost offsets %d to %d, unrecorded", *jump[:4])


async def _complain(topic: str) -> None:
    await asyncio.sleep(_RETRY_SECONDS)
    while True:
        log.warning("waiting for a worker to create %s and the other topics; check --prefix", topic)
        await asyncio.sleep(60)


def _pass_over(batch: Batch, offset: int, reason: str) -> None:
    log.warning("%s offset %d is not recorded: %s", batch.topic, offset, reason)
