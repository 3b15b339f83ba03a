"""The names of the Kafka topics.

Each topic needs a row in `streaming.ingest.inputs` if workers read it, and otherwise a policy in
`streaming.runtime.admin`. A public one also needs a channel in `streaming.feeds.description`.
The worker cannot be imported while one is missing.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from stream_risk.schema.feeds import Feed

_INTERNAL = ["journal", "shards"]
_PARTITIONS = 1 << 20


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
    reports: str
    group: str
    """The Faust application and its consumer group. Internal topics start with this."""
    feeds: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)
    """Other topics that are read, each with the attribute of the input that it adds to."""

    @classmethod
    def of(cls, prefix: str, feeds: Iterable[Feed] = ()) -> "Topics":
        own = {name: f"{prefix}.{name}" for name in cls.public_names()}
        others = tuple((t, f.input) for f in feeds for t in f.topics if t != own[f.input])
        return cls(group=f"{prefix}.workers", feeds=others, **own)

    @classmethod
    def names(cls) -> list[str]:
        """Return the attributes that hold the name of a topic."""
        return cls.public_names() + _INTERNAL

    @classmethod
    def public_names(cls) -> list[str]:
        return [name for name in cls.__dataclass_fields__ if name not in ("group", "feeds")]

    def read_as(self, *names: str) -> list[str]:
        """Return every topic of these inputs: the input's own, and then its feeds'."""
        pairs = [*((getattr(self, name), name) for name in names), *self.feeds]
        return [topic for name in names for topic, own in pairs if own == name]

    def lane(self, topic: str, partition: int) -> int:
        """Return the number under which the journal knows a partition of positions.

        For our own topic it is the partition. It must not depend on the order of the feeds.
        """
        feed = 0 if topic == self.positions else 1 + zlib.crc32(topic.encode())
        return feed * _PARTITIONS + partition

    def of_lane(self, lane: int) -> tuple[str, int]:
        """Return a lane's topic and partition. A feed that is no longer read has no name."""
        partition = lane % _PARTITIONS
        named = (t for t in self.read_as("positions") if self.lane(t, partition) == lane)
        return next(named, "(a former feed)"), partition

    @property
    def journal(self) -> str:
        return f"{self.group}-journal"

    @property
    def shards(self) -> str:
        """This topic holds no records. The group deals out its partitions, and so the books."""
        return f"{self.group}-shards"

    def changelog(self, table: str) -> str:
        return f"{self.group}-{table}-changelog"
