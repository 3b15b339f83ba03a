"""Writes to topics and Redis. A result replaces any that still waits, so the engine never does."""

import asyncio
import logging
import uuid
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from itertools import islice, repeat

from redis.asyncio import Redis
from redis.exceptions import RedisError

from stream_risk.schema.limits import Alert
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.tasks import at_most

log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.5
_WRITES_PER_CALL, _KEYS_PER_SWEEP = 128, 250
_MAX_ANNOUNCEMENTS = 10_000

REMOVED = b""
"""The value that removes a key: from Redis, and by a tombstone from a topic."""

# KEYS: the hash of versions, then the keys to set. ARGV: a version and a value for each key.
# An empty value deletes its key.
# Returns how many were refused. Versions stay below 2^53, which Lua's numbers hold exactly.
_SET_IF_NEWER = """
local stored = redis.call('HMGET', KEYS[1], 'newest', unpack(KEYS, 2))
local newest, refused, values, versions = stored[1] or '0', 0, {}, {}
for i = 2, #KEYS do
  local version, value = ARGV[2 * i - 3], ARGV[2 * i - 2]
  local ours, theirs = tonumber(version), tonumber(stored[i] or 0)
  if theirs > ours then
    refused = refused + 1
  elseif value == '' then
    redis.call('DEL', KEYS[i])
    redis.call('HSET', KEYS[1], KEYS[i], version)
  else
    local n = #values
    values[n + 1], values[n + 2] = KEYS[i], value
    versions[n + 1], versions[n + 2] = KEYS[i], version
    if theirs < ours then redis.call('PUBLISH', KEYS[i], value) end
    if ours > tonumber(newest) then newest = version end
  end
end
if #values > 0 then
  redis.call('MSET', unpack(values))
  redis.call('HSET', KEYS[1], 'newest', newest, unpack(versions))
end
return refused
"""


class _Output(ABC):
    """It writes whatever has been put, one round after another."""

    def __init__(self, producer: Producer, topic: str, metrics: Metrics) -> None:
        self._producer, self._topic, self._metrics = producer, topic, metrics
        self._waiting, self._round_ended = asyncio.Event(), asyncio.Event()
        self._sending = False

    async def run(self) -> None:
        while await self._waiting.wait():
            self._waiting.clear()
            self._sending = True
            await self._send()
            self._sending = False
            self._round_ended.set()

    async def flushed(self) -> None:
        """Return once Kafka has confirmed all that has been put so far."""
        for _ in range(self._sending + self._waiting.is_set()):
            if self._sending or self._waiting.is_set():
                self._round_ended.clear()
                await self._round_ended.wait()

    @abstractmethod
    async def _send(self) -> None: ...


class TopicOutput(_Output):
    def __init__(self, producer: Producer, topic: str, metrics: Metrics) -> None:
        super().__init__(producer, topic, metrics)
        self._pending: dict[str, bytes] = {}

    def put(self, values: dict[str, bytes]) -> None:
        self._pending |= values
        self._waiting.set()

    async def _send(self) -> None:
        pending, self._pending = self._pending, {}
        await self._producer.send(
            self._topic, [(k.encode(), v or None) for k, v in pending.items()]
        )
        self._metrics.published.labels(self._topic).inc(len(pending))


class AlertOutput(_Output):
    """It sends every alert to one partition, so that all readers agree on their order."""

    def __init__(self, producer: Producer, topic: str, metrics: Metrics) -> None:
        super().__init__(producer, topic, metrics)
        self._pending: list[Alert] = []

    def put(self, alerts: list[Alert]) -> None:
        if alerts:
            self._pending += alerts
            self._waiting.set()

    async def _send(self) -> None:
        pending, self._pending = self._pending, []
        records = [(a.limit_id.encode(), a.model_dump_json().encode()) for a in pending]
        await self._producer.send(self._topic, records, partition=0)
        for alert in pending:
            self._metrics.alerts.labels(alert.kind, alert.state).inc()


class RedisView:
    """Redis is only a view: after an outage, a failover or an eviction, it is filled again."""

    def __init__(self, redis: Redis, prefix: str, metrics: Metrics, lease: Lease) -> None:
        self._redis, self._prefix, self._metrics, self._lease = redis, prefix, metrics, lease
        self._set_if_newer = redis.register_script(_SET_IF_NEWER)
        self._versions = f"{prefix}:versions"
        self._latest: dict[str, tuple[int, bytes]] = {}
        self._urgent: dict[str, None] = {}
        self._pending: dict[str, None] = {}
        self._announcements: deque[tuple[str, bytes]] = deque(maxlen=_MAX_ANNOUNCEMENTS)
        self._waiting = asyncio.Event()
        self._marker, self._checks = f"{prefix}:worker:{uuid.uuid4().hex}", 0
        self._unswept: list[str] = []
        self._evicting = False
        self.refused = asyncio.Event()
        """It is set when Redis holds a newer version than this worker's."""

    async def newest_version(self) -> int:
        """Return the highest version in Redis, or 0 if it cannot be asked."""
        try:
            return int(await self._redis.hget(self._versions, "newest") or 0)
        except (RedisError, OSError):
            return 0

    def put(self, kind: str, values: dict[str, bytes], version: int, urgent: bool = False) -> None:
        """Urgent values go ahead of any others that are waiting."""
        keys = list(map(f"{self._prefix}:{kind}:".__add__, values))
        self._latest.update(zip(keys, zip(repeat(version), values.values()), strict=True))
        (self._urgent if urgent else self._pending).update(dict.fromkeys(keys))
        self._waiting.set()

    def announce(self, channel: str, value: bytes) -> None:
        """Publish a message that no later one replaces."""
        self._announcements.append((f"{self._prefix}:{channel}", value))
        self._waiting.set()

    async def run(self) -> None:
        loop, up, checked = asyncio.get_running_loop(), True, 0.0
        while True:
            self._waiting.clear()
            try:
                if not up or loop.time() - checked >= _CHECK_SECONDS:
                    checked = loop.time()
                    if not await self._is_intact() or not up:
                        self._pending = dict.fromkeys(self._latest)
                    await self._sweep()
                await self._flush()
            except (RedisError, OSError) as error:
                if up:
                    log.warning("Redis is unavailable; results go on to Kafka (%s)", error)
                up = False
                # The address may lead to another server now, as it does after a failover.
                with suppress(RedisError, OSError):
                    await self._redis.connection_pool.disconnect()
                await asyncio.sleep(_CHECK_SECONDS)
            else:
                if not up:
                    log.info("Redis is back and refilled")
                up = True
            self._metrics.redis_up.set(up)
            await at_most(_CHECK_SECONDS, self._waiting.wait())

    async def _is_intact(self) -> bool:
        """Whether Redis still holds the count that this view left there at the last check."""
        self._checks += 1
        last = await self._redis.set(self._marker, self._checks, ex=60, get=True)
        return bool(last == b"%d" % (self._checks - 1))

    async def _sweep(self) -> None:
        """Look for the next few keys. Under memory pressure Redis evicts some and keeps others."""
        self._unswept = self._unswept or list(self._latest)
        written = (k for k in self._unswept[-_KEYS_PER_SWEEP:] if self._latest[k][1] != REMOVED)
        keys = [key for key in written if key not in self._pending and key not in self._urgent]
        del self._unswept[-_KEYS_PER_SWEEP:]
        if not keys or await self._redis.exists(*keys) == len(keys):
            return
        async with self._redis.pipeline(transaction=False) as asked:
            for key in keys:
                asked.exists(key)
            missing = [key for key, n in zip(keys, await asked.execute(), strict=True) if not n]
        if not self._evicting:
            log.warning("Redis has dropped keys, which are written again; check its maxmemory")
        self._evicting = True
        self._pending.update(dict.fromkeys(missing))
        self._metrics.redis_refills.inc(len(missing))

    async def _flush(self) -> None:
        """Write one call's worth of keys, always leaving room for those that are not urgent."""
        if self._urgent or self._pending:
            await self._lease.held()
            keys = _take(self._urgent, _WRITES_PER_CALL // 2)
            keys += _take(self._pending, _WRITES_PER_CALL - len(keys))
            await self._write(list(dict.fromkeys(keys)))
        if self._announcements:
            async with self._redis.pipeline(transaction=False) as messages:
                while self._announcements:
                    messages.publish(*self._announcements.popleft())
                await messages.execute()
        if self._urgent or self._pending:
            self._waiting.set()

    async def _write(self, keys: list[str]) -> None:
        values = [part for key in keys for part in self._latest[key]]
        refused = await self._set_if_newer([self._versions, *keys], values)
        self._metrics.published.labels("redis").inc(len(keys) - refused)
        if refused:
            self.refused.set()


def _take(keys: dict[str, None], count: int) -> list[str]:
    """Remove and return the oldest keys."""
    taken = list(islice(keys, count))
    for key in taken:
        del keys[key]
    return taken
