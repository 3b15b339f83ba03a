"""Runs long work on the state as it is at one moment, while the event loop goes on changing it.

On Linux the work is done by a forked copy of the process. That takes a few milliseconds to make,
needs no lock, and does not compete for the interpreter as a thread does. Elsewhere, forking a
process that has threads is not safe, so the state is read at once and a thread does the rest.
"""

import asyncio
import contextlib
import gc
import os
import pickle
import select
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from stream_risk.schema.errors import ServiceError

FORKS = sys.platform == "linux"

_NICENESS, _LOOK_SECONDS = 5, 0.25
# A copy that has slept through this many looks waits for a lock that another thread held.
_STUCK_LOOKS = 8

T = TypeVar("T")
Prepare = Callable[[], Callable[[], T]]
"""It reads the state, and returns work that does not. Whatever either changes may be lost."""


class AbandonedWorkError(ServiceError):
    """The copy was killed, as for want of memory, or could not go on. Trying again may succeed."""


def aside(prepare: Prepare[T]) -> "asyncio.Future[T]":
    """Start the work now. Its result or its exception must be fit to pickle."""
    if FORKS:
        with contextlib.suppress(OSError):  # no room for another process
            return asyncio.wrap_future(_forked(prepare))
    return asyncio.get_running_loop().run_in_executor(None, prepare())


def done(answer: T) -> Callable[[], T]:
    """For a `Prepare` that leaves no work."""
    return lambda: answer


def give_way() -> None:
    """Let other threads have the cores first. Only on Linux has a thread its own priority."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)


def _forked(prepare: Prepare[T]) -> Future[T]:
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if not (pid := os.fork()):
                _answer(prepare, writing)
    except OSError:
        os.close(reading)
        raise
    finally:
        os.close(writing)
    future: Future[T] = Future()
    threading.Thread(target=_collect, args=(pid, reading, future), daemon=True).start()
    return future


def _answer(prepare: Prepare[Any], pipe: int) -> NoReturn:
    """The copy must leave the worker's connections, signals and exit handlers alone."""
    try:
        gc.freeze()  # a collection would write to, and so copy, every page of objects
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.closerange(3, pipe)
        os.closerange(pipe + 1, os.sysconf("SC_OPEN_MAX"))
        give_way()
        with contextlib.suppress(OSError):  # if memory runs out, this goes before the worker
            Path("/proc/self/oom_score_adj").write_text("1000")
        try:
            outcome = True, prepare()()
        except Exception as error:
            error.add_note(traceback.format_exc())
            outcome = False, error
        with open(pipe, "wb") as file:
            file.write(pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL))
    finally:
        os._exit(0)


def _collect(pid: int, pipe: int, future: Future[Any]) -> None:
    parts, asleep, poller = [], 0, select.poll()
    poller.register(pipe, select.POLLIN)
    while not future.cancelled() and asleep < _STUCK_LOOKS:
        if not poller.poll(1000 * _LOOK_SECONDS):
            asleep = asleep + 1 if _sleeps(pid) else 0
        elif part := os.read(pipe, 1 << 20):
            parts.append(part)
        else:
            break
    os.close(pipe)
    try:
        succeeded, outcome = pickle.loads(b"".join(parts))
    except Exception:
        succeeded, outcome = False, AbandonedWorkError("the work was cut short; try again")
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
    with contextlib.suppress(InvalidStateError):
        (future.set_result if succeeded else future.set_exception)(outcome)


def _sleeps(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "S"
    except OSError:
        return False
