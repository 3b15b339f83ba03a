"""A pass and the engine's memory at ten times the symbols and books, alone and on four workers."""

import os
from collections.abc import Iterator
from multiprocessing.connection import Connection

from benchmarks import processes
from benchmarks.agreement import check_results
from benchmarks.engine.passes import CASES, median_pass, opened
from benchmarks.reference_load import Load
from benchmarks.report import Row, Target, figure
from benchmarks.ticks import TickSource

_PATIENCE, _WORKERS = 600, 4


def growth(load: Load) -> Iterator[Row]:
    measured = []
    for scale, workers in ((10 * load.scale, _WORKERS), (load.scale, 0)):
        with processes.child(_measure, scale, workers) as pipe:
            measured.append(processes.receive(pipe, _PATIENCE))
    (large, shared), (small, _) = measured
    names = [*((f"pass, {case.name}", "ms") for case in CASES), ("engine memory", "MB")]
    for (name, unit), ours, base in zip(names, large, small, strict=True):
        yield Row(f"Ten times the load: {name}", ours, unit, base, Target("ratio", "at most", 11))
    for case, alone, *each in zip(CASES, large, *shared, strict=False):
        note = f"The busiest. They took {', '.join(figure(one, 'ms') for one in each)}."
        name = f"The same on {_WORKERS} workers against one: pass, {case.name}"
        yield Row(name, max(each), "ms", alone, Target("ratio", "at most", 0.35), note)


def _measure(pipe: Connection, scale: float, workers: int) -> None:
    """Memory is what the engine adds to a process that already holds the load."""
    processes.run_like_a_worker()
    load = Load(scale)
    load.limits()  # fills the load's own caches
    before, tape = processes.megabytes(os.getpid()), TickSource(load)
    driver = opened(load, tape)

    def passes() -> list[float]:
        cases = (case._replace(passes=case.passes // 2) for case in CASES)
        return [median_pass(load, tape, case, driver, driver.array_pass) for case in cases]

    alone, shared = [*passes(), processes.megabytes(os.getpid()) - before], []
    check_results(driver.results(), driver.results(afresh=True))
    for worker in range(workers):
        driver.own(worker, workers)
        shared.append(passes())
    pipe.send((alone, shared))
