"""A worker's handlers and engine, fed with bytes and no broker."""

import asyncio
import json
import time
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np

from stream_risk.engine.engine import Engine
from stream_risk.engine.live_backtest import next_test
from stream_risk.schema.outputs.structs import encode
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.inputs import inputs, sources
from stream_risk.streaming.ingest.router import Router
from stream_risk.streaming.kafka.batches import Batch
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.state import State

TOPICS = Topics.of("risk")
SOURCES = sources(TOPICS)


class Intake:
    """What a leader writes to the journal, the alerts and the backtests comes straight back."""

    def __init__(self, **settings):
        self.settings, self.refused, self.journal = Settings(**settings), [], []
        self.state = State(Engine(self.settings))
        self._rejections = SimpleNamespace(
            add=lambda record, faults: self.refused.extend(reason for _, reason in faults),
            add_item=lambda *arguments: self.refused.append(arguments[-1]),
            flush=_nothing,
        )
        self._handlers = Handlers(self.settings, self.state, self._rejections, Metrics())

    def send(self, topic, *values):
        """Gives every result as JSON."""
        self._deliver(getattr(TOPICS, topic), values)
        engine = self.state.engine
        while job := next_test(engine):
            self._deliver(TOPICS.backtests, [item.model_dump_json().encode() for item in job()])
        engine.step()
        if alerts := engine.judge().alerts:
            self._deliver(TOPICS.alerts, [alert.model_dump_json().encode() for alert in alerts])
        records = engine.records(np.arange(len(engine.books)), 0, None)
        return {record.book: json.loads(encode(record)) for record in records}

    def _deliver(self, topic, values):
        first, now = self.state.offsets.get((topic, 0), 0), int(time.time() * 1000)
        encoded = (v if isinstance(v, bytes | None) else json.dumps(v).encode() for v in values)
        raw = [
            SimpleNamespace(offset=n, timestamp=now, value=v) for n, v in enumerate(encoded, first)
        ]
        if raw:
            batch = Batch(topic, 0, raw)
            if topic == TOPICS.positions:
                asyncio.run(self._route(batch))
            else:
                inputs(TOPICS)[topic].handler(self._handlers, batch)
            self.state.offsets[topic, 0] = batch.end

    async def _route(self, batch):
        async def send(topic, records, split):
            self.journal += [value for _, value in records]
            self._deliver(topic, [value for _, value in records])

        reader, producer = Mock(catch_up=_nothing), Mock(send=send)
        router = Router(self.settings, self.state, reader, producer, self._rejections, Mock())
        await router._route(batch)


async def _nothing(*_):
    pass
