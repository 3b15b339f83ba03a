"""Runs coroutines side by side."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from aiokafka.errors import KafkaError

log = logging.getLogger(__name__)

_STOP_SECONDS = 5
_IDLE_TURNS, _IDLE_TURN_SECONDS = 3, 30e-6


async def first_of(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run them all until one ends, then cancel the rest and raise what that one raised."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # Cancelled until it ends: a library may swallow one cancellation.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=4 * _STOP_SECONDS)
        for task in tasks:
            if not task.cancelled():
                task.exception()  # marks it as seen
    for task in done:
        task.result()


async def at_most(seconds: float, waiting: Awaitable[object]) -> None:
    """Wait, but no longer than this."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await waiting


async def until_idle(seconds: float) -> None:
    """Give way until the event loop has nothing else to do, but no longer than this."""
    now = time.perf_counter()
    deadline, idle_turns = now + seconds, 0
    while idle_turns < _IDLE_TURNS and now < deadline:
        await asyncio.sleep(0)
        before, now = now, time.perf_counter()
        idle_turns = idle_turns + 1 if now - before < _IDLE_TURN_SECONDS else 0


async def briefly(step: Callable[[], Awaitable[object]]) -> None:
    """Take a step of shutting down, and give it up if the broker is gone."""
    try:
        async with asyncio.timeout(_STOP_SECONDS):
            await step()
    except (TimeoutError, KafkaError) as error:
        log.warning("gave up on %s while stopping: %r", step.__qualname__, error)
