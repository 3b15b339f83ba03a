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
as does a stall that `Progress` gives up on. The next start resumes from the last checkpoint.
"""

import asyncio
import contextlib
import logging
import math
import tempfile
import time
from collections.abc import Iterable
from importlib import import_module

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_risk import kernels
from stream_risk.engine.engine import Engine
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.outputs.web import Trouble
from stream_risk.schema.settings import Settings
from stream_risk.streaming.ingest.inputs import sources
from stream_risk.streaming.kafka.connections import check_redis, redis_client
from stream_risk.streaming.kafka.logs import in_words
from stream_risk.streaming.kafka.membership import Membership
from stream_risk.streaming.kafka.producer import publish
from stream_risk.streaming.kafka.reader import Offsets
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.runtime.admin import prepare_topics
from stream_risk.streaming.runtime.assignment import Assignment
from stream_risk.streaming.runtime.leader import Leader
from stream_risk.streaming.runtime.parts import Parts
from stream_risk.streaming.runtime.progress import LATE_SECONDS, Progress, no_progress
from stream_risk.streaming.runtime.readings import take_readings
from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.storage.state import State
from stream_risk.streaming.tasks import briefly, first_of

log = logging.getLogger(__name__)

_SUBMIT_SECONDS, _RESTORE_SECONDS = 15, 20
_REPEAT_SECONDS = 60  # two failures of Kafka that are closer than this count as one that repeats
_SCANNER = "stream_risk.streaming.ingest.scanner.records"  # importing it compiles it


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.metrics = settings, Metrics()
        self._state = State(Engine(settings))
        self.on_result, self.on_alert = self._state.on_result, self._state.on_alert
        self._assignment: Assignment | None = None
        self._parts: Parts | None = None
        self._progress: Progress | None = None
        self._liveness = Liveness(settings.stall_after)
        self._liveness.beat("publishing")
        self.metrics.ready.set_function(lambda: self.ready)
        self.metrics.alive.set_function(lambda: self.alive)

    @property
    def engine(self) -> Engine:
        """The engine may hold input that no pass has taken in yet. See `current`."""
        return self._state.engine

    @property
    def owns_all(self) -> bool:
        """Whether `on_result` is told of every book, since there is no other worker."""
        return self._assignment is not None and self._assignment.owns_all

    def current(self) -> Engine:
        """Return the engine, up to date with all that was read. Use it before the next `await`."""
        if (publisher := self._publisher) is None:
            raise ServiceError("the worker is not ready")
        publisher.catch_up()
        return self._state.engine

    def checkpointed(self) -> Offsets:
        """Return the offsets from which a restart would read."""
        manifest = self._parts and checkpoints.newest_manifest(self._parts.group.checkpoints.data)
        return manifest.next_offsets() if manifest else {}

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
        """Whether every duty has made progress in the last `stall_after` seconds."""
        return not self._liveness.stalled()

    def problems(self) -> dict[Trouble, str]:
        """Say what is wrong with this worker's figures, if anything is."""
        found: dict[Trouble, str] = {}
        if not self.ready:
            late = self._liveness.stalls(LATE_SECONDS) if self.alive else []
            causes = f": {no_progress(late)}" * bool(late)
            found["not_ready"] = (
                f"the worker is starting, rebalancing or cut off from Kafka{causes}"
            )
        if not self.alive:
            stalls = self._liveness.stalls()
            causes = f": {no_progress(stalls)}" * bool(stalls)
            found["stalled"] = f"the worker has stopped making progress{causes}"
        if not found and self._progress and (lateness := self._progress.lateness()):
            found["behind"] = lateness
        if self._parts and (lost := self._parts.losses.recent()):
            found["input_lost"] = f"Kafka has lost records of {', '.join(lost)}"
        return found

    @property
    def _leader(self) -> Leader | None:
        return self._assignment.leader if self._assignment else None

    @property
    def _publisher(self) -> Publisher | None:
        if self._assignment is None or self._parts is None or not self._parts.group.lease.valid:
            return None
        return self._assignment.publisher

    async def run(self) -> None:
        """Serve until cancelled."""
        async with contextlib.AsyncExitStack() as stack:
            # 1. Create or check the topics, and say if Redis cannot be reached.
            redis = await stack.enter_async_context(redis_client(self.settings))
            limits = await prepare_topics(self.settings)
            await check_redis(redis, self.settings)
            # 2. Set up the Faust agents and tables, and connect to Kafka.
            group = Membership(self.settings, stack.enter_context(tempfile.TemporaryDirectory()))
            self._parts = parts = Parts(
                self._state, self.metrics, self._liveness, redis, group, limits
            )
            self._progress = progress = Progress(parts, lambda: self._leader)
            producers = parts.producer, parts.alert_producer, parts.checkpoint_producer
            for client in (parts.reader, *producers):
                await stack.enter_async_context(client)
            stack.push_async_callback(briefly, group.app.stop)
            try:
                # 3. Join the consumer group, and work for as long as Faust runs.
                await first_of(
                    group.run(parts.reader.logs),
                    self._work(parts, progress),
                    progress.give_up_when_stuck(),
                )
            except asyncio.CancelledError:
                # A clean stop leaves the next start nothing to replay. A failure saves nothing.
                if self._leader is not None:
                    await briefly(self._leader.checkpoint)
                raise
            finally:
                self._assignment = None

    async def _work(self, parts: Parts, progress: Progress) -> None:
        # 4. Restore the last checkpoint, and go back to its offsets.
        await self._recover(parts.group, parts)
        # 5. Apply all input to the engine, and publish the books that are assigned to this worker.
        await first_of(
            self._read(parts),
            self._serve(parts.group, parts),
            self._compile_when_it_pays(parts),
            progress.measure(),
            self._measure(parts),
        )

    async def _recover(self, group: Membership, parts: Parts) -> None:
        while group.shards is None:
            group.changed.clear()
            await group.changed.wait()
        await self._await_manifest(parts)
        for retries in reversed(range(_RESTORE_SECONDS)):
            try:
                checkpoints.restore(group.checkpoints.data, self._state, sources(parts.topics))
                break
            except checkpoints.IncompleteCheckpointError:
                if not retries:
                    raise
                await asyncio.sleep(1)  # the table goes on to the checkpoint that replaced it
        checkpoints.forget_parts(group.checkpoints.data)  # before the engine's tables are made
        resumed = parts.models.table.resume(checkpoints.newest_manifest(group.checkpoints.data))
        if self._state.offsets:
            log.info("restored a checkpoint and %d model states", resumed)
        await parts.reader.seek(dict(self._state.offsets), self._state.epochs)
        self._liveness.beat("publishing")

    async def _await_manifest(self, parts: Parts) -> None:
        """The table can lack a manifest if a new leader replaced it while the table was being read.

        To go on without one is to rebuild from the journal, which may no longer reach back so far.
        """
        logs, table = parts.reader.logs, parts.group.checkpoints.data
        changelog = TopicPartition(parts.topics.changelog("checkpoints"), 0)
        if (
            checkpoints.newest_manifest(table)
            or not (await logs.of_all(logs.ends, [changelog]))[changelog]
        ):
            return
        log.info("waiting for a whole checkpoint")
        for _ in range(_RESTORE_SECONDS * 4):
            await asyncio.sleep(0.25)
            if checkpoints.newest_manifest(table):
                return
        log.warning("there is no whole checkpoint, so all input is read from the start")

    async def _read(self, parts: Parts) -> None:
        async for batch in parts.reader.batches():
            source = batch.topic, batch.partition
            self._state.epochs[source] = parts.reader.epochs[source]
            await parts.agents.deliver(batch)
            starting = self._assignment is not None and self._assignment.publisher is None
            if starting and parts.reader.behind:
                self._liveness.beat("publishing")  # catching up is progress towards it

    async def _serve(self, group: Membership, parts: Parts) -> None:
        failed_at = between = -math.inf
        while True:
            group.changed.clear()
            self._assignment = None
            if group.shards is None:
                await group.changed.wait()
                continue
            self.metrics.rebalances.inc()
            self._assignment, group.lease.granted = Assignment(parts, group.shards), True
            try:
                await first_of(self._assignment.run(), group.changed.wait(), self._settle(between))
            except KafkaError as error:
                log.warning("Kafka failed (%s); starting the assignment again", in_words(error))
                self._liveness.hold("serving", in_words(error))
                failed_at, between = time.monotonic(), time.monotonic() - failed_at
                self._assignment = None
                await asyncio.sleep(1)

    async def _settle(self, between: float) -> None:
        """Assignments that fail one after another are one stall, which ends when one has lasted.

        `between` is the number of seconds between the last two failures.
        """
        repeating = 0 < between < _REPEAT_SECONDS
        await asyncio.sleep(min(LATE_SECONDS, self.settings.stall_after) / 2)
        await asyncio.sleep(1.5 * between if repeating else 0)
        self._liveness.release("serving")
        await asyncio.Event().wait()

    async def _compile_when_it_pays(self, parts: Parts) -> None:
        """Compile in a thread, while the plain kernels go on. Small loads are spared the memory."""
        handlers, universe = parts.handlers, self._state.engine.market.universe
        ticks = handlers.ticks_read
        while self.settings.compile_from > max(
            self._state.engine.ledger.size, handlers.ticks_read - ticks, 10 * len(universe)
        ):
            ticks = handlers.ticks_read
            await asyncio.sleep(0.5)
        if await asyncio.to_thread(kernels.use_compiled):
            scanning = await asyncio.to_thread(import_module, _SCANNER)
            registry = handlers.translators.registry if self.settings.schema_registry else None
            handlers.scan = await asyncio.to_thread(
                scanning.Scanner,
                universe.symbols,
                lambda: len(universe.former),
                registry and registry.layouts,
            )
            self.metrics.compiled.set(1)
            log.info("using compiled kernels")
        else:
            log.info("numba is not installed, so NumPy does all the work")
        await asyncio.Event().wait()

    async def _measure(self, parts: Parts) -> None:
        while True:
            take_readings(parts)
            checkpoints.forget_parts(parts.group.checkpoints.data)
            await asyncio.sleep(1)
