"""A duty that outlived its cancellation would go on serving books that a rebalance took away."""

import asyncio

import pytest

from stream_risk.local import servers
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.connections import redis_client


@pytest.mark.parametrize(
    "command",
    [lambda redis: redis.ping(), lambda redis: redis.pipeline(transaction=False).ping().execute()],
    ids=["alone", "pipelined"],
)
@pytest.mark.server
def test_a_redis_command_never_swallows_a_cancellation(command):
    async def survives(redis, turns):
        async def duty():
            while not asyncio.current_task().cancelling():
                assert await command(redis) in (True, [True])

        task = asyncio.create_task(duty())
        for _ in range(turns):
            await asyncio.sleep(0)  # one turn of the loop, so that each step of a command is hit
        task.cancel()
        await asyncio.wait([task])
        return not task.cancelled()

    async def survivors(port):
        async with redis_client(Settings(redis=f"redis://127.0.0.1:{port}")) as redis:
            return [n for n in range(40) if await redis.ping() and await survives(redis, n)]

    port = servers.free_port()
    with servers.redis(port):
        assert asyncio.run(survivors(port)) == []
