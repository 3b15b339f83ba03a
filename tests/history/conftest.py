"""An empty database of each kind. PostgreSQL is a real server, which the tests share."""

import os

import pytest

from stream_risk.history.database import Database, sqlite_url
from stream_risk.schema.settings import Settings
from tests.history.postgres import programs, running


@pytest.fixture(scope="package")
def postgres():
    if not programs():
        stop = pytest.fail if os.environ.get("STREAM_RISK_REQUIRE_KAFKA") else pytest.skip
        stop("needs PostgreSQL's initdb")
    with running() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.server)])
def where(request, tmp_path):
    """The settings that name a new database."""
    if request.param == "sqlite":
        return {"database": sqlite_url(tmp_path / "history.sqlite")}
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(where):
    database = Database(Settings(**where))
    database.migrate()
    yield database
    database.close()
