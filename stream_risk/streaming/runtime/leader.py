"""The duties of the worker that owns shard 0.

It routes positions, writes the tables, publishes volatilities, backtests, closing figures and
rejections, and takes alerts from their topic to Redis and to webhooks.
"""

import asyncio
import logging
import time
from datetime import date
from functools import partial

from pydantic_core import to_json

from stream_risk.engine.live_backtest import Job, next_test
from stream_risk.limits.following import following
from stream_risk.schema.limits import Alert
from stream_risk.streaming.aside import AbandonedWorkError, aside
from stream_risk.streaming.ingest.inputs import sources
from stream_risk.streaming.ingest.router import Router
from stream_risk.streaming.kafka.producer import publish
from stream_risk.streaming.publish.closings import publish_closings
from stream_risk.streaming.publish.outputs import TopicOutput
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.publish.webhooks import deliveries
from stream_risk.streaming.runtime.parts import Parts
from stream_risk.streaming.storage.checkpoints import PIECE_BYTES, Checkpoints, newest_manifest
from stream_risk.streaming.tasks import at_most, first_of

log = logging.getLogger(__name__)

# A regular checkpoint takes a fifth of the event loop at most, so that no alert is late for it.
_CHECKPOINT_REST = 4.0
_RETRY_SECONDS = 10.0


class Leader:
    def __init__(self, parts: Parts, publisher: Publisher, journal_cut: bool) -> None:
        self._parts, self._publisher, self._redis = parts, publisher, publisher.redis
        state, table, stored = parts.state, parts.group.checkpoints.data, sources(parts.topics)
        self._checkpoints = Checkpoints(table, self._write, state, stored, state.version)
        self._changelog = parts.topics.changelog("checkpoints")
        self._checkpoints.piece_bytes = parts.checkpoint_producer.room(self._changelog, PIECE_BYTES)
        # A worker that had not read what the journal lost has at least the last checkpoint.
        back_to = None
        if journal_cut:
            manifest = newest_manifest(table)
            back_to = (manifest.rewinds, manifest.cursors) if manifest else ({}, {})
        shared = parts.reader, parts.producer, parts.rejections, parts.metrics
        self.router = Router(parts.settings, state, *shared, parts.handlers.translators, back_to)
        self._stored_at = time.monotonic()

    async def run(self, after_loss: bool) -> None:
        """With `after_loss`, the first checkpoint is stored at once."""
        parts = self._parts
        settings, state, metrics = parts.settings, parts.state, parts.metrics
        manifest = newest_manifest(parts.group.checkpoints.data)
        volatilities = TopicOutput(parts.producer, parts.topics.volatility, metrics)
        for alert in state.engine.alerts.newest.values():
            self._show_alert(alert, announce=False)
        state.on_alert.append(self._show_alert)
        metrics.leader.set(1)
        metrics.settings_differ.set(0)
        try:
            await first_of(
                self.router.run(),
                parts.rejections.run(parts.producer),
                parts.models.lead(self._may_write_models),
                self._publisher.publish_volatilities(volatilities, parts.models.sums),
                volatilities.run(),
                self._keep_checkpoints(after_loss),
                self._age_checkpoint(),
                self._end_overdue_days(),
                self._backtest(),
                publish_closings(
                    settings,
                    state,
                    parts.checkpoint_producer,
                    parts.topics.reports,
                    lambda: self._publisher.loading_history,
                    self.router.catch_up,
                ),
                self._follow_books(),
                *deliveries(settings, state, manifest, metrics),
            )
        finally:
            state.on_alert.remove(self._show_alert)
            metrics.leader.set(0)
            metrics.checkpoint_age.set(0)

    async def checkpoint(self, rest: float = 0.0) -> None:
        parts, started = self._parts, time.monotonic()
        with parts.liveness.during("checkpointing"):
            if await self._checkpoints.save(partial(parts.rejections.flush, parts.producer), rest):
                parts.metrics.checkpoints.inc()
        self._stored_at = started

    def _show_alert(self, alert: Alert, announce: bool = True) -> None:
        """Put in Redis an alert that is safely on the topic."""
        value, version = alert.model_dump_json().encode(), self._parts.state.next_version()
        self._redis.put("alert", {alert.limit_id: value}, version, urgent=announce)
        if announce:
            self._redis.announce("alerts", value)

    async def _write(self, items: list[tuple[bytes, bytes | None]]) -> None:
        """The table follows when its changelog comes back. Faust's producer hides failures."""
        await self._parts.checkpoint_producer.send(self._changelog, items, partition=0)
        self._parts.liveness.beat("checkpointing")

    async def _keep_checkpoints(self, at_once: bool) -> None:
        interval = self._parts.settings.checkpoint_interval
        new_day = self._parts.models.table.new_day
        if at_once:
            await self.checkpoint(_CHECKPOINT_REST)
        while True:
            await asyncio.sleep(least := min(interval, 1.0))
            await at_most(interval - least, new_day.wait())
            new_day.clear()
            await self.checkpoint(_CHECKPOINT_REST)

    async def _may_write_models(self) -> None:
        """Each batch of a backlog of closes changes every entry, so only the last is written."""
        while self._publisher.loading_history:
            await asyncio.sleep(0.1)
        await self._parts.group.lease.held()

    async def _age_checkpoint(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._parts.metrics.checkpoint_age.set(time.monotonic() - self._stored_at)

    async def _backtest(self) -> None:
        """Test each close for all books, once the positions sent before it have been applied."""
        parts, engine, topic = self._parts, self._parts.state.engine, self._parts.topics.backtests
        tested = -1, False

        def prepare() -> Job:
            return next_test(engine) or list

        while True:
            await asyncio.sleep(0.25)
            changed = (engine.market.restatements, bool(engine.ledger.books)) != tested
            if self._publisher.loading_history or not changed:
                continue
            await self.router.catch_up()
            tested = engine.market.restatements, bool(engine.ledger.books)
            try:
                while engine.ledger.books and (items := await aside(prepare)):
                    await publish(parts.producer, topic, items)
                    await parts.reader.catch_up(topic)
            except AbandonedWorkError:
                tested = -1, False
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow_books(self) -> None:
        """Move or delete the limits of books that have moved or been deleted."""
        parts, engine, followed = self._parts, self._parts.state.engine, 0
        while True:
            await asyncio.sleep(0.1)
            if followed != engine.ledger.tree.relocated:
                await parts.reader.catch_up(parts.topics.limits)
                followed = engine.ledger.tree.relocated
                changes = following(engine.limits, engine.ledger.tree.relocations)
                await publish(parts.producer, parts.topics.limits, changes)

    async def _end_overdue_days(self) -> None:
        """With no ticks to move event time on, end a day by the wall clock, for all workers."""
        market, grace = self._parts.state.engine.market, self._parts.settings.close_grace
        day, since = None, 0.0
        while True:
            await asyncio.sleep(0.5)
            if market.open_day != day or self._publisher.loading_history:
                day, since = market.open_day, time.time()
            elif (
                day is not None and time.time() > max(since, market.timetable.day_ends(day)) + grace
            ):
                log.warning("the grace period is over: ending %s", date.fromordinal(day))
                record = to_json({"end_of_day": date.fromordinal(day), "all_markets": True})
                await self._parts.producer.send(self._parts.topics.closes, [(None, record)])
                await self._parts.reader.catch_up(self._parts.topics.closes)
