"""The users file, which holds each user's name, roles and the hash of their token.

A token is 256 random bits and cannot be guessed, so its hash needs no salt and need not be slow.
"""

import fcntl
import hashlib
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import ValidationError

from stream_risk.schema.access import User, UsersFile
from stream_risk.schema.errors import InputError, explain

_MAX_BYTES = 32 << 20


def new_token() -> str:
    """The prefix lets a scanner of secrets recognise it."""
    return f"srisk_{secrets.token_urlsafe(32)}"


def token_hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def read_users(path: Path) -> tuple[User, ...]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: the file is over {_MAX_BYTES:,} bytes")
        return UsersFile.model_validate_json(content).users
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; `stream-risk users add` makes one") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


@contextmanager
def editing_users(path: Path) -> Iterator[dict[str, User]]:
    """Give the users by their case-folded names, and then store what has become of them.

    Editors take turns, so that one cannot bring back a user whom another has just removed.
    """
    path = path.resolve()
    try:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            users = {u.name.casefold(): u for u in (read_users(path) if path.exists() else ())}
            yield users
            _replace(path, UsersFile(users=tuple(users.values())).model_dump_json(indent=2) + "\n")
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _replace(path: Path, text: str) -> None:
    """A worker reads the old file or the new one. Only its owner can read a first one."""
    descriptor, name = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if path.exists():
                old = path.stat()
                os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
                for owners in ((-1, old.st_gid), (old.st_uid, -1)):
                    with suppress(PermissionError):
                        os.fchown(descriptor, *owners)
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
