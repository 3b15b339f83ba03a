"""How the time of a pass and the engine's memory grow at ten times the symbols and books."""

import os
from collections.abc import Iterator
from multiprocessing.connection import Connection

from benchmarks import processes
from benchmarks.agreement import check_results
from benchmarks.engine.passes import CASES, median_pass, opened
from benchmarks.reference_load import Load
from benchmarks.report import Row, Target
from benchmarks.ticks import TickSource

_PATIENCE = 600


def growth(load: Load) -> Iterator[Row]:
    measured = []
    for scale in (10 * load.scale, load.scale):
        with processes.child(_measure, scale) as pipe:
            measured.append(processes.receive(pipe, _PATIENCE))
    names = [*((f"pass, {case.name}", "ms") for case in CASES), ("engine memory", "MB")]
    for (name, unit), large, small in zip(names, *measured, strict=True):
        yield Row(f"Ten times the load: {name}", large, unit, small, Target("ratio", "at most", 10))


def _measure(pipe: Connection, scale: float) -> None:
    """Memory is what the engine adds to a process that already holds the load."""
    processes.run_like_a_worker()
    load = Load(scale)
    load.limits()  # fills the load's own caches
    before, tape = processes.megabytes(os.getpid()), TickSource(load)
    driver = opened(load, tape)
    cases = [case._replace(passes=case.passes // 2) for case in CASES]
    times = [median_pass(load, tape, case, driver, driver.array_pass) for case in cases]
    memory = processes.megabytes(os.getpid()) - before
    check_results(driver.results(), driver.results(afresh=True))
    pipe.send([*times, memory])
