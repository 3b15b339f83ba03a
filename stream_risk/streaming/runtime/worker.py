"""The flow of a worker. Each reads all input, and the consumer group deals out the books.

    positions ─► router* ─► journal ─┐
    instruments, closes, scenarios ──┤                        ┌─► results ─► Kafka, Redis
    ticks ───────────────────────────┼─► reader ─► agents     ├─► volatility* ─► Kafka, Redis
    limits, acknowledgements ────────┤               │        ├─► alerts ─► Kafka, Redis*, webhooks*
    alerts, backtests (read back) ───┘               ▼        │
                                                   engine ─► publisher
                                                     │
                                                     └─► Faust tables*: checkpoints, models

Only the leader, which is the worker that has shard 0, does what is marked with a star.

`Worker.run` goes through the steps. `ingest.inputs` lists the topics on the left, `Assignment`
starts the publisher, and `Leader` has the starred duties. An unexpected failure stops the process,
and the next start resumes from the last checkpoint.
"""

import asyncio
import contextlib
import logging
import tempfile
from collections.abc import Iterable
from functools import partial
from importlib import import_module

from aiokafka.errors import KafkaError
from redis.asyncio import Redis

from stream_risk import kernels
from stream_risk.engine.engine import Engine
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.agents import Agents
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.inputs import inputs, sources
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.connections import check_redis, redis_client
from stream_risk.streaming.kafka.membership import Membership
from stream_risk.streaming.kafka.producer import Producer, publish
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.runtime.admin import prepare_topics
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
        self._assignment: Assignment | None = None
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
        return self._assignment is not None and self._assignment.owns_all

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
        """Whether it has recovered and caught up, is in touch with the group, and publishes."""
        return self._publisher is not None

    @property
    def alive(self) -> bool:
        """False once any duty has made no progress for `stall_after` seconds."""
        return not self._liveness.stalled()

    @property
    def _publisher(self) -> Publisher | None:
        if self._assignment is None or self._parts is None or not self._parts.group.lease.valid:
            return None
        return self._assignment.publisher

    async def run(self) -> None:
        """Serve until cancelled."""
        # 1. Create or check the topics.
        redis = redis_client(self.settings)
        await prepare_topics(self.settings)
        await check_redis(redis, self.settings)
        async with contextlib.AsyncExitStack() as stack:
            # 2. Connect to Kafka and Redis, and set up the Faust agents.
            self._parts = parts = await self._connect(stack, redis)
            handlers = Handlers(self.settings, self._state, parts.rejections, self.metrics)
            agents = Agents(parts.group.app, inputs(parts.topics), handlers)
            try:
                # 3. Join the consumer group, and work for as long as Faust runs.
                await first_of(self._run_faust(parts.group), self._work(parts, agents))
            except asyncio.CancelledError:
                # A clean stop leaves the next start nothing to replay. A failure saves nothing.
                if self._assignment is not None and self._assignment.leader is not None:
                    await briefly(self._assignment.leader.checkpoint)
                raise
            finally:
                self._assignment = None

    async def _work(self, parts: Parts, agents: Agents) -> None:
        # 4. Restore the last checkpoint, and go back to its offsets.
        await self._recover(parts.group, parts)
        # 5. Apply all input to the engine, and publish the books that are assigned to this worker.
        await first_of(
            self._read(parts.reader, agents),
            self._serve(parts.group, parts),
            self._compile_when_it_pays(agents.handlers),
            parts.reader.watch(self._liveness, "reading"),
            self._measure(parts),
        )

    async def _connect(self, stack: contextlib.AsyncExitStack, redis: Redis) -> Parts:
        settings, topics, enter = self.settings, self._topics, stack.enter_async_context
        group = Membership(settings, stack.enter_context(tempfile.TemporaryDirectory()))
        write_models = partial(workarounds.write, group.models)
        parts = Parts(
            settings=settings,
            topics=topics,
            state=self._state,
            metrics=self.metrics,
            rejections=Rejections(topics.rejected, self.metrics),
            reader=await enter(Reader(settings, list(inputs(topics)), topics.ticks)),
            producer=await enter(Producer(settings, group.lease, self._liveness)),
            alert_producer=await enter(Producer(settings, group.lease, self._liveness)),
            redis=await enter(redis),
            group=group,
            models=ModelTable(group.models.data, write_models, self._state.engine.market),
            liveness=self._liveness,
        )
        stack.push_async_callback(briefly, group.app.stop)
        return parts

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
                checkpoints.restore(group.checkpoints.data, self._state, sources(self._topics))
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
            if self._assignment is not None and self._assignment.publisher is None:
                self._liveness.beat("publishing")  # catching up is progress towards it

    async def _serve(self, group: Membership, parts: Parts) -> None:
        while True:
            group.changed.clear()
            self._assignment = None
            if group.shards is None:
                await group.changed.wait()
                continue
            self.metrics.rebalances.inc()
            self._assignment, group.lease.granted = Assignment(parts, group.shards), True
            try:
                await first_of(self._assignment.run(), group.changed.wait())
            except KafkaError as error:
                log.warning("Kafka failed (%r); starting the assignment again", error)
                self._assignment = None
                await asyncio.sleep(1)

    async def _compile_when_it_pays(self, handlers: Handlers) -> None:
        """Compile in a thread, while the plain kernels go on. Small loads are spared the memory."""
        while self._state.engine.ledger.size < self.settings.compile_from:
            await asyncio.sleep(0.2)
        if await asyncio.to_thread(kernels.use_compiled):
            scanning = await asyncio.to_thread(
                import_module, "stream_risk.streaming.ingest.tick_scanner"
            )
            handlers.scan = scanning.Scanner(self._state.engine.market.universe.symbols)
            self.metrics.compiled.set(1)
            log.info("using compiled kernels")
        else:
            log.info("install the fast extra for more speed")
        await asyncio.Event().wait()

    async def _measure(self, parts: Parts) -> None:
        reported: list[str] = []
        while True:
            take_readings(parts)
            checkpoints.forget_parts(parts.group.checkpoints.data)
            if (stalled := self._liveness.stalled()) != reported and (reported := stalled):
                log.error("no progress in %s", ", ".join(stalled))
            await asyncio.sleep(1)
