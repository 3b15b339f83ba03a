"""Judges an existing topic against its policy."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stream_risk.streaming.kafka.policies import SAFE_IN_SYNC, SAFE_REPLICAS, Policy

# Results, alerts and single journal items cannot be split, and large ones need about this much.
_SMALL_MESSAGE_BYTES = 64 << 10
_DAY_MS = 86_400_000


class Described(NamedTuple):
    partitions: int
    replicas: int
    """Those of the partition that has the fewest."""
    config: Mapping[str, str] | None
    """It is None if the broker would not give it."""


def faults(topic: Described, policy: Policy) -> Iterator[str]:
    """Yield each way in which the topic would lose data with no broker failing."""
    if policy.ordered and topic.partitions > 1:
        yield f"{topic.partitions} partitions, and must have 1"
    cleanup = (topic.config or {}).get("cleanup.policy") or "delete"
    if topic.config is not None and policy.cleanup not in (None, cleanup):
        yield f"cleanup.policy={cleanup}, and must have {policy.cleanup}"


def risks(topic: Described, policy: Policy, brokers: int) -> Iterator[str]:
    """Yield each way in which the topic could lose data or stop a worker, given time or a fault."""
    config, replicas = topic.config or {}, topic.replicas
    for name in ("retention.ms", "retention.bytes"):
        if policy.config.get(name) == "-1" != config.get(name, "-1"):
            yield f"{name}={config[name]}, so its history expires"
    if replicas < SAFE_REPLICAS and brokers > 1:
        yield (
            f"{replicas} replica{'s' * (replicas > 1)}, so the loss of a broker can lose records "
            f"or stop the workers; give it {SAFE_REPLICAS}"
        )
    in_sync = int(config.get("min.insync.replicas", 0))
    if replicas >= SAFE_REPLICAS and 0 < in_sync < SAFE_IN_SYNC:
        yield (
            f"min.insync.replicas={in_sync}, so a confirmed record may be on one broker only; "
            f"set it to {SAFE_IN_SYNC}"
        )
    if in_sync >= replicas >= SAFE_REPLICAS:
        yield f"min.insync.replicas={in_sync}, so the loss of any replica stops all writes"
    if config.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable=true, so a failover can lose confirmed records"
    if int(size := config.get("max.message.bytes", _SMALL_MESSAGE_BYTES)) < _SMALL_MESSAGE_BYTES:
        yield f"max.message.bytes={size}, which one record may exceed"


def feed_risks(topic: Described) -> Iterator[str]:
    """Yield each way in which another system's topic could drop a record before it is read."""
    config = topic.config or {}
    if "compact" in (cleanup := config.get("cleanup.policy", "")):
        yield f"cleanup.policy={cleanup}, so of the records with one key only the last may be read"
    if 0 <= int(kept := config.get("retention.ms", -1)) < _DAY_MS and cleanup != "compact":
        yield f"retention.ms={kept}, so an outage of less than a day can lose records"
