"""Running work in a process of its own, and reading a process's use of the machine (Linux)."""

import multiprocessing
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stream_risk.cli.process import tune_collector


@contextmanager
def child(work: Callable[..., object], *arguments: object) -> Iterator[Connection]:
    """Run `work(pipe, *arguments)` in a new interpreter, and give the pipe's other end."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=work, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()
        ours.close()


def receive(pipe: Connection, patience: float = 60) -> Any:
    if not pipe.poll(patience):
        raise TimeoutError(f"a child process said nothing for {patience:.0f} s")
    return pipe.recv()


def megabytes(pid: int, peak: bool = False) -> float:
    """Resident memory."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"Vm{'HWM' if peak else 'RSS'}:\s*(\d+)", status)[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """How long a virtual machine's cores have waited for their host, on average."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def run_like_a_worker() -> None:
    """Take the worker's settings for BLAS and the garbage collector."""
    threadpool_limits(1)
    tune_collector()
