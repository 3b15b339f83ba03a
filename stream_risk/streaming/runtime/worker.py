"""One worker. Every worker reads all input, and the consumer group deals out the books.

    scenarios ───────────┐
    instruments, closes ─┴► reader ─► model agent ─┐
    ticks ────────────────► reader ─► tick agent ──┼─► engine ─► Redis, results, volatility
    positions ──► router ─► journal ─► book agent ─┤      ├────► tables: checkpoints, models
    limits, acknowledgements ─► reader ─► limit agent      └────► alerts ─► Redis, webhooks

An unexpected failure stops the process. The next start resumes from the last checkpoint.
"""

import asyncio
import contextlib
import logging
import tempfile
from collections.abc import Iterable
from functools import partial
from importlib import import_module

from aiokafka.errors import KafkaError

from stream_risk import kernels
from stream_risk.engine.engine import Engine
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.ingest.agents import Agents
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.admin import prepare_topics
from stream_risk.streaming.kafka.connections import check_redis, redis_client
from stream_risk.streaming.kafka.feed import publish
from stream_risk.streaming.kafka.membership import Membership
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.kafka.topics import Topics
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.runtime.assignment import Assignment
from stream_risk.streaming.runtime.parts import Parts
from stream_risk.streaming.runtime.readings import take_readings
from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.storage.model_table import ModelTable
from stream_risk.streaming.storage.state import State
from stream_risk.streaming.tasks import briefly, first_of

log = logging.getLogger(__name__)

_SUBMIT_SECONDS, _RESTORE_SECONDS = 15, 20


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.metrics = settings, Metrics()
        self._topics = Topics.of(settings.prefix)
        self._state = State(Engine(settings))
        self.on_result, self.on_alert = self._state.on_result, self._state.on_alert
        self._term: Assignment | None = None
        self._parts: Parts | None = None
        self._liveness = Liveness(settings.stall_after)
        self._liveness.beat("publishing")
        self.metrics.ready.set_function(lambda: self.ready)
        self.metrics.alive.set_function(lambda: self.alive)

    @property
    def engine(self) -> Engine:
        """It may hold input that it has not stepped through. See `current`."""
        return self._state.engine

    @property
    def owns_all(self) -> bool:
        """Whether `on_result` is told of every book, since there is no other worker."""
        return self._term is not None and self._term.owns_all

    def current(self) -> Engine:
        """The engine, stepped through all that has been read. Use it before the next `await`."""
        if (publisher := self._publisher) is None:
            raise ServiceError("the worker is not ready")
        publisher.catch_up()
        return self._state.engine

    async def submit(self, topic: str, records: Iterable[object]) -> None:
        """Publish input records, and return once this worker has read them back."""
        if self._parts is None or not self.ready:
            raise ServiceError("the worker is not ready")
        try:
            async with asyncio.timeout(_SUBMIT_SECONDS):
                await publish(self._parts.producer, topic, records)
                await self._parts.reader.catch_up(topic)
        except (KafkaError, TimeoutError) as error:
            raise ServiceError(f"Kafka did not confirm the write ({error!r})") from None

    @property
    def ready(self) -> bool:
        """Recovered, caught up, in touch with the group, and publishing."""
        return self._publisher is not None

    @property
    def alive(self) -> bool:
        """False once any duty has made no progress for `stall_after` seconds."""
        return not self._liveness.stalled()

    @property
    def _publisher(self) -> Publisher | None:
        if self._term is None or self._parts is None or not self._parts.lease.valid:
            return None
        return self._term.publisher

    async def run(self) -> None:
        """Serve until cancelled."""
        settings = self.settings
        redis = redis_client(settings)
        await prepare_topics(settings)
        await check_redis(redis, settings)
        async with contextlib.AsyncExitStack() as stack:
            group = Membership(settings, stack.enter_context(tempfile.TemporaryDirectory()))
            rejections = Rejections(self._topics.rejected, self.metrics)
            agents = Agents(group.app, settings, self._state, rejections, self.metrics)
            write_models = partial(workarounds.write, group.models)
            self._parts = parts = Parts(
                settings=settings,
                state=self._state,
                metrics=self.metrics,
                rejections=rejections,
                reader=await stack.enter_async_context(
                    Reader(settings, agents.topics, self._topics.ticks)
                ),
                producer=await stack.enter_async_context(
                    Producer(settings, group.lease, self._liveness)
                ),
                alert_producer=await stack.enter_async_context(
                    Producer(settings, group.lease, self._liveness)
                ),
                redis=await stack.enter_async_context(redis),
                checkpoint_table=group.checkpoints,
                models=ModelTable(group.models.data, write_models, self._state.engine.market),
                lease=group.lease,
                liveness=self._liveness,
            )
            stack.push_async_callback(briefly, group.app.stop)
            try:
                await first_of(self._run_faust(group), self._work(group, parts, agents))
            except asyncio.CancelledError:
                # A clean stop leaves the next start nothing to replay. A failure saves nothing.
                if self._term is not None and self._term.leader is not None:
                    await briefly(self._term.leader.checkpoint)
                raise
            finally:
                self._term = None

    async def _work(self, group: Membership, parts: Parts, agents: Agents) -> None:
        await self._recover(group, parts)
        await first_of(
            self._compile_when_it_pays(agents),
            self._read(parts.reader, agents),
            parts.reader.watch(self._liveness, "reading"),
            self._measure(parts),
            self._serve(group, parts),
        )

    async def _run_faust(self, group: Membership) -> None:
        await group.app.start()
        await group.app.wait_until_stopped()
        raise ServiceError(f"Faust stopped: {group.app.crash_reason!r}")

    async def _recover(self, group: Membership, parts: Parts) -> None:
        while group.shards is None:
            group.changed.clear()
            await group.changed.wait()
        for retries in reversed(range(_RESTORE_SECONDS)):
            try:
                checkpoints.restore(group.checkpoints.data, self._state, self._topics)
                break
            except checkpoints.IncompleteCheckpointError:
                if not retries:
                    raise
                await asyncio.sleep(1)  # the table goes on to the checkpoint that replaced it
        if self._state.offsets:
            log.info("restored a checkpoint and %d model states", parts.models.restore())
        for topic in await parts.reader.seek(self._state.offsets):
            log.warning("%s ends before its checkpoint, and is read from the start", topic)

    async def _read(self, reader: Reader, agents: Agents) -> None:
        async for batch in reader.batches():
            await agents.deliver(batch)
            if self._term is not None and self._term.publisher is None:
                self._liveness.beat("publishing")  # catching up is progress towards it

    async def _serve(self, group: Membership, parts: Parts) -> None:
        while True:
            group.changed.clear()
            self._term = None
            if group.shards is None:
                await group.changed.wait()
                continue
            self.metrics.rebalances.inc()
            self._term, group.lease.granted = Assignment(parts, group.shards), True
            try:
                await first_of(self._term.run(), group.changed.wait())
            except KafkaError as error:
                log.warning("Kafka failed (%r); starting the term again", error)
                self._term = None
                await asyncio.sleep(1)

    async def _compile_when_it_pays(self, agents: Agents) -> None:
        """In a thread, while the plain kernels go on. Small loads are spared the memory."""
        while self._state.engine.ledger.size < self.settings.compile_from:
            await asyncio.sleep(0.2)
        if await asyncio.to_thread(kernels.use_compiled):
            scanning = await asyncio.to_thread(
                import_module, "stream_risk.streaming.ingest.tick_scanner"
            )
            agents.scan = scanning.Scanner(self._state.engine.market.universe.symbols)
            self.metrics.compiled.set(1)
            log.info("using compiled kernels")
        else:
            log.info("install the fast extra for more speed")
        await asyncio.Event().wait()

    async def _measure(self, parts: Parts) -> None:
        reported: list[str] = []
        while True:
            take_readings(parts)
            checkpoints.forget_parts(parts.checkpoint_table.data)
            if (stalled := self._liveness.stalled()) != reported and (reported := stalled):
                log.error("no progress in %s", ", ".join(stalled))
            await asyncio.sleep(1)
