"""The tables, and what is read back from them, on SQLite and on PostgreSQL."""

import re
from datetime import datetime
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

import stream_risk as sr
from stream_risk.history import tables
from stream_risk.history.changes import Changes, prune
from stream_risk.history.database import Database, sqlite_url
from stream_risk.history.day import PartlyRecordedError, read_day
from stream_risk.history.series import series
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.settings import Settings
from tests import samples
from tests.history.firm import DATES, FRAME, Firm, contents, holding, write

OPENING = holding("f/a/x", "A", 100), holding("f/b", "B", -40)


def moment(row, clock="16:00"):
    return datetime.fromisoformat(samples.at(clock, DATES[row]))


def test_the_migrations_make_the_tables_and_a_later_revision_is_refused(database):
    database.migrate()
    with database.writing() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "history_version"})
        assert compare_metadata(context, tables.METADATA) == []
        connection.execute(text("UPDATE history_version SET version_num = '9999'"))
    for use in (database.migrate, lambda: contents(database)):
        with pytest.raises(ServiceError, match=r"revision 9999.*upgrade stream-risk"):
            use()


def test_every_table_and_column_is_documented():
    page = (Path(__file__).parents[2] / "docs/reference/history-tables.md").read_text()
    shared, *parts = re.split(r"^### ", page, flags=re.MULTILINE)
    said = {part.split("`")[1]: part + shared for part in parts}
    assert said.keys() == tables.METADATA.tables.keys()
    for name, table in tables.METADATA.tables.items():
        assert [c.name for c in table.c if f"`{c.name}`" not in said[name]] == []


def test_a_refill_in_any_pieces_gives_the_same_rows_and_never_an_old_edition(database):
    firm = Firm(*OPENING, {"id": "L", "book": "f/a/x", "limit": 500})
    firm.close(60)
    firm.lead({"symbol": "A", "date": DATES[60], "price": 90})
    firm.lead({"book": "f/a/x", "move_to": "f/b/x"})
    write(database, changes := firm.changes())
    first = contents(database)
    values = {row.book: row.value for row in first["closes"] if row.close_date == DATES[60]}
    assert values.keys() == {"f", "f/b", "f/b/x"}
    assert values["f/b/x"] == pytest.approx(9000)
    assert [row.book for row in first["close_limits"]] == ["f/a/x", "f/b/x"]
    tested = {row.pnl for row in first["backtests"] if row.book == "f/a/x"}
    assert [*tested] == [pytest.approx(100 * (90 - FRAME["A"].iloc[59]))]
    write(database, changes)
    for item in firm.topic:
        one = Changes(900)
        one.add_close(item)
        write(database, one)
        assert contents(database) == first


def test_a_slot_keeps_its_peak_and_old_samples_go(database):
    firm = Firm(holding("b", "A", 100), live_volatility=False)
    seen = []
    for row, clock, price in [
        (60, "10:01", 99),
        (60, "10:05", 103),
        (60, "10:09", 101),
        (64, "10:20", 98),
    ]:
        seen.append(firm.send(samples.tick("A", price, clock, DATES[row])).measures[0].var)
        write(database, firm.changes())
    kept = [
        (r.slot, r.as_of, r.var) for r in contents(database)["sample_measures"] if r.model == "ewma"
    ]
    assert kept == [
        (moment(60, "10:00"), moment(60, "10:05"), max(seen[:3])),
        (moment(64, "10:15"), moment(64, "10:20"), seen[3]),
    ]
    with database.writing() as connection:
        prune(connection, 2)
    assert {row.slot for row in contents(database)["sample_measures"]} == {moment(64, "10:15")}


def test_a_moved_book_keeps_its_chart_its_backtest_and_its_var_of_the_day_before(database):
    firm = Firm(*OPENING)
    firm.close(60)
    firm.close(61)
    firm.lead({"book": "f/a/x", "move_to": "g/x"})
    firm.close(62)
    firm.send(samples.tick("A", 100, day=DATES[63]))
    write(database, firm.changes())
    with database.reading() as connection:
        year, week = (series(connection, "g/x", moment(63, "10:00"), days) for days in (366, 7))
        day = read_day(connection, DATES[61])
    var = [sr.risk(FRAME.iloc[:n], {"A": 100})["portfolio"].measures[0].var for n in range(60, 64)]
    assert year.times == [moment(row) for row in range(59, 63)]
    assert next(m.var for m in year.measures if m.model == "ewma") == pytest.approx(var, rel=1e-9)
    assert week.times == [*year.times, moment(63, "10:00")]
    assert [tested.date for tested in day.backtests["g/x", "ewma", 0.99]] == DATES[60:62]
    assert day.reported["g/x", "ewma", 0.99, 1] == pytest.approx(var[1], rel=1e-9)


def test_a_day_that_is_absent_or_half_recorded_is_not_reported(database):
    def read(day):
        with database.reading() as connection:
            return read_day(connection, day)

    with pytest.raises(InputError, match="no close has been recorded yet"):
        read(None)
    firm = Firm(*OPENING)
    firm.close(60)
    del firm.topic[-1]
    write(database, firm.changes())
    with pytest.raises(InputError, match=f"no close of {DATES[3]}.*nearest is {DATES[59]}"):
        read(DATES[3])
    with pytest.raises(PartlyRecordedError):
        read(None)
    assert read(DATES[59]).date == DATES[59]


def test_a_database_that_cannot_be_used_is_named_without_its_password(tmp_path):
    absent, other = tmp_path / "absent.sqlite", tmp_path / "other.sqlite"
    other.write_text("not a database, though it is long enough to have a header" * 9)
    for path, said in [(absent, "there is no history database"), (other, "not a database")]:
        with pytest.raises(ServiceError, match=said):
            contents(Database(Settings(database=sqlite_url(path))))
    assert not absent.exists()
    with pytest.raises(InputError, match="not a valid URL") as refusal:
        Database(Settings(database="postgresql://me:secret@127.0.0.1:port/risk"))
    assert "secret" not in str(refusal.value)
    assert "secret" not in Database(Settings(database="postgres://me:secret@127.0.0.1/risk")).name
