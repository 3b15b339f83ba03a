"""The parts of a worker that all its duties share."""

from collections import deque
from dataclasses import dataclass, field

from faust.types import TableT
from redis.asyncio import Redis

from stream_risk.limits.monitor import HANDOVER_SECONDS
from stream_risk.schema.settings import Settings
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.kafka.topics import Topics
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.model_table import ModelTable
from stream_risk.streaming.storage.state import State


@dataclass(frozen=True)
class Parts:
    """What outlives a term."""

    settings: Settings
    state: State
    metrics: Metrics
    rejections: Rejections
    reader: Reader
    producer: Producer
    alert_producer: Producer
    """A connection of its own, so that no alert waits behind results."""
    redis: Redis
    checkpoint_table: TableT[bytes, bytes]
    models: ModelTable
    lease: Lease
    liveness: Liveness
    serials: deque[int] = field(default_factory=lambda: deque([0], HANDOVER_SECONDS))
    """The ledger's serial at each of the last seconds of service."""

    def behind(self) -> bool:
        """Whether the last fetch left records waiting."""
        return any(map(self.reader.lag, self.reader.topics))

    def loading_history(self) -> bool:
        return self.reader.lag(Topics.of(self.settings.prefix).closes) > 0
