"""Routes for the changes to limits that wait for a second person."""

from stream_risk.schema.errors import at
from stream_risk.schema.limits import Decision, PendingChange
from stream_risk.schema.outputs.web import Decided, DecisionRequest, TreeQuery
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.schema.topics import Topics
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web.routing import Refusal, Routes, require_role

_NOT_WAITING = {
    404: "No such change is waiting.",
    409: "The change was decided or overtaken at the same moment.",
}


def declare(routes: Routes, worker: Worker) -> None:
    topic = Topics.of(worker.settings.prefix).limits

    def visible(caller: Caller) -> list[PendingChange]:
        pending = worker.current().limits.pending().values()
        return [change for change in pending if all(map(caller.sees, change.books()))]

    @routes.add("GET", "/approvals", role="viewer", books="filtered")
    async def list_pending(query: TreeQuery, caller: Caller) -> list[PendingChange]:
        """The changes to limits that wait for a second person, oldest first."""
        return [
            change
            for change in visible(caller)
            if query.book is None or any(is_within(book, query.book) for book in change.books())
        ]

    @routes.add("POST", "/approvals", role="risk-manager", books="filtered", statuses=_NOT_WAITING)
    async def decide(said: DecisionRequest, caller: Caller) -> Decided:
        """Approve or refuse a change that waits. Whoever asked for it can only refuse it."""
        if caller.name is None:
            raise Refusal(403, "only a named user can approve or refuse a change")
        await worker.submit(topic, [])  # reads any change made through another worker
        change = next((each for each in visible(caller) if each.id == said.id), None)
        if change is None:
            gone = "it may have been decided, or overtaken by a later change"
            raise Refusal(404, f"id: no change {said.id} is waiting; {gone}")
        for book in change.books():
            require_role(caller, "risk-manager", book)
        decision = Decision(
            request=change.id,
            limit_id=change.proposed.id,
            decision=said.decision,
            by=caller.name,
            subject=caller.subject,
            comment=said.comment,
        )
        limits = worker.engine.limits
        if said.decision == "approve":
            if limits.waiting[decision.limit_id].request.is_from(decision):
                raise Refusal(403, "a second person must approve the change that you asked for")
            with at(decision.limit_id):
                limits.check(change.proposed)
        await worker.submit(topic, [decision])
        if decision not in worker.engine.limits.decided:
            raise Refusal(409, "id: the change was decided or overtaken at the same moment")
        return Decided(change=change, decision=said.decision, by=caller.name)
