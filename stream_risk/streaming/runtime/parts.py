"""The parts of a worker that all its duties share."""

from collections import deque
from collections.abc import Mapping

from redis.asyncio import Redis

from stream_risk.limits.monitor import HANDOVER_SECONDS
from stream_risk.streaming.ingest.agents import Agents
from stream_risk.streaming.ingest.handlers import Handlers
from stream_risk.streaming.ingest.inputs import inputs
from stream_risk.streaming.ingest.models import Models
from stream_risk.streaming.ingest.rejections import Rejections
from stream_risk.streaming.kafka.membership import Membership
from stream_risk.streaming.kafka.producer import Persistence, Producer
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.liveness import Liveness
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.storage.losses import Losses
from stream_risk.streaming.storage.state import State


class Parts:
    """These last from the worker's start to its stop, through every rebalance."""

    def __init__(
        self,
        state: State,
        metrics: Metrics,
        liveness: Liveness,
        redis: Redis,
        group: Membership,
        limits: Mapping[str, int],
    ) -> None:
        """`limits` has the `max.message.bytes` of each topic for which it is known."""
        self.state, self.metrics, self.liveness = state, metrics, liveness
        self.redis, self.group = redis, group
        self.settings, self.topics = settings, topics = group.settings, group.topics
        self.losses = losses = Losses(topics, state, metrics)
        self.reader = Reader(
            settings, list(inputs(topics)), topics.read_as("ticks"), losses.on_jump
        )
        self.rejections = Rejections(topics.rejected, metrics)
        self.handlers = Handlers(settings, state, self.rejections, metrics, liveness=liveness)
        self.agents = Agents(group.app, inputs(topics), self.handlers)
        persistence = Persistence(
            group.lease, liveness, self._failed, losses.on_lost_writes, limits
        )
        self.producer = Producer(settings, persistence)
        self.alert_producer = Producer(settings, persistence)
        """Alerts have a connection of their own, so that none waits behind results."""
        self.checkpoint_producer = Producer(settings, persistence)
        """So have checkpoints, so that no result waits behind one."""
        self.models = Models(group.app, state.engine.market)
        self.serials = deque([0], HANDOVER_SECONDS)
        """The ledger's serial at each of the last seconds of service."""

    def _failed(self, topic: str) -> None:
        self.metrics.write_failures.labels(topic).inc()
