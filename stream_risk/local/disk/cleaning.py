"""Retention and compaction, by the topic's config as in Kafka, with two differences.

Nothing goes that a reader still needs, however old it is. And a topic that sets no bound on its
size gets one, since a small machine's disk would not hold a week of ticks or an hour of results.
"""

import asyncio
import time
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

from aiokafka.record.default_records import (
    DefaultRecord,
    DefaultRecordBatch,
    DefaultRecordBatchBuilder,
)

from stream_risk.local.disk.folder import replacing
from stream_risk.local.disk.partition import SEGMENT_BYTES, Partition
from stream_risk.local.disk.segments import Segment, placed

_DAY_MS = 86_400_000
_UNCOMPACTED_BYTES = 64 << 20
"""`min.compaction.lag.ms` protects no more than this much of a log."""

DEFAULTS = {
    "cleanup.policy": "delete",
    "delete.retention.ms": str(_DAY_MS),
    "max.message.bytes": str((1 << 20) + 12),
    "min.compaction.lag.ms": "0",
    "retention.bytes": str(128 << 20),
    "retention.ms": str(7 * _DAY_MS),
    "segment.bytes": str(SEGMENT_BYTES),
}


class Rules(NamedTuple):
    """Times are in seconds and sizes in bytes. A negative retention is for ever."""

    compact: bool
    tombstone_life: float
    compaction_lag: float
    retention_time: float
    retention_bytes: int
    batch_bytes: int
    segment_bytes: int

    @classmethod
    def of(cls, config: Mapping[str, str]) -> "Rules":
        """It raises ValueError if a number is not one."""
        own = {**DEFAULTS, **config}
        times = "delete.retention.ms", "min.compaction.lag.ms", "retention.ms"
        life, lag, retention = (int(own[name]) / 1000 for name in times)
        sizes = int(own["retention.bytes"]), int(own["max.message.bytes"])
        segment = min(max(int(own["segment.bytes"]), 1), SEGMENT_BYTES)
        return cls("compact" in own["cleanup.policy"], life, lag, retention, *sizes, segment)


async def clean(partition: Partition, rules: Rules, needed_from: int) -> None:
    """Remove what the rules allow, of the segments that end by the offset `needed_from`."""
    now, after, due = time.time(), sum(segment.size for segment in partition.segments), []
    for segment in takewhile(lambda one: one.end <= needed_from, partition.segments[:-1]):
        after -= segment.size
        if not _is_due(segment, rules, now, after):
            break
        due.append(segment)
    if not rules.compact:
        return partition.drop(len(due))
    # Waiting until half as much is new keeps the cost in proportion to what is written.
    new = sum(segment.size for segment in due if not segment.compacted)
    if new and (not due[0].compacted or 2 * new >= due[0].size):
        oldest_tombstone = round(1000 * (now - rules.tombstone_life))
        partition.drop(len(due), await asyncio.to_thread(_compacted, due, oldest_tombstone))


def _is_due(segment: Segment, rules: Rules, now: float, bytes_after: int) -> bool:
    age = now - segment.path.stat().st_mtime
    if rules.compact:
        return segment.compacted or age >= rules.compaction_lag or bytes_after >= _UNCOMPACTED_BYTES
    return 0 <= rules.retention_bytes <= bytes_after or 0 <= rules.retention_time < age


def _compacted(segments: list[Segment], oldest_tombstone: int) -> Segment:
    """Write each key's last record to one new segment, under the offset that it had."""
    last = {
        record.key: record.offset
        for segment in segments
        for _, batch in segment.batches()
        for record in DefaultRecordBatch(batch)
    }
    whole = Segment.named(segments[0].path.parent, segments[0].first, segments[-1].end)

    def is_kept(record: DefaultRecord) -> bool:
        # A reader knows that it has reached the end of a segment by its last offset.
        is_last = record.offset == whole.end - 1
        return record.value is not None or record.timestamp >= oldest_tombstone or is_last

    with replacing(whole.path) as draft, draft.open("wb") as file:
        for header, batch in (pair for segment in segments for pair in segment.batches()):
            kept = [
                record
                for record in DefaultRecordBatch(batch)
                if last[record.key] == record.offset and is_kept(record)
            ]
            if len(kept) == header.records:
                whole.size += file.write(batch)
            elif kept:
                built = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, (1 << 31) - 1)
                for r in kept:
                    built.append(r.offset - kept[0].offset, r.timestamp, r.key, r.value, r.headers)
                whole.size += file.write(placed(bytes(built.build()), kept[0].offset, header.epoch))
    return whole
