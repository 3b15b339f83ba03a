"""Setting up a process that runs until it is told to stop, and keeping its heap small."""

import asyncio
import contextlib
import ctypes
import gc
import logging
import mmap
import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import uvloop
from threadpoolctl import threadpool_limits

from stream_risk.cli.logs import configure_logging
from stream_risk.schema.settings import Settings

log = logging.getLogger(__name__)

_STOP_SECONDS, _LINGER_SECONDS = 25, 5

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_GROWTH_BYTES, _LOOK_SECONDS, _REST_SECONDS = 12 << 20, 0.25, 10.0
_STATISTICS = Path("/proc/self/statm")


def run_service(
    service: Coroutine[Any, Any, None], level: int = logging.INFO, settings: Settings | None = None
) -> None:
    """Run to the end, or cancel cleanly on SIGINT, SIGTERM or SIGHUP."""
    configure_logging(level, settings)
    # BLAS threads would only fight the broker for cores: the products here are small.
    threadpool_limits(1)
    tune_collector()
    # The event loop waits this long for a thread that is running Python, after every system call.
    sys.setswitchinterval(0.001)

    async def until_signalled() -> None:
        trimming = asyncio.create_task(_keep_heap_small())
        task, loop = asyncio.create_task(service), asyncio.get_running_loop()

        def stop() -> None:
            if not task.cancelling():
                task.cancel()
                _exit_within(_STOP_SECONDS, task)

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, stop)
        task.add_done_callback(lambda _: _exit_within(_LINGER_SECONDS, task))
        with contextlib.suppress(asyncio.CancelledError):
            await task
        trimming.cancel()

    uvloop.run(until_signalled())


def tune_collector() -> None:
    """Keep the collection of young objects to milliseconds, and that of all objects rare."""
    gc.freeze()
    gc.set_threshold(10_000, 1, 200)


def _exit_within(seconds: float, task: asyncio.Task[None]) -> None:
    """With its broker gone, Faust never finishes stopping. Leaving is as safe as a crash."""

    def leave() -> None:
        failure = task.exception() if task.done() and not task.cancelled() else None
        if task.done() and failure is None:  # a thread is still at work, such as the compiler's
            sys.stdout.flush()
            os._exit(0)
        log.error("exiting without a clean stop%s", f" after: {failure!r}" if failure else "")
        os._exit(1)

    timer = threading.Timer(seconds, leave)
    timer.daemon = True
    timer.start()


async def _keep_heap_small() -> None:
    """Has glibc give back what has been freed. Other C libraries are left as they are.

    A restart or a backlog leaves tens of megabytes of holes that small objects never use.
    """
    if platform.libc_ver()[0] != "glibc" or not _STATISTICS.exists():
        return
    libc = ctypes.CDLL(None)
    # It would otherwise keep each freed table of returns in its heap, with a heap a thread.
    libc.mallopt(_M_MMAP_THRESHOLD, 8 << 20)
    libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)
    libc.mallopt(_M_ARENA_MAX, 1)
    trimmed_to, trimmed_at = 0, 0.0
    while True:
        # Trimming takes milliseconds, and so does taking back the buffers that are in steady use.
        growth, recently = _resident() - trimmed_to, time.monotonic() < trimmed_at + _REST_SECONDS
        if growth > _GROWTH_BYTES * (3 if recently else 1):
            libc.malloc_trim(0)
            trimmed_to, trimmed_at = _resident(), time.monotonic()
        await asyncio.sleep(_LOOK_SECONDS)


def _resident() -> int:
    return int(_STATISTICS.read_text().split()[1]) * mmap.PAGESIZE
