"""`demo` and `replay`, which play autumn 2008 into embedded servers or into your own."""

import asyncio
import logging
import time
from typing import Annotated

import typer
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from stream_risk.cli import options
from stream_risk.cli.commands.serve import describe
from stream_risk.cli.render import tables
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.settings import Settings

_LABEL = (
    "Autumn 2008. Daily closes are real: S&P 500, NASDAQ, WTI and ECB rates.\n"
    "SIMULATED: all intraday ticks, the yield curve, implied volatility and the Tokyo index.\n"
    "The firm and its trades are invented, and its futures trade at spot prices.\n"
    "Ctrl-C stops the demo.\n"
)
_NOTICE = "Demo: real 2008 closes, SIMULATED ticks, invented firm"
# Where the table cannot be redrawn, a new one is printed this often.
_PRINT_SECONDS = 2.0

log = logging.getLogger(__name__)


def demo(
    speed: options.Speed = 20,
    days: options.Days = None,
    broker_port: options.BrokerPort = 0,
    redis_port: options.RedisPort = 0,
    port: Annotated[int, typer.Option(metavar="N", help="The screen's; 0 for any free one.")] = 0,
    model: options.Models = None,
    base_currency: options.BaseCurrency = None,
    config: options.Config = None,
) -> None:
    """Replay autumn 2008 through a small firm, and watch the VaR of each book move.

    It starts a broker, Redis and a worker as `up` does, and prints the desk screen's address. In a
    terminal and without --days, the screen stays up after the replay. Closes are real. Intraday
    ticks, the yield curve, implied volatility and the Tokyo index are simulated.
    """
    from stream_risk.cli.process import run_service
    from stream_risk.local.replay import Replay, run_demo
    from stream_risk.local.stack import run_stack

    console = Console(highlight=False)

    async def play(settings: Settings, url: str) -> None:
        print(describe(settings, url), _LABEL, sep="\n", flush=True)
        replay = Replay(settings, speed, days)
        printed_at = float("-inf")

        def reprint(results: list[Result]) -> None:
            nonlocal printed_at
            last = all(result.close_date == replay.days[-1] for result in results)
            if last or time.monotonic() - printed_at >= _PRINT_SECONDS:
                printed_at = time.monotonic()
                tables.show(tables.board(results))
                print(flush=True)

        if not console.is_terminal or console.is_dumb_terminal:
            await run_demo(settings, replay, reprint)
            return
        # Under the table, the address stays in view in a short terminal.
        address = Text(f"\nDesk screen:  {url}/", "bold")
        with Live(console=console, auto_refresh=False) as live:
            await run_demo(
                settings,
                replay,
                lambda results: live.update(Group(tables.board(results), address), refresh=True),
            )
        if days is None:
            print("The replay is over. The screen stays up until Ctrl-C.", flush=True)
            await asyncio.Event().wait()

    chosen = read_settings(config, port=port, models=model, base_currency=base_currency)
    if "models" not in chosen.model_fields_set:
        chosen = chosen.model_copy(update={"models": ("ewma", "lm-arch-t7", "filtered")})
    print("Starting a broker, Redis and a worker on this machine...", flush=True)
    run_service(run_stack(chosen, broker_port, redis_port, play, _NOTICE), logging.WARNING)


@options.flag_groups
def replay(kafka: options.Kafka, speed: options.Speed = 20, days: options.Days = None) -> None:
    """Play the demo's firm and autumn 2008 into your own Kafka, for your own workers.

    Closes are real. The firm is invented, and its ticks and trades are simulated, so a prefix
    that already holds input is refused.
    """
    from stream_risk.cli.process import run_service

    settings = kafka.settings()
    run_service(_play(settings, speed, days), logging.INFO, settings)


async def _play(settings: Settings, speed: float, days: int | None) -> None:
    from aiokafka.errors import KafkaError

    from stream_risk.local.replay import Replay
    from stream_risk.schema.topics import Topics
    from stream_risk.streaming.runtime.admin import create_missing, holding_records

    feed, topics = Replay(settings, speed, days), Topics.of(settings.prefix)
    await create_missing(settings)
    inputs = [topics.instruments, topics.closes, topics.ticks, topics.positions, topics.limits]
    if used := await holding_records(settings, [*inputs, topics.scenarios]):
        raise InputError(
            f"{used[0]} already holds records, and the replay would mix invented ones with them. "
            "Choose another --prefix."
        )
    log.info("replaying %s to %s, with simulated ticks and trades", feed.days[0], feed.days[-1])
    try:
        await feed.run()
    except KafkaError as error:
        raise ServiceError(f"Kafka at {settings.broker} did not take the replay: {error}") from None
    log.info("the replay has ended")
