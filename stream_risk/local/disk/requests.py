"""The answers of a cluster of one broker, with no transactions and no authentication."""

import asyncio
import re
import secrets
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol import admin, commit, coordination, fetch, metadata, offset, produce
from aiokafka.protocol.transaction import InitProducerIdRequest
from aiokafka.record.default_records import DefaultRecordBatch

from stream_risk.local.disk.cleaning import DEFAULTS, Rules
from stream_risk.local.disk.partition import Partition
from stream_risk.local.disk.segments import Header, header_of
from stream_risk.local.disk.store import Store
from stream_risk.local.disk.wire import Fields
from stream_risk.streaming.kafka.logs import NO_EPOCH
from stream_risk.streaming.kafka.workarounds import EpochEndRequest, versions_of
from stream_risk.streaming.tasks import at_most

_NODE, _TOPIC_RESOURCE, _LATEST, _EARLIEST = 0, 2, -1, -2
_TOPIC_SOURCE, _DEFAULT_SOURCE = 1, 5
_IN_TRANSACTION = 0x30  # the attributes of a transactional batch and of a control batch
_MAX_PARTITIONS = 4096
_UNKNOWN = errors.UnknownTopicOrPartitionError.errno
_INVALID_RECORD = 87  # which aiokafka has no class for


class Requests:
    """Each public method takes the fields of a request, and returns those of its answer."""

    def __init__(self, store: Store, host: str, port: int) -> None:
        self._store, self._address = store, {"host": host, "port": port}

    async def produce(self, asked: Fields) -> Fields | None:
        async def append(topic: str, row: Fields) -> Fields:
            answer = {**row, "offset": -1, "timestamp": -1, "log_start_offset": -1}
            if (partition := self._partition(topic, row["partition"])) is None:
                return answer | {"error_code": _UNKNOWN}
            if (header := header_of(batch := row["messages"] or b"")) is None:
                return answer | {"error_code": errors.CorruptRecordException.errno}
            if code := _fault(header, batch, self._store.rules[topic]):
                return answer | {"error_code": code}
            try:
                stored = await partition.append(header, batch, self._store.epoch)
            except errors.OutOfOrderSequenceNumber as error:
                return answer | {"error_code": error.errno}
            return answer | {"offset": stored, "log_start_offset": partition.first}

        topics = [
            {**own, "partitions": [await append(own["topic"], row) for row in own["partitions"]]}
            for own in asked["topics"]
        ]
        return {"topics": topics} if asked["required_acks"] else None

    async def fetch(self, asked: Fields) -> Fields:
        """It waits until one of the partitions has something to give."""
        wanted = [
            (self._partition(topic, row["partition"]), _fetch_offset(row))
            for topic, row in _rows(asked)
        ]
        if len(idle := [own for own, at in wanted if own and own.end == at]) == len(wanted):
            grown = asyncio.Event()
            for partition in idle:
                partition.waiting.add(grown)
            await at_most(asked["max_wait_time"] / 1000, grown.wait())
            for partition in idle:
                partition.waiting.discard(grown)
        room = max(asked["max_bytes"], 1)

        def read(_: str, partition: Partition, row: Fields) -> Fields:
            nonlocal room
            ends = dict.fromkeys(("highwater_offset", "last_stable_offset"), partition.end)
            answer = ends | {"log_start_offset": partition.first}
            if not partition.first <= (at := _fetch_offset(row)) <= partition.end:
                return answer | {"error_code": errors.OffsetOutOfRangeError.errno}
            batches = partition.read(at, min(row["max_bytes"], room)) if room > 0 else b""
            room -= len(batches)
            return {**answer, "message_set": batches}

        unknown = dict.fromkeys(("highwater_offset", "last_stable_offset", "log_start_offset"), -1)
        topics = self._each(
            asked, read, {**unknown, "aborted_transactions": [], "message_set": b""}
        )
        return {"session_id": 0, "topics": [own | {"topics": own["topic"]} for own in topics]}

    async def list_offsets(self, asked: Fields) -> Fields:
        def find(_: str, partition: Partition, row: Fields) -> Fields:
            if (when := row["timestamp"]) in (_LATEST, _EARLIEST):
                return {"offset": partition.end if when == _LATEST else partition.first}
            record = next(partition.records(since=when), None)
            return {"offset": record.offset, "timestamp": record.timestamp} if record else {}

        return {"topics": self._each(asked, find, {"offset": -1, "timestamp": -1})}

    async def epoch_ends(self, asked: Fields) -> Fields:
        def find(topic: str, _: Partition, row: Fields) -> Fields:
            epoch, end = self._store.epoch_end(topic, row["partition"], row["epoch"])
            return {"epoch": epoch, "end": end}

        return {"topics": self._each(asked, find, {"epoch": NO_EPOCH, "end": -1})}

    async def metadata(self, asked: Fields) -> Fields:
        known = self._store.partitions
        led = {"leader": _NODE, "replicas": [_NODE], "isr": [_NODE], "offline_replicas": []}
        topics = [
            {
                "topic": name,
                "error_code": 0 if name in known else _UNKNOWN,
                "is_internal": False,
                "partitions": [{"partition": n, **led} for n in range(len(known.get(name, ())))],
            }
            for name in (known if asked["topics"] is None else asked["topics"])
        ]
        brokers = [{"node_id": _NODE, "rack": None, **self._address}]
        cluster = {"cluster_id": "stream-risk", "controller_id": _NODE}
        return {"brokers": brokers, "topics": topics, **cluster}

    async def create_topics(self, asked: Fields) -> Fields:
        def create(name: str, count: int, config: dict[str, str]) -> tuple[int, str | None]:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
                return errors.InvalidTopicError.errno, "use letters, digits, '.', '_' and '-'"
            if name in self._store.partitions:
                return errors.TopicAlreadyExistsError.errno, f"{name} exists"
            if not 1 <= count <= _MAX_PARTITIONS:
                return errors.InvalidPartitionsError.errno, f"give 1 to {_MAX_PARTITIONS}"
            try:
                Rules.of(config)
            except ValueError as error:
                return errors.InvalidConfigurationError.errno, str(error)
            if not asked.get("validate_only"):
                self._store.create(name, count, config)
            return 0, None

        outcomes = []
        for topic in asked["create_topic_requests"]:
            config = {c["config_key"]: c["config_value"] for c in topic["configs"] or ()}
            count = 1 if topic["num_partitions"] == -1 else topic["num_partitions"]
            code, cause = create(topic["topic"], count, {k: v for k, v in config.items() if v})
            outcomes.append({"topic": topic["topic"], "error_code": code, "error_message": cause})
        return {"topic_errors": outcomes}

    async def describe_configs(self, asked: Fields) -> Fields:
        def described(resource: Fields) -> Fields:
            name, names = resource["resource_name"], resource["config_names"]
            if resource["resource_type"] != _TOPIC_RESOURCE:
                return {"config_entries": []}
            if name not in self._store.partitions:
                return {"config_entries": [], "error_code": _UNKNOWN}
            own = self._store.config(name)
            plain = {"read_only": True, "is_sensitive": False, "config_synonyms": []}
            entries = [
                {"config_names": key, "config_value": value, "is_default": key not in own, **plain}
                | {"config_source": _TOPIC_SOURCE if key in own else _DEFAULT_SOURCE}
                for key, value in (DEFAULTS | own).items()
                if not names or key in names
            ]
            return {"config_entries": entries}

        return {"resources": [resource | described(resource) for resource in asked["resources"]]}

    async def producer_id(self, asked: Fields) -> Fields:
        """A random id is not given twice, with no counter to store."""
        refused = errors.TransactionalIdAuthorizationFailed.errno * bool(asked["transactional_id"])
        return {"error_code": refused, "producer_id": secrets.randbits(62), "producer_epoch": 0}

    async def find_coordinator(self, _: Fields) -> Fields:
        return {"coordinator_id": _NODE, **self._address}

    async def commit(self, asked: Fields) -> Fields:
        changed = False

        def note(topic: str, _: Partition, row: Fields) -> Fields:
            nonlocal changed
            group = self._store.committed.setdefault(asked["consumer_group"], {})
            own, place = group.setdefault(topic, {}), (row["offset"], row["metadata"])
            changed |= own.get(row["partition"]) != place
            own[row["partition"]] = place
            return {}

        topics = self._each(asked, note, {})
        if changed:
            await self._store.save_committed()
        return {"topics": topics}

    async def committed(self, asked: Fields) -> Fields:
        group = self._store.committed.get(asked["consumer_group"], {})
        named: list[Fields] = [{"topic": t, "partitions": list(own)} for t, own in group.items()]

        def place(topic: str, number: int) -> Fields:
            at, text = group.get(topic, {}).get(number, (-1, ""))
            return {"partition": number, "offset": at, "metadata": text}

        topics = [
            {**own, "partitions": [place(own["topic"], number) for number in own["partitions"]]}
            for own in (named if asked["topics"] is None else asked["topics"])
        ]
        return {"topics": topics}

    def _partition(self, topic: str, number: int) -> Partition | None:
        partitions = self._store.partitions.get(topic, [])
        return partitions[number] if 0 <= number < len(partitions) else None

    def _each(
        self,
        asked: Fields,
        answer: Callable[[str, Partition, Fields], Fields],
        unless_given: Fields,
    ) -> list[Fields]:
        """Answer for each partition of a request, or say that it does not exist."""

        def one(topic: str, row: Fields) -> Fields:
            partition = self._partition(topic, row["partition"])
            found = answer(topic, partition, row) if partition else {"error_code": _UNKNOWN}
            return {"partition": row["partition"]} | unless_given | found

        return [
            {**own, "partitions": [one(own["topic"], row) for row in own["partitions"]]}
            for own in asked["topics"]
        ]


def _rows(asked: Fields) -> Iterator[tuple[str, Fields]]:
    return ((own["topic"], row) for own in asked["topics"] for row in own["partitions"])


def _fetch_offset(row: Fields) -> int:
    return int(row["fetch_offset" if "fetch_offset" in row else "offset"])


def _fault(header: Header, batch: bytes, rules: Rules) -> int:
    """Return the error code for a batch, or 0. One that cannot be read would stop every reader."""
    if len(batch) > rules.batch_bytes:
        return int(errors.MessageSizeTooLargeError.errno)
    if header.attributes & _IN_TRANSACTION or not 0 < header.records == header.last_delta + 1:
        return _INVALID_RECORD
    try:
        for expected, record in enumerate(DefaultRecordBatch(batch), header.offset):
            if record.offset != expected or (rules.compact and record.key is None):
                return _INVALID_RECORD
    except Exception:  # each codec has errors of its own
        return _INVALID_RECORD
    return 0


class Api(NamedTuple):
    answer: Callable[[Requests, Fields], Awaitable[Fields | None]]
    versions: dict[int, Any]
    """aiokafka's class for each version of the request."""


APIS = {
    request.API_KEY: Api(answer, {v: own for v, own in versions_of(request).items() if v in taken})
    for request, answer, taken in [
        # librdkafka compresses only if version 0 is offered. Batches of that age are refused.
        (produce.ProduceRequest, Requests.produce, range(8)),
        (fetch.FetchRequest, Requests.fetch, range(4, 11)),
        (offset.OffsetRequest, Requests.list_offsets, range(1, 4)),
        (EpochEndRequest, Requests.epoch_ends, range(2, 3)),
        (metadata.MetadataRequest, Requests.metadata, range(6)),
        (admin.CreateTopicsRequest, Requests.create_topics, range(4)),
        (admin.DescribeConfigsRequest, Requests.describe_configs, range(3)),
        (InitProducerIdRequest, Requests.producer_id, range(1)),
        (coordination.FindCoordinatorRequest, Requests.find_coordinator, range(2)),
        (commit.OffsetCommitRequest, Requests.commit, range(2, 4)),
        (commit.OffsetFetchRequest, Requests.committed, range(1, 4)),
    ]
}
# Version 4 has the schemas of 3. Clients need it in order to leave the replicas to the broker.
_CREATIONS = APIS[admin.CreateTopicsRequest.API_KEY].versions
_CREATIONS[4] = _CREATIONS[3]
