"""Copies a folder's topics to a Kafka cluster, on which a worker then resumes from the checkpoint.

A partition's records keep their order, keys and time stamps, and are numbered from 0. So a log that
never expires keeps its offsets. For the others, the checkpoint's offsets are moved to match. The
cluster has leader epochs of its own, so ours are taken out of the checkpoint and the journal.
"""

import asyncio
import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError
from aiokafka.producer.message_accumulator import BatchBuilder

from stream_risk.local.disk import folder
from stream_risk.local.disk.store import Store
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.kafka.logs import NO_EPOCH, in_words
from stream_risk.streaming.kafka.workarounds import cluster_metadata
from stream_risk.streaming.runtime.admin import policies, prepare_topics
from stream_risk.streaming.storage import journal
from stream_risk.streaming.storage.checkpoints import Manifest
from stream_risk.streaming.storage.formats import seal, unseal
from stream_risk.streaming.tasks import briefly

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 120
_BATCH_BYTES, _FRAMING_BYTES, _USUAL_LIMIT = 256 << 10, 1024, 1 << 20
_GZIP = 1


class _Copy(NamedTuple):
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class _Source:
    """The folder's records, as the cluster is to have them."""

    def __init__(self, store: Store, topics: Topics) -> None:
        self._store, self._topics = store, topics

    def records(self, tp: TopicPartition) -> Iterator[_Copy]:
        partitions = self._store.partitions[tp.topic]
        for record in partitions[tp.partition].records() if tp.partition < len(partitions) else ():
            key, value = record.key, record.value
            if value and tp.topic == self._topics.journal:
                value = journal.encode(journal.decode(value)._replace(epoch=NO_EPOCH))
            elif value and key and tp.topic == self._topics.changelog("checkpoints"):
                value = self._moved(value) if key.endswith(b"/manifest") else value
            yield _Copy(record.timestamp, key, value, list(record.headers))

    def _moved(self, value: bytes) -> bytes:
        manifest, offsets = Manifest.model_validate_json(unseal(value, "the checkpoint")), []
        for topic, number, offset in manifest.offsets:
            own = self._store.partitions[topic][number]
            offsets.append((topic, number, max(min(offset, own.end) - own.first, 0)))
        moved = manifest.model_copy(update={"offsets": offsets, "epochs": []})
        return seal(moved.model_dump_json().encode())


async def migrate(path: Path, settings: Settings) -> dict[str, int]:
    """Copy what the cluster still lacks, and return how many records each topic then has."""
    topics = Topics.of(settings.prefix, settings.feeds)
    with folder.opened(path, settings.prefix) as locked:
        store = Store(locked.path)
        used = {*policies(topics), *(topic for topic, _ in topics.feeds)}
        if others := sorted(store.partitions.keys() - used):
            log.warning("leaving out what workers do not use: %s", ", ".join(others))
        limits, source = await prepare_topics(settings), _Source(store, topics)
        options = kafka_options(settings)
        consumer = AIOKafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=20)
        producer = AIOKafkaProducer(**options, acks="all", enable_idempotence=True)
        place = "Kafka"
        try:
            await consumer.start()
            await producer.start()
            partitions = await _partitions(consumer, store, sorted(used & store.partitions.keys()))
            # All is looked at first, so that nothing is written among another installation's data.
            present = {tp: await _matched(consumer, tp, source.records(tp)) for tp in partitions}
            counts = dict.fromkeys((tp.topic for tp in partitions), 0)
            for tp in partitions:
                place, rest = tp.topic, islice(source.records(tp), present[tp], None)
                room = limits.get(tp.topic, _USUAL_LIMIT) - _FRAMING_BYTES
                count = present[tp] + await _send(producer, tp, rest, room)
                if (
                    count > present[tp]
                    and await _matched(consumer, tp, source.records(tp)) != count
                ):
                    raise ServiceError(f"{tp.topic} has lost records that Kafka had confirmed")
                counts[tp.topic] += count
        except (KafkaError, OSError) as error:
            raise ServiceError(
                f"cannot copy to {place} at {settings.broker} ({in_words(error)}). "
                "Start no worker there until this has been run again, and has finished"
            ) from None
        finally:
            await consumer.stop()
            await briefly(producer.stop)
    return counts


async def _partitions(consumer: Any, store: Store, names: list[str]) -> list[TopicPartition]:
    cluster, found = await cluster_metadata(consumer), []
    for name in names:
        count = len(cluster.partitions_for_topic(name) or ())
        if any(own.end for own in store.partitions[name][count:]):
            raise ServiceError(f"{name} needs {len(store.partitions[name])} partitions in Kafka")
        found += [TopicPartition(name, number) for number in range(count)]
    return found


async def _matched(consumer: Any, tp: TopicPartition, records: Iterator[_Copy]) -> int:
    """Return where a partition of the cluster ends, and raise if it has other records than ours.

    Some may be missing, since Kafka can compact a log or let it expire at any time.
    """
    consumer.assign([tp])
    async with asyncio.timeout(_ANSWER_SECONDS) as deadline:
        end, passed = int((await consumer.end_offsets([tp]))[tp]), 0
        same = True
        while same and end and await consumer.position(tp) < end:
            before = passed
            for found in (await consumer.getmany(tp, timeout_ms=200)).get(tp, ()):
                ours = next(islice(records, found.offset - passed, None), None)
                same &= ours == (found.timestamp, found.key, found.value, list(found.headers))
                passed = found.offset + 1
            if passed > before:
                deadline.reschedule(asyncio.get_running_loop().time() + _ANSWER_SECONDS)
    if not same or (passed < end and not next(islice(records, end - passed - 1, None), None)):
        raise ServiceError(
            f"{tp.topic} in Kafka has records that are not this folder's. The topics must be new, "
            "with no worker or producer on them, and with message.timestamp.type=CreateTime"
        )
    return end


async def _send(producer: Any, tp: TopicPartition, records: Iterator[_Copy], room: int) -> int:
    count, record = 0, next(records, None)
    while record is not None:
        # A record that is too large as it stands came in a compressed batch.
        codec = _GZIP if len(record.value or b"") > room else 0
        batch = BatchBuilder(min(room, _BATCH_BYTES), codec)
        while record is not None and batch.append(**record._asdict()) is not None:
            count, record = count + 1, next(records, None)
        async with asyncio.timeout(_ANSWER_SECONDS):
            await (await producer.send_batch(batch, tp.topic, partition=tp.partition))
    return count
