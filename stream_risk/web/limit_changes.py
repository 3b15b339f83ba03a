"""Takes a caller's changes to limits through their topic, if they may make them."""

import time
import uuid

from stream_risk.limits.limits import Limits
from stream_risk.limits.loosening import loosened
from stream_risk.schema.errors import InputError, at
from stream_risk.schema.limits import MAX_LIMITS, ChangeRequest, Limit
from stream_risk.schema.people import Caller
from stream_risk.schema.topics import Topics
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web.routing import Refusal, require_role


async def change_limits(
    worker: Worker, changes: list[Limit], caller: Caller
) -> tuple[list[Limit], bool]:
    """Return the changed limits that are in force, and whether a change waits for approval."""
    settings = worker.settings
    topic = Topics.of(settings.prefix).limits
    if settings.has_users:
        await worker.submit(topic, [])  # reads any change made through another worker
    limits = worker.current().limits
    changes = [
        change.model_copy(update={"by": caller.signature(change.by, settings.has_users)})
        for change in _permitted(limits, changes, caller)
    ]
    last = {change.id: change for change in changes}
    requests: list[ChangeRequest] = []
    if settings.limit_approval:
        # Each is judged against the limit in force, so steps on the way to it count for nothing.
        changes = list(last.values())
        requests = [_request(limits.by_id.get(change.id), change, caller) for change in changes]
    _check_room(limits, changes)
    await worker.submit(topic, requests or changes)

    limits, waiting = worker.current().limits, {r.proposed.id: r for r in requests if r.loosens}
    for name, change in last.items():
        if name in waiting:
            taken = name in limits.waiting and limits.waiting[name].request == waiting[name]
        else:
            taken = limits.by_id.get(name) == (None if change.delete else change)
        if not taken:
            raise Refusal(409, f"{name}: another change came at once; read it back")
    return [limits.by_id[name] for name in last if name in limits.by_id], bool(waiting)


def _request(old: Limit | None, change: Limit, caller: Caller) -> ChangeRequest:
    """Even a lower amount is sent as one, since it is a rise if a lower one has just got there."""
    loosens = loosened(old, change, time.time())
    if loosens and caller.name is None:
        # Whoever holds the write token could approve, under their own name, what they ask with it.
        raise Refusal(403, f"{change.id}: only a named user can ask to loosen a limit")
    name, subject = uuid.uuid4().hex, caller.subject
    return ChangeRequest(
        request=name, proposed=change, replaces=old, loosens=loosens, subject=subject
    )


def _permitted(limits: Limits, changes: list[Limit], caller: Caller) -> list[Limit]:
    """Deleting a limit that the caller cannot see does nothing, like deleting one that is gone."""
    kept, tried = [], dict[str, Limit]()
    for change in changes:
        old = limits.by_id.get(change.id) or tried.get(change.id)
        if old is not None and caller.sees(old.book):
            require_role(caller, "risk-manager", old.book)
        elif change.delete and not caller.has_everywhere("risk-manager"):
            continue
        elif old is not None:
            raise Refusal(409, f"{change.id}: this id is not free; choose another")
        if not change.delete:
            require_role(caller, "risk-manager", change.book)
            tried[change.id] = change
        kept.append(change)
    return kept


def _check_room(limits: Limits, changes: list[Limit]) -> None:
    """Try the changes on a copy of their books' limits, since together they may fill one."""
    trial = Limits()
    for book in {limit.book for limit in changes}:
        for limit in limits.by_book.get(book, {}).values():
            trial.put(limit, 0.0)
    for limit in changes:
        with at(limit.id):
            trial.put(limit, 0.0)
    added = {limit.id for limit in changes if not limit.delete} - limits.by_id.keys()
    if added and len(limits.by_id) + len(added) > MAX_LIMITS:
        raise InputError(f"id: there may be at most {MAX_LIMITS:,} limits")
