"""Gathers records, and writes them as rows in one transaction. To write them twice does no harm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from hashlib import blake2b
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Table, bindparam, delete, func, select, update
from sqlalchemy.dialects import postgresql, sqlite

from stream_risk.history import tables
from stream_risk.schema.limits import Alert, AuditEntry
from stream_risk.schema.outputs.closings import BookClose, Closing, DayReported, day_of
from stream_risk.schema.outputs.outcomes import Outcome
from stream_risk.schema.outputs.results import Result

Row = dict[str, Any]


@dataclass
class Changes:
    slot_seconds: int
    """Each book keeps one sample in this much market time: that with the highest figure."""
    size: int = 0
    """How many items have been added."""
    _rows: dict[Table, dict[tuple[object, ...], Row]] = field(default_factory=dict)
    _latest: dict[str, tuple[Result, bytes] | None] = field(default_factory=dict)
    _closes: list[Closing] = field(default_factory=list)

    def add_result(self, result: Result, value: bytes) -> None:
        self._latest[result.book] = result, value
        self.size += 1
        if result.as_of is None:
            return
        seconds = result.as_of.timestamp() // self.slot_seconds * self.slot_seconds
        at = {"book": result.book, "slot": datetime.fromtimestamp(seconds, UTC)}
        at |= {"as_of": result.as_of}
        own = {"value": result.value, "day_pnl": result.day_pnl, "flagged": bool(result.quality)}
        for m in result.measures:
            spec = {"model": m.model, "confidence": m.confidence, "horizon": m.horizon}
            self._put(tables.SAMPLE_MEASURES, at | spec | own | {"var": m.var, "es": m.es})
        for use in result.limits:
            if use.use is not None:
                figures = {"value": use.value, "amount": use.limit, "used": use.use}
                named = {"limit_id": use.id, "measure": use.measure, "state": use.state}
                after = {"close_date": result.close_date}
                self._put(tables.SAMPLE_LIMITS, at | after | named | figures)

    def remove_book(self, book: str) -> None:
        """Follow a tombstone. The book's past stays."""
        self._latest[book] = None
        self.size += 1

    def add_close(self, item: Closing) -> None:
        self._closes.append(item)
        self.size += 1

    def add_outcome(self, outcome: Outcome) -> None:
        row = outcome.model_dump(include={"book", "model", "confidence", "var", "pnl"})
        row |= {"close_date": outcome.date, "exceeded": -outcome.pnl > outcome.var}
        self._put(tables.BACKTESTS, row)
        self.size += 1

    def add_alert(self, alert: Alert) -> None:
        same = {name: getattr(alert, name, None) for name in tables.ALERTS.c.keys()}  # noqa: SIM118
        named = {"alert_id": alert.id, "amount": alert.limit, "raised_at": alert.time}
        self._put(tables.ALERTS, same | named | {"problems": _json(alert.problems)})
        self.size += 1

    def add_entry(self, entry: AuditEntry, place: int) -> None:
        """`place` counts the earlier entries that its topic has with the same time stamp."""
        row = {name: getattr(entry, name, None) for name in tables.AUDIT.c.keys()}  # noqa: SIM118
        # An acknowledgement's limit and book are known only once its alert has been read.
        about = entry.alert_id or entry.limit_id
        said = to_json([entry.time, place, entry.event, about, entry.by, entry.comment])
        row |= {"entry_id": blake2b(said, digest_size=12).hexdigest(), "place": place}
        row |= {"sent_at": entry.time, "amount": entry.limit, "person": entry.by}
        self._put(tables.AUDIT, row)
        self.size += 1

    def add_bookmark(self, topic: str, partition: int, offset: int, fingerprint: str) -> None:
        row = {"topic": topic, "part": partition, "last_offset": offset, "fingerprint": fingerprint}
        self._put(tables.BOOKMARKS, row)
        self.size += 1

    def note_caught_up(self, prefix: str, time: datetime) -> None:
        self._put(tables.RECORDER, {"prefix": prefix, "caught_up_at": time})

    def write(self, connection: Connection) -> None:
        for table in tables.METADATA.sorted_tables:  # one order, so that two writers never deadlock
            if rows := self._rows.get(table):
                _merge(connection, table, list(rows.values()))
        self._write_latest(connection)
        for day in dict.fromkeys(map(day_of, self._closes)):
            _write_close(connection, day, [item for item in self._closes if day_of(item) == day])
        if tables.ALERTS in self._rows or tables.AUDIT in self._rows:
            _name_acknowledged(connection)

    def _put(self, table: Table, row: Row) -> None:
        rows, key = self._rows.setdefault(table, {}), tuple(row[name] for name in _KEYS[table])
        peak, old = _PEAKS.get(table), rows.get(key)
        if old is None or (row[peak] > old[peak] if peak else table not in _FIRST_COUNTS):
            rows[key] = row

    def _write_latest(self, connection: Connection) -> None:
        gone = [{"gone": book} for book, found in self._latest.items() if found is None]
        if gone:
            named = tables.LATEST.c.book == bindparam("gone")
            connection.execute(delete(tables.LATEST).where(named), gone)
        rows = [
            {"book": r.book, "version": r.version, "close_date": r.close_date, "as_of": r.as_of}
            | {"result": value.decode()}
            for r, value in filter(None, self._latest.values())
        ]
        _merge(connection, tables.LATEST, rows)


_KEYS = {table: table.primary_key.columns.keys() for table in tables.METADATA.sorted_tables}
# Of two rows with one key, the one with the higher figure stays, or the first, or else the last.
_PEAKS = {tables.SAMPLE_MEASURES: "var", tables.SAMPLE_LIMITS: "used", tables.LATEST: "version"}
_FIRST_COUNTS = {tables.ALERTS, tables.AUDIT, tables.MOVES}


def prune(connection: Connection, days: int) -> None:
    """Delete the samples that are this many days older than the newest."""
    if newest := connection.scalar(select(func.max(tables.SAMPLE_MEASURES.c.slot))):
        for table in (tables.SAMPLE_MEASURES, tables.SAMPLE_LIMITS):
            connection.execute(delete(table).where(table.c.slot < newest - timedelta(days)))


def _merge(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    if not rows:
        return
    dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
    insert = dialect.insert(table)
    if table in _FIRST_COUNTS:
        merge = insert.on_conflict_do_nothing()
    else:
        peak, new = _PEAKS.get(table), insert.excluded
        merge = insert.on_conflict_do_update(
            index_elements=_KEYS[table],
            set_={name: new[name] for name in rows[0] if name not in _KEYS[table]},
            where=new[peak] > table.c[peak] if peak else None,
        )
    connection.execute(merge, rows)


def _write_close(connection: Connection, day: date, items: list[Closing]) -> None:
    """An edition older than the stored one is passed over, so a refill never shows old figures."""
    days = tables.DAYS.c
    stored = connection.execute(select(days.edition, days.complete).where(days.close_date == day))
    edition, complete = stored.first() or (0, False)
    books: dict[str, BookClose | None] = {}
    row: Row = {}
    for item in items:
        if (item.edition, False) >= (edition, complete):
            edition, complete = item.edition, isinstance(item, DayReported)
            row |= {"close_date": day, "edition": edition, "complete": complete}
            if isinstance(item, BookClose):
                books[item.book] = item
            else:
                books |= dict.fromkeys(item.withdrawn)
                row |= {"previous_date": item.previous, "begins_at": item.begins}
                row |= {"ends_at": item.ends}
    _merge(connection, tables.DAYS, [row] if row else [])
    closes = list(filter(None, books.values()))
    for table in tables.OF_A_CLOSE if books else ():
        replaced = (table.c.book == bindparam("replaced")) & (table.c.close_date == day)
        connection.execute(delete(table).where(replaced), [{"replaced": book} for book in books])
        rows = [{"book": c.book, "close_date": day} | r for c in closes for r in _rows(table, c)]
        _merge(connection, table, rows)
    moves = [{"book": c.book, "former": f, "close_date": day} for c in closes for f in c.former]
    _merge(connection, tables.MOVES, moves)


def _rows(table: Table, close: BookClose) -> Iterable[Row]:
    match table:
        case tables.CLOSES:
            totals = {"currency", "value", "day_pnl", "gross_exposure", "net_exposure"}
            return [close.model_dump(include=totals) | {"depth": close.book.count("/")}]
        case tables.CLOSE_MEASURES:
            return (vars(m) | {"place": place} for place, m in enumerate(close.measures))
        case tables.CLOSE_STRESS:
            return (vars(one) | {"missing": _json(one.missing)} for one in close.stress)
        case tables.CLOSE_SHARES:
            return ({"dimension": s.by, "name": s.name, "var": s.var} for s in close.shares)
        case tables.CLOSE_PROBLEMS:
            return ({"kind": kind, "names": _json(names)} for kind, names in close.quality.items())
    return (
        {"limit_id": use.id, "measure": use.measure, "scenario": limit.scenario}
        | {
            name: getattr(limit, name) if use.measure in ("var", "es") else None
            for name in ("model", "confidence", "horizon")
        }
        | {"value": use.value, "amount": use.limit, "used": use.use, "state": use.state}
        | {"problems": _json(use.problems)}
        for limit, use in ((one.definition, one.use) for one in close.limits)
    )


def _name_acknowledged(connection: Connection) -> None:
    """Give their limit and book to the acknowledgements that were read before their alerts."""
    audit, alerts = tables.AUDIT.c, tables.ALERTS.c
    connection.execute(
        update(tables.AUDIT)
        .where(audit.limit_id == "", audit.alert_id == alerts.alert_id)
        .values(limit_id=alerts.limit_id, book=alerts.book, state=alerts.state)
    )


def _json(value: object) -> str:
    return to_json(value).decode()
