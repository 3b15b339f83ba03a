"""`record` and `report`."""

import logging
import os
import time
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_risk.cli import options
from stream_risk.cli.render.targets import check_target, write_target
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings

if TYPE_CHECKING:
    from stream_risk.history.database import Database
    from stream_risk.history.day import Day

_DEFAULT_DATABASE = "sqlite:///history.sqlite"
# A close that is only partly recorded is waited for this long.
_PATIENCE_SECONDS = 10

DatabaseUrl = Annotated[
    str | None,
    options.setting(
        "--database", "URL", "sqlite:///FILE or postgresql://USER@HOST/NAME.", _DEFAULT_DATABASE
    ),
]


@options.flag_groups
def record(kafka: options.Kafka, database: DatabaseUrl = None) -> None:
    """Copy closing figures, samples, alerts, limit changes and backtests from Kafka into SQL.

    It runs until Ctrl-C, creates or migrates its tables, and goes on from where it stopped.
    """
    from stream_risk.cli.process import run_service
    from stream_risk.history.recorder import record

    settings = _with_database(kafka.settings(database=database))
    os.nice(5)  # on a shared machine, workers go first
    run_service(record(settings), logging.INFO, settings)


def report(
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of `up --data-dir`.")
    ] = None,
    database: DatabaseUrl = None,
    day: Annotated[
        datetime | None, options.day("--date", "The close. By default, the newest.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page that is fit to print.")
    ] = None,
    xlsx: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a workbook.")] = None,
    config: options.Config = None,
) -> None:
    """Write the daily risk report from the history database.

    The report of the newest close also has the latest figures. With neither --html nor --xlsx, it
    writes risk-report-DATE.html.
    """
    from stream_risk.cli.render.daily.page import page
    from stream_risk.cli.render.daily.sections import sections
    from stream_risk.cli.render.daily.workbook import workbook
    from stream_risk.history.database import FILE_NAME, Database, sqlite_url

    if data_dir and database:
        raise InputError("--data-dir, --database: give one of them")
    if html and xlsx and html.resolve() == xlsx.resolve():
        raise InputError("--html, --xlsx: name two different files")
    url = sqlite_url(data_dir / FILE_NAME) if data_dir else database
    source = Database(_with_database(read_settings(config, database=url)))
    for flag, path in {"--html": html, "--xlsx": xlsx}.items():
        if path:
            check_target(flag, path, [Path(source.name)])
    found = _read(source, day.date() if day else None)
    parts = sections(found)
    if html or not xlsx:
        html = html or Path(f"risk-report-{found.date}.html")
        write_target("--html", html, page(found, parts).encode())
    if xlsx:
        write_target("--xlsx", xlsx, workbook(found, parts))
    written = " and ".join(str(path) for path in (html, xlsx) if path)
    print(f"Wrote the report of {found.date} to {written}.")


def _with_database(settings: Settings) -> Settings:
    return settings.model_copy(update={"database": settings.database or _DEFAULT_DATABASE})


def _read(database: "Database", day: date | None) -> "Day":
    from stream_risk.history.day import PartlyRecordedError, read_day

    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        while True:
            try:
                with database.reading() as connection:
                    return read_day(connection, day)
            except PartlyRecordedError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.25)
    finally:
        database.close()
