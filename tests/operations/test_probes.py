"""A worker's life as its supervisor sees it. The broker is the embedded one, and can be paused."""

import signal
from contextlib import contextmanager
from datetime import datetime

import pytest

import stream_risk as sr
from stream_risk.local import servers
from stream_risk.streaming import liveness
from tests import samples
from tests.cluster import Cluster, eventually
from tests.operations.service import worker

FRAME = samples.prices("AB")
TRADE = {"book": "firm", "symbol": "A", "change": 10, "price": 100.0}


@contextmanager
def paused(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@pytest.fixture
def embedded():
    port, redis_port = servers.free_port(), servers.free_port()
    with (
        servers.broker(port) as broker,
        servers.redis(redis_port),
        Cluster(f"127.0.0.1:{port}", f"redis://127.0.0.1:{redis_port}/0") as cluster,
    ):
        yield broker, cluster


def test_a_worker_is_unready_until_it_recovers_and_restarts_cleanly_after_sigterm(embedded):
    broker, cluster = embedded
    settings = cluster.settings | {"checkpoint_interval": 3600}
    with worker(settings) as first:
        with paused(broker):
            first.wait_for("/live", 200)
            assert first.status("/ready") == 503
        first.wait_for("/ready", 200)
        cluster.send("closes", samples.closes(FRAME))
        cluster.send("positions", TRADE)
        cluster.settles_on(sr.risk(FRAME, [TRADE]))
        assert first.stop() == 0
        entries = first.entries

    with worker(settings) as second:
        second.wait_for("/ready", 200)
        # Only the checkpoint that SIGTERM wrote can have spared it the journal.
        assert second.metric("positions_total") == 0
        cluster.send("positions", TRADE)
        cluster.settles_on(sr.risk(FRAME, [TRADE, TRADE]))
        entries += second.entries

    assert {entry["level"] for entry in entries} == {"info"}
    assert all(datetime.fromisoformat(entry["time"]).tzinfo for entry in entries)
    assigned = [(entry["shards"], entry["leader"]) for entry in entries if "shards" in entry]
    assert assigned[0] == assigned[-1] == (list(range(16)), True)


def test_liveness_fails_while_the_broker_is_frozen_and_returns_with_it(embedded):
    broker, cluster = embedded
    with worker(cluster.settings | {"stall_after": 3}) as service:
        service.wait_for("/ready", 200)
        service.wait_for("/live", 200)
        with paused(broker):
            service.wait_for("/live", 503)
            service.wait_for("/ready", 503)
            assert service.metric("alive") == service.metric("ready") == 0
            eventually(
                lambda: any(
                    entry["message"].startswith("no progress in") and "reading" in entry["message"]
                    for entry in service.entries
                )
            )
        service.wait_for("/live", 200)
        cluster.send("closes", samples.closes(FRAME))
        cluster.send("positions", TRADE)
        cluster.settles_on(sr.risk(FRAME, [TRADE]))
        assert service.status("/ready") == 200


def test_a_stuck_write_is_not_hidden_by_later_ones(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(liveness.time, "monotonic", lambda: now[0])
    beats = liveness.Liveness(patience=10)
    with beats.during("writing"), beats.during("reading"):
        now[0] = 9
        beats.beat("reading")
        with beats.during("writing"):
            assert beats.stalled() == []
        now[0] = 11
        assert beats.stalled() == ["writing"]
    now[0] = 100
    assert beats.stalled() == []


def test_a_repeated_failure_keeps_its_clock_and_a_wait_for_another_service_excuses_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(liveness.time, "monotonic", lambda: now[0])
    beats = liveness.Liveness(patience=10)
    for now[0] in (0, 6, 12):
        beats.hold("serving", f"failure at {now[0]}")
    assert beats.stalls() == [("serving", 12, "failure at 12", True)]
    with beats.held_up("decoding", "the registry is down"):
        now[0] = 23
        assert [stall.curable for stall in beats.stalls()] == [False, False]
        assert str(beats.stalls()[0]) == "decoding for 11 s (the registry is down)"
    beats.release("serving")
    assert beats.stalls() == []
