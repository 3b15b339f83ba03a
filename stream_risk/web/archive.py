"""Reads the history database for `/history`, in a thread, so that no tick waits for it."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING

from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.outputs.web import BookHistory
from stream_risk.schema.settings import Settings

if TYPE_CHECKING:
    from stream_risk.history.database import Database

log = logging.getLogger(__name__)

_MOST_WAITING, _ANSWER_SECONDS = 32, 15


class Archive:
    """It has a thread of its own, so a database that hangs holds up nothing else."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._thread = settings, ThreadPoolExecutor(1, "history")
        self._waiting, self._failure = 0, ""

    @property
    def exists(self) -> bool:
        return self._settings.database is not None

    async def of(self, book: str, end: datetime, days: int) -> BookHistory:
        if not self.exists:
            raise InputError("days: this worker has no history database; see the setting database")
        if self._waiting >= _MOST_WAITING:
            raise ServiceError("too many requests are waiting for the history database")
        loop = asyncio.get_running_loop()
        self._waiting += 1
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                found = await loop.run_in_executor(self._thread, self._read, book, end, days)
        except (InputError, ServiceError, TimeoutError) as error:
            if (cause := str(error) or "the history database does not answer") != self._failure:
                log.warning("%s", cause)
            self._failure = cause
            raise ServiceError(
                "the history cannot be read; the worker's log has the cause"
            ) from None
        finally:
            self._waiting -= 1
        self._failure = ""
        return found

    @cached_property
    def _database(self) -> "Database":
        """SQLAlchemy is imported only if it is used, which spares other workers its memory."""
        from stream_risk.history.database import Database

        return Database(self._settings)

    def _read(self, book: str, end: datetime, days: int) -> BookHistory:
        from stream_risk.history.series import series

        with self._database.reading() as connection:
            return series(connection, book, end, days)
