"""The users of the users file, as it is now."""

import logging
from pathlib import Path

from stream_risk.files.users import read_users, token_hash
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.people import Caller, Grant

log = logging.getLogger(__name__)


class Directory:
    """Each look-up checks whether the file has changed, so a removal holds from that moment."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._stamped()
        self._by_hash: dict[str, Caller] | None = self._read()

    def find(self, token: str) -> Caller | None:
        return self._current().get(token_hash(token))

    def everyone(self) -> list[Caller]:
        return list(self._current().values())

    def _current(self) -> dict[str, Caller]:
        """A file that cannot be read admits nobody, since the edit may have been a removal."""
        if (stamp := self._stamped()) != self._stamp or self._by_hash is None:
            try:
                self._by_hash = self._read()
                log.info("read %d users from %s", len(self._by_hash), self._path)
            except InputError as error:
                if stamp != self._stamp:
                    log.error("no user of the file is admitted until it is put right: %s", error)
                self._by_hash = None
            self._stamp = stamp
        if self._by_hash is None:
            raise ServiceError("the worker cannot read its users file; its log has the cause")
        return self._by_hash

    def _stamped(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def _read(self) -> dict[str, Caller]:
        return {
            user.token_sha256: Caller(tuple(map(Grant.of, user.roles)), user.name)
            for user in read_users(self._path)
        }
