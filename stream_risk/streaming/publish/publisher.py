"""Runs the engine whenever there is input, and publishes what changed."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np

from stream_risk.engine.engine import Step
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.volatility import volatility_records
from stream_risk.schema.outputs.structs import encode
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.reader import Offsets, Reader
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish.outputs import REMOVED, AlertOutput, RedisView, TopicOutput
from stream_risk.streaming.publish.results import Results
from stream_risk.streaming.publish.slow_lane import SlowLane
from stream_risk.streaming.storage.state import State
from stream_risk.streaming.tasks import at_most, first_of, until_idle

# With no input for this long, throttled books are published at once: this may be their last state.
_QUIET_SECONDS = 0.03
# With no input at all, a pass still runs this often, to notice marks going stale.
_IDLE_SECONDS = 1.0
# A pass waits this long at most for a backlog of closes, each batch of which rebuilds the history.
_HISTORY_WAIT_SECONDS = 5.0
# Behind on other input, a worker reads for this many times as long as a pass takes, up to a limit.
_READS_PER_PASS, _BACKLOG_WAIT_SECONDS = 5, 1.0
# After a longer pass than the first, the next waits for fresh input, but not beyond the second.
_SHORT_SECONDS, _REST_SECONDS = 0.006, 0.015
# Sending an alert takes several turns of the loop, for which results wait this long at most.
_ALERT_SECONDS = 0.002
# Volatilities go out at 1,000 symbols a second at most, so that they never crowd out results.
_SYMBOLS_PER_SLICE, _SLICE_SECONDS = 50, 0.05


@dataclass
class Publisher:
    settings: Settings
    state: State
    metrics: Metrics
    reader: Reader
    redis: RedisView
    results: TopicOutput
    alerts: AlertOutput

    def __post_init__(self) -> None:
        self._slow = SlowLane(self.state, self.settings.slow_interval)
        self._results = Results(self.state, self._slow, self._send, self.settings.publish_interval)
        self._closes = Topics.of(self.settings.prefix, self.settings.feeds).read_as("closes")
        self._stepped: Offsets | None = None
        self._turned = asyncio.Event()
        self._changed_symbols = np.zeros(0, np.bool_)
        self._removed: tuple[int, set[str]] = -1, set()

    @property
    def loading_history(self) -> bool:
        """Whether the last fetch left closes waiting."""
        return any(map(self.reader.lag, self._closes))

    async def run(self, lease: Lease, liveness: Liveness) -> None:
        duties = self._run_passes(lease), self._results.run(), self._slow.run()
        await first_of(*duties, self._report_progress(liveness))

    def catch_up(self) -> None:
        """Take in any input since the last pass, and publish all that must not wait."""
        if self._results.hurry() or self._stepped != self.state.offsets:
            self._pass()
            self._follow_up(quiet=False)
            self.state.changed.set()

    async def publish_volatilities(
        self, topic: TopicOutput, read_table: Callable[[Ints], Awaitable[Floats]]
    ) -> None:
        """Publish the volatilities of the symbols that have changed. Only the leader does this."""
        market = self.state.engine.market
        while True:
            await asyncio.sleep(self.settings.volatility_interval)
            numbers = np.flatnonzero(self._changed_symbols)
            self._changed_symbols[numbers] = False
            for start in range(0, len(numbers), _SYMBOLS_PER_SLICE):
                await asyncio.sleep(_SLICE_SECONDS if start else 0)
                while self.reader.behind:
                    await asyncio.sleep(_SLICE_SECONDS)
                part = numbers[start : start + _SYMBOLS_PER_SLICE]
                sums, version = await read_table(part), self.state.next_version()
                values = {
                    r.symbol: encode(r) for r in volatility_records(market, part, version, sums)
                }
                topic.put(values)
                self.redis.put("volatility", values, version)

    async def _report_progress(self, liveness: Liveness) -> None:
        """Progress is a turn of the engine whose results and alerts Kafka has confirmed."""
        while True:
            self._turned.clear()
            await self._turned.wait()
            await self.results.flushed()
            await self.alerts.flushed()
            liveness.beat("publishing")
            await asyncio.sleep(_IDLE_SECONDS / 4)

    async def _run_passes(self, lease: Lease) -> None:
        """Each pass takes all that is waiting, so under load batches grow and the lag does not."""
        changed, passed_at, took = self.state.changed, time.monotonic(), 0.0
        gave_way = False
        while True:
            await lease.held()
            self._turned.set()
            quiet, started = not changed.is_set(), time.monotonic()
            changed.clear()
            put_off = started - passed_at < self._patience(took)
            if not put_off:
                alerted, took = self._pass(), time.monotonic() - started
                # Alerts go first, but results do not give way twice running.
                if gave_way := alerted and not gave_way:
                    await until_idle(_ALERT_SECONDS)
                if self._stepped == self.state.offsets:
                    resumed, gave_way = time.monotonic(), False
                    self._follow_up(quiet)
                    took += time.monotonic() - resumed
                passed_at = time.monotonic()
                self.metrics.pass_seconds.observe(took)
                await self._rest(took)
            await asyncio.sleep(0)
            timer = max(self.state.engine.monitor.wakes_at - time.time(), 0.0)
            idle = _QUIET_SECONDS if put_off or self._results.holding else min(_IDLE_SECONDS, timer)
            await at_most(idle, changed.wait())
            # A request to a server takes many turns of the loop, and must not meet a pass in each.
            await until_idle(min(2 * took, _REST_SECONDS))

    async def _rest(self, took: float) -> None:
        """What was fetched during a pass is as old as the pass, so wait for one more fetch."""
        if took > _SHORT_SECONDS:
            await at_most(min(took, _REST_SECONDS), self.reader.fetches(2))

    def _patience(self, took: float) -> float:
        """Return how long to read on through a backlog, when the last pass took this long."""
        if self.loading_history:
            return _HISTORY_WAIT_SECONDS
        behind = self.reader.behind or time.monotonic() < self.state.loading_until
        return min(_READS_PER_PASS * took, _BACKLOG_WAIT_SECONDS) if behind else 0.0

    def _pass(self) -> bool:
        """Return whether there are alerts."""
        state, engine, now = self.state, self.state.engine, time.time()
        clock, since = state.clock_seen or (NO_TIME, now)
        engine.market.wall_time, engine.market.silence = now, (clock, max(now - since, 0.0))
        loading = self.loading_history or time.monotonic() < state.loading_until
        step, alerts = engine.run_pass(now, self._slow, loading)
        self._stepped = dict(state.offsets)
        if engine.market.clock != clock:
            state.clock_seen = (engine.market.clock, now) if engine.market.clock > NO_TIME else None
        self._note_symbols(step)
        self.alerts.put(alerts)
        self._results.note(step)
        return bool(alerts)

    def _follow_up(self, quiet: bool) -> None:
        """No input may have come since the pass."""
        state = self.state
        self._results.publish(quiet)
        self._slow.start()
        self._remove_departed()
        while state.waiting_since:
            self.metrics.waited(*state.waiting_since.popitem())

    def _remove_departed(self) -> None:
        """A new owner removes them all again, since the last may have stopped before it could."""
        engine, (revision, removed) = self.state.engine, self._removed
        if revision != engine.ledger.tree.revision:
            self._removed = engine.ledger.tree.revision, engine.departed
            if values := dict.fromkeys(self._removed[1] - removed, REMOVED):
                self.redis.put("book", values, self.state.next_version(), urgent=True)
                self.results.put(values)
                for book in values:
                    self.redis.announce("removed", book.encode())

    def _send(self, values: dict[str, bytes], version: int, urgent: bool) -> None:
        if departed := self.state.engine.ledger.tree.departed:
            values = {book: value for book, value in values.items() if book not in departed}
        self.redis.put("book", values, version, urgent)
        self.results.put(values)
        for listener in self.state.on_result:
            for book, value in values.items():
                listener(book, version, value)
        self.metrics.results.inc(len(values))

    def _note_symbols(self, step: Step) -> None:
        if added := len(self.state.engine.market.universe) - len(self._changed_symbols):
            self._changed_symbols = np.pad(self._changed_symbols, (0, added))
        self._changed_symbols[step.symbols] = True
        ticks, self.state.ticks_waiting = self.state.ticks_waiting, 0
        if step.marks is not None and ticks > step.marks:
            self.metrics.conflated.inc(ticks - step.marks)
