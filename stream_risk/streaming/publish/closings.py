"""Publishes each close's figures for the daily report. Only the leader does this.

The work is done aside from the event loop. The topic itself says what has been published, so a new
leader needs no stored state.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import date
from functools import lru_cache, partial

from stream_risk.analytics.editions import Editions
from stream_risk.engine.engine import Engine
from stream_risk.schema.decoding import CLOSINGS, Fault
from stream_risk.schema.outputs.closings import Closing, day_of
from stream_risk.schema.settings import Settings
from stream_risk.streaming.aside import AbandonedWorkError, aside
from stream_risk.streaming.kafka.batches import Record
from stream_risk.streaming.kafka.producer import Producer, publish
from stream_risk.streaming.kafka.reader import Reader
from stream_risk.streaming.storage.state import State

log = logging.getLogger(__name__)

_LOOK_SECONDS, _RETRY_SECONDS = 0.25, 10.0
# Working out a close again takes at most one part in this many of the time.
_REST = 20
# Books are encoded this many at a time, so that no tick waits long.
_SLICE = 100


async def publish_closings(
    settings: Settings,
    state: State,
    producer: Producer,
    topic: str,
    loading: Callable[[], bool],
    positions_applied: Callable[[], Awaitable[None]],
) -> None:
    """Publish each new close, and the newest again for as long as corrections change it."""
    engine, editions = state.engine, await _published(settings, topic)

    @lru_cache(1)
    def limit_ids(revision: int) -> frozenset[str]:
        """New terms for a limit change no close that has it already."""
        return frozenset(engine.limits.by_id)

    def inputs() -> object:
        revisions = engine.market.restatements, limit_ids(engine.limits.revision)
        return revisions, bool(engine.ledger.books), [*engine.scenarios.values()]

    seen, rested_at = None, 0.0
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        now = time.monotonic()
        resting = now < rested_at and engine.market.history.day == editions.day
        changed = inputs() != seen or engine.ledger.earliest_close <= editions.day
        if not changed or resting or loading() or now < state.loading_until:
            continue
        await positions_applied()
        due, seen = editions.due(engine), inputs()
        engine.ledger.earliest_close = math.inf
        for day in due:
            items = await _worked_out(editions, engine, day)
            for start in range(0, len(items), _SLICE):
                await publish(producer, topic, items[start : start + _SLICE], with_nulls=True)
            await asyncio.to_thread(_add, editions, items)
        rested_at = now + _REST * (time.monotonic() - now)


async def _worked_out(editions: Editions, engine: Engine, day: int) -> list[Closing]:
    """A fault in the report must not stop the live figures, or their alerts."""
    if day not in engine.market.history.days:  # a load of history has passed it by
        return []
    try:
        while True:
            with suppress(AbandonedWorkError):
                return await aside(partial(editions.next, engine, day, time.time()))
            await asyncio.sleep(_RETRY_SECONDS)
    except Exception:
        log.exception("the close of %s could not be worked out", date.fromordinal(day))
        return []


def _add(editions: Editions, items: list[Closing]) -> None:
    for item in items:
        editions.add(item)


async def _published(settings: Settings, topic: str) -> Editions:
    """Read further and further back from the end, until an earlier close than the newest is met."""
    editions, count = Editions(), 16
    while True:
        records: list[Record] = []
        async with Reader(settings, [topic]) as reader:
            logs, own = reader.logs, [min(await reader.partitions([topic]))]
            [first], [end] = [
                (await logs.of_all(f, own)).values() for f in (logs.firsts, logs.ends)
            ]
            await reader.seek({own[0]: (start := max(end - count, first))})
            await reader.read_to_end(records.append)
        items = await asyncio.to_thread(_decoded, records)
        if start == first or len(set(map(day_of, items))) > 1:
            await asyncio.to_thread(_add, editions, items)
            return editions
        count *= 4


def _decoded(records: list[Record]) -> list[Closing]:
    return [i for r in records for _, i in CLOSINGS.decode(r.value) if not isinstance(i, Fault)]
