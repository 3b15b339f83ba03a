"""A worker with servers of its own."""

import asyncio
import subprocess
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from pathlib import Path

from stream_risk.local import servers
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.streaming.tasks import first_of
from stream_risk.web.server import serving


async def run_stack(
    settings: Settings,
    broker_port: int,
    redis_port: int,
    when_ready: Callable[[Settings, str], Awaitable[None]],
    notice: str = "",
    data_dir: Path | None = None,
) -> None:
    """Run until `when_ready`, which gets the worker's settings and URL, returns.

    A port of 0 stands for any free one. The desk screen shows `notice`. With `data_dir`, all is
    kept in that folder.
    """
    with ExitStack() as stack:
        kept = None
        if data_dir:  # only then is SQLAlchemy imported
            from stream_risk.local.installation import Installation

            kept = Installation(stack, data_dir, settings)
        tansu_port = servers.free_port() if kept or not broker_port else broker_port
        tansu = stack.enter_context(servers.broker(tansu_port))
        if kept:
            broker_port = broker_port or servers.free_port()
            await kept.start_broker(broker_port, tansu_port)
            own: dict[str, object] = {"database": kept.database}
        else:  # Tansu does not wake a waiting fetch, so this is its latency
            broker_port, own = tansu_port, {"fetch_wait": 0.02}
        redis_port = redis_port or servers.free_port()
        stack.enter_context(servers.redis(redis_port))
        local = {
            "broker": f"{servers.LOOPBACK}:{broker_port}",
            "redis": f"redis://{servers.LOOPBACK}:{redis_port}/0",
            "host": servers.LOOPBACK,
            "replicas": 1,
            "rebalance_timeout": 2.0,  # Tansu makes a joining worker wait half of this
        }
        worker = Worker(settings.model_copy(update=local | own))

        async def use(url: str) -> None:
            while not worker.ready:
                await asyncio.sleep(0.02)
            await when_ready(worker.settings, url)

        async with serving(worker, notice) as url:
            duties = kept.duties(worker) if kept else []
            try:
                await first_of(worker.run(), use(url), _watch(tansu), *duties)
            except asyncio.CancelledError:
                if kept:
                    await kept.finish(worker.settings)
                raise


async def _watch(broker: subprocess.Popen[bytes]) -> None:
    while broker.poll() is None:
        await asyncio.sleep(0.5)
    raise ServiceError(f"the broker exited with status {broker.returncode}")
