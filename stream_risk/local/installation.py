"""What `up --data-dir` adds to a stack: the locked folder, its broker, and the recorder."""

import asyncio
import logging
import pickle
import subprocess
from collections.abc import Coroutine
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import msgspec
from aiokafka import TopicPartition

from stream_risk.history import bookmarks
from stream_risk.history.database import FILE_NAME, Database, sqlite_url
from stream_risk.local import servers
from stream_risk.local.disk import folder
from stream_risk.local.disk.store import Needed
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.inputs import inputs
from stream_risk.streaming.kafka.reader import Offsets, Reader
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.streaming.tasks import at_most

log = logging.getLogger(__name__)

_CLEAN_SECONDS, _LOOK_SECONDS, _FINISH_SECONDS = 2.0, 0.1, 8.0


class Installation:
    def __init__(self, stack: ExitStack, path: Path, settings: Settings) -> None:
        """The folder stays locked, and the processes run, until `stack` is closed."""
        self._stack = stack
        self._recorder: subprocess.Popen[bytes] | None = None
        self._path, self._lock = stack.enter_context(folder.opened(path, settings.prefix, True))
        self.database = settings.database or sqlite_url(self._path / FILE_NAME)

    async def start_broker(self, port: int, groups_port: int) -> None:
        self._broker = self._start("disk.server", self._path, port, groups_port)
        assert self._broker.stdout is not None
        if (said := await asyncio.to_thread(self._broker.stdout.readline)) != b"ready\n":
            raise ServiceError(said.decode(errors="replace").strip() or "the broker did not start")

    def duties(self, worker: Worker) -> list[Coroutine[Any, Any, None]]:
        """None returns. One raises if anything can no longer be kept."""
        return [_watch("the broker", self._broker), self._record(worker), self._clean(worker)]

    async def finish(self, settings: Settings) -> None:
        """Let the recorder catch up with a worker that has stopped, so that `report` has it all."""
        if self._recorder is not None:
            await at_most(_FINISH_SECONDS, self._until_recorded(settings))

    async def _until_recorded(self, settings: Settings) -> None:
        topics = Topics.of(settings.prefix)
        last = [TopicPartition(topic, 0) for topic in (topics.results, topics.reports)]
        async with Reader(settings, []) as reader:
            ends = await reader.logs.of_all(reader.logs.ends, last)
        with closing(Database(settings)) as database:
            while True:
                recorded = await asyncio.to_thread(_recorded, database)
                if all(recorded.get(place, -1) + 1 >= end for place, end in ends.items()):
                    return
                await asyncio.sleep(_LOOK_SECONDS)

    def _start(self, module: str, *arguments: object) -> subprocess.Popen[bytes]:
        process = servers.child(f"{__package__}.{module}", *arguments, lock=self._lock)
        return self._stack.enter_context(process)

    async def _record(self, worker: Worker) -> None:
        while not worker.ready:  # then the topics exist
            await asyncio.sleep(_LOOK_SECONDS)
        self._recorder = recorder = self._start("recording")
        await asyncio.to_thread(_tell, recorder, pickle.dumps(worker.settings))
        await _watch("the recorder", recorder)

    async def _clean(self, worker: Worker) -> None:
        """Let the broker clean its logs, up to where the worker and the recorder would resume."""
        topics = Topics.of(worker.settings.prefix, worker.settings.feeds)
        database = self._stack.enter_context(closing(Database(worker.settings)))
        read = [*inputs(topics), *topics.read_as("positions")]
        while True:
            await asyncio.sleep(_CLEAN_SECONDS)
            if not worker.ready:
                continue
            recorded = await asyncio.to_thread(_recorded, database)
            readers = [_needed(read, worker.checkpointed()), _needed([topics.results], recorded)]
            await asyncio.to_thread(_tell, self._broker, msgspec.json.encode(readers) + b"\n")


def _needed(topics: list[str], offsets: Offsets) -> Needed:
    needed: Needed = {topic: {} for topic in topics}
    for (topic, number), offset in offsets.items():
        needed.setdefault(topic, {})[number] = offset
    return needed


def _recorded(database: Database) -> Offsets:
    """A bookmarked record stays too, since by it the recorder knows that the log is the same."""
    try:
        return {place: mark.offset for place, mark in bookmarks.stored(database).items()}
    except ServiceError:  # it has no tables yet, or the recorder is about to report the fault
        return {}


def _tell(process: subprocess.Popen[bytes], message: bytes) -> None:
    assert process.stdin is not None
    with suppress(OSError, ValueError):  # it has stopped, which `_watch` reports
        process.stdin.write(message)
        process.stdin.flush()


async def _watch(name: str, process: subprocess.Popen[bytes]) -> None:
    while process.poll() is None:
        await asyncio.sleep(_LOOK_SECONDS)
    assert process.stdout is not None
    said = process.stdout.read().decode(errors="replace").strip()
    log.critical("stopping, because %s has stopped", name)
    raise ServiceError(said or f"{name} exited with status {process.returncode}")
