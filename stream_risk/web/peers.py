"""Brings the results of other workers' books from Redis to the board.

It polls the versions and fetches what is newer. A subscription would cost a message for every
result, wanted or not, and would say nothing when it had missed some.
"""

import asyncio
import logging
import time
from collections import deque
from datetime import datetime

from pydantic_core import from_json
from redis.asyncio import Redis
from redis.exceptions import RedisError

from stream_risk.market.hours.session import NO_TIME
from stream_risk.streaming.kafka.connections import redis_client
from stream_risk.web.board import Board

log = logging.getLogger(__name__)

# A book is behind if its owner has not published what this worker knew so long ago.
PATIENCE_SECONDS = 10.0

_POLL_SECONDS, _BOOKS_A_SECOND, _KEYS_PER_CALL = 0.2, 2500, 500
_ANSWER_SECONDS = 3


class Peers:
    def __init__(self, board: Board) -> None:
        self._board, self._worker = board, board.worker
        self._prefix = board.worker.settings.prefix
        self._as_of: dict[str, float] = {}
        self._missing_since: dict[str, float] = {}
        self._minutes: deque[tuple[float, float]] = deque()

    async def run(self) -> None:
        """The client connects at its first command, so a lone worker never touches Redis here."""
        board = self._board
        try:
            async with redis_client(self._worker.settings) as redis:
                while True:
                    books = sorted(board.foreign())
                    if books:
                        await self._poll(redis, books)
                    else:
                        board.behind = set() if self._worker.ready else None
                    await asyncio.sleep(max(_POLL_SECONDS, len(books) / _BOOKS_A_SECOND))
        finally:
            board.behind = None

    async def _poll(self, redis: Redis, books: list[str]) -> None:
        board = self._board
        try:
            for start in range(0, len(books), _KEYS_PER_CALL):
                async with asyncio.timeout(_ANSWER_SECONDS):
                    await self._fetch(redis, books[start : start + _KEYS_PER_CALL])
        except (RedisError, OSError) as error:
            if not board.redis_failed:
                log.warning("cannot read other workers' books from Redis (%r)", error)
            board.behind, board.redis_failed = None, True
        else:
            board.behind, board.redis_failed = self._behind(books), False

    async def _fetch(self, redis: Redis, books: list[str]) -> None:
        board, keys = self._board, {f"{self._prefix}:book:{book}": book for book in books}
        versions = await redis.hmget(f"{self._prefix}:versions", list(keys))
        newer = [
            key
            for (key, book), version in zip(keys.items(), versions, strict=True)
            if version and int(version) > board.versions.get(book, -1)
        ]
        for key, value in zip(newer, await redis.mget(newer) if newer else (), strict=True):
            if isinstance(value, bytes):
                result = from_json(value)
                board.put(keys[key], result["version"], value)
                as_of = result["as_of"]
                self._as_of[keys[key]] = (
                    datetime.fromisoformat(as_of).timestamp() if as_of else NO_TIME
                )

    def _behind(self, books: list[str]) -> set[str]:
        """Redis may answer us and not the owner. An owner publishes every book each minute."""
        now, minutes = time.monotonic(), self._minutes
        overdue = now - PATIENCE_SECONDS
        minutes.append((now, self._worker.engine.market.minute))
        while len(minutes) > 1 and minutes[1][0] <= overdue:
            minutes.popleft()
        due = min(minutes[0][1], minutes[-1][1]) if minutes[0][0] <= overdue else NO_TIME
        # Only a book that is new since the last answer is given time to get its first result.
        since = now if self._board.behind is not None else overdue
        self._missing_since = {
            book: self._missing_since.get(book, since) for book in books if book not in self._as_of
        }
        missing = {book for book, at in self._missing_since.items() if at <= overdue}
        return missing | {book for book in books if self._as_of.get(book, due) < due}
