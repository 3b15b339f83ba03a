"""Routes for limits. A change goes through the limits topic, like any other."""

import asyncio
import time
from collections.abc import Iterable
from functools import cache
from typing import Annotated

from pydantic import Discriminator, Field, Tag

from stream_risk.limits.limits import Limits
from stream_risk.schema.errors import InputError, at, validated
from stream_risk.schema.limits import MAX_LIMITS, Limit, LimitChange, LimitStatus
from stream_risk.schema.outputs.web import DeletionQuery, LimitQuery, TreeQuery, use_of
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.schema.topics import Topics
from stream_risk.web.board import Board
from stream_risk.web.routing import Refusal, Routes, require_role

MAX_CHANGES = 1000

_JUDGED_SECONDS, _LOOK_SECONDS = 2.0, 0.05

_Changes = Annotated[
    Annotated[Limit, Tag("<one>")]
    | Annotated[list[Limit], Field(min_length=1, max_length=MAX_CHANGES), Tag("<many>")],
    Discriminator(lambda value: "<many>" if isinstance(value, list) else "<one>"),
]
_NO_LIMIT = {404: "There is no such limit."}
_OVERTAKEN = {409: "Another change to the same limit, or to its book's limits, came at once."}


def declare(routes: Routes, board: Board) -> None:
    worker, topic = board.worker, Topics.of(board.worker.settings.prefix).limits
    patching = asyncio.Lock()

    @routes.add("GET", "/limits", role="viewer", books="filtered")
    async def list_limits(query: TreeQuery, caller: Caller) -> list[LimitStatus]:
        """Every limit with its use and its newest alert, in the order of their ids."""
        limits = (x for x in worker.current().limits.by_id.values() if caller.sees(x.book))
        chosen = (x for x in limits if query.book is None or is_within(x.book, query.book))
        return _statuses(board, caller, sorted(chosen, key=lambda limit: limit.id))

    @routes.add("GET", "/limits/{id}", role="viewer", books="filtered", statuses=_NO_LIMIT)
    async def get_limit(query: LimitQuery, caller: Caller) -> LimitStatus:
        """One limit with its use and its newest alert."""
        limit = worker.current().limits.by_id.get(query.id)
        if limit is None or not caller.sees(limit.book):
            raise Refusal(404, f"id: there is no limit {query.id}")
        return _statuses(board, caller, [limit])[0]

    @routes.add("POST", "/limits", role="risk-manager", books="filtered", statuses=_OVERTAKEN)
    async def set_limits(body: _Changes, caller: Caller) -> list[LimitStatus]:
        """Set, replace or delete limits: one record of the limits topic, or an array of them.

        If one is refused, none is sent. The answer lists those that are now in force.
        """
        changes = _permitted(
            worker.current().limits, body if isinstance(body, list) else [body], caller
        )
        _check_room(worker.current().limits, changes)
        await worker.submit(topic, changes)
        in_force, last = worker.current().limits.by_id, {limit.id: limit for limit in changes}
        for limit in last.values():
            if in_force.get(limit.id) != (None if limit.delete else limit):
                raise Refusal(409, f"{limit.id}: another change came at once; read it back")
        return await _once_judged(
            board, caller, [limit for limit in last.values() if not limit.delete]
        )

    @routes.add(
        "PATCH",
        "/limits/{id}",
        role="risk-manager",
        books="filtered",
        statuses=_NO_LIMIT | _OVERTAKEN,
    )
    async def change_limit(query: LimitQuery, body: LimitChange, caller: Caller) -> LimitStatus:
        """Change only the given fields of a limit. A null clears an optional one."""
        if body.id not in ("", query.id):
            raise InputError("id: a limit's id cannot change")
        async with patching:
            await worker.submit(topic, [])  # reads any change made through another worker
            before = (await get_limit(query, caller)).definition
            return (await set_limits(validated(Limit, **body.applied_to(before)), caller))[0]

    @routes.add(
        "DELETE",
        "/limits/{id}",
        role="risk-manager",
        books="filtered",
        statuses=_NO_LIMIT | _OVERTAKEN,
    )
    async def delete_limit(query: DeletionQuery, caller: Caller) -> Limit:
        """Delete a limit. The answer is its last definition."""
        before = await get_limit(query, caller)
        await set_limits(Limit(delete=True, **query.model_dump()), caller)
        return before.definition


def _permitted(limits: Limits, changes: list[Limit], caller: Caller) -> list[Limit]:
    """Deleting a limit that the caller cannot see does nothing, like deleting one that is gone."""
    kept, tried = [], dict[str, Limit]()
    for change in changes:
        old = limits.by_id.get(change.id) or tried.get(change.id)
        if old is not None and caller.sees(old.book):
            require_role(caller, "risk-manager", old.book)
        elif change.delete and not caller.sees_all:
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


async def _once_judged(board: Board, caller: Caller, limits: list[Limit]) -> list[LimitStatus]:
    """A result comes a moment after its alert, and later still from another worker."""
    deadline = time.monotonic() + _JUDGED_SECONDS
    while True:
        found, books = _statuses(board, caller, limits), board.books()
        awaited = any("no_result" in s.use.problems and s.definition.book in books for s in found)
        if not awaited or time.monotonic() > deadline:
            return found
        await asyncio.sleep(_LOOK_SECONDS)


def _statuses(board: Board, caller: Caller, limits: Iterable[Limit]) -> list[LimitStatus]:
    log, late, now = board.worker.engine.alerts, board.out_of_date(), time.time()
    uses, alive, found = cache(board.uses), board.worker.alive, []
    for limit in limits:
        alert = log.newest.get(limit.id)
        if alert and not caller.sees(alert.book):  # from before the limit moved here
            alert = None
        found.append(
            LimitStatus(
                definition=limit,
                use=use_of(limit, uses(limit.book), alive and limit.book not in late, now),
                alert=alert,
                acknowledged=log.acknowledged.get(alert.opened_by) if alert else None,
            )
        )
    return found
