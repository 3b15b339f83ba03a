"""The names of the Kafka topics.

Each topic needs a row in `streaming.ingest.inputs` if workers read it, and otherwise a policy in
`streaming.runtime.admin`. The worker cannot be imported while one is missing.
"""

from dataclasses import dataclass

_INTERNAL = ["journal", "shards"]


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
        public = [name for name in cls.names() if name not in _INTERNAL]
        return cls(group=f"{prefix}.workers", **{name: f"{prefix}.{name}" for name in public})

    @classmethod
    def names(cls) -> list[str]:
        """Return the attributes that hold the name of a topic."""
        return [name for name in cls.__dataclass_fields__ if name != "group"] + _INTERNAL

    @property
    def journal(self) -> str:
        return f"{self.group}-journal"

    @property
    def shards(self) -> str:
        """This topic holds no records. The group deals out its partitions, and so the books."""
        return f"{self.group}-shards"

    def changelog(self, table: str) -> str:
        return f"{self.group}-{table}-changelog"
