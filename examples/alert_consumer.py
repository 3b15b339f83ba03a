"""Print every limit alert once, from the oldest on, until Ctrl-C."""

import asyncio
import json
import os
from contextlib import suppress

from aiokafka import AIOKafkaConsumer

BROKER = os.environ.get("STREAM_RISK_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_RISK_PREFIX", "risk")


async def main() -> None:
    last_sequence: dict[str, int] = {}
    async with AIOKafkaConsumer(
        f"{PREFIX}.alerts", bootstrap_servers=BROKER, auto_offset_reset="earliest"
    ) as consumer:
        async for record in consumer:
            alert = json.loads(record.value)
            # Alerts arrive at least once. A repeat has a sequence that is not above the last.
            if alert["sequence"] <= last_sequence.get(alert["limit_id"], 0):
                continue
            last_sequence[alert["limit_id"]] = alert["sequence"]
            cause = alert["cause"] or "data"
            print(f"{alert['limit_id']} on {alert['book']}: {alert['state']} ({cause})", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
