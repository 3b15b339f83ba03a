"""The broker, Redis and the loaded worker that the sections share, and the offline results."""

import json
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from benchmarks import processes
from benchmarks.agreement import WrongResult, difference
from benchmarks.internals import Driver
from benchmarks.reference_load import MODELS, Feed, Load
from benchmarks.service import backlog
from benchmarks.ticks import Ticks, TickSource
from stream_risk.local import servers
from tests import apache_kafka
from tests.cluster import Cluster, WorkerProcess
from tests.feeds.producers import StandIn, avro_record

PATIENCE = 60.0
"""Seconds that a worker is given to catch up."""

_LOAD_PATIENCE = 240.0
_RESTING_SHARE, _REST_PATIENCE = 0.15, 8.0
_SCANNER = "stream_risk.streaming.ingest.scanner"
_COMPILE = f"import stream_risk.kernels.compiled, {_SCANNER}.records, {_SCANNER}.avro_ticks"

SCHEMA_ID = 1
AVRO_TICK = avro_record(
    "Tick",
    symbol="string",
    price="double",
    time={"type": "long", "logicalType": "timestamp-micros"},
    size=["null", "long"],
    venue="string",
    seq="long",
    odd_lot="boolean",
)


class Behind(Exception):
    """The worker is too slow for the load. That is a miss, and no failure."""


class Stage:
    def __init__(self, load: Load, cluster: Cluster, registry: str) -> None:
        self.registry = registry
        self._settings = {"models": MODELS, "schema_registry": registry}
        self.load, self.cluster, self.tape = load, cluster, TickSource(load)
        self.worker = self.start_worker()
        self.offline = Driver.loaded(load)
        self.expected = self.offline.results()
        self.ticks_sent = 0
        self.loading_seconds: dict[str, float] = {}
        self.measured: dict[object, Any] = {}
        """What one section measured and another may use."""

    def start_worker(self) -> WorkerProcess:
        """With the service's own defaults, and not the test cluster's short time-outs."""
        self.cluster.workers.append(WorkerProcess(self.cluster.settings | self._settings))
        return self.cluster.workers[-1]

    def open_day(self) -> None:
        """Load the history, then the books with their limits, then a first tick of each symbol."""
        load = self.load
        self.worker.wait_until_ready()
        closes = list(backlog.arrays(load.closes()))
        started = backlog.release(self.cluster.broker, {self.topic("closes"): closes})
        read = f"records_total {self.topic('closes')}"
        self.wait(lambda: self.metrics()[read] >= len(closes), _LOAD_PATIENCE, 0.2)
        self.wait(lambda: self.metrics()["symbols"] >= len(load.symbols), PATIENCE, 0.2)
        self.loading_seconds["closes"] = time.monotonic() - started
        started = self.release({"positions": list(load.positions()), "limits": load.limits()})
        self.loading_seconds["positions"] = self.settle(_LOAD_PATIENCE) - started
        self.release_ticks(self.tape.sweep())

    def topic(self, name: str) -> str:
        return f"{self.cluster.prefix}.{name}"

    def release(self, feed: Feed) -> float:
        topics = {self.topic(name): backlog.arrays(items) for name, items in feed.items()}
        return backlog.release(self.cluster.broker, dict(topics))

    def release_ticks(
        self, ticks: Ticks, values: list[bytes] | None = None, codec: str | None = None
    ) -> float:
        """One to a record, as plain JSON unless `values` are given, and expect their results."""
        self.expect({"ticks": ticks.decisive(self.load)})
        self.ticks_sent += len(ticks.prices)
        records = zip(ticks.keys(), values or ticks.values(), strict=True)
        return backlog.release(self.cluster.broker, {self.topic("ticks"): records}, codec)

    def expect(self, feed: Feed, afresh: bool = True) -> None:
        """Work out the offline results after this input too."""
        self.offline.feed(feed)
        self.expected = self.offline.results(afresh)

    def settle(self, patience: float = PATIENCE) -> float:
        """The monotonic time at which Redis was seen to hold the offline result of every book."""
        pending, fault, seen_at = ["firm", *self.load.nodes[:-1]], None, 0.0

        def agrees() -> bool:
            # Asking for one book until it is right keeps the polling from slowing the worker.
            nonlocal pending, fault, seen_at
            for books in (pending[:1], pending):
                values = self.cluster.redis.mget([f"{self.cluster.prefix}:book:{b}" for b in books])
                seen_at = time.monotonic()
                faults = {
                    book: found
                    for book, value in zip(books, values, strict=True)
                    if (found := difference(value and json.loads(value), self.expected[book]))
                }
                if faults:
                    fault = next(iter(faults.values()))
                    pending = list(faults) if books is pending else pending
                    return False
            return True

        try:
            self.wait(agrees, patience)
        except Behind:
            if self._is_idle():
                raise WrongResult(fault) from None
            raise
        return seen_at

    def rest(self) -> None:
        """Wait for right results, and briefly for what trails them, such as volatilities."""
        self.settle()
        deadline = time.monotonic() + _REST_PATIENCE
        while self._core_share(0.3) > _RESTING_SHARE and time.monotonic() < deadline:
            pass

    def wait(self, done: Callable[[], bool], patience: float, pause: float = 0.01) -> None:
        deadline = time.monotonic() + patience
        while not done():
            if (status := self.worker.process.poll()) is not None:
                raise RuntimeError(f"the worker exited with status {status}")
            if time.monotonic() > deadline:
                lag = self.metrics()
                known = f"{lag['lag_records']:,.0f} records behind" if lag else "not answering"
                raise Behind(f"After {patience:.0f} s the worker was {known}.")
            time.sleep(pause)

    def metrics(self) -> Counter[str]:
        """Sums by name, and by name and label value. Empty if the worker does not answer."""
        sums: Counter[str] = Counter()
        try:
            text = self.worker.get("/metrics")
        except OSError:
            return sums
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                name = sample.name.removeprefix("stream_risk_")
                for key in (name, *(f"{name} {label}" for label in sample.labels.values())):
                    sums[key] += sample.value
        if sums["rejected_total"]:
            raise WrongResult(f"the worker refused {self.cluster.read('rejected')[:1]}")
        return sums

    def _is_idle(self) -> bool:
        """Whether the worker has nothing left to do that could put its results right."""
        metrics = self.metrics()
        return bool(metrics["ready"]) and not metrics["lag_records"] and self._core_share(2) < 0.5

    def _core_share(self, seconds: float) -> float:
        before = processes.cpu_seconds(self.worker.process.pid)
        time.sleep(seconds)
        return (processes.cpu_seconds(self.worker.process.pid) - before) / seconds


@contextmanager
def staged(load: Load) -> Iterator[Stage]:
    if reason := apache_kafka.why_unavailable():
        raise RuntimeError(f"these sections need Apache Kafka: {reason}")
    # A worker that compiles keeps more memory than one that reads numba's cache.
    subprocess.run([sys.executable, "-c", _COMPILE], check=True)
    port = servers.free_port()
    with (
        apache_kafka.running(java=apache_kafka.FAST) as broker,
        servers.redis(port),
        Cluster(broker, f"redis://127.0.0.1:{port}/0", "risk") as cluster,
        StandIn() as registry,
    ):
        registry.routes[f"/schemas/ids/{SCHEMA_ID}"] = {"schema": AVRO_TICK}
        stage = Stage(load, cluster, registry.url)
        stage.open_day()
        yield stage
