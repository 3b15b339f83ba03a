"""Routes for supervisors and monitoring."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stream_risk.schema.outputs.web import Liveness, Query, Readiness, Status
from stream_risk.web.board import Board
from stream_risk.web.routing import Routes, reply


def declare(routes: Routes, board: Board) -> None:
    worker = board.worker

    @routes.add("GET", "/ready", gives=Readiness, access="open", statuses={503: "Not ready."})
    async def ready(_: Query) -> web.Response:
        """200 while the worker is publishing, and 503 during recovery or a rebalance."""
        return reply(Readiness(ready=worker.ready), 200 if worker.ready else 503)

    @routes.add("GET", "/live", gives=Liveness, access="open", statuses={503: "Stalled."})
    async def live(_: Query) -> web.Response:
        """200 while the worker makes progress, and 503 if it should be restarted."""
        alive = worker.alive
        return reply(Liveness(alive=alive), 200 if alive else 503)

    @routes.add("GET", "/status")
    async def get_status(_: Query) -> Status:
        """Whether the figures are current, and if not, why. It answers 200 either way."""
        return board.status()

    @routes.add("GET", "/metrics", gives=str, media_type="text/plain")
    async def metrics(_: Query) -> web.Response:
        """Prometheus metrics."""
        body = generate_latest(worker.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
