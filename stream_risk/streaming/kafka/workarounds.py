"""This and `fetching` depend on the insides of faust-streaming 0.15.3 and aiokafka 0.14.0.

tests/streaming/test_workarounds.py fails when a release changes the behaviour behind one.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

import faust
from aiokafka.errors import KafkaTimeoutError
from faust.types import AppT, TableT
from mode.utils.queues import FlowControlEvent, ThrowableQueue

# Faust stops taking in records while more sends than this are queued.
MAX_QUEUED_SENDS = 100
_WRITE_SECONDS = 30


class LosslessChannel(faust.Channel[Any]):
    """A channel that keeps flowing through a rebalance. Faust's own drop what they hold.

    An agent reads from a clone of its channel, so the class must make the queue.
    """

    @property
    def queue(self) -> ThrowableQueue[Any]:
        if self._queue is None:
            self._queue = ThrowableQueue(flow_control=FlowControlEvent(initially_suspended=False))
        return self._queue


def global_table(app: AppT, name: str) -> TableT[bytes, bytes]:
    """Return a table of bytes that every worker follows.

    Faust holds updates back until the recovery buffer fills, hence its size of 1. Text keys would
    be JSON-quoted. With more than one partition, shards would move at every rebalance.
    """
    return app.GlobalTable(
        name, partitions=1, key_type=bytes, value_type=bytes, recovery_buffer_size=1
    )


async def write(table: TableT[bytes, bytes], items: Sequence[tuple[bytes, bytes | None]]) -> None:
    """Write outside an agent, and wait for the broker. None deletes a key.

    Assignment needs a current event, and only logs a warning if the changelog is not written.
    The table itself follows when the changelog comes back.
    """
    for start in range(0, len(items), MAX_QUEUED_SENDS):
        group = items[start : start + MAX_QUEUED_SENDS]
        sent = asyncio.gather(*(table.send_changelog(0, key, value) for key, value in group))
        try:
            async with asyncio.timeout(_WRITE_SECONDS):
                await asyncio.shield(sent)  # Faust raises in a callback if a send is cancelled
        except TimeoutError:
            raise KafkaTimeoutError(f"no answer to a write to the table {table.name}") from None


def allow_idle_partitions(app: AppT) -> None:
    """Faust logs an error every few seconds for a partition that has had no records."""
    app.consumer.verify_event_path = lambda now, tp: None  # type: ignore[attr-defined]


def on_heartbeat(app: AppT, accepted: Callable[[float], None]) -> None:
    """Report the monotonic time of sending of each heartbeat that the group accepts.

    Neither library says whether a member is still in its group. Call this once it has joined.
    """
    coordinator = app.consumer._thread._consumer._coordinator  # type: ignore[attr-defined]

    async def heartbeat() -> bool:
        sent = time.monotonic()
        if success := await type(coordinator)._do_heartbeat(coordinator):
            accepted(sent)
        return bool(success)

    coordinator._do_heartbeat = heartbeat


async def cluster_metadata(consumer: Any) -> Any:
    """Return fresh metadata on all topics. aiokafka's public call keeps only the names."""
    return await consumer._client.fetch_all_metadata()
