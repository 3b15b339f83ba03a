"""All that the database has for one day's report, read from one snapshot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Table, func, select

from stream_risk.history import tables
from stream_risk.history.series import former_paths
from stream_risk.models.statistics.coverage import BASEL_DAYS
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.outputs.results import Result

Rows = Sequence[Row[Any]]

# The market clock stands still for at most about this long, as over a weekend with a holiday.
_LONGEST_BREAK = timedelta(days=4)


class PartlyRecordedError(ServiceError):
    """The recorder has not yet reached the end of an edition."""


class Breach(NamedTuple):
    alert: Row[Any]
    """The one that began it."""
    began: datetime
    cleared: datetime | None
    signatures: Rows


class Tested(NamedTuple):
    date: date
    var: float
    pnl: float


@dataclass(frozen=True)
class Day:
    """Rows are those of the tables, with parents before their children."""

    previous: date | None
    date: date
    ends: datetime
    closes: Rows
    measures: Rows
    limits: Rows
    stress: Rows
    shares: Rows
    problems: Rows
    reported: dict[tuple[str, str, float, int], float]
    """By book and measure, the VaR that was reported at the close before."""
    peaks: dict[str, float]
    """By limit, the highest use in the day's samples."""
    breaches: list[Breach]
    data_alerts: Rows
    changes: Rows
    """The day's entries of the audit trail, but for alerts and their acknowledgements."""
    backtests: dict[tuple[str, str, float], list[Tested]]
    """By book, model and confidence, the last 250 tested days, oldest first."""
    latest: list[Result]
    """Empty unless this is the newest close."""
    recorded_until: datetime | None
    """When the recorder last had all that Kafka held."""


def read_day(connection: Connection, wanted: date | None) -> Day:
    """Read a close, or the newest. The newest close's day runs on until now.

    Raises:
        InputError: If that close has not been recorded.
        PartlyRecordedError: If only a part of it has been recorded so far.
    """
    days = {row.close_date: row for row in connection.execute(select(tables.DAYS))}
    if not days:
        raise InputError(
            "no close has been recorded yet: that needs closes, positions and `record`"
        )
    if (day := days.get(wanted or max(days))) is None:
        nearest = min(days, key=lambda other: abs(other - (wanted or other)))
        raise InputError(
            f"--date: no close of {wanted} has been recorded. The nearest is {nearest}, "
            f"and the newest is {max(days)}."
        )
    if not day.complete:
        raise PartlyRecordedError(
            f"only a part of the close of {day.close_date} has been recorded; is `record` running?"
        )
    is_newest, formers = day.close_date == max(days), former_paths(connection)
    span = _Span(day.begins_at, None if is_newest else day.ends_at)

    def of(table: Table, on: date | None = day.close_date) -> Rows:
        rows = connection.execute(select(table).where(table.c.close_date == on))
        return sorted(rows, key=lambda row: (row.book.split("/"), getattr(row, "place", 0)))

    closes = of(tables.CLOSES)
    paths = {row.book: {**formers.get(row.book, {}), row.book: day.close_date} for row in closes}
    present = {path: book for book, own in paths.items() for path in own} | {b: b for b in paths}
    audit, alerts = tables.AUDIT.c, tables.ALERTS.c
    changes = select(tables.AUDIT).where(audit.event != "acknowledged", *span.of(audit.sent_at))
    doubts = select(tables.ALERTS).where(alerts.kind == "data", alerts.problems != "{}")
    return Day(
        date=day.close_date,
        previous=day.previous_date,
        ends=day.ends_at,
        closes=closes,
        measures=of(tables.CLOSE_MEASURES),
        limits=of(tables.CLOSE_LIMITS),
        stress=of(tables.CLOSE_STRESS),
        shares=of(tables.CLOSE_SHARES),
        problems=of(tables.CLOSE_PROBLEMS),
        reported={
            (present[row.book], row.model, row.confidence, row.horizon): row.var
            for row in of(tables.CLOSE_MEASURES, day.previous_date)
            if row.book in present
        },
        peaks=_peaks(connection, day),
        breaches=_breaches(connection, span, sorted(d.ends_at for d in days.values() if d.ends_at)),
        data_alerts=connection.execute(
            doubts.where(*span.of(alerts.as_of)).order_by(alerts.raised_at)
        ).all(),
        changes=connection.execute(changes.order_by(audit.sent_at, audit.place)).all(),
        backtests=_backtests(connection, day.close_date, paths),
        latest=[Result.model_validate_json(row.result) for row in of(tables.LATEST) if is_newest],
        recorded_until=connection.scalar(select(func.max(tables.RECORDER.c.caught_up_at))),
    )


class _Span(NamedTuple):
    """After `begins`, and up to `ends`. None sets no bound."""

    begins: datetime | None
    ends: datetime | None

    def of(self, column: Any) -> list[Any]:
        """The conditions on a column."""
        after = [column > self.begins] if self.begins else []
        return after + ([column <= self.ends] if self.ends else [])


def _peaks(connection: Connection, day: Row[Any]) -> dict[str, float]:
    """Market time alone does not say to which day a sample belongs.

    From a close until the next tick it stands still, while the next day's trades come in. And a
    day's loss runs on past the cut-off, until that day's closes are in the model.
    """
    c = tables.SAMPLE_LIMITS.c
    is_loss = c.measure == "day_loss"
    within = [c.close_date < day.close_date, is_loss | (c.as_of <= day.ends_at)]
    within.append(c.slot <= day.ends_at + _LONGEST_BREAK)
    if day.previous_date:
        within.append((c.close_date >= day.previous_date) | (~is_loss & (c.as_of > day.begins_at)))
        within.append(c.slot > day.begins_at - _LONGEST_BREAK)
    peaks = select(c.limit_id, func.max(c.used)).where(*within).group_by(c.limit_id)
    return {row[0]: row[1] for row in connection.execute(peaks)}


def _after_closes(connection: Connection, ends: list[datetime]) -> dict[str, datetime]:
    """By id, when the alerts happened that have one day's market time but belong to the next.

    A trade or a new limit raised each while the market clock stood still after the close, and the
    figures of that close do not show it.
    """
    alerts, days, limits = tables.ALERTS.c, tables.DAYS.c, tables.CLOSE_LIMITS.c
    unseen = select(alerts.alert_id, alerts.as_of, alerts.raised_at, days.ends_at).where(
        alerts.cause.in_(["trade", "limit"]),
        alerts.as_of <= days.ends_at,
        days.begins_at.is_(None) | (alerts.as_of > days.begins_at),
        limits.close_date == days.close_date,
        limits.book == alerts.book,
        limits.limit_id == alerts.limit_id,
        (alerts.measure == "day_loss") | (alerts.state != "breach") | (limits.state != "breach"),
        (alerts.state == "breach") | (limits.state == "breach"),
    )
    following, found = dict(pairwise(ends)), {}
    for alert_id, as_of, raised, end in connection.execute(unseen):
        # The clock stops before the cut-off if all markets shut earlier. Then only real time tells.
        if as_of == end or end < raised <= following.get(end, end + _LONGEST_BREAK):
            time = max(raised, end + timedelta(seconds=1))
            found[alert_id] = min(time, following.get(end, time))
    return found


def _breaches(connection: Connection, span: _Span, ends: list[datetime]) -> list[Breach]:
    """Those that began, lasted or were signed off in the day, and any that are not signed off."""
    alerts, audit = tables.ALERTS.c, tables.AUDIT.c
    signed: defaultdict[str, list[Row[Any]]] = defaultdict(list)
    signatures = select(tables.AUDIT).where(audit.event == "acknowledged", audit.state == "breach")
    for row in connection.execute(signatures.order_by(audit.sent_at, audit.place)):
        signed[row.alert_id].append(row)
    openings = select(tables.ALERTS).where(
        alerts.alert_id == alerts.opened_by,
        (alerts.state == "breach") | (alerts.previous == "breach"),
    )
    found, following, later = [], dict[str, Row[Any]](), _after_closes(connection, ends)
    for alert in connection.execute(
        openings.order_by(alerts.raised_at.desc(), alerts.sequence.desc())
    ):
        after, following[alert.limit_id] = following.get(alert.limit_id), alert
        began = later.get(alert.alert_id) or alert.as_of or alert.raised_at
        cleared, own = None, signed[alert.alert_id]
        if after:
            cleared = later.get(after.alert_id) or after.as_of or after.raised_at
            if cleared < began:  # the market clock stood at one close for both
                cleared = max(began, min([after.raised_at, *(e for e in ends if e >= began)]))
        if alert.state != "breach" or (span.ends and began > span.ends):
            continue
        settled = max(began, cleared, own[0].sent_at) if cleared and own else None
        if not (settled and span.begins and settled <= span.begins):
            found.append(Breach(alert, began, cleared, own))
    return found[::-1]


def _backtests(
    connection: Connection, until: date, paths: dict[str, dict[str, date]]
) -> dict[tuple[str, str, float], list[Tested]]:
    """`paths` has each book's former paths and then its own, each with its last close."""
    c = tables.BACKTESTS.c
    age = func.row_number().over(
        partition_by=(c.book, c.model, c.confidence), order_by=c.close_date.desc()
    )
    ranked = select(c.book, c.model, c.confidence, c.close_date, c.var, c.pnl, age.label("age"))
    recent = ranked.where(c.close_date <= until).subquery()
    by_path: defaultdict[str, list[Sequence[Any]]] = defaultdict(list)
    for row in connection.execute(select(recent).where(recent.c.age <= BASEL_DAYS)):
        by_path[row[0]].append(row)
    found: defaultdict[tuple[str, str, float], dict[date, Tested]] = defaultdict(dict)
    for book, own in paths.items():
        for path, last in own.items():
            for _, model, confidence, day, var, pnl, _ in by_path[path]:
                if day <= last:
                    found[book, model, confidence][day] = Tested(day, var, pnl)
    return {key: sorted(days.values())[-BASEL_DAYS:] for key, days in found.items()}
