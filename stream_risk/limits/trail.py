"""The entries of the audit trail that a record of the limits topic gives."""

from datetime import datetime

from pydantic_core import to_json

from stream_risk.limits.limits import Limits
from stream_risk.schema.limits import (
    AuditEntry,
    AuditEvent,
    ChangeRequest,
    Decision,
    Limit,
    LimitRecord,
)

_COLUMNS = {"id", "book", "limit", "by", "comment", "delete"}


def entries_of(limits: Limits, record: LimitRecord, time: datetime) -> list[AuditEntry]:
    """Apply a record to `limits`, which has had all before it, and say what it did."""
    if isinstance(record, Decision):
        limit_id, actor = record.limit_id, record.by
    else:
        change = record if isinstance(record, Limit) else record.proposed
        limit_id, actor = change.id, change.by or ""
    before, waited = limits.by_id.get(limit_id), limits.waiting.get(limit_id)
    try:
        applied = limits.take(record, 0.0)
    except ValueError:
        return []
    entries, approval = [], {}
    if waited and isinstance(record, Decision):
        event: AuditEvent = "change_approved" if applied else "change_refused"
        entries.append(_step(event, waited.request, time, actor, record.comment))
        approval = {"request": record.request, "approved_by": actor}
    elif waited and limits.waiting.get(limit_id) is not waited:
        entries.append(_step("change_overtaken", waited.request, time, actor, ""))
    if isinstance(record, ChangeRequest) and not applied:
        entries.append(_step("change_requested", record, time, actor, record.proposed.comment))
    if applied and limits.by_id.get(limit_id) is not before:
        terms = before if applied.delete and before else applied
        entries.append(
            AuditEntry(
                time=time,
                event="limit_deleted" if applied.delete else "limit_set",
                limit_id=limit_id,
                book=terms.book,
                limit=terms.limit,
                by=applied.by or "",
                comment=applied.comment or "",
                detail=to_json(_rest(terms) | approval).decode(),
            )
        )
    return entries


def _step(
    event: AuditEvent, request: ChangeRequest, time: datetime, by: str, comment: str | None
) -> AuditEntry:
    """`by` took this step. The amount is the one asked for, and the book is the limit's own."""
    new, old = request.proposed, request.replaces or request.proposed
    detail: dict[str, object] = {"request": request.request, "requested_by": new.by}
    detail["loosens"] = request.loosens
    if not new.delete:
        detail |= _rest(new) | ({"book": new.book} if new.book != old.book else {})
    return AuditEntry(
        time=time,
        event=event,
        limit_id=new.id,
        book=old.book,
        limit=None if new.delete else new.limit,
        by=by,
        comment=comment or "",
        detail=to_json(detail).decode(),
    )


def _rest(limit: Limit) -> dict[str, object]:
    return limit.model_dump(mode="json", exclude=_COLUMNS, exclude_none=True)
