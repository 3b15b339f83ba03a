"""One small firm's folder through `kill -9`, torn writes, a full disk and a move to Kafka.

Each fixture goes on from the one before it, so that `up` starts only three times.
"""

import asyncio
import csv
import json
import resource
import signal
import sqlite3
import uuid
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from aiokafka.errors import KafkaError

import stream_risk as sr
from stream_risk.local.disk import folder
from stream_risk.local.disk.migration import migrate
from stream_risk.local.disk.store import Store
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.settings import Settings
from tests import samples
from tests.cluster import Cluster, eventually, run_command
from tests.local.installed import ANY_PORTS, Up, ask

pytestmark = pytest.mark.server

PREFIX = f"t{uuid.uuid4().hex[:8]}"
FRAME = samples.prices("AB", days=300)
TERMS = {"symbol": "B", "multiplier": 10}
CRASH = {"name": "crash", "shocks": {"A": {"percent": -20}}}
TRADE = {"book": "f/x", "symbol": "A", "change": 500, "price": 100, "trade_id": "T1"}
TRADE |= {"time": samples.at("09:45")}
LIMIT = {"id": "L1", "book": "f/x", "measure": "day_loss", "limit": 1000, "by": "ann"}
RAISED = {"id": "L2", "book": "f/y", "limit": 1e6, "by": "ann"}
REQUEST = {"request": "R1", "proposed": RAISED | {"limit": 2e6}, "replaces": RAISED}
REQUEST |= {"loosens": ["limit"]}
FILE_LIMIT = 3 << 20


def shown(url):
    """All that the API shows and that does not change with time."""
    books = ask(f"{url}/books")
    others = {route: ask(f"{url}/{route}") for route in ("limits", "alerts", "audit.csv")}
    return SimpleNamespace(books=books, others=others)


def assert_shows(url, before):
    now = shown(url)
    for ours, theirs in zip(now.books, before.books, strict=True):
        samples.assert_same(ours, theirs)
    assert now.others == before.others


def recorded(path, query):
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect(path / "history.sqlite")) as db,
    ):
        return db.execute(query).fetchall()
    return []


def day_pnl_is(up, expected):
    eventually(lambda: up.result("f/x")["day_pnl"] == pytest.approx(expected))


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A day's work, of which the last part is in no checkpoint. Then `kill -9`."""
    path = tmp_path_factory.mktemp("firm") / "data dir"
    with folder.opened(path, PREFIX, create=True):  # so that a few ticks are enough to expire
        Store(path).create(f"{PREFIX}.ticks", 1, {"segment.bytes": "1", "retention.bytes": "1"})
    with Up(path, PREFIX, checkpoint_interval=3600) as up:
        assert f"all is kept in {path}" in up.banner
        up.send("instruments", TERMS)
        up.send("scenarios", CRASH)
        for price in (98, 99, 100):
            up.send("ticks", samples.tick("B", price, "15:00", samples.LAST_CLOSE))
        up.send("closes", [*samples.closes(FRAME), {"end_of_day": samples.LAST_CLOSE}])
        eventually(lambda: not (path / "topics" / f"{PREFIX}.ticks-0" / f"{0:020}.log").exists())
        up.send("positions", {"book": "f/y", "symbol": "B", "quantity": -30}, TRADE, b"{broken")
        day_pnl_is(up, 0)
        ask(f"{up.url}/limits", LIMIT)
        up.send("ticks", samples.tick("A", 97))
        [entry] = eventually(lambda: ask(f"{up.url}/alerts"))
        ask(f"{up.url}/acknowledgements", {"alert_id": entry["alert"]["id"], "by": "bob"})
        up.send("ticks", samples.tick("B", 101))
        # A breach that clears before anyone has signed it off, and a change that awaits approval.
        up.send("limits", RAISED | {"limit": 1})
        eventually(lambda: len(ask(f"{up.url}/alerts")) == 2)
        up.send("limits", RAISED, REQUEST)
        eventually(lambda: len(ask(f"{up.url}/alerts")) == 3)
        up.send("ticks", samples.tick("A", 96, "10:01"))
        day_pnl_is(up, -2000)
        eventually(lambda: recorded(path, "SELECT 1 FROM alerts"))
        second = run_command("up", "--data-dir", path, "--prefix", PREFIX, *ANY_PORTS)
        return SimpleNamespace(path=path, shown=shown(up.url), second=second)


@pytest.fixture(scope="module")
def restarted(killed):
    """Every log ends in half a batch, and no file may grow past a limit."""
    for own in (killed.path / "topics").iterdir():
        data = (last := max(own.glob("*.log"))).read_bytes()
        last.write_bytes(data + data[:70])

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (FILE_LIMIT, FILE_LIMIT))

    with Up(killed.path, PREFIX, limit_files, checkpoint_interval=3600) as up:
        yield up


@pytest.fixture(scope="module")
def filled(restarted):
    """Padded trades of one share each, until the disk takes no more."""
    trade = json.dumps(TRADE | {"book": "f/z", "change": 1, "trade_id": None}).encode()
    confirmed = 0
    with pytest.raises(KafkaError):
        for _ in range(10):
            restarted.send("positions", trade.ljust(FILE_LIMIT // 4), request_timeout_ms=2000)
            confirmed += 1
    restarted.process.wait(60)
    return confirmed


@pytest.fixture(scope="module")
def stopped(killed, filled):
    """A third start, and a clean stop."""
    with Up(killed.path, PREFIX) as up:
        eventually(lambda: up.result("f/z")["value"] >= 96 * filled)
        eventually(lambda: recorded(killed.path, "SELECT 1 FROM latest WHERE book = 'f/z'"))
        last = shown(up.url)
        last.history = ask(f"{up.url}/history?book=f/x&days=1")
        up.process.send_signal(signal.SIGINT)
        assert up.process.wait(60) == 0
        assert "ERROR" not in up.errors()
    return last


def test_a_second_up_is_refused(killed):
    assert killed.second.returncode == 1
    assert f"{killed.path} is in use by another `stream-risk up`" in killed.second.stderr


def test_all_that_was_shown_survives_a_kill_and_torn_writes(killed, restarted):
    eventually(lambda: assert_shows(restarted.url, killed.shown))
    trail = csv.DictReader(ask(f"{restarted.url}/audit.csv").splitlines())
    expected = [("limit_set", "ann"), ("alert", ""), ("acknowledged", "bob")]
    assert [(row["event"], row["by"]) for row in trail if row["limit_id"] == "L1"] == expected
    day_pnl_is(restarted, -2000)
    held = {"f/x": {"A": 500}, "f/y": {"B": -30}}
    ticks = [samples.tick("B", 101), samples.tick("A", 96, "10:01")]
    offline = sr.risk(FRAME, held, instruments=[TERMS], ticks=ticks, scenarios=[CRASH])["f"]
    firm = restarted.result("f")
    assert firm["measures"][0]["var"] == pytest.approx(offline.measures[0].var)
    assert firm["stress"][0]["pnl"] == pytest.approx(-0.2 * 500 * 96)
    assert [record["value"] for record in restarted.read("rejected")] == ["{broken"]
    assert "a write that was cut short" in restarted.errors()
    assert "ERROR" not in restarted.errors()


def test_trade_ids_and_the_sequence_of_alerts_go_on(restarted):
    restarted.send("positions", TRADE, TRADE | {"trade_id": "T2", "change": 100, "price": 97})
    day_pnl_is(restarted, -2100)
    ask(f"{restarted.url}/limits", LIMIT | {"limit": 1e6})
    eventually(lambda: len(restarted.read("alerts")) > 3)
    alerts = [
        (a["sequence"], a["state"]) for a in restarted.read("alerts") if a["limit_id"] == "L1"
    ]
    assert alerts == [(1, "breach"), (2, "ok")]


def test_a_sign_off_and_an_approval_are_still_awaited(restarted):
    unsigned = [one["alert"] for one in ask(f"{restarted.url}/alerts") if one["awaits_sign_off"]]
    assert [(alert["limit_id"], alert["state"]) for alert in unsigned] == [("L2", "breach")]
    assert ask(f"{restarted.url}/limits/L2")["definition"]["limit"] == 1e6
    restarted.send(
        "limits", {"request": "R1", "limit_id": "L2", "decision": "approve", "by": "bob"}
    )
    eventually(lambda: ask(f"{restarted.url}/limits/L2")["definition"]["limit"] == 2e6)


def test_a_full_disk_is_a_loud_stop_that_loses_nothing(killed, restarted, filled, stopped):
    assert (restarted.process.returncode, filled) == (1, 3)
    last_words = restarted.errors().splitlines()[-1]
    assert f"cannot write {killed.path}/topics/{PREFIX}.positions-0/" in last_words
    assert "File too large" in last_words
    assert {book["book"]: book["value"] for book in stopped.books}["f/z"] == 96 * filled


def test_history_is_neither_lost_nor_doubled(killed, stopped):
    trail = list(csv.DictReader(stopped.others["audit.csv"].splitlines()))
    alerts = sorted((row["alert_id"],) for row in trail if row["event"] == "alert")
    assert sorted(recorded(killed.path, "SELECT alert_id FROM alerts")) == alerts
    assert recorded(killed.path, "SELECT count(*) FROM audit") == [(len(trail) - len(alerts),)]
    closes = recorded(killed.path, "SELECT close_date FROM closes WHERE book = 'f/y'")
    assert closes == [(samples.LAST_CLOSE,)]
    assert stopped.history["as_of"][-1].startswith("2024-03-06T15:0"), "the ticks' sample"


def test_a_worker_on_kafka_goes_on_from_the_folder(killed, stopped, needs_apache_kafka, cluster):
    def copy():
        return asyncio.run(migrate(killed.path, Settings(broker=cluster.broker, prefix=PREFIX)))

    with Cluster(cluster.broker, cluster.settings["redis"], PREFIX) as moved:
        flags = ["--data-dir", killed.path, "--prefix", PREFIX, "--broker", cluster.broker]
        first = run_command("migrate", *flags)
        assert (first.returncode, first.stderr) == (0, "")
        for topic, count in copy().items():
            assert f" {count:,} in {topic}\n" in first.stdout, "a second run adds nothing"
        worker = moved.start().wait_until_ready()
        eventually(lambda: assert_shows(f"http://127.0.0.1:{worker.port}", stopped))
        before = eventually(lambda: moved.result("f/x"))
        moved.send("positions", TRADE, TRADE | {"trade_id": "T3", "change": 10})
        moved.send("ticks", samples.tick("A", 95, "10:02"))
        shares = before["value"] / 96
        day_pnl_is(moved, before["day_pnl"] - shares - 10 * 5)
        assert (worker.metric("truncations_total"), worker.problems()) == (0, {})
        with pytest.raises(ServiceError, match="has records that are not this folder's"):
            copy()
