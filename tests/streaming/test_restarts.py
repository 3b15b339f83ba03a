"""Workers that stop, crash, join and leave."""

import asyncio
import signal

import pytest

import stream_risk as sr
from stream_risk.local import servers
from stream_risk.schema.settings import Settings
from stream_risk.streaming.kafka import tables
from stream_risk.streaming.kafka.reader import Reader
from tests import samples
from tests.cluster import Cluster, eventually
from tests.samples import tick

FRAME = samples.prices("ABC", days=300)
BOOKS = [f"firm/desk{n % 3}/book{n}" for n in range(12)]


def trades(first, count):
    """They have no ids, so only offsets can keep them from counting twice."""
    return [
        {"book": BOOKS[n % 12], "symbol": "ABC"[n % 5 % 3], "change": n + 1, "price": 100.0}
        for n in range(first, first + count)
    ]


def assert_versions_never_went_back(cluster):
    newest = {}
    for result in cluster.read("results"):
        assert result["version"] > newest.get(result["book"], 0)
        newest[result["book"]] = result["version"]


def test_after_a_kill_each_trade_counts_once_and_old_ticks_are_not_read(cluster):
    worker = cluster.start(checkpoint_interval=0.2).wait_until_ready()
    ticks = [tick("ABC"[n % 3], 100 + n / 1000, f"10:00:00.{n:03}") for n in range(900)]
    named = {"book": "firm", "symbol": "A", "change": 7, "price": 99.0, "trade_id": "T1"}
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("ticks", *ticks)
    cluster.send("positions", named, *trades(0, 50))
    cluster.settles_on(sr.risk(FRAME, [named, *trades(0, 50)], ticks=ticks))
    assert worker.stop() == 0

    worker = cluster.start(checkpoint_interval=3600).wait_until_ready()
    assert worker.metric("ticks_total") == 0
    cluster.send("positions", *trades(50, 2000))
    worker.kill()
    cluster.send("positions", named, *trades(2050, 50))
    cluster.send("ticks", tick("A", 102.0, "10:01"))

    worker = cluster.start(decay=0.97, window=100).wait_until_ready()
    cluster.settles_on(
        sr.risk(
            FRAME,
            [named, *trades(0, 2100)],
            ticks=[*ticks, tick("A", 102.0, "10:01")],
            settings=sr.RiskSettings(decay=0.97, window=100),
        )
    )
    assert worker.metric("ticks_total") == 1
    assert_versions_never_went_back(cluster)


def test_two_workers_share_the_books_and_take_over_from_each_other(cluster, needs_apache_kafka):
    def send_and_check(first):
        cluster.send("positions", *trades(first, 40))
        cluster.settles_on(sr.risk(FRAME, trades(0, first + 40)))

    def sharing():
        owned = [worker.metric("books") for worker in workers]
        return min(owned) > 0 and sum(owned) == 16

    def sole_leader():
        leaders = [worker for worker in workers if worker.metric("leader")]
        assert len(leaders) == 1  # there is none during a rebalance
        return leaders[0]

    workers = [cluster.start(checkpoint_interval=0.5).wait_until_ready()]
    cluster.send("closes", samples.closes(FRAME))
    send_and_check(0)
    workers.append(cluster.start(checkpoint_interval=0.5).wait_until_ready())
    eventually(sharing)
    send_and_check(40)

    leader = eventually(sole_leader)
    leader.process.send_signal(signal.SIGSTOP)
    send_and_check(80)
    leader.process.send_signal(signal.SIGCONT)
    send_and_check(120)
    eventually(sharing)

    eventually(sole_leader).kill()
    send_and_check(160)


def test_a_reader_knows_a_topic_that_ends_before_its_offsets(cluster):
    topic = f"{cluster.prefix}.ticks"
    cluster.create_topics()
    cluster.send("ticks", *[b"{}"] * 5)

    async def shrunk(offset):
        async with Reader(Settings(**cluster.settings), [topic]) as reader:
            return await reader.seek({(topic, 0): offset})

    assert [asyncio.run(shrunk(offset)) for offset in (5, 6)] == [[], [topic]]


@pytest.mark.server
def test_a_worker_still_stops_when_its_broker_is_gone():
    port = servers.free_port()
    with Cluster(f"127.0.0.1:{port}", f"redis://127.0.0.1:{servers.free_port()}") as cluster:
        with servers.broker(port):
            worker = cluster.start().wait_until_ready()
        assert worker.stop() in (0, 1)  # and not by a signal


def test_the_live_backtest_counts_a_crash_that_came_while_no_worker_ran(cluster):
    def counts():
        return [(t["days"], t["exceedances"]) for t in cluster.result("b")["backtest"]]

    worker = cluster.start().wait_until_ready()
    cluster.send("closes", samples.closes(FRAME.iloc[:-2]))
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 100})
    eventually(lambda: cluster.result("b"))
    cluster.send("closes", samples.closes(FRAME.iloc[-2:-1] * 1.02))
    eventually(lambda: counts() == [(1, 0)] * 2)
    assert worker.stop() == 0

    cluster.send("closes", samples.closes(FRAME.iloc[-1:] * 0.9))
    cluster.redis.flushall()
    cluster.start().wait_until_ready()
    eventually(lambda: counts() == [(2, 1)] * 2)
    lost = 100 * (90 - 1.02 * FRAME["A"].iloc[-2])
    assert cluster.read("backtests")[-1][0]["pnl"] == pytest.approx(lost)


def test_long_changelogs_are_read_in_batches_and_followed_from_there(cluster):
    """It has more model states than Faust is left to recover."""
    frame = samples.prices([f"S{n}" for n in range(tables.LONG)], days=12)
    held = [{"book": "firm/a", "symbol": "S7", "quantity": 5}]
    worker = cluster.start(checkpoint_interval=0.2).wait_until_ready()
    cluster.send("closes", samples.closes(frame.iloc[:6]), samples.closes(frame.iloc[6:]))
    cluster.send("positions", *held)
    cluster.settles_on(sr.risk(frame, held))
    eventually(lambda: len(cluster.records("workers-models-changelog")) >= tables.LONG)
    assert worker.stop() == 0

    for quantity in (6, 7):  # each start must find the checkpoint that the last one wrote
        worker = cluster.start(checkpoint_interval=0.2).wait_until_ready()
        assert worker.metric("records_total", topic=f"{cluster.prefix}.closes") == 0
        assert worker.metric("positions_total") == 0
        cluster.send("positions", held := [held[0] | {"quantity": quantity}])
        cluster.settles_on(sr.risk(frame, held))
        assert worker.stop() == 0
