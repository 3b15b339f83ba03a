"""Answers that screens poll for, and so share."""

import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from stream_risk.web.routing import Throttle

T = TypeVar("T")

_SHARE, _PLACES, _SHARED_SECONDS = 0.1, 64, 0.5


class SharedAnswers(Generic[T]):
    """Those who ask the same within half a second share one answer.

    Making answers is held to about a tenth of the worker's time.
    """

    def __init__(self) -> None:
        self._throttle = Throttle(_SHARE, _PLACES)
        self._kept: dict[Hashable, tuple[float, T]] = {}

    async def get(self, question: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        """`question` must hold all that the answer depends on."""
        if (found := self._recent(question)) is not None:
            return found
        async with self._throttle.turn():
            if (found := self._recent(question)) is None:
                found = await make()
                self._kept[question] = time.monotonic() + _SHARED_SECONDS, found
            return found

    def _recent(self, question: Hashable) -> T | None:
        now = time.monotonic()
        self._kept = {asked: kept for asked, kept in self._kept.items() if kept[0] >= now}
        return self._kept[question][1] if question in self._kept else None
