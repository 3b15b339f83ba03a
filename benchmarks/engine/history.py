"""What the daily figures cost a leader, and how fast the history database answers."""

import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic_core import to_json
from sqlalchemy import Connection, Table, literal, select

from benchmarks.agreement import check_figures
from benchmarks.engine.passes import CASES, moves, opened, timed
from benchmarks.reference_load import Load
from benchmarks.report import Row, Target, percentile
from benchmarks.ticks import TickSource
from stream_risk.analytics.editions import Editions
from stream_risk.history import tables
from stream_risk.history.changes import Changes
from stream_risk.history.database import Database, sqlite_url
from stream_risk.history.series import SAMPLED_DAYS, series
from stream_risk.schema.outputs.closings import Closing
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.settings import Settings
from tests.history import postgres

_CLOSES, _SLOTS, _QUERIES = 260, 26, 20


def history(load: Load) -> Iterator[Row]:
    tape, editions = TickSource(load), Editions()
    driver = opened(load, tape)
    engine = driver.engine

    def passes() -> Iterator[float]:
        """With the loop idle for as long as each takes, as in a worker that keeps up."""
        for ticks in moves(load, tape, CASES[0]):
            driver.feed({"ticks": ticks.decisive(load)})
            yield (taken := timed(driver.array_pass)[0])
            time.sleep(taken / 1000)

    alone, beside = list(passes()), []
    started = time.thread_time()
    work = editions.next(engine, engine.market.history.day, time.time())
    copied = 1000 * (time.thread_time() - started)

    def timed_work() -> tuple[list[Closing], float]:
        return work(), time.thread_time()

    with ExitStack() as stack, ThreadPoolExecutor(1) as thread:
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.001)  # as in a worker
        job = thread.submit(timed_work)
        while not job.done():
            beside += passes()
    items, seconds = job.result()
    yield Row("Copying a close, on the event loop", copied, "ms", note="Processor time.")
    yield Row("Working out a close, in a thread", seconds, "s", note="Processor time.")
    note = "The baseline is with no such thread."
    yield Row("A pass meanwhile, median", np.median(beside), "ms", np.median(alone), note=note)
    yield Row("A pass meanwhile, slowest", max(beside), "ms", max(alone), note=note)

    engine.step()
    results = engine.results(np.arange(len(engine.books)))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        places = {"SQLite": {"database": sqlite_url(folder / "history.sqlite")}}
        if postgres.programs():
            places["PostgreSQL"] = stack.enter_context(postgres.running()).new_database()
        for name, where in places.items():
            with closing(Database(Settings(**where))) as database:
                yield from _database(name, database, load, items, results)


def _database(
    name: str, database: Database, load: Load, items: list[Closing], results: list[Result]
) -> Iterator[Row]:
    database.migrate()
    changes, (*closes, day) = Changes(900), items
    for item in items:
        changes.add_close(item)
    for result in results:
        changes.add_result(result, result.model_dump_json().encode())
    with database.writing() as connection:
        changes.write(connection)
        slot = connection.scalar(select(tables.SAMPLE_MEASURES.c.slot).limit(1))
        for past in pd.bdate_range(end=day.end_of_day, periods=_CLOSES).date[:-1]:
            ends = day.ends - (age := day.end_of_day - past)
            _repeat(connection, tables.DAYS, day.end_of_day, close_date=past, ends_at=ends)
            for table in (tables.CLOSES, tables.CLOSE_MEASURES, tables.CLOSE_LIMITS):
                _repeat(connection, table, day.end_of_day, close_date=past)
            for n in range(1, _SLOTS + 1) if age.days <= Settings().sample_days else ():
                for table in (tables.SAMPLE_MEASURES, tables.SAMPLE_LIMITS):
                    _repeat(connection, table, slot, slot=ends - timedelta(minutes=15 * n))
        if name == "PostgreSQL":  # its autovacuum would have done this long before a year was up
            connection.exec_driver_sql("ANALYZE")
    var = {close.book: close.measures[0].var for close in closes}

    with database.reading() as connection:  # a worker's first request also connects and compiles
        series(connection, "firm", day.ends, 1)

    def answer(book: str, days: int) -> int:
        with database.reading() as connection:
            found = series(connection, book, day.ends, days)
        to_json(found)
        check_figures(
            [next(m for m in found.measures if m.model == "ewma").var[-1]], [var[book]], "VaR"
        )
        return len(found.times)

    for span, days, target in [
        ("A year", 366, Target("ours", "under", 200)),
        ("A month", SAMPLED_DAYS, None),
    ]:
        books = load.books[:: max(len(load.books) // _QUERIES, 1)]
        times, points = zip(*(timed(answer, book, days) for book in books), strict=True)
        note = (
            f"Slowest of {len(books)}; median {percentile(times, 50):.0f} ms; {points[0]} points."
        )
        yield Row(f"{span} of one book, from {name}", max(times), "ms", target=target, note=note)


def _repeat(connection: Connection, table: Table, source: object, **changed: object) -> None:
    """Copy the rows whose first changed column is `source`, so that days lie as a recorder's do."""
    columns = [literal(changed[c.name], c.type) if c.name in changed else c for c in table.c]
    copies = select(*columns).where(table.c[next(iter(changed))] == source)
    connection.execute(table.insert().from_select(table.c.keys(), copies))
