"""`up` and `worker`."""

import asyncio
import logging
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.schema.settings import Settings


def describe(settings: Settings, url: str) -> str:
    return (
        f"Broker   {settings.broker} (Tansu: it keeps nothing on disk, so all is lost on exit)\n"
        f"Redis    {settings.redis} (Valkey)\n"
        f"Metrics  {url}/metrics\n"
        f"API      {url}/openapi.json\n\n"
        f"Desk screen:  {url}/\n"
    )


@options.flag_groups
def up(
    measures: options.Measures,
    broker_port: options.BrokerPort = 9092,
    redis_port: options.RedisPort = 6379,
    port: options.Port = None,
    prefix: options.Prefix = None,
) -> None:
    """Start an empty broker, Redis and a worker on this machine, until Ctrl-C.

    The broker keeps nothing on disk: all data is lost on exit. Send data with `load`.
    """
    from stream_risk.cli.process import run_service
    from stream_risk.local.stack import run_stack

    async def wait(settings: Settings, url: str) -> None:
        print(describe(settings, url), "Ready. Ctrl-C stops all three.", sep="\n", flush=True)
        await asyncio.Event().wait()

    chosen = measures.settings(port=port, prefix=prefix)
    run_service(run_stack(chosen, broker_port, redis_port, wait))


@options.flag_groups
def worker(
    measures: options.Measures,
    broker: options.Broker = None,
    redis: options.RedisUrl = None,
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. Any but loopback needs STREAM_RISK_READ_TOKEN.",
            show_default="127.0.0.1",
        ),
    ] = None,
    port: options.Port = None,
    prefix: options.Prefix = None,
) -> None:
    """Run one worker against your own Kafka and Redis.

    It creates any missing topics and resumes from the last checkpoint. Workers with the same
    prefix share the books, and need the same settings.
    """
    from stream_risk.cli.process import run_service
    from stream_risk.streaming.runtime.worker import Worker
    from stream_risk.web.server import serving

    async def serve(settings: Settings) -> None:
        service = Worker(settings)
        async with serving(service) as url:
            logging.getLogger(__name__).info("joining %s; serving HTTP at %s", settings.broker, url)
            await service.run()

    chosen = measures.settings(broker=broker, redis=redis, host=host, port=port, prefix=prefix)
    run_service(serve(chosen), logging.INFO, chosen)
