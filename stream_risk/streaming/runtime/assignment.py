"""A worker's duties from one rebalance to the next.

The consumer group assigns it some shards, and it publishes the books that hash to them. The worker
that has shard 0 also leads.
"""

import asyncio
import logging
import time
import zlib

from stream_risk.streaming.publish.outputs import AlertOutput, RedisView, TopicOutput
from stream_risk.streaming.publish.publisher import Publisher
from stream_risk.streaming.runtime.leader import Leader
from stream_risk.streaming.runtime.parts import Parts
from stream_risk.streaming.storage import checkpoints
from stream_risk.streaming.tasks import first_of

log = logging.getLogger(__name__)

# An assignment starts this far above any version that it knows of. A replaced worker counts up by
# one a pass, and finds out that it was replaced long before it could close the gap.
_VERSION_GAP = 1_000_000


def shard_of(book: str, shards: int) -> int:
    return zlib.crc32(book.encode()) % shards


class Assignment:
    def __init__(self, parts: Parts, shards: set[int]) -> None:
        self._parts, self._shards = parts, shards
        self.leader: Leader | None = None
        self.publisher: Publisher | None = None
        """It is set once the worker has caught up and is serving."""
        self.owns_all = False

    async def run(self) -> None:
        """Serve until cancelled, or return if Kafka or Redis has a state that needs a new start."""
        parts, topics, lease = self._parts, self._parts.topics, self._parts.group.lease
        settings, state, metrics = parts.settings, parts.state, parts.metrics
        # Caught up, this worker knows all that the last owner of its books could have published.
        await parts.reader.catch_up(*parts.reader.topics)
        while state.journal_gap and 0 not in self._shards:  # its books would lack trades
            await parts.reader.fetches(1)
        count = len(await parts.reader.partitions([topics.shards]))
        await lease.held()
        redis = RedisView(parts.redis, settings.prefix, metrics, lease)
        state.version = await self._claim(redis)
        self.owns_all = len(self._shards) == count

        def owns(book: str) -> bool:
            return shard_of(book, count) in self._shards

        results = TopicOutput(parts.producer, topics.results, metrics)
        alerts = AlertOutput(parts.alert_producer, topics.alerts, metrics)
        alerts.put(state.engine.own(None if self.owns_all else owns, parts.serials[0]))
        publisher = Publisher(settings, state, metrics, parts.reader, redis, results, alerts)
        duties = [alerts.run(), publisher.run(lease, parts.liveness), results.run(), redis.run()]
        after_loss, journal_cut = parts.losses.take()
        self.leader = Leader(parts, publisher, journal_cut) if 0 in self._shards else None
        duties.append(self.leader.run(after_loss) if self.leader else self._follow())
        fields = {"shards": sorted(self._shards), "leader": bool(self.leader)}
        log.info("serving %d of %d shards", len(self._shards), count, extra={"fields": fields})
        state.waiting_since.clear()
        self.publisher = publisher
        await first_of(
            *duties, self._note_serials(), self._outvoted(redis), parts.losses.noticed.wait()
        )

    async def _claim(self, redis: RedisView) -> int:
        """Return the first version to use: the time in microseconds, unless the clock is behind."""
        table = self._parts.group.checkpoints.data
        manifest = checkpoints.newest_manifest(table)
        known = [self._parts.state.version, manifest.version if manifest else 0]
        known += [await redis.newest_version(), *map(checkpoints.epoch_of, table)]
        return max(time.time_ns() // 1000, max(known) + _VERSION_GAP)

    async def _outvoted(self, redis: RedisView) -> None:
        await redis.refused.wait()
        # If another worker has the books, the group will have said so by then.
        await asyncio.sleep(2 * self._parts.settings.session_timeout)
        log.warning("Redis holds newer versions than this owner's; claiming a higher one")

    async def _note_serials(self) -> None:
        while True:
            await asyncio.sleep(1)
            self._parts.serials.append(self._parts.state.engine.ledger.serial)

    async def _follow(self) -> None:
        parts, differed = self._parts, False
        while True:
            await asyncio.sleep(parts.settings.checkpoint_interval)
            if manifest := checkpoints.newest_manifest(parts.group.checkpoints.data):
                parts.rejections.forget(manifest.next_offsets())
                differ = manifest.settings != checkpoints.settings_digest(parts.settings)
                if differ and not differed:
                    log.warning("the leader's checkpoint was made under other risk settings")
                parts.metrics.settings_differ.set(differed := differ)
