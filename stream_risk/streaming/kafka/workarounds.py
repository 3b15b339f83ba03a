"""This and `fetching` depend on the insides of faust-streaming 0.15.3 and aiokafka 0.14.0.

tests/streaming/test_workarounds.py fails when a release changes the behaviour behind one.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any

import faust
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import OAuthAuthenticator
from aiokafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    RequestTimedOutError,
    SaslAuthenticationFailed,
)
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)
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


def recover_after(table: TableT[bytes, bytes], offset: int | None) -> None:
    """Say how much of its changelog a table has, as a store on disk would. None leaves it to Faust.

    Faust asks at every rebalance, so this must be undone once the table has recovered.
    """
    table.data.persisted_offset = lambda tp: offset  # type: ignore[attr-defined]


def recover_again(app: AppT) -> None:
    """Start the tables' recovery anew, from the offsets that it has reached.

    Faust clears the signal of its end straight after setting it. If the last record comes before
    the recovery has begun to wait for that signal, it waits for ever.
    """
    app.tables.recovery.signal_recovery_start.set()  # type: ignore[attr-defined]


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


def client_of(owner: Any) -> Any:
    """Return the connections and the metadata of a consumer or an admin client."""
    return owner._client


def versions_of(request: Any) -> dict[int, Any]:
    """Return the class that has the schemas of each version of a request."""
    return {own.API_VERSION: own for own in request._CLASSES}


async def _send(client: Any, node: int, request: Any, **options: Any) -> Any:
    """If two requests on one connection time out, aiokafka raises KeyError for the second.

    That would end a consumer's fetching for good, and in silence.
    """
    try:
        return await _SEND(client, node, request, **options)
    except KeyError as error:
        if isinstance(error.__context__, TimeoutError):
            raise RequestTimedOutError from None
        raise


async def _log_in(authenticator: Any, answer: bytes | None) -> Any:
    """A broker answers a bad token with its reason (RFC 7628), which aiokafka takes for success."""
    if answer:
        raise SaslAuthenticationFailed(f"it refused the token: {answer.decode(errors='replace')}")
    return await _LOG_IN(authenticator, answer)


_SEND, AIOKafkaClient.send = AIOKafkaClient.send, _send
_LOG_IN, OAuthAuthenticator.step = OAuthAuthenticator.step, _log_in


class AbandonedError(KafkaError):  # type: ignore[misc]
    """The producer was ended while this write was under way."""


async def abandon(producer: Any) -> None:
    """Fail a producer's waiting writes, and close it. `stop` would first try to deliver them."""
    queued = producer._message_accumulator
    batches = [*queued._pending_batches, *(b for own in queued._batches.values() for b in own)]
    producer._sender.sender_task.cancel()
    queued._pending_batches.update(batches)  # a batch's callback removes it from there
    queued.fail_all(AbandonedError())
    for batch in batches:  # marks them as seen, since a write may have been cancelled
        batch.future.exception(), batch._drain_waiter.exception()
    try:
        with contextlib.suppress(Exception):  # it trips over the batches that were failed
            await producer._sender.sender_task
    finally:
        producer._closed = True
        await producer.client.close()


class _EpochEndResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 23, 2
    _ROWS = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end", Int64))
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", Array(("topic", String("utf-8")), ("partitions", _ROWS))),
    )


class _EpochEndStruct(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 23, 2, _EpochEndResponse
    _ROWS = Array(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(("topics", Array(("topic", String("utf-8")), ("partitions", _ROWS))))


class EpochEndRequest(Request[_EpochEndStruct]):  # type: ignore[misc]
    """Kafka's OffsetForLeaderEpoch, which aiokafka lacks. Each partition comes with an epoch."""

    API_KEY = 23

    def __init__(self, topics: list[tuple[str, list[tuple[int, int]]]]) -> None:
        self._topics = [(t, [(number, -1, epoch) for number, epoch in own]) for t, own in topics]

    def build(self, struct: Any) -> Any:
        return struct(self._topics)


_TEXT, _TAGS = CompactString("utf-8"), ("tags", TaggedFields)
_ID = ("id_high", Int64), ("id_low", Int64)


class _TopicIdResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    _BROKERS = CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    _PARTITIONS = CompactArray(
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "epoch")),
        *((name, CompactArray(Int32)) for name in ("replicas", "in_sync", "offline")),
        _TAGS,
    )
    _REST = ("internal", Boolean), ("partitions", _PARTITIONS), ("rights", Int32), _TAGS
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster", _TEXT),
        ("controller", Int32),
        ("topics", CompactArray(("error_code", Int16), ("topic", _TEXT), *_ID, *_REST)),
        ("rights", Int32),
        _TAGS,
    )


class _TopicIdStruct(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = 3, 10, _TopicIdResponse, True
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("topic", _TEXT), _TAGS)),
        *((name, Boolean) for name in ("create", "cluster_rights", "topic_rights")),
        _TAGS,
    )


class TopicIdRequest(Request[_TopicIdStruct]):  # type: ignore[misc]
    """The first version of Kafka's Metadata that gives each topic's id (KIP-516)."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics: list[Any] = [(0, 0, topic, {}) for topic in topics]

    def build(self, struct: Any) -> Any:
        return struct(self._topics, False, False, False, {})
