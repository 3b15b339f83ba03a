"""The policies of topics: how a missing one is created, and what an existing one must have."""

from typing import Literal, NamedTuple

SAFE_REPLICAS, SAFE_IN_SYNC = 3, 2
"""With these, one broker can be lost with no record lost and no write held up."""

_HOUR_MS = 3_600_000


class Policy(NamedTuple):
    config: dict[str, str]
    """The settings with which the topic is created."""
    cleanup: Literal["compact", "delete"] | None = None
    """The `cleanup.policy` without which it would lose data, if that matters."""
    ordered: bool = False
    """Whether it must have one partition, so that all workers read it in one order."""


DEFAULT = Policy({})
FOREVER = Policy({"retention.ms": "-1", "retention.bytes": "-1"})
# In a log, a record does not replace the last one with its key, so it must not be compacted.
_LOG_CONFIG = FOREVER.config | {"cleanup.policy": "delete"}
LOG = Policy(_LOG_CONFIG, "delete")
ORDERED = Policy(_LOG_CONFIG, "delete", ordered=True)
JOURNAL = Policy(_LOG_CONFIG | {"retention.ms": str(7 * 24 * _HOUR_MS)}, "delete", ordered=True)
LATEST = Policy({"cleanup.policy": "compact", "min.compaction.lag.ms": str(_HOUR_MS)})
# Small segments let the cleaner run often, which keeps recovery short.
_TABLE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.ms": str(_HOUR_MS // 6),
    "segment.bytes": str(64 << 20),
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": str(_HOUR_MS),
}
TABLE = Policy(_TABLE_CONFIG, "compact", ordered=True)
