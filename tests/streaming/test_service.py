"""One worker on a real broker and a real Redis."""

import asyncio
import base64
import json
from urllib.error import HTTPError
from urllib.request import Request

import numpy as np
import pandas as pd
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

import stream_risk as sr
from stream_risk.local import servers
from tests import reference, samples, scenarios
from tests.cluster import LOOPBACK_ONLY, Cluster, eventually, run_command
from tests.samples import tick

FRAME = samples.prices("AB", days=300)


def test_positions_and_prices_in_and_results_out(cluster):
    worker = cluster.start().wait_until_ready()
    changes = cluster.redis.pubsub(ignore_subscribe_messages=True)
    changes.subscribe(f"{cluster.prefix}:book:firm")
    held = {"firm/x": {"A": 100}, "firm/y": {"A": -30, "B": 50}}
    cluster.send(
        "positions",
        [{"book": b, "symbol": s, "quantity": q} for b in held for s, q in held[b].items()],
    )
    eventually(lambda: cluster.result("firm")["quality"] == {"unpriced": ["A", "B"]})

    cluster.send("closes", *samples.closes(FRAME)[::-1])
    cluster.settles_on(sr.risk(FRAME, held))
    ticks = [tick("A", 101.0), tick("B", 99.0), tick("A", 55.0, "09:45")]
    cluster.send("ticks", *ticks)
    cluster.settles_on(sr.risk(FRAME, held, ticks=ticks))

    cluster.send("ticks", tick("B", 98.0, "10:01"))
    cluster.send("positions", {"book": "firm/x", "symbol": "B", "change": 10})
    cluster.send("ticks", tick("A", 101.0, "10:01"))
    eventually(lambda: cluster.result("firm/x")["value"] == pytest.approx(10100 + 980))
    assert cluster.result("firm/x")["day_pnl"] == pytest.approx(100)  # B was bought at its mark

    def published():
        return [r for r in cluster.read("results") if r["book"] == "firm"]

    def announced():
        message = changes.get_message()
        return bool(message) and json.loads(message["data"]) == cluster.result("firm")

    eventually(lambda: published()[-1] == cluster.result("firm"))
    versions = [result["version"] for result in published()]
    assert versions == sorted(set(versions))
    eventually(announced)
    assert worker.metric("ticks_total", outcome="ignored") == 1
    assert worker.stop() == 0


def test_volatilities_are_published_and_the_model_table_follows_the_closes(cluster):
    cluster.start().wait_until_ready()

    def stored():
        records = cluster.records("workers-models-changelog")
        return [json.loads(r.value.partition(b"\n")[2]) for r in records if r.key == b"A"]

    cluster.send("closes", samples.closes(FRAME.iloc[:-1]))
    eventually(stored)
    cluster.send("ticks", tick("A", 100.5, day=samples.LAST_CLOSE))
    cluster.send("closes", samples.closes(FRAME.iloc[-1:]))
    eventually(lambda: stored()[-1]["close_date"] == samples.LAST_CLOSE)
    before, after = stored()
    returns = reference.log_returns(FRAME)
    assert after["ewma"] == pytest.approx(0.94 * before["ewma"] + returns["A"].iloc[-1] ** 2)
    assert len(after["lm_arch"]) == 15

    def current():
        newest = {record["symbol"]: record for record in cluster.read("volatility")}.get("A")
        assert newest and newest["close_date"] == samples.LAST_CLOSE
        assert json.loads(cluster.redis.get(f"{cluster.prefix}:volatility:A") or "0") == newest
        return newest["forecasts"]

    for forecast in eventually(current):
        variance = reference.covariance(returns[["A"]], forecast["model"])[0, 0]
        assert forecast["close"] ** 2 == pytest.approx(variance, rel=1e-9)


def test_bad_records_are_rejected_and_stop_nothing(cluster):
    cluster.start().wait_until_ready()
    cluster.send("instruments", {"symbol": "B", "multipler": 50})
    cluster.send("closes", b"\xff\xfe", [{"symbol": "A", "date": "soon"}, *samples.closes(FRAME)])
    cluster.send("ticks", b"{", b"[" * 5000, [tick("B", 1.0, day="2399-01-01"), tick("A", 101.0)])
    trade = {"book": "b", "symbol": "A", "change": 5, "trade_id": "T1"}
    cluster.send("positions", [trade, {"book": "b"}, trade], trade | {"change": 6}, b"")
    eventually(lambda: cluster.result("b")["quality"].get("rejected") == ["record", "T1"])
    cluster.send("positions", {"book": "b", "acknowledge": True})

    cluster.settles_on(sr.risk(FRAME, [trade], ticks=[tick("A", 101.0)]))
    eventually(lambda: len(cluster.read("rejected")) >= 9)
    found = {
        (r["topic"].split(".")[1], r["offset"], r["index"]): r for r in cluster.read("rejected")
    }
    reasons = {
        ("instruments", 0, None): "multipler: unknown field",
        ("closes", 0, None): "Invalid JSON",
        ("closes", 1, 0): "price: Field required",
        ("ticks", 0, None): "Invalid JSON",
        ("ticks", 1, None): "recursion limit",
        ("ticks", 2, 0): "in the future",
        ("positions", 0, 1): "symbol: Field required",
        ("positions", 1, None): "T1 already names a different trade",
        ("positions", 2, None): "no value",
    }
    assert found.keys() == reasons.keys()
    for origin, reason in reasons.items():
        assert reason in found[origin]["reason"]
    assert base64.b64decode(found["closes", 0, None]["value"]) == b"\xff\xfe"
    assert json.loads(found["positions", 0, 1]["value"]) == {"book": "b"}


@pytest.mark.parametrize("seed", [1, 2])
def test_streamed_equals_batch(cluster, seed):
    rng = np.random.default_rng(seed)
    streams, frame = scenarios.scenario(rng)
    cluster.start(**scenarios.SETTINGS, slow_interval=0.2).wait_until_ready()
    cluster.send("scenarios", scenarios.SCENARIOS)
    topics = dict(zip(["instruments", "closes", "ticks", "positions"], streams, strict=True))
    thirds = {topic: iter(np.array_split(records, 3)) for topic, records in topics.items()}
    for topic in rng.permutation([*topics] * 3):
        cluster.send(topic, *next(thirds[topic]))
    cluster.settles_on(scenarios.offline(streams, frame))


def test_a_symbol_whose_terms_were_refused_is_not_priced_as_a_stock(cluster):
    cluster.start().wait_until_ready()
    bond = {
        "type": "bond",
        "curve": "X",
        "coupon": 0,
        "issue": "2020-01-01",
        "maturity": "2030-01-01",
    }
    future = {"symbol": "A", "type": "future", "multiplier": 50}
    cluster.send("instruments", [future | {"exchange": "CME"}, bond | {"symbol": "B"}])
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("positions", *({"book": "b", "symbol": s, "quantity": 1} for s in "AB"))
    eventually(
        lambda: (
            cluster.result("b")["quality"] == {"unpriced": ["A", "B"], "refused_terms": ["A", "B"]}
        )
    )
    assert (
        "curve: X is not a declared curve"
        in eventually(lambda: cluster.read("rejected")[1:])[0]["reason"]
    )
    cluster.send("instruments", future)
    eventually(lambda: cluster.result("b")["gross_exposure"] == 5000)


def test_a_slow_model_lags_with_its_own_time_and_says_so(cluster):
    cluster.create_topics()
    cluster.send("closes", samples.closes(FRAME))
    worker = cluster.start(models=("ewma", "monte-carlo"), slow_interval=3600).wait_until_ready()
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
    cluster.settles_on(sr.risk(FRAME, {"b": {"A": 1}}, model=("ewma", "monte-carlo")))
    slow = cluster.result("b")["measures"][1]
    cluster.send("ticks", tick("A", 101.0))
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 2})
    eventually(lambda: cluster.result("b")["value"] == 202)
    result = cluster.result("b")
    assert (result["measures"][1], result["quality"]) == (slow, {"pending": ["monte-carlo"]})
    assert slow["as_of"] < result["as_of"]
    assert worker.stop() == 0


def test_explain_and_stress_answer_from_a_running_worker(cluster):
    worker = cluster.start().wait_until_ready()
    held = [
        {"book": "f/x", "symbol": "A", "quantity": 9},
        {"book": "f/y", "symbol": "B", "change": -4},
    ]
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("ticks", ticks := [tick("A", 102.0), tick("B", 99.0)])
    cluster.send("positions", held)
    cluster.settles_on(sr.risk(FRAME, held, ticks=ticks))

    def ask(*arguments):
        return run_command(*arguments, "--worker", f"127.0.0.1:{worker.port}", "--json")

    found = json.loads(ask("explain", "--by", "book", "--since", samples.LAST_CLOSE).stdout)
    expected = sr.explain(FRAME, held, ticks=ticks, by="book", since=samples.LAST_CLOSE)
    assert found == expected.model_dump(mode="json")
    assert found["change"]["trades"] != 0
    stressed = json.loads(ask("stress", "--shock", "A=@92").stdout.splitlines()[0])
    assert stressed["stress"][0]["pnl"] == pytest.approx(-90)
    assert "there is no book typo" in ask("explain", "--book", "typo").stderr
    for headers, status in [
        ({"Host": "other.test"}, "403"),
        ({"Content-Type": "text/plain"}, "415"),
    ]:
        url = f"http://127.0.0.1:{worker.port}/explain"
        with pytest.raises(HTTPError, match=status):
            LOOPBACK_ONLY.open(Request(url, b"{}", {"Content-Type": "application/json"} | headers))


def test_a_books_last_state_does_not_wait_for_the_throttle(cluster):
    cluster.start(publish_interval=3600).wait_until_ready()
    cluster.send("closes", samples.closes(FRAME))
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
    for price in (101.0, 102.0):
        cluster.send("ticks", tick("A", price))
        eventually(lambda price=price: cluster.result("b")["value"] == price)


def test_with_no_input_a_day_ends_and_marks_go_stale_by_the_wall_clock(cluster):
    cluster.start(close_grace=1, stale_after=1).wait_until_ready()
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
    cluster.send("closes", samples.closes(FRAME)[:-1])
    eventually(lambda: cluster.result("b")["close_date"] == samples.LAST_CLOSE)
    assert cluster.read("closes")[-1] == {"end_of_day": samples.LAST_CLOSE, "all_markets": True}

    cluster.send("ticks", tick("A", 101.0, "10:00:57"))
    eventually(lambda: cluster.result("b")["quality"] == {"stale": ["A"]})


def test_redis_is_refilled_after_an_outage_and_a_flush(broker):
    port = servers.free_port()
    with Cluster(broker, f"redis://127.0.0.1:{port}/0") as cluster:
        worker = cluster.start().wait_until_ready()
        cluster.send("closes", samples.closes(FRAME))
        cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
        eventually(lambda: cluster.read("results"))
        assert worker.metric("redis_up") == 0
        expected = sr.risk(FRAME, {"b": {"A": 1}})
        with servers.redis(port):
            cluster.settles_on(expected)
            cluster.redis.flushall()
            cluster.settles_on(expected)


def test_a_newer_version_in_redis_is_only_ever_replaced_by_a_higher_one(cluster):
    worker = cluster.start(session_timeout=2, rebalance_timeout=2).wait_until_ready()
    key, newer = f"{cluster.prefix}:book:b", 1 << 52
    cluster.redis.hset(f"{cluster.prefix}:versions", mapping={key: newer, "newest": newer})
    cluster.send("positions", {"book": "b", "symbol": "A", "quantity": 1})
    assert eventually(lambda: cluster.result("b"))["version"] > newer
    assert cluster.read("results")[0]["version"] < newer
    assert worker.stop() == 0


def test_aborted_transactions_and_many_partitions(cluster, needs_apache_kafka):
    topic = f"{cluster.prefix}.positions"
    trade = json.dumps({"book": "b", "symbol": "A", "change": 1}).encode()

    async def produce():
        admin = AIOKafkaAdminClient(bootstrap_servers=cluster.broker)
        await admin.start()
        await admin.create_topics([NewTopic(topic, 3, 1)])
        await admin.close()
        async with AIOKafkaProducer(bootstrap_servers=cluster.broker, transactional_id=topic) as p:
            for finish in (p.commit_transaction, p.abort_transaction, p.commit_transaction):
                await p.begin_transaction()
                for partition in range(3):
                    await p.send_and_wait(topic, trade, partition=partition)
                await finish()

    asyncio.run(produce())
    worker = cluster.start().wait_until_ready()
    cluster.send("closes", samples.closes(FRAME))
    eventually(lambda: worker.metric("records_total", topic=topic) >= 6)
    eventually(lambda: cluster.result("b")["value"] == pytest.approx(600))


@pytest.mark.timeout(600)
def test_real_trades_end_on_the_offline_result(cluster, tmp_path):
    trades = samples.real_data("ticks/us_equity_trades.csv.gz")
    daily = pd.read_csv(samples.real_data("daily/us_unadjusted_closes_lean.csv"), index_col=0)
    daily = daily.loc["2011-01-01":"2013-10-09", ["SPY", "AIG", "BAC", "IBM"]]
    quantities = np.array([-4000, 9000, 30_000, 1500])
    held = pd.DataFrame(
        {"book": ["f/hedge", "f/banks", "f/banks", "f/tech"], "symbol": daily.columns}
    )
    files = {name: tmp_path / f"{name}.csv" for name in ("before", "all", "positions")}
    daily.iloc[:-1].to_csv(files["before"])
    daily.to_csv(files["all"])
    held.assign(quantity=quantities).to_csv(files["positions"], index=False)

    worker = cluster.start().wait_until_ready()
    assert (
        cluster.load("--prices", files["before"], "--positions", files["positions"]).returncode == 0
    )
    ticks = pd.read_csv(trades, usecols=["time_utc", "symbol", "price"]).rename(
        columns={"time_utc": "time"}
    )
    for day, prints in ticks.groupby(ticks["time"].str[:10]):
        lines = prints[["symbol", "price", "time"]].to_json(orient="records", lines=True)
        cluster.send_packed("ticks", lines.encode().splitlines(), "lz4")
        if day in daily.index:
            cluster.send("closes", samples.closes(daily.loc[[day]].set_axis([pd.Timestamp(day)])))
    eventually(lambda: worker.metric("ticks_total") == len(ticks) > 1_300_000, timeout=240)

    ticks.groupby("symbol").tail(5000).to_csv(tmp_path / "newest.csv", index=False)
    offline = run_command(
        "risk",
        "--prices",
        files["all"],
        "--positions",
        files["positions"],
        "--ticks",
        tmp_path / "newest.csv",
        "--json",
    )
    cluster.settles_on({r["book"]: r for r in map(json.loads, offline.stdout.splitlines())})
    marks = ticks.groupby("symbol")["price"].last()[daily.columns]
    today, deltas = np.log(marks / daily.iloc[-1]).to_numpy(), quantities * marks.to_numpy()
    for measure in cluster.result("f")["measures"]:
        matrix = reference.live_covariance(reference.log_returns(daily), today, 1, measure["model"])
        expected = reference.var_and_es(deltas @ matrix @ deltas, measure["model"])
        assert (measure["var"], measure["es"]) == pytest.approx(expected, rel=1e-9)
