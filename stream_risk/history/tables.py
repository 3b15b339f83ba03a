"""The tables, as docs/reference/history-tables.md describes them.

A change here needs a revision in `migrations/versions`. Each key is made of what a row says, and
never of an offset, so a record that is read twice is stored once.
"""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

METADATA = MetaData()


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite keeps no zone."""

    impl, cache_ok = DateTime(timezone=True), True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Words(TypeDecorator[str]):
    """Text. A comment may have a NUL in it, which PostgreSQL refuses."""

    impl, cache_ok = Text, True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\ufffd")


def _table(name: str, key: dict[str, Any], dated: str | None = None, **columns: Any) -> Table:
    """The rows of a book lie together, and an index on the column `dated` finds those of a day."""
    return Table(
        name,
        METADATA,
        *(Column(column, kind, primary_key=True) for column, kind in key.items()),
        *(Column(column, kind) for column, kind in columns.items()),
        *([Index(f"{name}_by_{dated}", dated)] if dated else []),
        sqlite_with_rowid=False,
    )


_CLOSE = {"book": Words, "close_date": Date}
_MEASURE = {"model": Words, "confidence": Double, "horizon": Integer}

DAYS = _table(
    "days",
    {"close_date": Date},
    previous_date=Date,
    begins_at=Moment,
    ends_at=Moment,
    edition=BigInteger,
    complete=Boolean,
)
CLOSES = _table(
    "closes",
    _CLOSE,
    "close_date",
    depth=Integer,
    currency=Words,
    value=Double,
    day_pnl=Double,
    gross_exposure=Double,
    net_exposure=Double,
)
CLOSE_MEASURES = _table(
    "close_measures",
    _CLOSE | _MEASURE,
    "close_date",
    place=Integer,
    var=Double,
    es=Double,
    var_before=Double,
    trades=Double,
    market=Double,
)
CLOSE_LIMITS = _table(
    "close_limits",
    _CLOSE | {"limit_id": Words},
    "close_date",
    measure=Words,
    **_MEASURE,
    scenario=Words,
    value=Double,
    amount=Double,
    used=Double,
    state=Words,
    problems=Words,
)
CLOSE_STRESS = _table(
    "close_stress",
    _CLOSE | {"scenario": Words},
    "close_date",
    pnl=Double,
    covered_pnl=Double,
    missing=Words,
)
CLOSE_SHARES = _table(
    "close_shares", _CLOSE | {"dimension": Words, "name": Words}, "close_date", var=Double
)
CLOSE_PROBLEMS = _table("close_problems", _CLOSE | {"kind": Words}, "close_date", names=Words)
OF_A_CLOSE = CLOSES, CLOSE_MEASURES, CLOSE_LIMITS, CLOSE_STRESS, CLOSE_SHARES, CLOSE_PROBLEMS

SAMPLE_MEASURES = _table(
    "sample_measures",
    {"book": Words, "slot": Moment} | _MEASURE,
    "slot",
    as_of=Moment,
    var=Double,
    es=Double,
    value=Double,
    day_pnl=Double,
    flagged=Boolean,
)
SAMPLE_LIMITS = _table(
    "sample_limits",
    {"book": Words, "slot": Moment, "limit_id": Words},
    "slot",
    as_of=Moment,
    close_date=Date,
    measure=Words,
    value=Double,
    amount=Double,
    used=Double,
    state=Words,
)
LATEST = _table(
    "latest", {"book": Words}, version=BigInteger, close_date=Date, as_of=Moment, result=Words
)
BACKTESTS = _table(
    "backtests",
    _CLOSE | {"model": Words, "confidence": Double},
    "close_date",
    var=Double,
    pnl=Double,
    exceeded=Boolean,
)
ALERTS = _table(
    "alerts",
    {"alert_id": Words},
    "as_of",
    limit_id=Words,
    sequence=BigInteger,
    kind=Words,
    book=Words,
    measure=Words,
    state=Words,
    previous=Words,
    opened_by=Words,
    value=Double,
    amount=Double,
    raised_at=Moment,
    as_of=Moment,
    cause=Words,
    problems=Words,
)
AUDIT = _table(
    "audit",
    {"entry_id": Words},
    "sent_at",
    sent_at=Moment,
    place=Integer,
    event=Words,
    limit_id=Words,
    book=Words,
    state=Words,
    value=Double,
    amount=Double,
    alert_id=Words,
    person=Words,
    comment=Words,
    detail=Words,
)
MOVES = _table("moves", {"book": Words, "former": Words}, close_date=Date)
BOOKMARKS = _table(
    "bookmarks", {"topic": Words, "part": Integer}, last_offset=BigInteger, fingerprint=Words
)
RECORDER = _table("recorder", {"prefix": Words}, caught_up_at=Moment)
