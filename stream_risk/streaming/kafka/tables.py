"""Fills Faust's tables before it starts. Its own recovery takes 0.3 ms a record."""

from contextlib import AsyncExitStack, suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.types import TableT

from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.logs import Logs
from stream_risk.streaming.kafka.reader import Reader

# A shorter changelog is left to Faust, which saves connecting.
LONG = 1000


async def preload(settings: Settings, logs: Logs, tables: dict[str, TableT[bytes, bytes]]) -> None:
    """Read the changelogs that name the `tables`, and have Faust go on from where that ended."""
    changelogs = [TopicPartition(topic, 0) for topic in tables]
    ends = await logs.of_all(logs.ends, changelogs)
    if sum(ends.values()) < LONG:
        return
    async with AsyncExitStack() as stack:
        stack.enter_context(suppress(KafkaError))  # Faust reads the rest, and knows how to wait
        reader = await stack.enter_async_context(Reader(settings, list(tables)))
        await reader.seek({})
        async for batch in reader.to_end():
            table, records = tables[batch.topic], batch.unpacked()
            record: Any
            for record in records:
                if record.value is None:
                    table.data.pop(record.key, None)
                else:
                    table.data[record.key] = record.value
            workarounds.recover_after(table, records[-1].offset)
