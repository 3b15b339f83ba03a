"""A worker with ten times the load: its cold restart, and its memory."""

import asyncio
import time
from collections.abc import Iterator

from benchmarks import processes
from benchmarks.reference_load import Load
from benchmarks.report import Row, Target, figure
from benchmarks.service.stage import Stage
from stream_risk.schema.settings import Settings
from tests.cluster import Cluster

_PATIENCE = 300.0


def tenfold(usual: Stage) -> Iterator[Row]:
    """The first worker starts from a checkpoint that is made offline, and the second from its."""
    usual.rest()
    with Cluster(usual.cluster.broker, usual.cluster.settings["redis"], "tenfold") as cluster:
        stage = Stage(load := Load(10 * usual.load.scale), cluster, usual.registry)
        stage.worker.wait_until_ready().stop()
        asyncio.run(stage.offline.store(Settings(**cluster.settings)))
        stage.worker = stage.start_worker()
        stage.release_ticks(stage.tape.sweep())
        stage.settle(_PATIENCE)
        stage.wait(lambda: stage.metrics()["checkpoints_total"] > 0, _PATIENCE, 1)
        stage.worker.stop()
        cluster.redis.flushall()

        stage.expect({"ticks": (ticks := stage.tape.sweep().decisive(load))})
        stage.release({"ticks": ticks})
        started, stage.worker = time.monotonic(), stage.start_worker()
        name = f"{load.held.size:,} holdings"
        seconds = stage.settle(_PATIENCE) - started
        yield Row(f"{name}: cold restart", seconds, "s", target=Target("ours", "at most", 20))
        for _ in range(3):
            stage.release_ticks(stage.tape.sweep())
            stage.settle(_PATIENCE)
        pid = stage.worker.process.pid
        peak = figure(processes.megabytes(pid, peak=True), "MB")
        note = f"Resident, after three more ticks of each symbol. The peak was {peak}."
        target = Target("ours", "at most", 1500)
        yield Row(f"{name}: memory", processes.megabytes(pid), "MB", None, target, note)
