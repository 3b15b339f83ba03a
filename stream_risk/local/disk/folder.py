"""The data folder: its lock, its format version, and writes that a crash leaves whole.

stream-risk.json    the format version and the prefix
lock                locked for as long as any process may write to the topics
topics.json         each topic's config, and the leader epochs of its partitions
groups.json         the offsets that consumer groups have committed
topics/NAME-N/      the segments of partition N
history.sqlite      the recorder's database
"""

import fcntl
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import msgspec

from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.streaming.storage.formats import FORMAT

T = TypeVar("T")

_MARKER = "stream-risk.json"
# The broker of an `up` that was just killed may hold the lock a moment longer.
_LOCK_SECONDS = 1.0


class Stored(msgspec.Struct, kw_only=True):
    format: int = FORMAT


class _Marker(Stored):
    prefix: str


class Folder(NamedTuple):
    path: Path
    lock: int
    """The descriptor of the lock. A process that inherits it keeps the folder locked."""


@contextmanager
def opened(path: Path, prefix: str, create: bool = False) -> Iterator[Folder]:
    """Lock a folder, and refuse it if it holds the topics of another prefix.

    With `create`, one that does not exist or holds no data yet is made.
    """
    path = path.expanduser().absolute()
    if path.exists() and not path.is_dir():
        raise InputError(f"--data-dir: {path} is not a folder")
    if not (path / _MARKER).exists():
        if (path / "topics").exists():
            raise InputError(f"--data-dir: {path} has a `topics` but no {_MARKER}")
        if not create:
            raise InputError(f"--data-dir: {path} is not a folder that `up` has used")
    with writing(path):
        path.mkdir(0o700, parents=True, exist_ok=True)
        lock = os.open(path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _take(lock, path)
        if (marker := read(path / _MARKER, _Marker)) is None:
            replace(path / _MARKER, marker := _Marker(prefix))
            sync_folder(path.parent)
        if prefix != marker.prefix:
            raise InputError(f"prefix: {path} holds the topics of {marker.prefix}, not {prefix}")
        yield Folder(path, lock)
    finally:
        os.close(lock)


def _take(lock: int, path: Path) -> None:
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise ServiceError(
                    f"{path} is in use by another `stream-risk up` or `migrate`: stop that first"
                ) from None
        except OSError as error:
            raise ServiceError(f"cannot lock {path} ({error.strerror}): use a local disk") from None
        time.sleep(0.05)


def read(path: Path, kind: type[T]) -> T | None:
    """Return what a JSON file of the folder holds, or None if there is no such file."""
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=Stored).format) > FORMAT:
            raise ServiceError(
                f"{path} has format {version}, and this release reads only up to {FORMAT}: "
                "upgrade stream-risk"
            )
        return msgspec.json.decode(data, type=kind)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, OSError) as error:
        raise ServiceError(f"cannot read {path} ({error}): restore it from a backup") from None


def replace(path: Path, value: Stored) -> None:
    with replacing(path) as draft:
        draft.write_bytes(msgspec.json.encode(value) + b"\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write, which takes the place of `path` only once all of it is on disk."""
    draft = path.with_suffix(".draft")
    with writing(path):
        try:
            yield draft
            with draft.open("r+b") as file:
                sync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(path.parent)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ServiceError(
            f"cannot write {path}: {error.strerror}. All that was confirmed is kept: "
            "make room or mend the disk, and start again"
        ) from None


def sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fdatasync(descriptor)


def sync_folder(path: Path) -> None:
    """A new name survives a power cut only once its folder is on disk too."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
