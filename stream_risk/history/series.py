"""One book's VaR and VaR limits over days or years, for `/history`."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, select

from stream_risk.history import tables
from stream_risk.schema.outputs.web import BookHistory, LimitHistory, MeasureHistory

# A longer range has one point a day.
SAMPLED_DAYS = 31

_Points = dict[datetime, dict[tuple[Any, ...], float | None]]


def former_paths(connection: Connection) -> dict[str, dict[str, date]]:
    """By book, the paths from which it has moved, each with the last close before the move."""
    found: dict[str, dict[str, date]] = defaultdict(dict)
    for book, former, day in connection.execute(select(tables.MOVES).order_by("close_date")):
        found[book][former] = day
    return dict(found)


def series(connection: Connection, book: str, end: datetime, days: int) -> BookHistory:
    """The closes of the `days` up to the market time `end`, and in a short range the samples.

    A book that has moved has the past of its former paths.
    """
    points: _Points = {}
    start, formers = end - timedelta(days), former_paths(connection).get(book, {})
    for path in [*formers, book]:
        own = _points(connection, path, start, end, sampled=days <= SAMPLED_DAYS)
        # The day after its last close had begun when the book moved. Later, the path is another's.
        until = formers[path] + timedelta(1) if path in formers else date.max
        points |= {time: row for time, row in own.items() if time.date() <= until}
    times = sorted(points)
    names = dict.fromkeys(name for time in reversed(times) for name in points[time])

    def column(*name: object) -> list[float | None]:
        return [points[time].get(name) for time in times]

    return BookHistory(
        book=book,
        times=times,
        as_of=list(times),
        measures=[
            MeasureHistory(model=n[1], confidence=n[2], horizon=n[3], var=column(*n))
            for n in names
            if n[0] == "var"
        ],
        limits=[
            LimitHistory(id=n[1], value=column(*n), limit=column("limit", n[1]))
            for n in names
            if n[0] == "value"
        ],
        recorded=True,
    )


def _points(
    connection: Connection, book: str, start: datetime, end: datetime, sampled: bool
) -> _Points:
    """A sample stands at the start of its slot. A close replaces one with the same time."""
    points: _Points = defaultdict(dict)
    days = tables.DAYS.c
    sources = [(tables.SAMPLE_MEASURES, tables.SAMPLE_LIMITS)] * sampled
    for measures, limits in [*sources, (tables.CLOSE_MEASURES, tables.CLOSE_LIMITS)]:

        def rows(table: Any, *columns: str, where: Iterable[Any] = ()) -> Iterable[Any]:
            if "slot" in table.c:
                query = select(table.c.slot).where(table.c.slot.between(start, end))
            else:  # a day's closes may all be in before its cut-off
                span = start.date() - timedelta(1), end.date() + timedelta(1)
                query = select(days.ends_at).where(
                    days.close_date == table.c.close_date,
                    table.c.close_date.between(*span),
                    days.ends_at >= start,
                )
            chosen = query.add_columns(*(table.c[name] for name in columns))
            return connection.execute(chosen.where(table.c.book == book, *where))

        for time, *spec, var in rows(measures, "model", "confidence", "horizon", "var"):
            points[time]["var", *spec] = var
        on_var = [limits.c.measure == "var"]
        for time, name, value, amount in rows(limits, "limit_id", "value", "amount", where=on_var):
            points[time] |= {("value", name): value, ("limit", name): amount}
    return points
