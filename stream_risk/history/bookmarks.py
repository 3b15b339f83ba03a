"""How far each topic has been recorded, and whether it is still the log that was read.

An offset alone cannot tell: a broker that was emptied and refilled numbers its records afresh. So a
bookmark also has a fingerprint of the record at that offset.
"""

import asyncio
from collections.abc import Collection
from hashlib import blake2b
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from sqlalchemy import delete, select

from stream_risk.history import tables
from stream_risk.history.database import Database
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.batches import Raw
from stream_risk.streaming.kafka.connections import kafka_options

_ANSWER_SECONDS = 60


class Bookmark(NamedTuple):
    """The last record that was read from a partition."""

    offset: int
    fingerprint: str

    @classmethod
    def of(cls, record: Raw) -> "Bookmark":
        said = b"%d:%s" % (record.timestamp or 0, record.value or b"")
        return cls(record.offset, blake2b(said, digest_size=12).hexdigest())


Bookmarks = dict[tuple[str, int], Bookmark]


def stored(database: Database) -> Bookmarks:
    with database.reading() as connection:
        rows = connection.execute(select(tables.BOOKMARKS))
        return {(r.topic, r.part): Bookmark(r.last_offset, r.fingerprint) for r in rows}


def forget(database: Database, topics: Collection[str]) -> None:
    with database.writing() as connection:
        connection.execute(delete(tables.BOOKMARKS).where(tables.BOOKMARKS.c.topic.in_(topics)))


async def replaced(settings: Settings, marks: Bookmarks, if_cleaned: bool) -> set[str]:
    """Return the topics in which a bookmarked record is not where it was.

    `if_cleaned` is the verdict on a log that has only later records, and so proves nothing.

    Raises:
        KafkaError, OSError: If the broker does not answer.
    """
    if not marks:
        return set()
    consumer = AIOKafkaConsumer(
        **kafka_options(settings),
        auto_offset_reset="earliest",
        fetch_max_wait_ms=20,
        max_partition_fetch_bytes=1 << 16,
    )
    topics = set()
    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            await consumer.start()
            for place, mark in marks.items():
                found = await _first_from(consumer, TopicPartition(*place), mark.offset)
                if if_cleaned if found and found.offset > mark.offset else found != mark:
                    topics.add(place[0])
    finally:
        await consumer.stop()
    return topics


async def _first_from(
    consumer: AIOKafkaConsumer, tp: TopicPartition, offset: int
) -> Bookmark | None:
    """The first record from an offset on, or the log's first if it has no such offset."""
    consumer.assign([tp])
    consumer.seek(tp, offset)
    while True:
        fetched = await consumer.getmany(tp, timeout_ms=100, max_records=1)
        if fetched.get(tp):
            return Bookmark.of(fetched[tp][0])
        end, known = consumer.highwater(tp), consumer.partitions_for_topic(tp.topic)
        if known and tp.partition not in known:
            return None
        if end is not None and end <= await consumer.position(tp):
            return None
