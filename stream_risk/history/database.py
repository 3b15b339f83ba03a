"""Opens the history database, and keeps its tables at the present revision."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.settings import Settings

REVISION = "0001"
"""The newest in `migrations/versions`."""

FILE_NAME = "history.sqlite"
"""That of the database in a data folder."""

_WAIT_SECONDS, _QUERY_SECONDS = 10, 120
_MIGRATION_LOCK = 0x7269736B


class DatabaseAwayError(ServiceError):
    """A failure that may pass: the server is out of reach, or another writer is in the way."""


class Database:
    """Its methods block, so call them from a thread. Nothing is connected until it is used."""

    def __init__(self, settings: Settings) -> None:
        self._url = url = _url(settings)
        self._is_sqlite = url.get_backend_name() == "sqlite"
        hidden = url.difference_update_query(["password", "sslpassword"])
        self.name = str(url.database) if self._is_sqlite else hidden.render_as_string()
        """For messages. It has no password."""
        waits: dict[str, int] = {"timeout": _WAIT_SECONDS}
        if not self._is_sqlite:
            waits = {"connect_timeout": _WAIT_SECONDS, "tcp_user_timeout": 1000 * _QUERY_SECONDS}
        try:
            self._engine = create_engine(
                url, connect_args=waits, pool_pre_ping=True, hide_parameters=True
            )
        except ImportError:
            raise InputError(
                "database: PostgreSQL needs the postgres extra. "
                "In a checkout: pip install '.[postgres]'"
            ) from None
        if self._is_sqlite:
            event.listen(self._engine, "connect", _prepare_sqlite)

    def close(self) -> None:
        self._engine.dispose()

    def migrate(self) -> None:
        """Create the tables or bring them up to date, wholly or not at all."""
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        config = Config()
        config.set_main_option("script_location", f"{__package__}:migrations")
        with self.writing() as connection:
            if not self._is_sqlite:  # two recorders may start together
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError:
                raise self._other_revision(_revision(connection)) from None

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction."""
        with self._explained(), self._engine.connect() as connection:
            if self._is_sqlite:
                # With a write-ahead log, a reader and the recorder never wait for each other.
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One snapshot of tables that are at the present revision. It creates nothing."""
        if self._is_sqlite and not Path(self.name).is_file():
            raise ServiceError(f"there is no history database {self.name}; `record` makes it")
        with self._explained(), self._engine.connect() as connection:
            if self._is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = '{_QUERY_SECONDS}s'")
            if (revision := _revision(connection)) != REVISION:
                raise self._other_revision(revision)
            yield connection

    def _other_revision(self, revision: str | None) -> ServiceError:
        if revision is None:
            return ServiceError(f"{self.name} has no history tables; `record` makes them")
        advice = "run `record` to migrate it" if revision < REVISION else "upgrade stream-risk"
        return ServiceError(
            f"{self.name} is at revision {revision}, and this release has {REVISION}: {advice}"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PoolTimeoutError:
            raise DatabaseAwayError(f"the history database {self.name} is busy") from None
        except DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            passing = isinstance(error, OperationalError) or error.connection_invalidated
            if self._is_sqlite:  # a full disk is an OperationalError too
                passing = getattr(error.orig, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
            kind = DatabaseAwayError if passing else ServiceError
            raise kind(f"cannot use the history database {self.name} ({cause})") from None


def sqlite_url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


def _url(settings: Settings) -> URL:
    try:
        url = make_url(settings.database or "")
    except (ArgumentError, ValueError):  # whose message would quote a password
        raise InputError("database: not a valid URL; put a password in database_password") from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise InputError("database: name a file, as in sqlite:///history.sqlite")
        return url
    secret = settings.database_password
    return url.set(
        drivername="postgresql+psycopg", password=secret.get_secret_value() if secret else None
    )


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("history_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM history_version"))
    return revision


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    """Transactions are begun here, since the driver begins none for a query or a new table."""
    connection.isolation_level = None
    connection.execute(f"PRAGMA journal_size_limit={64 << 20}")
