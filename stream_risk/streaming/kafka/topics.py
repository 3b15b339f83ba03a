"""Topic names, and the configuration with which missing topics are created."""

from dataclasses import dataclass

_HOUR_MS = 3_600_000


@dataclass(frozen=True)
class Topics:
    ticks: str
    closes: str
    positions: str
    instruments: str
    scenarios: str
    limits: str
    results: str
    volatility: str
    alerts: str
    acknowledgements: str
    backtests: str
    rejected: str
    group: str
    """The Faust application and its consumer group. Internal topics start with this."""

    @classmethod
    def of(cls, prefix: str) -> "Topics":
        public = [name for name in cls.__dataclass_fields__ if name != "group"]
        return cls(group=f"{prefix}.workers", **{name: f"{prefix}.{name}" for name in public})

    @property
    def journal(self) -> str:
        return f"{self.group}-journal"

    @property
    def shards(self) -> str:
        """Holds no records. The group hands out its partitions, and with them the books."""
        return f"{self.group}-shards"

    def changelog(self, table: str) -> str:
        return f"{self.group}-{table}-changelog"

    @property
    def tables(self) -> list[str]:
        """Must be compacted, and never expire."""
        return [self.changelog("checkpoints"), self.changelog("models")]

    @property
    def logs(self) -> list[str]:
        """Must not be compacted, since a record does not replace the last one with its key."""
        audited = [self.limits, self.alerts, self.acknowledgements]
        return [self.closes, self.positions, self.journal, *audited]

    @property
    def ordered(self) -> list[str]:
        """Must have one partition, so that all workers read them in one order."""
        return [self.journal, self.limits, *self.tables]


def configs(topics: Topics) -> dict[str, dict[str, str]]:
    forever = {"retention.ms": "-1"}
    latest = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(_HOUR_MS)}
    # Small segments let the cleaner run often, which keeps recovery short.
    table = {
        "cleanup.policy": "compact",
        "segment.ms": str(_HOUR_MS // 6),
        "segment.bytes": str(64 << 20),
        "min.cleanable.dirty.ratio": "0.1",
        "delete.retention.ms": str(_HOUR_MS),
    }
    return {
        topics.ticks: {},
        topics.closes: forever,
        topics.positions: forever,
        topics.instruments: forever,
        topics.scenarios: forever,
        topics.limits: forever,
        topics.results: latest,
        topics.volatility: latest,
        topics.alerts: forever,
        topics.acknowledgements: forever,
        topics.backtests: forever,
        topics.rejected: {},
        topics.journal: {"retention.ms": str(7 * 24 * _HOUR_MS)},
        topics.shards: {},
        topics.changelog("checkpoints"): table,
        topics.changelog("models"): table,
    }
