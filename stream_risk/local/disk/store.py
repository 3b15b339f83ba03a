"""All the topics of a folder, and the offsets that consumer groups have committed."""

import asyncio
from pathlib import Path

import msgspec

from stream_risk.local.disk import folder
from stream_risk.local.disk.cleaning import Rules, clean
from stream_risk.local.disk.partition import Partition
from stream_risk.schema.errors import ServiceError
from stream_risk.streaming.kafka.logs import NO_EPOCH

Needed = dict[str, dict[int, int]]
"""By topic and partition, the offset from which a reader needs the records.

It needs all of a partition if only the topic is named, and nothing of a topic that is not.
"""

_Committed = dict[str, dict[int, tuple[int, str | None]]]
"""A group's offset for each topic and partition, with the text that was committed with it."""


class _Topic(msgspec.Struct):
    config: dict[str, str]
    epochs: list[list[tuple[int, int]]]
    """For each partition, its leader epochs, each with the offset at which it began."""


class _Catalogue(folder.Stored):
    epoch: int = 0
    topics: dict[str, _Topic] = msgspec.field(default_factory=dict)


class _Groups(folder.Stored):
    offsets: dict[str, _Committed] = msgspec.field(default_factory=dict)


class Store:
    """The caller holds the folder's lock."""

    def __init__(self, path: Path) -> None:
        self._path, self._saving = path, asyncio.Lock()
        catalogue = folder.read(path / "topics.json", _Catalogue)
        if catalogue is None and (path / "topics").exists():
            raise ServiceError(f"{path} lacks topics.json: restore the folder from a backup")
        self._catalogue = catalogue or _Catalogue()
        self._groups = folder.read(path / "groups.json", _Groups) or _Groups()
        self.committed = self._groups.offsets
        self.rules: dict[str, Rules] = {}
        self.partitions: dict[str, list[Partition]] = {}
        for name in self._catalogue.topics:
            self._open(name)

    @property
    def epoch(self) -> int:
        return self._catalogue.epoch

    def config(self, topic: str) -> dict[str, str]:
        return self._catalogue.topics[topic].config

    def begin_epoch(self) -> None:
        """Each start is a new term, so a reader finds the exact cut if a log has lost its tail."""
        self._catalogue.epoch += 1
        for name, topic in self._catalogue.topics.items():
            topic.epochs = [
                [*((e, start) for e, start in epochs if start < own.end), (self.epoch, own.end)]
                for epochs, own in zip(topic.epochs, self.partitions[name], strict=True)
            ]
        folder.replace(self._path / "topics.json", self._catalogue)

    def epoch_end(self, topic: str, number: int, epoch: int) -> tuple[int, int]:
        """Return the latest epoch that is no later than this one, and the offset where it ends."""
        epochs = self._catalogue.topics[topic].epochs[number]
        if not 0 <= epoch <= self.epoch:
            return NO_EPOCH, -1
        found = max((own for own, _ in epochs if own <= epoch), default=epoch)
        later = (start for own, start in epochs if own > epoch)
        return found, next(later, self.partitions[topic][number].end)

    def create(self, name: str, count: int, config: dict[str, str]) -> None:
        """A crash half way leaves only empty files, which the next attempt takes over."""
        for number in range(count):
            Partition.create(self._folder(name, number))
        self._catalogue.topics[name] = _Topic(config, [[(self.epoch, 0)] for _ in range(count)])
        folder.replace(self._path / "topics.json", self._catalogue)
        self._open(name)

    async def save_committed(self) -> None:
        async with self._saving:
            await asyncio.to_thread(folder.replace, self._path / "groups.json", self._groups)

    async def clean(self, *readers: Needed) -> None:
        for name, partitions in list(self.partitions.items()):
            for number, partition in enumerate(partitions):
                starts = (needed[name].get(number, 0) for needed in readers if name in needed)
                await clean(partition, self.rules[name], min(starts, default=partition.end))

    def _open(self, name: str) -> None:
        topic = self._catalogue.topics[name]
        self.rules[name] = rules = Rules.of(topic.config)
        folders = (self._folder(name, number) for number in range(len(topic.epochs)))
        self.partitions[name] = [Partition(own, rules.segment_bytes) for own in folders]

    def _folder(self, name: str, number: int) -> Path:
        return self._path / "topics" / f"{name}-{number}"
