"""`replay`."""

import logging

from stream_risk.cli import options
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.settings import Settings

log = logging.getLogger(__name__)


def replay(
    speed: options.Speed = 20,
    days: options.Days = None,
    broker: options.Broker = None,
    prefix: options.Prefix = None,
    config: options.Config = None,
) -> None:
    """Play the demo's firm and autumn 2008 into your own Kafka, for your own workers.

    Closes are real. The firm is invented, and its ticks and trades are simulated, so a prefix
    that already holds input is refused.
    """
    from stream_risk.cli.process import run_service

    settings = read_settings(config, broker=broker, prefix=prefix)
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
