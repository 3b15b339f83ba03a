"""The Faust application, which holds the tables and joins the group that deals out the shards."""

import asyncio
import logging
from collections.abc import Mapping
from typing import Any

import faust
from faust.auth import Credentials, OAuthCredentials

from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.kafka.connections import REQUEST_SECONDS, kafka_tls
from stream_risk.streaming.kafka.logs import Logs
from stream_risk.streaming.kafka.oauth import Tokens
from stream_risk.streaming.kafka.tables import preload
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.tasks import first_of

log = logging.getLogger(__name__)

RECOVERY_SECONDS = 5.0


class Membership:
    def __init__(self, settings: Settings, folder: str) -> None:
        self.settings, self.topics = settings, Topics.of(settings.prefix, settings.feeds)
        self.app = app = faust.App(
            self.topics.group,
            broker=[f"kafka://{address}" for address in settings.broker.split(",")],
            broker_credentials=_credentials(settings),
            loop=asyncio.get_running_loop(),
            datadir=folder,
            store="memory://",
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            broker_session_timeout=settings.session_timeout,
            broker_heartbeat_interval=min(settings.session_timeout, settings.rebalance_timeout) / 6,
            broker_rebalance_timeout=settings.rebalance_timeout,
            # A join is answered only when the slowest member has rejoined, or has been dropped.
            broker_request_timeout=REQUEST_SECONDS
            + max(settings.session_timeout, settings.rebalance_timeout),
            broker_max_poll_records=1000,
            consumer_max_fetch_size=2 << 20,
            producer_max_batch_size=900_000,  # a batch takes a round trip, whatever its size
        )
        self.checkpoints = workarounds.global_table(app, "checkpoints")
        app.topics.add(app.topic(self.topics.shards, value_type=bytes, acks=False))
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_partitions_revoked.connect(self._on_revoked)
        self.checkpoints.on_recover(self._on_recovered)
        workarounds.allow_idle_partitions(app)

        self.shards: set[int] | None = None
        """This worker's shards, or None from a rebalance's start until the tables are current."""
        self.recovery: object | None = None
        """It stands for the one that is under way, from an assignment until `shards` are known."""
        self.changed = asyncio.Event()
        self.lease = Lease(min(settings.session_timeout, settings.rebalance_timeout))

    async def run(self, logs: Logs) -> None:
        """Join the group, and raise if Faust ever stops."""
        tables = {self.topics.changelog(name): table for name, table in self._tables.items()}
        await preload(self.settings, logs, tables)
        await self.app.start()
        await first_of(self.app.wait_until_stopped(), self.keep_recovering())
        raise ServiceError(f"Faust stopped: {self.app.crash_reason!r}")

    async def keep_recovering(self) -> None:
        """Start again any recovery of the tables that has long been under way."""
        while True:
            before = self.recovery
            await asyncio.sleep(RECOVERY_SECONDS)
            if before is not None and before is self.recovery:
                log.info("the tables have not recovered yet; going on from where they are")
                workarounds.recover_again(self.app)

    @property
    def _tables(self) -> Mapping[str, Any]:
        return self.app.tables

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        self.recovery = object() if self.shards is None else None
        workarounds.on_heartbeat(self.app, self.lease.renew)

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        self.shards, self.recovery, self.lease.granted = None, None, False
        self.changed.set()

    async def _on_recovered(self) -> None:
        for table in self._tables.values():
            workarounds.recover_after(table, None)
        assigned, self.recovery = self.app.consumer.assignment(), None
        self.shards = {tp.partition for tp in assigned if tp.topic == self.topics.shards}
        self.changed.set()


def _credentials(settings: Settings) -> Credentials | None:
    """With SASL, Faust uses TLS only if the context is inside the credentials."""
    context, password = kafka_tls(settings), settings.kafka_password
    if settings.kafka_sasl_mechanism == "OAUTHBEARER":
        return OAuthCredentials(oauth_cb=Tokens(settings), ssl_context=context)
    if password is None:
        return None if context is None else faust.SSLCredentials(context)
    return faust.SASLCredentials(
        username=settings.kafka_username,
        password=password.get_secret_value(),
        mechanism=settings.kafka_sasl_mechanism,
        ssl_context=context,
    )
