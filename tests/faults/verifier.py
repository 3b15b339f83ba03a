"""Works out from the input topics what the outputs must be. It imports nothing from the product."""

import asyncio
import json
import threading
from collections import defaultdict
from datetime import datetime
from itertools import accumulate, product
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import redis
from aiokafka import AIOKafkaConsumer, TopicPartition

from tests import reference
from tests.faults.plain_ledger import settled

NEW_YORK = ZoneInfo("America/New_York")


def records(broker, topic):
    """All that is committed, in order within each partition, and the sum of the end offsets."""

    async def consume():
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 20}
        options["auto_offset_reset"] = "earliest"
        async with AIOKafkaConsumer(topic, bootstrap_servers=broker, **options) as consumer:
            partitions = [TopicPartition(topic, p) for p in consumer.partitions_for_topic(topic)]
            ends, found = await consumer.end_offsets(partitions), []
            for partition, end in ends.items():
                while await consumer.position(partition) < end:
                    found += (await consumer.getmany(partition, timeout_ms=200)).get(partition, [])
        return found, sum(ends.values())

    return asyncio.run(consume())


def _ancestry(book):
    return accumulate(book.split("/"), "{}/{}".format)


class Verifier:
    """The truth as of the moment at which it is made, when no input may be in flight."""

    def __init__(self, broker, redis_url, prefix, window):
        self._broker, self._prefix, self._window = broker, prefix, window
        self._redis = redis.Redis.from_url(redis_url)
        closes = pd.DataFrame(self._values("closes")).drop_duplicates(
            ["date", "symbol"], keep="last"
        )
        self._closes = closes.pivot(index="date", columns="symbol", values="price").sort_index()
        self._returns = reference.log_returns(self._closes)
        ticks = pd.DataFrame(self._values("ticks"))
        ticks = ticks.assign(time=pd.to_datetime(ticks["time"], utc=True)).sort_values("time")
        self._marks = ticks.groupby("symbol")["price"].last()
        self._now = ticks["time"].iloc[-1].astimezone(NEW_YORK)
        self._held, self.trades, self._gone = settled(self._values("positions"))
        limits = {limit["id"]: limit for limit in self._values("limits")}
        self._limits = {name: limit for name, limit in limits.items() if "book" in limit}
        self._expected = self._results()

    def check(self):
        """Raises AssertionError unless all is as it must be. Returns counts of the alerts."""
        self._check_results()
        self._check_models()
        return self._check_alerts()

    def _values(self, topic):
        return [json.loads(r.value) for r in records(self._broker, f"{self._prefix}.{topic}")[0]]

    def _results(self):
        marks, close = self._marks, self._closes.iloc[-1]
        held, pnl = defaultdict(lambda: dict.fromkeys(marks.index, 0)), defaultdict(float)
        for leaf, own in self._held.items():
            for book, symbol in product(_ancestry(leaf), marks.index):
                held[book][symbol] += own[symbol]
                pnl[book] += own[symbol] * (marks[symbol] - close[symbol])
        for trade in self.trades:
            today = datetime.fromisoformat(trade["time"]).date().isoformat() > close.name
            for book in _ancestry(trade["book"]) if today else ():
                pnl[book] += trade["change"] * (close[trade["symbol"]] - trade["price"])
        elapsed = (self._now.hour * 60 + self._now.minute - 570) / 390
        today = np.log(marks / close).to_numpy()
        expected = {}
        for book, quantities in held.items():
            exposures = (pd.Series(quantities) * marks).to_numpy()
            expected[book] = {"value": exposures.sum(), "day_pnl": pnl[book]}
            expected[book]["gross_exposure"] = np.abs(exposures).sum()
            for model in ("ewma", "lm-arch"):
                matrix = reference.live_covariance(
                    self._returns, today, elapsed, model, 1, self._window
                )
                expected[book][model] = reference.var_and_es(exposures @ matrix @ exposures, model)[
                    0
                ]
        return expected

    def _check_results(self):
        shown = {
            b: json.loads(self._redis.get(f"{self._prefix}:book:{b}") or "0")
            for b in self._expected
        }
        for book in self._gone:
            assert not self._redis.exists(f"{self._prefix}:book:{book}"), f"Redis still has {book}"
        for book, result in shown.items():
            assert result, f"Redis has no {book}"
            figures = {m["model"]: m["var"] for m in result["measures"]}
            figures |= {name: result[name] for name in ("value", "day_pnl", "gross_exposure")}
            assert figures == pytest.approx(self._expected[book], rel=1e-9, abs=1e-6), book
            assert result["close_date"] == self._closes.index[-1]
            limits = {name for name, limit in self._limits.items() if limit["book"] == book}
            assert {use["id"] for use in result["limits"]} == limits, (result["limits"], limits)

    def check_results_topic(self):
        newest = {}
        for record in records(self._broker, f"{self._prefix}.results")[0]:
            newest[record.key.decode()] = record.value
        for book, expected in self._expected.items():
            assert json.loads(newest[book])["value"] == pytest.approx(expected["value"], abs=1e-6)

    def _check_models(self):
        changelog = records(self._broker, f"{self._prefix}.workers-models-changelog")[0]
        stored = {r.key.decode(): json.loads(r.value.partition(b"\n")[2]) for r in changelog}
        decays = np.array([0.94, *np.exp(-1 / (4 * np.sqrt(2) ** np.arange(15)))])
        for symbol, returns in self._returns.items():
            squares = returns.to_numpy()[::-1][: self._window] ** 2
            sums = decays[:, None] ** np.arange(len(squares)) @ squares
            assert symbol in stored
            assert [stored[symbol]["ewma"], *stored[symbol]["lm_arch"]] == pytest.approx(
                sums, rel=1e-9
            )

    def _check_alerts(self):
        last, by_id, repeats = {}, {}, 0
        for alert in self._values("alerts"):
            said = alert["limit_id"], alert["state"]
            assert by_id.setdefault(alert["id"], said) == said, "one id names two alerts"
            before = last.get(alert["limit_id"], {"sequence": 0})["sequence"]
            assert alert["sequence"] <= before + 1, f"an alert is missing before {alert}"
            repeats += alert["sequence"] <= before
            if alert["sequence"] > before:
                last[alert["limit_id"]] = alert
        for name in last.keys() | self._limits.keys():
            state, limit = last.get(name, {"state": "ok"})["state"], self._limits.get(name)
            allowed = {"ok"}
            if limit and limit["book"] not in self._expected:
                allowed = {"unknown"}
            elif limit:
                figure = "ewma" if limit["measure"] == "var" else limit["measure"]
                use = self._expected[limit["book"]][figure] / limit["limit"]
                bands = {"ok": (0, 0.8), "warning": (0.76, 1), "breach": (0.95, np.inf)}
                allowed = {s for s, (low, high) in bands.items() if low <= use <= high}
            assert state in allowed, f"{name} is {state}, and must be in {allowed}"
            if name in last:
                shown = json.loads(self._redis.get(f"{self._prefix}:alert:{name}") or "0")
                assert shown == last[name]
        return len(by_id), repeats


class VersionWatch:
    """Reads Redis all the time, through its restarts, and notes any version that goes back."""

    def __init__(self, redis_url, prefix):
        self._redis, self._pattern = redis.Redis.from_url(redis_url), f"{prefix}:book:*"
        self.seen, self.went_back = 0, []
        self._newest, self._stop = {}, threading.Event()

    def __enter__(self):
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _run(self):
        while not self._stop.is_set():
            try:
                with self._redis.pubsub(ignore_subscribe_messages=True) as changes:
                    changes.psubscribe(self._pattern)
                    while not self._stop.is_set():
                        if message := changes.get_message(timeout=0.2):
                            self._note(json.loads(message["data"]))
            except redis.RedisError:
                self._stop.wait(0.02)

    def _note(self, result):
        book, version = result["book"], result["version"]
        if version < self._newest.get(book, 0):
            self.went_back.append((book, self._newest[book], version))
        self._newest[book] = max(version, self._newest.get(book, 0))
        self.seen += 1
