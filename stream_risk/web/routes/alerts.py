"""Routes for alerts, acknowledgements and the audit trail."""

import asyncio

from aiohttp import web
from pydantic_core import from_json

from stream_risk.schema.errors import InputError
from stream_risk.schema.limits import Acknowledgement, AlertStatus, AuditEntry
from stream_risk.schema.outputs.web import AcknowledgementRequest, AlertQuery
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.schema.spreadsheet import audit_csv
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.audit import audit_trail
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web.routing import BUSY, Refusal, Routes, Throttle, require_role

_NO_ALERT = {404: "There is no such alert."}


def declare(routes: Routes, worker: Worker) -> None:
    exports = Throttle(share=1.0, places=4)

    @routes.add("GET", "/alerts", role="viewer", books="filtered")
    async def list_alerts(query: AlertQuery, caller: Caller) -> list[AlertStatus]:
        """The last 1,000 alerts and all that are open or await a sign-off, newest first."""
        return [
            status
            for status in worker.current().alerts.statuses()
            if caller.sees(status.alert.book)
            if query.book is None or is_within(status.alert.book, query.book)
            if not query.open or status.is_open()
            if not query.outstanding or status.is_open() or status.awaits_sign_off
        ]

    @routes.add(
        "POST", "/acknowledgements", role="risk-manager", books="filtered", statuses=_NO_ALERT
    )
    async def acknowledge(said: AcknowledgementRequest, caller: Caller) -> AlertStatus:
        """Acknowledge an alert, which signs off a breach. This does not change its state."""
        if (by := caller.signature(said.by, worker.settings.has_users)) is None:
            raise InputError("by: Field required")
        alert = worker.current().alerts.find(said.alert_id)
        if alert is None or not caller.sees(alert.book):
            raise Refusal(404, f"alert_id: no open or recent alert has the id {said.alert_id}")
        require_role(caller, "risk-manager", alert.book)
        signed = Acknowledgement(alert_id=said.alert_id, by=by, comment=said.comment)
        await worker.submit(Topics.of(worker.settings.prefix).acknowledgements, [signed])
        return worker.engine.alerts.status(alert)

    @routes.add(
        "GET",
        "/audit.csv",
        role="viewer",
        books="filtered",
        gives=str,
        media_type="text/csv",
        statuses=BUSY,
    )
    async def export_audit(caller: Caller) -> web.Response:
        """Every limit change, alert and acknowledgement, as CSV that is safe in a spreadsheet."""
        async with exports.turn():
            trail = await audit_trail(worker.settings)
            seen = (entry for entry in trail if caller.sees_all or _may_read(caller, entry))
            body = await asyncio.to_thread(audit_csv, seen)
        saved = {"Content-Disposition": 'attachment; filename="audit.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=saved)


def _may_read(caller: Caller, entry: AuditEntry) -> bool:
    """The terms of instruments belong to no book. A request to move a limit names two."""
    books = entry.book, from_json(entry.detail or "{}").get("book", entry.book)
    return entry.event == "terms_changed" or all(map(caller.sees, books))
