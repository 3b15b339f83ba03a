"""The worker's HTTP server."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.outputs.web import Failure
from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web import openapi
from stream_risk.web.access import HEADERS, Guard
from stream_risk.web.board import Board
from stream_risk.web.feed import Feed
from stream_risk.web.history import History
from stream_risk.web.peers import Peers
from stream_risk.web.routes import (
    alerts,
    approvals,
    books,
    health,
    limits,
    people,
    positions,
    questions,
    schemas,
    screen,
    stream,
    symbols,
)
from stream_risk.web.routing import MAX_BODY_BYTES, Refusal, Route, Routes, reply

log = logging.getLogger(__name__)

_HEADER_BYTES = 32 << 10  # a JWT that lists many groups is longer than the usual 8 kB


@asynccontextmanager
async def serving(worker: Worker, notice: str = "") -> AsyncIterator[str]:
    """Listen on the worker's host and port, and give the URL. Every screen shows `notice`."""
    guard, board = Guard(worker.settings), Board(worker, notice)
    feed, history = Feed(board), History(board)
    app = _application(guard, _routes(guard, board, feed, history))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, max_field_size=_HEADER_BYTES)
    await runner.setup()
    host, port = worker.settings.host, worker.settings.port
    tasks = [asyncio.create_task(_keep(d)) for d in (feed.run, history.run, Peers(board).run)]
    if guard.issuer:
        tasks.append(asyncio.create_task(_keep(guard.issuer.keep_keys)))
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise ServiceError(
                f"cannot listen on {host}:{port} ({error.strerror}). Choose another with --port."
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        feed.close()
        for task in tasks:
            task.cancel()
        await runner.cleanup()
        await asyncio.wait(tasks, timeout=1)


def _routes(guard: Guard, board: Board, feed: Feed, history: History) -> Routes:
    routes, worker = Routes(), board.worker
    books.declare(routes, board, history)
    positions.declare(routes, board)
    limits.declare(routes, board)
    approvals.declare(routes, worker)
    alerts.declare(routes, worker)
    people.declare(routes, guard, worker.settings)
    questions.declare(routes, board)
    symbols.declare(routes, worker)
    stream.declare(routes, feed, guard)
    health.declare(routes, board)
    schemas.declare(routes, worker.settings.prefix)
    openapi.declare(routes)
    return routes


def _check_declarations() -> None:
    """Declare the routes of a worker that never runs, so that a faulty one fails at import."""
    board = Board(Worker(Settings()))
    _routes(Guard(board.worker.settings), board, Feed(board), History(board))


_check_declarations()


async def _keep(task: Callable[[], Awaitable[None]]) -> None:
    """A fault in what feeds the screens must not stop the engine, or its alerts."""
    while True:
        try:
            await task()
        except Exception:
            log.exception("%s failed, and starts again", task.__qualname__)
            await asyncio.sleep(5)


def _application(guard: Guard, routes: Routes) -> web.Application:
    def admitting(route: Route) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            return await route.handle(request, await guard.admit(request, route.role))

        return handle

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check_origin(request)
            return await handler(request)
        except Exception as error:
            refusal = _refusal(error, request)
        response = reply(Failure(error=str(refusal)), refusal.status)
        response.headers.update(refusal.headers or {})
        return response

    async def protect(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app = web.Application(middlewares=[guarded], client_max_size=MAX_BODY_BYTES)
    app.on_response_prepare.append(protect)
    app.add_routes(screen.routes())
    for route in routes:
        pattern = route.path.replace("}", ":.+}")  # a name may have slashes in it
        app.router.add_route(route.method, pattern, admitting(route))
    return app


def _refusal(error: Exception, request: web.Request) -> Refusal:
    match error:
        case Refusal():
            return error
        case InputError():
            return Refusal(400, str(error))
        case ServiceError():
            return Refusal(503, str(error), {"Retry-After": "1"})
        case web.HTTPMethodNotAllowed():
            allowed = ", ".join(sorted(error.allowed_methods))
            return Refusal(405, f"this route takes {allowed}", {"Allow": allowed})
        case web.HTTPNotFound():
            return Refusal(404, "there is no such route; /openapi.json lists them")
    log.error("cannot answer %s %r", request.method, request.path, exc_info=error)
    return Refusal(500, "the worker failed to answer; its log has the cause")
