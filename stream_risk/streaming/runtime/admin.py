"""Creates the topics that are missing, and checks the ones that exist."""

import asyncio
import logging
import socket
import ssl
import time
from collections import Counter, defaultdict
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
    UnknownTopicOrPartitionError,
    UnsupportedSaslMechanismError,
    for_code,
)

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.inputs import INPUTS
from stream_risk.streaming.kafka import topic_checks
from stream_risk.streaming.kafka.connections import kafka_options
from stream_risk.streaming.kafka.oauth import TokenError
from stream_risk.streaming.kafka.policies import (
    DEFAULT,
    LATEST,
    LOG,
    SAFE_IN_SYNC,
    SAFE_REPLICAS,
    TABLE,
    Policy,
)
from stream_risk.streaming.kafka.topic_checks import Described
from stream_risk.streaming.kafka.workarounds import client_of

log = logging.getLogger(__name__)

_CONNECT_SECONDS, _DESCRIBE_TRIES = 20, 30
_LOG_INPUTS = ("positions", "closes")
"""Every record of these counts, where a newer tick replaces an older."""

# After the input topics come those that no agent reads. Only the leader's router reads positions.
_POLICIES = [(row.name, row.policy) for row in INPUTS] + [
    ("positions", LOG),
    ("results", LATEST),
    ("volatility", LATEST),
    ("reports", LOG),
    ("rejected", DEFAULT),
    ("shards", DEFAULT),
]
_rows, _declared = Counter(name for name, _ in _POLICIES), Counter(Topics.names())
if _unmatched := sorted((_rows - _declared) + (_declared - _rows)):
    raise TypeError(f"each of {_unmatched} needs a name in schema.topics and exactly one row")


class _OneBrokerError(ServiceError):
    """One of several brokers failed. The cluster goes on naming a dead one for some seconds."""


def policies(topics: Topics) -> dict[str, Policy]:
    """Return the policy of every topic that a worker needs, by the topic's full name."""
    tables = dict.fromkeys(map(topics.changelog, ("checkpoints", "models")), TABLE)
    return {getattr(topics, name): policy for name, policy in _POLICIES} | tables


async def create_missing(settings: Settings) -> None:
    """Create the missing topics. An input gets one partition, which orders all its records."""
    async with _admin(settings) as admin:
        await _create(admin, settings, set(await admin.list_topics()))


async def prepare_topics(settings: Settings) -> dict[str, int]:
    """Refuse existing topics that would lose data, create the rest, and warn of unsafe settings.

    Return each topic's `max.message.bytes`, where the broker gives it.
    """
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return await _prepare_topics(settings)
        except _OneBrokerError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.5)


async def _prepare_topics(settings: Settings) -> dict[str, int]:
    topics = Topics.of(settings.prefix, settings.feeds)
    async with _admin(settings) as admin:
        listed = set(await admin.list_topics())
        if absent := ", ".join(topic for topic, _ in topics.feeds if topic not in listed):
            raise ServiceError(f"feeds: Kafka has no topic {absent} that this user may describe")
        wanted = policies(topics)
        found = await _describe(admin, sorted(listed & wanted.keys()))
        if faults := [
            f"{name} has {fault}"
            for name, topic in found.items()
            for fault in topic_checks.faults(topic, wanted[name])
        ]:
            raise ServiceError("; ".join(faults))
        await _create(admin, settings, set(found))
        await _check_group(admin, topics.group)
        found |= await _describe(admin, sorted(wanted.keys() - found.keys()))
        logs = [t for feed in settings.feeds if feed.input in _LOG_INPUTS for t in feed.topics]
        for name, feed in (await _describe(admin, sorted(set(logs) - found.keys()))).items():
            for risk in topic_checks.feed_risks(feed):
                log.warning("the feed %s has %s", name, risk)
        _warn(settings, found, len((await admin.describe_cluster())["brokers"]))
    sizes = {name: (topic.config or {}).get("max.message.bytes") for name, topic in found.items()}
    return {name: int(size) for name, size in sizes.items() if size}


def new_topics(settings: Settings, replicas: int) -> list[NewTopic]:
    """Return every topic that a worker needs, as it is created with this replication."""
    topics = Topics.of(settings.prefix)
    safety = {"min.insync.replicas": str(SAFE_IN_SYNC)} if replicas >= SAFE_REPLICAS else {}
    return [
        NewTopic(
            name,
            num_partitions=settings.shards if name == topics.shards else 1,
            replication_factor=replicas,
            topic_configs=policy.config | safety,
        )
        for name, policy in policies(topics).items()
    ]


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
    mechanism = settings.kafka_sasl_mechanism or ""
    if (
        secret := {"PLAIN": "password", "OAUTHBEARER": "token"}.get(mechanism)
    ) and not settings.kafka_tls:
        log.warning("%s without kafka_tls sends the Kafka %s unencrypted", mechanism, secret)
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
        several = answered and len(client_of(admin).cluster.brokers()) > 1
        raise (_OneBrokerError if several else ServiceError)(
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
    if isinstance(cause, TokenError):
        named = "url, kafka_username and kafka_password" if settings.kafka_token_url else "file"
        return f"Check kafka_token_{named}."
    if (
        isinstance(cause, SaslAuthenticationFailed)
        and settings.kafka_sasl_mechanism == "OAUTHBEARER"
    ):
        return "Check the token's scope, audience and expiry."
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
    if existing.issuperset(policies(Topics.of(settings.prefix))):
        return
    replicas = settings.replicas or await _safe_replicas(admin)
    missing = [topic for topic in new_topics(settings, replicas) if topic.name not in existing]
    for name, code, *detail in (await admin.create_topics(missing)).topic_errors:
        if code == TopicAuthorizationFailedError.errno:
            raise ServiceError(
                f"Kafka lets this user neither see nor create the topic {name}. "
                f"Check the ACLs on topics that start with `{settings.prefix}.`"
            )
        if code not in (0, TopicAlreadyExistsError.errno):
            cause = detail[0] if detail and detail[0] else for_code(code).__name__
            raise ServiceError(f"cannot create the topic {name}: {cause}")


async def _safe_replicas(admin: AIOKafkaAdminClient) -> int:
    """Return three, or as many as there are brokers, or the cluster's default if that is more."""
    brokers = (await admin.describe_cluster())["brokers"]
    replicas = min(len(brokers), SAFE_REPLICAS)
    if len(brokers) > 1:
        asked = ConfigResource(ConfigResourceType.BROKER, str(brokers[0]["node_id"]))
        for response in await admin.describe_configs([asked]):
            for *_, entries in response.resources:  # there are none without a right on the cluster
                defaults = (e[1] for e in entries if e[0] == "default.replication.factor")
                replicas = max([replicas, *map(int, defaults)])
    return replicas


async def _check_group(admin: AIOKafkaAdminClient, group: str) -> None:
    """Faust would wait for ever, and in silence, to join a group that is closed to it."""
    with suppress(KafkaError):  # a new broker has no coordinator yet
        try:
            await admin.find_coordinator(group)
        except GroupAuthorizationFailedError:
            raise ServiceError(
                f"Kafka does not let this user join the group {group}. Check the ACLs on it."
            ) from None


async def _describe(admin: AIOKafkaAdminClient, names: list[str]) -> dict[str, Described]:
    """A topic that was just created takes a moment to reach every broker."""
    found: dict[str, Described] = {}
    for retries in reversed(range(_DESCRIBE_TRIES if names else 0)):
        shapes = {
            topic["topic"]: topic["partitions"] for topic in await admin.describe_topics(names)
        }
        # Tansu drops the connection if it is asked for only some of a topic's settings.
        asked = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
        for response in await admin.describe_configs(asked):
            for code, _, _, name, entries in response.resources:
                unknown = code == UnknownTopicOrPartitionError.errno or not shapes.get(name)
                if name in found or (unknown and retries):
                    continue
                if code:
                    log.warning("cannot check the policy of %s (%s)", name, for_code(code).__name__)
                replicas = [len(partition["replicas"]) for partition in shapes.get(name, ())]
                config = {key: value for key, value, *_ in entries if value is not None}
                fewest = min(replicas, default=SAFE_REPLICAS)
                found[name] = Described(len(replicas), fewest, None if code else config)
        if len(found) == len(names):
            break
        await asyncio.sleep(0.1)
    return found


def _warn(settings: Settings, found: dict[str, Described], brokers: int) -> None:
    """Topics that share a risk share a line."""
    topics, named = Topics.of(settings.prefix), defaultdict(list)
    for name, policy in policies(topics).items():
        for risk in topic_checks.risks(found[name], policy, brokers) if name in found else ():
            named[risk].append(name)
    for risk, names in named.items():
        log.warning("%s has %s", "each of " * (len(names) > 1) + ", ".join(names), risk)
    count = found[topics.shards].partitions if topics.shards in found else 0
    if count not in (0, settings.shards):
        message = "%s has %d partitions, so shards is that and not %d"
        log.warning(message, topics.shards, count, settings.shards)
    if brokers == 1 and all(topic.replicas == 1 for topic in found.values()):
        log.info("Kafka has one broker, so there is no second copy of any record")
