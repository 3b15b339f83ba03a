"""Setting up a process that runs until it is told to stop."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from typing import Any

import uvloop
from threadpoolctl import threadpool_limits

from stream_risk.cli.logs import configure_logging
from stream_risk.cli.memory import keep_heap_small
from stream_risk.schema.settings import Settings

log = logging.getLogger(__name__)

_STOP_SECONDS, _LINGER_SECONDS = 25, 5


def run_service(
    service: Coroutine[Any, Any, None], level: int = logging.INFO, settings: Settings | None = None
) -> None:
    """Run to the end, or cancel cleanly on SIGINT, SIGTERM or SIGHUP."""
    configure_logging(level, settings)
    # BLAS threads would only fight the broker for cores: the products here are small.
    threadpool_limits(1)
    # A batch makes many short-lived objects, and each collection they trigger visits all holdings.
    gc.set_threshold(200_000, 20, 100)
    # The event loop waits this long for a thread that is running Python, after every system call.
    sys.setswitchinterval(0.001)

    async def until_signalled() -> None:
        trimming = asyncio.create_task(keep_heap_small())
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
