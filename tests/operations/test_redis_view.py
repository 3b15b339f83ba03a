"""Redis is filled again after a failover or an eviction, although no new result comes."""

import asyncio
import time

import pytest
import redis

from stream_risk.local import servers
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka.connections import check_redis, redis_client
from stream_risk.streaming.lease import Lease
from stream_risk.streaming.metrics import Metrics
from stream_risk.streaming.publish.outputs import RedisView
from stream_risk.streaming.tasks import first_of
from tests.cluster import eventually
from tests.faults.relay import Relay
from tests.faults.sentinel import Sentinel

pytestmark = pytest.mark.server

BOOKS = [f"firm/{n}" for n in range(1500)]


def with_view(settings, scenario):
    """Run `scenario` in a thread. It gets a function that publishes a version of every book."""

    async def run():
        lease, metrics, loop = Lease(3600), Metrics(), asyncio.get_running_loop()
        lease.granted = True
        lease.renew(time.monotonic())
        async with redis_client(Settings(**settings)) as client:
            await check_redis(client, Settings(**settings))
            view = RedisView(client, "risk", metrics, lease)

            def put(version):
                values = dict.fromkeys(BOOKS, b"%d" % version)
                loop.call_soon_threadsafe(view.put, "book", values, version)

            await first_of(view.run(), asyncio.to_thread(scenario, put))

    asyncio.run(run())


def holds(url, version):
    with redis.Redis.from_url(url) as client:
        keys = [f"risk:book:{book}" for book in BOOKS]
        eventually(lambda: set(client.mget(keys)) == {b"%d" % version})


def test_a_replica_promoted_behind_the_same_address_gets_the_results():
    front, old, new = (servers.free_port() for _ in range(3))

    def scenario(put):
        put(1)
        holds(f"redis://127.0.0.1:{old}", 1)
        relay.routes[front] = new  # connections that are open stay as they are
        with redis.Redis("127.0.0.1", old) as demoted:
            demoted.replicaof("127.0.0.1", new)
        holds(f"redis://127.0.0.1:{new}", 1)

    with servers.redis(old), servers.redis(new), Relay({front: old}) as relay:
        with_view({"redis": f"redis://127.0.0.1:{front}"}, scenario)


def test_sentinel_is_followed_through_a_planned_failover_and_a_kill(tmp_path):
    def scenario(put):
        for version, fault in enumerate((lambda: None, sentinel.switch, sentinel.kill_primary), 1):
            fault()
            put(version)
            holds(sentinel.url, version)

    with Sentinel(tmp_path) as sentinel:
        with_view(sentinel.settings, scenario)


def test_keys_that_redis_evicts_are_written_again_and_the_policy_is_warned_of(caplog):
    port = servers.free_port()

    def scenario(put):
        put(1)
        holds(url, 1)
        client.config_set("maxmemory", client.info("memory")["used_memory"] + 100_000)
        while client.info("stats")["evicted_keys"] < len(BOOKS) // 2:
            client.set(f"other:{time.monotonic_ns()}", b"x" * 1000)
        client.config_set("maxmemory", 0)
        holds(url, 1)
        # This has no effect on the marker, whatever the policy chose.
        client.delete(f"risk:book:{BOOKS[0]}", f"risk:book:{BOOKS[-1]}")
        holds(url, 1)

    with servers.redis(port), redis.Redis.from_url(url := f"redis://127.0.0.1:{port}") as client:
        client.config_set("maxmemory-policy", "allkeys-random")
        with_view({"redis": url}, scenario)
    assert "Redis has maxmemory-policy allkeys-random" in caplog.text
    assert "Redis has dropped keys" in caplog.text


def test_a_name_that_sentinel_does_not_know_is_explained(tmp_path, caplog):
    with Sentinel(tmp_path) as sentinel:
        with_view(sentinel.settings | {"redis_primary": "other"}, lambda put: None)
    assert "Check redis_sentinels, redis_primary" in caplog.text
