"""The push stream, as server-sent events."""

import asyncio
import socket
import time
from functools import partial

from aiohttp import web

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.outputs.web import Frame
from stream_risk.schema.people import Caller
from stream_risk.web.access import Guard
from stream_risk.web.feed import Feed
from stream_risk.web.routing import Refusal, Routes

MAX_CLIENTS = 100

_FULL = {429: f"{MAX_CLIENTS} streams are open already."}
_EVENTS = "text/event-stream"
_BLOCKED_SECONDS = 60
# Verifying a JWT for every frame of every client would take a good part of the worker's time.
_RECHECK_SECONDS = 0.5
# What waits in the kernel cannot be conflated, and would reach a slow client late.
_SEND_BUFFER_BYTES = 192 << 10


def declare(routes: Routes, feed: Feed, guard: Guard) -> None:
    @routes.add(
        "GET",
        "/stream",
        role="viewer",
        books="filtered",
        gives=Frame,
        media_type=_EVENTS,
        statuses=_FULL,
    )
    async def stream(caller: Caller) -> object:
        """A snapshot of books, limits and alerts, and then their changes.

        Server-sent events named `snapshot` and `update`, each with one line of data. One comes
        about every second even if nothing changes. A later snapshot replaces all that came before.
        It ends if the token expires or is revoked, or if the caller's roles change.
        """
        return partial(_serve, feed, guard, caller)


async def _serve(
    feed: Feed, guard: Guard, caller: Caller, request: web.Request
) -> web.StreamResponse:
    if feed.clients >= MAX_CLIENTS:
        raise Refusal(429, f"{MAX_CLIENTS} streams are open already", {"Retry-After": "5"})
    response = web.StreamResponse(headers={"Content-Type": _EVENTS, "X-Accel-Buffering": "no"})
    transport = request.transport
    if transport is None:
        return response
    feed.clients += 1
    try:
        own = transport.get_extra_info("socket")
        own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        await response.prepare(request)
        # The newest frame may be from long ago, when there last was a client.
        feed.wanted = True
        await feed.wait(feed.serial)
        seen, checked = None, 0.0
        while not feed.closed:
            if time.monotonic() - checked > _RECHECK_SECONDS:
                if not await _is_still(caller, guard, request):
                    break
                checked = time.monotonic()
            frame = feed.first_frame(caller) if seen is None else feed.frame(seen, caller)
            seen = feed.serial
            async with asyncio.timeout(_BLOCKED_SECONDS):
                await response.write(frame)
            await feed.wait(seen)
    except OSError:
        transport.abort()
    finally:
        feed.clients -= 1
    return response


async def _is_still(caller: Caller, guard: Guard, request: web.Request) -> bool:
    try:
        return await guard.admit(request, "viewer") == caller
    except (Refusal, ServiceError):
        return False
