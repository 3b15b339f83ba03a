"""Creates the topics that are missing, and checks the ones that exist."""

import asyncio
import logging
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    IllegalSaslStateError,
    KafkaConnectionError,
    KafkaError,
    NodeNotReadyError,
    SaslAuthenticationFailed,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnsupportedSaslMechanismError,
    for_code,
)

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.inputs import INPUTS
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.kafka.policies import DEFAULT, LATEST, LOG, TABLE, Policy

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 20

# After the input topics come those that no agent reads. Only the leader's router reads positions.
_POLICIES = [(row.name, row.policy) for row in INPUTS] + [
    ("positions", LOG),
    ("results", LATEST),
    ("volatility", LATEST),
    ("rejected", DEFAULT),
    ("shards", DEFAULT),
]
_rows, _declared = Counter(name for name, _ in _POLICIES), Counter(Topics.names())
if _unmatched := sorted((_rows - _declared) + (_declared - _rows)):
    raise TypeError(f"each of {_unmatched} needs a name in schema.topics and exactly one row")


def policies(topics: Topics) -> dict[str, Policy]:
    """Return the policy of every topic that a worker needs, by the topic's full name."""
    tables = dict.fromkeys(map(topics.changelog, ("checkpoints", "models")), TABLE)
    return {getattr(topics, name): policy for name, policy in _POLICIES} | tables


async def create_missing(settings: Settings) -> None:
    """Create the missing topics. An input gets one partition, which orders all its records."""
    async with _admin(settings) as admin:
        await _create(admin, settings, set(await admin.list_topics()))


async def prepare_topics(settings: Settings) -> None:
    """Refuse existing topics that would lose data, and create the rest."""
    topics = Topics.of(settings.prefix, settings.feeds)
    async with _admin(settings) as admin:
        listed = set(await admin.list_topics())
        if absent := ", ".join(topic for topic, _ in topics.feeds if topic not in listed):
            raise ServiceError(f"feeds: Kafka has no topic {absent} that this user may describe")
        existing = listed & policies(topics).keys()
        if existing and (faults := [f async for f in _faults(admin, settings, sorted(existing))]):
            raise ServiceError("; ".join(faults))
        await _create(admin, settings, existing)
        await _check_group(admin, topics.group)


async def holding_records(settings: Settings, names: list[str]) -> list[str]:
    """Return the topics among `names` that have ever been written to. All must exist."""
    async with _admin(settings) as admin:
        partitions = [
            TopicPartition(described["topic"], partition["partition"])
            for described in await admin.describe_topics(names)
            for partition in described["partitions"]
        ]
        async with AIOKafkaConsumer(**kafka_options(settings)) as consumer:
            ends = await consumer.end_offsets(partitions)
    return sorted({partition.topic for partition, end in ends.items() if end})


@asynccontextmanager
async def _admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    if settings.kafka_sasl_mechanism == "PLAIN" and not settings.kafka_tls:
        log.warning("PLAIN without kafka_tls sends the Kafka password unencrypted")
    admin, causes, answered = AIOKafkaAdminClient(**kafka_options(settings)), _Causes(), False
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            with causes:
                await admin.start()
                answered = True
                yield admin
    except (KafkaError, OSError) as error:
        cause = causes.last or error
        advice = _advice(settings, cause, answered)
        raise ServiceError(
            f"cannot reach Kafka at {settings.broker} ({_in_words(cause)}). {advice}"
        ) from None
    finally:
        await admin.close()


def _in_words(cause: BaseException) -> str:
    if isinstance(cause, TimeoutError):
        return f"no answer in {_CONNECT_SECONDS} s"
    if isinstance(cause, ConnectionRefusedError):
        return "connection refused"
    if isinstance(cause, ConnectionResetError | KafkaConnectionError):
        return "it closed the connection"
    return str(cause) or type(cause).__name__


def _advice(settings: Settings, cause: BaseException, answered: bool) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return "Check kafka_ca_file, and that the broker's certificate names its host."
    if isinstance(cause, SaslAuthenticationFailed):
        return "Check kafka_username and kafka_password."
    if isinstance(cause, UnsupportedSaslMechanismError | IllegalSaslStateError):
        return "Check kafka_sasl_mechanism against what this listener takes."
    if answered:
        return "It answered at first: check that its advertised.listeners can be reached from here."
    if isinstance(cause, ConnectionRefusedError | socket.gaierror):
        return "Check --broker, or start a local one with `stream-risk up`."
    if settings.kafka_tls:
        return (
            "Check --broker, that this listener has TLS, "
            "and whether it needs kafka_cert_file or kafka_sasl_mechanism."
        )
    return "Check --broker, and whether it needs kafka_tls or kafka_sasl_mechanism."


class _Causes(logging.Handler):
    """aiokafka only logs why it could not connect: a refusal, a certificate or a password."""

    last: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        for argument in record.args if isinstance(record.args, tuple) else ():
            if isinstance(argument, BaseException) and not isinstance(argument, NodeNotReadyError):
                self.last = argument

    def __enter__(self) -> None:
        logger = logging.getLogger("aiokafka")
        self._before = logger.level, logger.propagate
        logger.setLevel(logging.WARNING)
        logger.propagate = False
        logger.addHandler(self)

    def __exit__(self, *_: object) -> None:
        logger = logging.getLogger("aiokafka")
        logger.removeHandler(self)
        logger.setLevel(self._before[0])
        logger.propagate = self._before[1]


async def _create(admin: AIOKafkaAdminClient, settings: Settings, existing: set[str]) -> None:
    topics = Topics.of(settings.prefix)
    missing = [
        NewTopic(
            name,
            num_partitions=settings.shards if name == topics.shards else 1,
            replication_factor=settings.replicas,
            topic_configs=policy.config,
        )
        for name, policy in policies(topics).items()
        if name not in existing
    ]
    for name, code, *detail in (await admin.create_topics(missing)).topic_errors if missing else []:
        if code == TopicAuthorizationFailedError.errno:
            raise ServiceError(
                f"Kafka lets this user neither see nor create the topic {name}. "
                f"Check the ACLs on topics that start with `{settings.prefix}.`"
            )
        if code not in (0, TopicAlreadyExistsError.errno):
            cause = detail[0] if detail and detail[0] else for_code(code).__name__
            raise ServiceError(f"cannot create the topic {name}: {cause}")


async def _check_group(admin: AIOKafkaAdminClient, group: str) -> None:
    """Faust would wait for ever, and in silence, to join a group that is closed to it."""
    with suppress(KafkaError):  # a new broker has no coordinator yet
        try:
            await admin.find_coordinator(group)
        except GroupAuthorizationFailedError:
            raise ServiceError(
                f"Kafka does not let this user join the group {group}. Check the ACLs on it."
            ) from None


async def _faults(
    admin: AIOKafkaAdminClient, settings: Settings, names: list[str]
) -> AsyncIterator[str]:
    """Yield each way in which these topics would lose data, and warn of lesser differences."""
    topics = Topics.of(settings.prefix)
    wanted = policies(topics)
    for described in await admin.describe_topics(names):
        name, count = described["topic"], len(described["partitions"])
        if wanted[name].ordered and count > 1:
            yield f"{name} has {count} partitions, and must have 1"
        elif name == topics.shards and count not in (0, settings.shards):
            log.warning(
                "%s has %d partitions, so shards is that and not %d", name, count, settings.shards
            )
    # Tansu drops the connection if it is asked for only some of a topic's settings.
    asked = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    for response in await admin.describe_configs(asked):
        for code, _, _, name, entries in response.resources:
            found, policy = {entry[0]: entry[1] for entry in entries}, wanted[name]
            cleanup, kept = found.get("cleanup.policy") or "delete", found.get("retention.ms", "-1")
            if code:
                log.warning("cannot check the policy of %s (%s)", name, for_code(code).__name__)
            elif policy.cleanup not in (None, cleanup):
                yield f"{name} has cleanup.policy={cleanup}, and must have {policy.cleanup}"
            elif policy.config.get("retention.ms") == "-1" != kept:
                log.warning("%s has retention.ms=%s, so its history expires", name, kept)
