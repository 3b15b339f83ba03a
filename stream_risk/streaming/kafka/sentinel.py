"""Finds the Redis primary through Sentinel, and follows it through a failover."""

import asyncio
from contextlib import suppress
from typing import Any

from redis.asyncio.connection import parse_url
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool
from redis.exceptions import RedisError

from stream_risk.schema.settings import Settings

_ASK_SECONDS = 1.0


class FollowingPool(SentinelConnectionPool):
    """After a planned failover the old primary takes writes for a while, and nobody reads them.

    So while it has connections, the pool asks Sentinel each second, and not only when one fails.
    """

    def __init__(self, settings: Settings, options: dict[str, Any]) -> None:
        """`options` are those of a direct connection. The URL gives all but the address."""
        own = options | dict(parse_url(settings.redis))
        for name in ("host", "port", "connection_class"):
            own.pop(name, None)
        own["ssl"] = settings.redis.startswith("rediss://")
        secret = settings.redis_sentinel_password
        asking = {name: value for name, value in own.items() if name.startswith(("ssl", "retry"))}
        asking |= {"socket_timeout": _ASK_SECONDS, "socket_connect_timeout": _ASK_SECONDS}
        asking |= {"username": settings.redis_sentinel_username}
        asking |= {"password": secret.get_secret_value() if secret else None}
        places = (address.rpartition(":") for address in settings.redis_sentinels)
        addresses = [(host.strip("[]"), int(port)) for host, _, port in places]
        manager = Sentinel(addresses, sentinel_kwargs=asking)
        super().__init__(settings.redis_primary, manager, **own)  # type: ignore[no-untyped-call]
        self._following: asyncio.Task[None] | None = None

    async def get_master_address(self) -> Any:
        self._following = self._following or asyncio.create_task(self._follow())
        return await super().get_master_address()  # type: ignore[no-untyped-call]

    async def stop_following(self) -> None:
        while self._following is not None and self._following.cancel():
            await asyncio.wait([self._following], timeout=_ASK_SECONDS)
        for sentinel in self.sentinel_manager.sentinels:
            await sentinel.aclose()

    async def _follow(self) -> None:
        while True:
            await asyncio.sleep(_ASK_SECONDS)
            before = self.master_address
            with suppress(RedisError, OSError):  # without Sentinel, the last primary is kept
                if await self.get_master_address() != before:
                    await self.disconnect()
