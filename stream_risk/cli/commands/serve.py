"""`up`, `migrate` and `worker`."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.schema.settings import Settings


def describe(settings: Settings, url: str, data_dir: Path | None = None) -> str:
    store = "Tansu: it keeps nothing on disk, so all is lost on exit"
    return (
        f"Broker   {settings.broker} ({f'all is kept in {data_dir}' if data_dir else store})\n"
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
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep everything in this folder, and resume from it."),
    ] = None,
    users: options.Users = None,
) -> None:
    """Start a broker, Redis and a worker on this machine, until Ctrl-C.

    Send data with `load`. Without --data-dir it starts empty, and all data is lost on exit.
    """
    from stream_risk.cli.process import run_service
    from stream_risk.local.stack import run_stack

    async def wait(settings: Settings, url: str) -> None:
        print(describe(settings, url, data_dir))
        print("Ready. Ctrl-C stops all three.", flush=True)
        await asyncio.Event().wait()

    chosen = measures.settings(port=port, prefix=prefix, users_file=users)
    run_service(run_stack(chosen, broker_port, redis_port, wait, data_dir=data_dir))


@options.flag_groups
def migrate(
    data_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of an `up` that has been stopped.")
    ],
    kafka: options.Kafka,
) -> None:
    """Copy the topics of `up --data-dir` to your own Kafka, for `worker` to resume from.

    It reads the copy back to check it. If it is interrupted, run it again.
    """
    from stream_risk.cli.logs import configure_logging
    from stream_risk.local.disk.migration import migrate as copy

    settings = kafka.settings()
    configure_logging(logging.WARNING)
    for topic, count in asyncio.run(copy(data_dir, settings)).items():
        print(f"{count:>12,} in {topic}")
    print(f"Kafka at {settings.broker} has all of {data_dir}. Start `stream-risk worker` on it.")


@options.flag_groups
def worker(
    measures: options.Measures,
    broker: options.Broker = None,
    redis: options.RedisUrl = None,
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. Any but loopback needs --users or STREAM_RISK_READ_TOKEN.",
            show_default="127.0.0.1",
        ),
    ] = None,
    port: options.Port = None,
    prefix: options.Prefix = None,
    users: options.Users = None,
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

    chosen = measures.settings(
        broker=broker, redis=redis, host=host, port=port, prefix=prefix, users_file=users
    )
    run_service(serve(chosen), logging.INFO, chosen)
