"""Routes for supervisors and monitoring."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stream_risk.schema.outputs.web import Liveness, Query, Readiness, Status
from stream_risk.schema.people import Caller
from stream_risk.web.board import Board
from stream_risk.web.routing import Routes, reply


def declare(routes: Routes, board: Board) -> None:
    worker = board.worker

    @routes.add(
        "GET", "/ready", gives=Readiness, role="anyone", books="none", statuses={503: "Not ready."}
    )
    async def ready(_: Query) -> web.Response:
        """200 while the worker is publishing, and 503 during recovery or a rebalance."""
        return reply(Readiness(ready=worker.ready), 200 if worker.ready else 503)

    @routes.add(
        "GET", "/live", gives=Liveness, role="anyone", books="none", statuses={503: "Stalled."}
    )
    async def live(_: Query) -> web.Response:
        """200 while the worker makes progress, and 503 if it should be restarted."""
        alive = worker.alive
        return reply(Liveness(alive=alive), 200 if alive else 503)

    @routes.add("GET", "/status", role="viewer", books="filtered")
    async def get_status(caller: Caller) -> Status:
        """Whether the figures are current, and if not, why. It answers 200 either way."""
        return board.status(caller)

    @routes.add("GET", "/metrics", role="viewer", books="all", gives=str, media_type="text/plain")
    async def metrics(_: Query) -> web.Response:
        """Prometheus metrics."""
        body = generate_latest(worker.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
