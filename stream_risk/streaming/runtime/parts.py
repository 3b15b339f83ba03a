"""The parts of a worker that all its duties share."""

from collections import deque
from dataclasses import dataclass, field

from redis.asyncio import Redis

from stream_risk.limits.monitor import HANDOVER_SECONDS
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka.membership import Membership
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.model_table import ModelTable
from stream_risk.streaming.storage.state import State


@dataclass(frozen=True)
class Parts:
    """These last from the worker's start to its stop, through every rebalance."""

    settings: Settings
    topics: Topics
    state: State
    metrics: Metrics
    rejections: Rejections
    reader: Reader
    producer: Producer
    alert_producer: Producer
    """A connection of its own, so that no alert waits behind results."""
    redis: Redis
    group: Membership
    models: ModelTable
    liveness: Liveness
    serials: deque[int] = field(default_factory=lambda: deque([0], HANDOVER_SECONDS))
    """The ledger's serial at each of the last seconds of service."""
