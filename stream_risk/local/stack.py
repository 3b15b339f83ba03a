"""A worker with servers of its own."""

import asyncio
from collections.abc import Awaitable, Callable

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
) -> None:
    """Run until `when_ready`, which gets the worker's settings and URL, returns.

    A port of 0 stands for any free one. The desk screen shows `notice`.
    """
    broker_port = broker_port or servers.free_port()
    with servers.broker(broker_port) as broker:
        redis_port = redis_port or servers.free_port()
        with servers.redis(redis_port):
            local = {
                "broker": f"{servers.LOOPBACK}:{broker_port}",
                "redis": f"redis://{servers.LOOPBACK}:{redis_port}/0",
                "host": servers.LOOPBACK,
                "replicas": 1,
                "fetch_wait": 0.02,  # Tansu does not wake a waiting fetch, so this is its latency
                "rebalance_timeout": 2.0,  # Tansu makes a joining worker wait half of this
            }
            worker = Worker(settings.model_copy(update=local))

            async def use(url: str) -> None:
                while not worker.ready:
                    await asyncio.sleep(0.02)
                await when_ready(worker.settings, url)

            async def watch_broker() -> None:
                while broker.poll() is None:
                    await asyncio.sleep(0.5)
                raise ServiceError(f"the broker exited with status {broker.returncode}")

            async with serving(worker, notice) as url:
                await first_of(worker.run(), use(url), watch_broker())
