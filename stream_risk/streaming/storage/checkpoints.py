"""Atomic checkpoints in a Faust table.

A checkpoint is a manifest and the parts that it lists. Each leader writes under its own epoch and
deletes only under that epoch or older ones. Recovery takes the manifest of the highest epoch, so
a leader that has been replaced cannot damage its successor's checkpoint.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, MutableMapping
from hashlib import blake2b
from typing import NamedTuple

from pydantic import BaseModel

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import RiskSettings
from stream_risk.streaming.kafka.reader import Offsets
from stream_risk.streaming.storage.formats import seal, unseal
from stream_risk.streaming.storage.journal import Cursor
from stream_risk.streaming.storage.snapshot import Encode, StatePart
from stream_risk.streaming.storage.state import State

# Well inside Kafka's default limit of 1 MB a record.
PIECE_BYTES = 512 << 10
_SLICE_BYTES = 128 << 10

Sources = Mapping[StatePart, list[str]]
"""The state to store, in the order in which to restore it, with the topics that it comes from."""
Table = Mapping[bytes, bytes]
Write = Callable[[list[tuple[bytes, bytes | None]]], Awaitable[None]]


class IncompleteCheckpointError(ServiceError):
    """A part is missing, as it can be if the checkpoint was replaced while it was being read."""


class Manifest(BaseModel):
    epoch: int
    settings: str
    """A digest of the leader's risk settings."""
    version: int
    clock_seen: tuple[float, float] | None
    offsets: list[tuple[str, int, int]]
    """Each entry has a topic, a partition and the next offset to read."""
    cursors: dict[int, Cursor]
    delivered: dict[str, int]
    parts: dict[str, tuple[int, int]]
    """For each part, the checkpoint that last wrote it and its number of pieces."""
    rewinds: dict[int, int] = {}
    epochs: list[tuple[str, int, int]] = []
    """Each entry has a topic, a partition and the leader epoch at its offset or cursor."""

    def keys(self, name: str) -> list[bytes]:
        serial, pieces = self.parts[name]
        return [f"{self.epoch}/{name}/{serial}/{piece}".encode() for piece in range(pieces)]

    def next_offsets(self) -> Offsets:
        return {(topic, partition): offset for topic, partition, offset in self.offsets}


def settings_digest(settings: RiskSettings) -> str:
    chosen = settings.model_dump_json(include=set(RiskSettings.model_fields))
    return blake2b(chosen.encode(), digest_size=8).hexdigest()


def epoch_of(key: bytes) -> int:
    return int(key.partition(b"/")[0])


def newest_manifest(table: Table) -> Manifest | None:
    keys = [key for key in table if key.endswith(b"/manifest")]
    if not keys:
        return None
    return Manifest.model_validate_json(unseal(table[max(keys, key=epoch_of)], "the checkpoint"))


def forget_parts(table: MutableMapping[bytes, bytes]) -> None:
    """Once restored, a worker needs only the manifests and the keys of its copy of the table."""
    for key in [key for key, value in table.items() if value and not key.endswith(b"/manifest")]:
        table[key] = b""


class _Parts(Mapping[str, bytes]):
    """Those of one checkpoint. Each is put together when it is read, so that no copy is kept."""

    def __init__(self, table: Table, manifest: Manifest) -> None:
        try:
            self._pieces = {
                name: [table[k] for k in manifest.keys(name)] for name in manifest.parts
            }
        except KeyError as missing:
            raise IncompleteCheckpointError(f"the checkpoint lacks its part {missing}") from None

    def __getitem__(self, name: str) -> bytes:
        return b"".join(unseal(piece, "the checkpoint") for piece in self._pieces[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._pieces)

    def __len__(self) -> int:
        return len(self._pieces)


def restore(table: Table, state: State, sources: Sources) -> None:
    """Fill a new state from the newest checkpoint, if there is one."""
    manifest = newest_manifest(table)
    if manifest is None:
        return
    stored = _Parts(table, manifest)
    state.offsets = manifest.next_offsets()
    for part, topics in sources.items():
        part.restore(state.engine, stored)
        if not part.is_whole(state.engine, stored):
            state.offsets = {key: at for key, at in state.offsets.items() if key[0] not in topics}
    state.cursors, state.version = dict(manifest.cursors), manifest.version
    state.clock_seen, state.rewinds = manifest.clock_seen, dict(manifest.rewinds)
    state.epochs = {(topic, partition): epoch for topic, partition, epoch in manifest.epochs}


_Captured = tuple[str, object, Encode | None]
"""A part's name and token, with the function that encodes it, or None if it is unchanged."""


class _Written(NamedTuple):
    token: object
    digest: bytes
    place: tuple[int, int]


class Checkpoints:
    """The checkpoints of one leader."""

    def __init__(
        self, table: Table, write: Write, state: State, sources: Sources, epoch: int
    ) -> None:
        self._table, self._write, self._state = table, write, state
        self._sources, self._epoch = sources, epoch
        self._written: dict[str, _Written] = {}
        self._keys: set[bytes] = set()
        self._saved: tuple[Offsets, dict[str, int]] | None = None
        self._serial = 0
        self.piece_bytes = PIECE_BYTES

    async def save(self, before_commit: Callable[[], Awaitable[None]], rest: float = 0.0) -> bool:
        """Write a checkpoint if any input has come. A crash at any step leaves a whole one.

        After each slice it rests for `rest` times as long as encoding that took.
        """
        if (self._state.offsets, self._state.delivered) == self._saved:
            return False
        # 1. Capture what changed, with no `await`, so that the parts and the offsets agree.
        manifest, captured = self._capture()
        # 2. Write the new parts under new keys. The last manifest's are untouched.
        written = await self._write_parts(manifest, captured, rest)
        await before_commit()
        # 3. Commit.
        await self._write(
            [(b"%d/manifest" % self._epoch, seal(manifest.model_dump_json().encode()))]
        )
        self._written, self._saved = written, (manifest.next_offsets(), manifest.delivered)
        # 4. Delete what no manifest needs, older manifests first.
        needed = {key for name in manifest.parts for key in manifest.keys(name)}
        older = [key for key in self._table if epoch_of(key) < self._epoch]
        older.sort(key=lambda key: not key.endswith(b"/manifest"))
        await self._write([(key, None) for key in [*older, *(self._keys - needed)]])
        self._keys = needed
        return True

    def _capture(self) -> tuple[Manifest, list[_Captured]]:
        state = self._state
        self._serial += 1
        offsets = sorted((*source, offset) for source, offset in state.offsets.items())
        captured: list[_Captured] = []
        for part, topics in self._sources.items():
            read = [offset for offset in offsets if offset[0] in topics]
            for name, token, capture in part.dump(state.engine, read):
                last = self._written.get(name)
                captured.append((name, token, None if last and last.token == token else capture()))
        manifest = Manifest(
            epoch=self._epoch,
            settings=settings_digest(state.engine.settings),
            version=state.version,
            clock_seen=state.clock_seen,
            offsets=offsets,
            cursors=dict(state.cursors),
            delivered=dict(state.delivered),
            parts={},
            rewinds=dict(state.rewinds),
            epochs=sorted((*source, epoch) for source, epoch in state.epochs.items()),
        )
        return manifest, captured

    async def _write_parts(
        self, manifest: Manifest, captured: list[_Captured], rest: float
    ) -> dict[str, _Written]:
        """Write a slice at a time, so that no pass waits long, and list each in the manifest."""
        written, size, began, room = {}, 0, time.thread_time(), self.piece_bytes
        pieces: list[tuple[bytes, bytes | None]] = []
        while captured:
            name, token, encode = captured.pop()
            value, last = b"" if encode is None else encode(), self._written.get(name)
            digest = last.digest if last and encode is None else blake2b(value).digest()[:16]
            same = last is not None and last.digest == digest
            place = last.place if last and same else (self._serial, -(-len(value) // room))
            written[name], manifest.parts[name] = _Written(token, digest, place), place
            for piece, key in enumerate(() if same else manifest.keys(name)):
                pieces.append((key, seal(value[piece * room : (piece + 1) * room])))
            size += len(value)
            if size >= _SLICE_BYTES or not captured:
                self._keys.update(key for key, _ in pieces)
                await asyncio.sleep(rest * (time.thread_time() - began))
                await self._write(pieces)
                pieces, size, began = [], 0, time.thread_time()
        return written
