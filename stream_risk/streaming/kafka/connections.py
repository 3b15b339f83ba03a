"""How every client reaches Kafka and Redis: addresses, TLS and credentials."""

import asyncio
import logging
import ssl
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qs, urlsplit

from pydantic import SecretStr
from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from stream_risk.schema.errors import InputError
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.oauth import Tokens
from stream_risk.streaming.kafka.sentinel import FollowingPool

log = logging.getLogger(__name__)

REQUEST_SECONDS = 15
"""A worker gives up a connection to a broker that has not answered for this long."""


async def _cancellably(call: Awaitable[Any]) -> Any:
    """redis-py sends through `asyncio.wait_for`, which on Python 3.11 can lose a cancellation."""
    task = asyncio.current_task()
    before = task.cancelling() if task else 0
    try:
        return await call
    finally:
        if task and task.cancelling() > before:
            raise asyncio.CancelledError


class _CancellablePipeline(Pipeline):
    async def execute(self, raise_on_error: bool = True) -> Any:
        return await _cancellably(super().execute(raise_on_error))


class _CancellableRedis(Redis):
    async def execute_command(self, *args: Any, **options: Any) -> Any:
        return await _cancellably(super().execute_command(*args, **options))  # type: ignore[no-untyped-call]

    def pipeline(self, transaction: bool = True, shard_hint: str | None = None) -> Pipeline:
        callbacks = self.response_callbacks
        return _CancellablePipeline(self.connection_pool, callbacks, transaction, shard_hint)

    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        if isinstance(self.connection_pool, FollowingPool):
            await self.connection_pool.stop_following()
        await super().aclose(close_connection_pool)


def kafka_options(settings: Settings) -> dict[str, Any]:
    """Return the keyword arguments for any aiokafka client."""
    context, mechanism = kafka_tls(settings), settings.kafka_sasl_mechanism
    return {
        "bootstrap_servers": settings.broker.split(","),
        "security_protocol": ("SASL_" if mechanism else "") + ("SSL" if context else "PLAINTEXT"),
        "ssl_context": context,
        "sasl_mechanism": mechanism or "PLAIN",
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": _revealed(settings.kafka_password),
        "sasl_oauth_token_provider": Tokens(settings) if mechanism == "OAUTHBEARER" else None,
    }


def kafka_tls(settings: Settings) -> ssl.SSLContext | None:
    """The broker's certificate and host name are always checked."""
    if not settings.kafka_tls:
        return None
    return tls_context(
        "kafka", settings.kafka_ca_file, settings.kafka_cert_file, settings.kafka_key_file
    )


def redis_client(settings: Settings) -> Redis:
    """It makes one attempt at each command, since its callers have their own way to recover."""
    options: dict[str, Any] = {"password": _revealed(settings.redis_password)}
    # The URL's options would win over ours, and could turn the checks off.
    if any(name.startswith("ssl") for name in parse_qs(urlsplit(settings.redis).query)):
        raise InputError(
            "redis: the URL takes no ssl options; use redis_ca_file and redis_cert_file"
        )
    if settings.redis.startswith("rediss://"):
        files = settings.redis_ca_file, settings.redis_cert_file, settings.redis_key_file
        tls_context("redis", *files)  # a bad file is reported now, and not as an outage
        options |= dict(zip(("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"), files, strict=True))
        options["ssl_check_hostname"] = True
    options |= {"socket_timeout": 5, "socket_connect_timeout": 2, "retry": Retry(NoBackoff(), 0)}
    try:
        client: Redis = (
            _CancellableRedis.from_pool(FollowingPool(settings, options))
            if settings.redis_sentinels
            else _CancellableRedis.from_url(settings.redis, **options)
        )
        # This checks the options, and does no I/O.
        client.connection_pool.make_connection()  # type: ignore[no-untyped-call]
    except (TypeError, ValueError):  # whose message may quote part of a password
        raise InputError(
            "redis: the URL has an unknown or invalid option; put a password in redis_password"
        ) from None
    return client


async def check_redis(redis: Redis, settings: Settings) -> None:
    """Log what keeps Redis from answering, or makes it unsafe. Alerts go on without it."""
    try:
        await redis.ping()
        with suppress(ResponseError):  # this user may not ask
            _warn_of(await redis.info())
    except (RedisError, OSError) as error:
        if isinstance(error, MasterNotFoundError):
            advice = "Check redis_sentinels, redis_primary and redis_sentinel_password."
        elif isinstance(error, AuthenticationError):
            advice = "Check redis_password, and the user name in the URL."
        elif "CERTIFICATE_VERIFY_FAILED" in str(error):
            advice = "Check redis_ca_file, and that the server's certificate names its host."
        elif settings.redis.startswith("rediss://"):
            advice = "Check --redis, that this port has TLS, and whether it needs redis_cert_file."
        elif settings.redis_sentinels:
            advice = "Check the primary that Sentinel names, and whether it needs TLS (rediss://)."
        else:
            advice = "Check --redis, and whether it needs TLS (rediss://)."
        url = urlsplit(settings.redis)
        address = url.netloc.rpartition("@")[2] or url.path
        address = ",".join(settings.redis_sentinels) or address
        log.error("cannot reach Redis at %s (%s). %s", address, str(error).rstrip("."), advice)


def _warn_of(info: dict[str, Any]) -> None:
    if str(policy := info.get("maxmemory_policy")).startswith("allkeys"):
        log.warning("Redis has maxmemory-policy %s, so it may drop results; use noeviction", policy)
    if info.get("role") == "slave":
        log.warning("Redis is a replica, which takes no writes; use the primary, or Sentinel")
    if info.get("cluster_enabled"):
        log.warning("Redis is in cluster mode, which cannot hold the results; use a single primary")


def tls_context(server: str, ca: str | None, cert: str | None, key: str | None) -> ssl.SSLContext:
    if key and not cert:
        raise InputError(f"{server}_key_file: needs {server}_cert_file")
    place = f"{server}_ca_file: cannot use {ca}"
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            place = f"{server}_cert_file, {server}_key_file: cannot use {cert} with {key or cert}"
            context.load_cert_chain(cert, key, password="")  # never ask at a terminal
    except ssl.SSLError as error:
        wrong_key = error.reason == "KEY_VALUES_MISMATCH"
        cause = "the key is another certificate's" if wrong_key else "not PEM, or has a passphrase"
        raise InputError(f"{place} ({cause})") from None
    except OSError as error:
        raise InputError(f"{place} ({error.strerror})") from None
    return context


def _revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()
