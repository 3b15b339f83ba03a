"""Asks the leaders of partitions where their logs begin and end, and where an epoch ended.

Kafka numbers the terms of a partition's leaders, and stamps each batch with that epoch. If a broker
loses the tail of a log, new records reuse the lost offsets, but under a later epoch. So a reader
that knows the epoch of its last record can ask where that epoch now ends (KIP-320), and this works
however far the log has grown again.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    KafkaError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.protocol.offset import OffsetRequest

from stream_risk.streaming.kafka.workarounds import EpochEndRequest, TopicIdRequest

NO_EPOCH = -1
_LATEST, _EARLIEST = -1, -2
_RETRY_SECONDS = 0.2

T = TypeVar("T")
_Asked = list[tuple[str, list[tuple[int, int]]]]
_Row = tuple[str, int, int, T]
"""A topic, a partition, an error code and an answer."""


class EpochEnd(NamedTuple):
    epoch: int
    """The latest epoch in the log that is no later than the one asked for, or NO_EPOCH."""
    offset: int


class Logs:
    """Each question is put once. A partition with no answer is left out, and `trouble` says why."""

    def __init__(self, client: AIOKafkaClient) -> None:
        self._client = client
        self.trouble: dict[TopicPartition, str] = {}
        self.has_epochs = True
        """It turns false if the broker does not know that question."""

    def known_partitions(self, topic: str) -> list[TopicPartition]:
        """Return those in the last metadata, and keep that topic's metadata fresh from now on.

        A topic that is not there has a partition 0, which will not answer.
        """
        self._client.add_topic(topic)
        numbers = self._client.cluster.partitions_for_topic(topic) or [0]
        return [TopicPartition(topic, number) for number in sorted(numbers)]

    async def firsts(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._offsets(dict.fromkeys(partitions, _EARLIEST), committed=True)

    async def ends(
        self, partitions: Collection[TopicPartition], committed: bool = True
    ) -> dict[TopicPartition, int]:
        """If `committed`, a log ends where its oldest open transaction begins."""
        return await self._offsets(dict.fromkeys(partitions, _LATEST), committed)

    async def epoch_ends(
        self, epochs: Mapping[TopicPartition, int]
    ) -> dict[TopicPartition, EpochEnd]:
        async def ask(node: int, asked: _Asked) -> list[_Row[EpochEnd]]:
            try:
                answer = await self._client.send(node, EpochEndRequest(asked))
            except (IncompatibleBrokerVersion, NotImplementedError):
                self.has_epochs = False
                return []
            return [
                (topic, number, code, EpochEnd(epoch, offset))
                for topic, rows in answer.topics
                for code, number, epoch, offset in rows
            ]

        return await self._of_leaders(epochs, ask) if self.has_epochs else {}

    async def topic_ids(
        self, partitions: Collection[TopicPartition]
    ) -> dict[TopicPartition, tuple[int, int]]:
        """A topic that is created again has a new id. On a broker that gives none, all are zero."""

        async def ask(node: int, asked: _Asked) -> list[_Row[tuple[int, int]]]:
            ids = {topic: (0, (0, 0)) for topic, _ in asked}
            with suppress(IncompatibleBrokerVersion, NotImplementedError):
                answer = await self._client.send(node, TopicIdRequest(list(ids)))
                ids |= {row[1]: (row[0], row[2:4]) for row in answer.topics}
            return [(topic, number, *ids[topic]) for topic, own in asked for number, _ in own]

        if not self.has_epochs:
            return dict.fromkeys(partitions, (0, 0))
        return await self._of_leaders(dict.fromkeys(partitions, 0), ask)

    async def of_all(
        self,
        ask: Callable[[list[TopicPartition]], Awaitable[dict[TopicPartition, T]]],
        partitions: Collection[TopicPartition],
    ) -> dict[TopicPartition, T]:
        """Ask again until every partition has answered."""
        found = await ask(list(partitions))
        while missing := [tp for tp in partitions if tp not in found]:
            await asyncio.sleep(_RETRY_SECONDS)
            found |= await ask(missing)
        return found

    async def _offsets(
        self, wanted: Mapping[TopicPartition, int], committed: bool
    ) -> dict[TopicPartition, int]:
        async def ask(node: int, asked: _Asked) -> list[_Row[int]]:
            answer = await self._client.send(node, OffsetRequest(-1, int(committed), asked))
            return [(t, row[0], row[1], row[3]) for t, rows in answer.topics for row in rows]

        return await self._of_leaders(wanted, ask)

    async def _of_leaders(
        self,
        wanted: Mapping[TopicPartition, int],
        ask: Callable[[int, _Asked], Awaitable[list[_Row[T]]]],
    ) -> dict[TopicPartition, T]:
        cluster, found = self._client.cluster, {}
        by_leader: dict[int, dict[str, list[tuple[int, int]]]] = {}
        for tp, value in wanted.items():
            leader = cluster.leader_for_partition(tp)
            if leader not in (None, -1):
                by_leader.setdefault(leader, {}).setdefault(tp.topic, []).append((tp[1], value))
            elif tp.topic in cluster.unauthorized_topics:
                self.trouble[tp] = in_words(TopicAuthorizationFailedError())
            elif leader is None:
                self._client.add_topic(tp.topic)
                self.trouble[tp] = "the topic does not exist"
            else:
                self.trouble[tp] = f"partition {tp.partition} has no leader"

        async def of_leader(node: int, topics: dict[str, list[tuple[int, int]]]) -> None:
            try:
                rows = await ask(node, list(topics.items()))
            except KafkaError as error:
                own = (TopicPartition(t, number) for t in topics for number, _ in topics[t])
                self.trouble |= dict.fromkeys(own, f"broker {node}: {in_words(error)}")
                return
            for topic, number, code, answer in rows:
                tp = TopicPartition(topic, number)
                if code:
                    self.trouble[tp] = in_words(for_code(code)())
                else:
                    found[tp] = answer
                    self.trouble.pop(tp, None)

        if len(by_leader) == 1:  # a task would cost the router two turns of the event loop
            await of_leader(*by_leader.popitem())
        else:
            await asyncio.gather(*(of_leader(*own) for own in by_leader.items()))
        if len(found) < len(wanted):
            self._client.force_metadata_update()
        return found


class Identities:
    """Notices a topic that is deleted and created again, however far its new log has grown."""

    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self._ids: dict[TopicPartition, tuple[int, int]] = {}
        self.unconfirmed: set[TopicPartition] = set()
        """Those that were missing or replaced when last asked about."""

    async def replaced(self, partitions: Collection[TopicPartition]) -> list[TopicPartition]:
        """Return those of the partitions whose topic is not the one that was first seen."""
        ids = await self._logs.topic_ids(partitions)
        same = {
            tp for tp, own in ids.items() if not any(own) or self._ids.setdefault(tp, own) == own
        }
        self.unconfirmed = (self.unconfirmed | set(partitions)) - same
        return [tp for tp in ids if tp not in same]

    def forget(self, partitions: Iterable[TopicPartition]) -> None:
        """These are read from their start."""
        for tp in partitions:
            self._ids.pop(tp, None)
            self.unconfirmed.discard(tp)


def in_words(error: Any) -> str:
    """Return the cause of a failed request, for a log line or a probe."""
    name = type(error).__name__
    if name in _WORDS:
        return _WORDS[name]
    return str(error) if name in str(error) else f"{name}: {error}".removesuffix(": ")


_WORDS = {
    "TimeoutError": "no answer in time",
    "RequestTimedOutError": "no answer in time",
    "NodeNotReadyError": "cannot connect",
    "LeaderNotAvailableError": "the partition has no leader",
    "TopicAuthorizationFailedError": "the ACLs on the topic do not allow it",
    "UnknownTopicOrPartitionError": "the topic does not exist",
}
