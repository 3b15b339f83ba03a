"""A worker's day: the load at its start, its memory, and its restarts."""

import math
import time
from collections.abc import Iterator

from benchmarks import processes
from benchmarks.report import Row, Target
from benchmarks.service.stage import Behind, Stage
from benchmarks.service.throughput import TICKS, backlog_of, drain


def start_of_day(stage: Stage) -> Iterator[Row]:
    load, seconds = stage.load, stage.loading_seconds
    yield Row(f"Start of day: {load.prices.size:,} closes", seconds["closes"], "s")
    name, target = f"Start of day: {load.held.size:,} positions", Target("ours", "at most", 3)
    yield Row(name, seconds["positions"], "s", target=target)


def memory(stage: Stage) -> Iterator[Row]:
    _make_busy(stage)
    yield Row(
        "Worker's peak memory",
        processes.megabytes(stage.worker.process.pid, peak=True),
        "MB",
        target=Target("ours", "under", 500),
        note=f"Resident, over the loading and {stage.ticks_sent:,} ticks.",
    )


def restarts(stage: Stage) -> Iterator[Row]:
    _make_busy(stage)
    flowing = Target("ours", "at most", 15)

    ended = _kill_and_move_every_price(stage, replace=True)
    yield _recovery(stage, "Results after a kill, by a new worker", ended, flowing)

    stage.worker.stop()
    stage.cluster.redis.flushall()
    ended, stage.worker = time.monotonic(), stage.start_worker()
    name = f"Cold restart after {stage.ticks_sent:,} ticks"
    yield _recovery(stage, name, ended, Target("ours", "under", 30))

    first, stage.worker = stage.worker, stage.start_worker()
    stage.wait(lambda: stage.metrics()["ready"] and stage.metrics()["books"], 120, 0.5)
    stage.settle()
    second, stage.worker = stage.worker, first
    ended = _kill_and_move_every_price(stage, replace=False)
    stage.worker = second
    yield _recovery(stage, "Results after a kill, by a second worker", ended, flowing)


def _make_busy(stage: Stage) -> None:
    if stage.ticks_sent < stage.load.count(TICKS):
        drain(stage, backlog_of(stage, "even"))
    stage.settle()


def _kill_and_move_every_price(stage: Stage, replace: bool) -> float:
    """The time of the kill. No result from before it can pass for a new one."""
    ticks = stage.tape.sweep().decisive(stage.load)
    stage.expect({"ticks": ticks})
    killed = time.monotonic()
    stage.worker.kill()
    if replace:
        stage.worker = stage.start_worker()
    stage.release({"ticks": ticks})
    return killed


def _recovery(stage: Stage, name: str, since: float, target: Target) -> Row:
    try:
        return Row(name, stage.settle(120) - since, "s", target=target)
    except Behind as behind:
        return Row(name, math.inf, "s", target=target, note=str(behind))
