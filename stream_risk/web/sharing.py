"""Answers that screens poll for, and so share."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterator
from typing import Generic, TypeVar

from stream_risk.web.routing import Throttle

T = TypeVar("T")

_SHARE, _PLACES, _SHARED_SECONDS = 0.1, 64, 0.5


class SharedAnswers(Generic[T]):
    """Those who ask the same share one answer, while it is made and for half a second after.

    Making answers is held to about a tenth of the worker's time. A `question` must hold all that
    its answer depends on.
    """

    def __init__(self) -> None:
        self._throttle = Throttle(_SHARE, _PLACES)
        self._answers: dict[Hashable, asyncio.Task[T]] = {}

    async def get(self, question: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        async def in_one_turn() -> T:
            async with self._throttle.turn():
                return await make()

        return await self._shared(question, in_one_turn)

    async def get_in_pieces(
        self: "SharedAnswers[bytes]", question: Hashable, pieces: Iterator[bytes]
    ) -> bytes:
        """Each piece takes a turn, so a long answer holds up neither the worker nor a short one."""

        async def joined() -> bytes:
            made: list[bytes] = []
            while True:
                async with self._throttle.turn():
                    if (piece := next(pieces, None)) is None:
                        return b"".join(made)
                made.append(piece)

        return await self._shared(question, joined)

    async def _shared(self, question: Hashable, make: Callable[[], Coroutine[None, None, T]]) -> T:
        def expire(task: asyncio.Task[T]) -> None:
            if task.cancelled() or task.exception() is not None:
                del self._answers[question]
            else:
                task.get_loop().call_later(_SHARED_SECONDS, self._answers.pop, question)

        if question not in self._answers:
            self._answers[question] = asyncio.create_task(make())
            self._answers[question].add_done_callback(expire)
        return await asyncio.shield(self._answers[question])
