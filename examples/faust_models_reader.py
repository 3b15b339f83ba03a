"""A Faust app of your own that prints each symbol's daily EWMA volatility from the models table.

Run it with: python faust_models_reader.py worker
"""

import json
import math
import os
import sys

import faust

BROKER = os.environ.get("STREAM_RISK_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("STREAM_RISK_PREFIX", "risk")

app = faust.App(
    f"{PREFIX}-models-reader",
    broker=f"kafka://{BROKER}",
    store="memory://",
    web_enabled=False,
    topic_allow_declare=False,
    topic_disable_leader=True,
)
# With no acknowledgements no offset is committed, so each start reads the whole table.
changelog = app.topic(
    f"{PREFIX}.workers-models-changelog",
    key_serializer="raw",
    value_serializer="raw",
    allow_empty=True,
    acks=False,
)


@app.agent(changelog)
async def show(entries: faust.StreamT[bytes | None]) -> None:
    async for symbol, value in entries.items():
        if not value:  # the entry was deleted
            continue
        version, _, payload = value.partition(b"\n")
        if version == b"2":
            entry = json.loads(payload)
            variance = (
                entry["ewma"] * (1 - entry["decay"]) / (1 - entry["decay"] ** entry["returns"])
            )
            line = f"{symbol.decode()} {entry['close_date']} {math.sqrt(variance):.8f}"
            print(line, file=sys.__stdout__, flush=True)  # Faust turns `sys.stdout` into its log


if __name__ == "__main__":
    app.main()
