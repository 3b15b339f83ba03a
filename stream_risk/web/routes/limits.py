"""Routes for limits. A change goes through the limits topic, like any other."""

import asyncio
import time
from collections.abc import Iterable
from functools import cache, partial
from typing import Annotated

from aiohttp import web
from pydantic import Discriminator, Field, Tag

from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.limits import Limit, LimitChange, LimitStatus
from stream_risk.schema.outputs.web import DeletionQuery, LimitQuery, TreeQuery, use_of
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.schema.topics import Topics
from stream_risk.web.board import Board
from stream_risk.web.limit_changes import change_limits
from stream_risk.web.routing import Refusal, Routes, reply

MAX_CHANGES = 1000

_JUDGED_SECONDS, _LOOK_SECONDS = 2.0, 0.05

_Changes = Annotated[
    Annotated[Limit, Tag("<one>")]
    | Annotated[list[Limit], Field(min_length=1, max_length=MAX_CHANGES), Tag("<many>")],
    Discriminator(lambda value: "<many>" if isinstance(value, list) else "<one>"),
]
_NO_LIMIT = {404: "There is no such limit."}
_CHANGING = {
    202: "A change waits for a second person, and that limit stays as it is until then.",
    409: "The id is not free, or another change to the limit or its book's limits came at once.",
}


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

    async def send(changes: list[Limit], caller: Caller) -> tuple[list[LimitStatus], int]:
        in_force, waits = await change_limits(worker, changes, caller)
        return await _once_judged(board, caller, in_force), 202 if waits else 200

    changing = partial(routes.add, role="risk-manager", books="filtered")

    @changing("POST", "/limits", gives=list[LimitStatus], statuses=_CHANGING)
    async def set_limits(body: _Changes, caller: Caller) -> web.Response:
        """Set, replace or delete limits: one record of the limits topic, or an array of them.

        If one is refused, none is sent. The answer lists those that are now in force.
        """
        return reply(*await send(body if isinstance(body, list) else [body], caller))

    @changing("PATCH", "/limits/{id}", gives=LimitStatus, statuses=_NO_LIMIT | _CHANGING)
    async def change_limit(query: LimitQuery, body: LimitChange, caller: Caller) -> web.Response:
        """Change only the given fields of a limit. A null clears an optional one."""
        if body.id not in ("", query.id):
            raise InputError("id: a limit's id cannot change")
        async with patching:
            await worker.submit(topic, [])  # reads any change made through another worker
            before = (await get_limit(query, caller)).definition
            (after,), status = await send([validated(Limit, **body.applied_to(before))], caller)
        return reply(after, status)

    @changing("DELETE", "/limits/{id}", gives=Limit, statuses=_NO_LIMIT | _CHANGING)
    async def delete_limit(query: DeletionQuery, caller: Caller) -> web.Response:
        """Delete a limit. The answer is its last definition."""
        before = await get_limit(query, caller)
        _, status = await send([Limit(delete=True, **query.model_dump())], caller)
        return reply(before.definition, status)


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
        waiting = board.worker.engine.limits.waiting.get(limit.id)
        pending = waiting.published() if waiting else None
        found.append(
            LimitStatus(
                definition=limit,
                use=use_of(limit, uses(limit.book), alive and limit.book not in late, now),
                alert=alert,
                acknowledged=log.acknowledged.get(alert.opened_by) if alert else None,
                pending=pending if pending and all(map(caller.sees, pending.books())) else None,
            )
        )
    return found
