"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision, down_revision = "0001", None

_TEXT, _NUMBER, _TIME = sa.Text, sa.Double, sa.DateTime(timezone=True)


def _create(name: str, key: dict[str, Any], dated: str | None, **columns: Any) -> None:
    op.create_table(
        name,
        *(sa.Column(column, kind, primary_key=True) for column, kind in key.items()),
        *(sa.Column(column, kind) for column, kind in columns.items()),
        sqlite_with_rowid=False,
    )
    if dated:
        op.create_index(f"{name}_by_{dated}", name, [dated])


def upgrade() -> None:
    _create(
        "days",
        {"close_date": sa.Date},
        None,
        previous_date=sa.Date,
        begins_at=_TIME,
        ends_at=_TIME,
        edition=sa.BigInteger,
        complete=sa.Boolean,
    )
    _create(
        "closes",
        {"book": _TEXT, "close_date": sa.Date},
        "close_date",
        depth=sa.Integer,
        currency=_TEXT,
        value=_NUMBER,
        day_pnl=_NUMBER,
        gross_exposure=_NUMBER,
        net_exposure=_NUMBER,
    )
    _create(
        "close_measures",
        {
            "book": _TEXT,
            "close_date": sa.Date,
            "model": _TEXT,
            "confidence": _NUMBER,
            "horizon": sa.Integer,
        },
        "close_date",
        place=sa.Integer,
        var=_NUMBER,
        es=_NUMBER,
        var_before=_NUMBER,
        trades=_NUMBER,
        market=_NUMBER,
    )
    _create(
        "close_limits",
        {"book": _TEXT, "close_date": sa.Date, "limit_id": _TEXT},
        "close_date",
        measure=_TEXT,
        model=_TEXT,
        confidence=_NUMBER,
        horizon=sa.Integer,
        scenario=_TEXT,
        value=_NUMBER,
        amount=_NUMBER,
        used=_NUMBER,
        state=_TEXT,
        problems=_TEXT,
    )
    _create(
        "close_stress",
        {"book": _TEXT, "close_date": sa.Date, "scenario": _TEXT},
        "close_date",
        pnl=_NUMBER,
        covered_pnl=_NUMBER,
        missing=_TEXT,
    )
    _create(
        "close_shares",
        {"book": _TEXT, "close_date": sa.Date, "dimension": _TEXT, "name": _TEXT},
        "close_date",
        var=_NUMBER,
    )
    _create(
        "close_problems",
        {"book": _TEXT, "close_date": sa.Date, "kind": _TEXT},
        "close_date",
        names=_TEXT,
    )
    _create(
        "sample_measures",
        {
            "book": _TEXT,
            "slot": _TIME,
            "model": _TEXT,
            "confidence": _NUMBER,
            "horizon": sa.Integer,
        },
        "slot",
        as_of=_TIME,
        var=_NUMBER,
        es=_NUMBER,
        value=_NUMBER,
        day_pnl=_NUMBER,
        flagged=sa.Boolean,
    )
    _create(
        "sample_limits",
        {"book": _TEXT, "slot": _TIME, "limit_id": _TEXT},
        "slot",
        as_of=_TIME,
        close_date=sa.Date,
        measure=_TEXT,
        value=_NUMBER,
        amount=_NUMBER,
        used=_NUMBER,
        state=_TEXT,
    )
    _create(
        "latest",
        {"book": _TEXT},
        None,
        version=sa.BigInteger,
        close_date=sa.Date,
        as_of=_TIME,
        result=_TEXT,
    )
    _create(
        "backtests",
        {"book": _TEXT, "close_date": sa.Date, "model": _TEXT, "confidence": _NUMBER},
        "close_date",
        var=_NUMBER,
        pnl=_NUMBER,
        exceeded=sa.Boolean,
    )
    _create(
        "alerts",
        {"alert_id": _TEXT},
        "as_of",
        limit_id=_TEXT,
        sequence=sa.BigInteger,
        kind=_TEXT,
        book=_TEXT,
        measure=_TEXT,
        state=_TEXT,
        previous=_TEXT,
        opened_by=_TEXT,
        value=_NUMBER,
        amount=_NUMBER,
        raised_at=_TIME,
        as_of=_TIME,
        cause=_TEXT,
        problems=_TEXT,
    )
    _create(
        "audit",
        {"entry_id": _TEXT},
        "sent_at",
        sent_at=_TIME,
        place=sa.Integer,
        event=_TEXT,
        limit_id=_TEXT,
        book=_TEXT,
        state=_TEXT,
        value=_NUMBER,
        amount=_NUMBER,
        alert_id=_TEXT,
        person=_TEXT,
        comment=_TEXT,
        detail=_TEXT,
    )
    _create("moves", {"book": _TEXT, "former": _TEXT}, None, close_date=sa.Date)
    _create(
        "bookmarks",
        {"topic": _TEXT, "part": sa.Integer},
        None,
        last_offset=sa.BigInteger,
        fingerprint=_TEXT,
    )
    _create("recorder", {"prefix": _TEXT}, None, caught_up_at=_TIME)
