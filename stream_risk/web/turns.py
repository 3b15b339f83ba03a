"""Costly requests take turns, so that no number of them can crowd out the engine."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from stream_risk.web.routing import Refusal

BUSY = {429: "Too many requests of this kind are waiting."}

_MAX_REST_SECONDS = 5.0


class Turns:
    """One at a time, with a rest after each that keeps them to about `share` of the time."""

    def __init__(self, share: float, places: int) -> None:
        self._rest, self._places = 1 / share - 1, places
        self._lock, self._waiting, self._free_at = asyncio.Lock(), 0, 0.0

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        if self._waiting >= self._places:
            message = f"{self._places} requests of this kind are waiting already"
            raise Refusal(429, message, {"Retry-After": "1"})
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(self._free_at - time.monotonic())
                began = time.monotonic()
                try:
                    yield
                finally:
                    ended = time.monotonic()
                    self._free_at = ended + min((ended - began) * self._rest, _MAX_REST_SECONDS)
        finally:
            self._waiting -= 1
