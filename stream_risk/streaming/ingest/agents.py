"""The Faust agents. Each takes batches from a channel and runs the handler of their topic."""

import asyncio
from typing import Any

from faust.types import AppT, ChannelT, StreamT

from stream_risk.streaming.feeds.registry import SchemasNeeded
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.inputs import InputTopic
from stream_risk.streaming.kafka.batches import Batch
from stream_risk.streaming.kafka.workarounds import LosslessChannel


class Agents:
    def __init__(self, app: AppT, inputs: dict[str, InputTopic], handlers: Handlers) -> None:
        self._inputs, self._handlers = inputs, handlers
        self._channels: dict[str, ChannelT[Any]] = {}
        for name in dict.fromkeys(row.agent for row in inputs.values()):
            self._channels[name] = LosslessChannel(app)
            app.agent(self._channels[name], name=name)(self._agent)

    async def deliver(self, batch: Batch) -> None:
        """Return once the batch is applied. An agent's failure is raised here."""
        while True:
            applied = asyncio.get_running_loop().create_future()
            delivery: Any = batch, applied
            await self._channels[self._inputs[batch.topic].agent].put(delivery)
            try:
                await applied
                return
            except SchemasNeeded as needed:
                await self._handlers.translators.registry.fetch(needed)

    async def _agent(self, stream: StreamT[tuple[Batch, asyncio.Future[None]]]) -> None:
        state, metrics = self._handlers.state, self._handlers.metrics
        async for batch, applied in stream:
            if applied.cancelled():
                continue
            try:
                self._inputs[batch.topic].handler(self._handlers, batch)
            except Exception as error:  # Faust would restart the agent and lose the batch
                applied.set_exception(error)
                continue
            state.offsets[batch.topic, batch.partition] = batch.end
            state.waiting_since.setdefault(batch.topic, batch.stamp)
            state.changed.set()
            metrics.records.labels(batch.topic).inc(batch.size)
            applied.set_result(None)
