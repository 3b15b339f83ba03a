"""Send a simulated sell-off in CHIP and SOFT as ticks, on the morning after prices.csv ends."""

import asyncio
import json
import os
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from aiokafka import AIOKafkaProducer

BROKER = os.environ.get("STREAM_RISK_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_RISK_PREFIX", "risk")

OPEN = datetime(2025, 7, 1, 9, 30, tzinfo=ZoneInfo("America/New_York"))
CLOSES = {"CHIP": 100.0, "SOFT": 200.0, "OIL": 80.0}
MOVES_PER_MINUTE = {"CHIP": -0.008, "SOFT": -0.008, "OIL": 0.0}
MINUTES = 10


def ticks_at(minute: int) -> list[dict[str, object]]:
    time = (OPEN + timedelta(minutes=minute)).isoformat()
    return [
        {"symbol": symbol, "price": round(CLOSES[symbol] * (1 + move * minute), 2), "time": time}
        for symbol, move in MOVES_PER_MINUTE.items()
    ]


async def main() -> None:
    async with AIOKafkaProducer(bootstrap_servers=BROKER) as producer:
        for minute in range(1, MINUTES + 1):
            # One array is much cheaper for the worker than a record for each tick.
            await producer.send_and_wait(f"{PREFIX}.ticks", json.dumps(ticks_at(minute)).encode())
    print(f"Sent {MINUTES * len(CLOSES)} ticks.")


if __name__ == "__main__":
    asyncio.run(main())
