"""The agent and the table of the recursion: with a dict as the changelog, and then on a broker."""

import asyncio
import json
import os
import random
import re
import subprocess
import sys
from contextlib import asynccontextmanager
from unittest.mock import Mock

import numpy as np
import pytest
from aiokafka.admin import AIOKafkaAdminClient

from stream_risk.models.volatility import recursion
from stream_risk.streaming.ingest.models import Models
from stream_risk.streaming.storage import checkpoints, model_table
from stream_risk.streaming.storage.formats import seal, unseal
from tests import reference, samples
from tests.cluster import eventually
from tests.docs.pages import ROOT
from tests.feeds.producers import produce
from tests.intake import SOURCES, Intake

FRAME = samples.prices("ABC", days=40)
WINDOW = 20
DECAYS = np.array([0.94, *np.exp(-1 / (4 * np.sqrt(2) ** np.arange(15)))])
CHANGELOG = "workers-models-changelog"


def dense(frame, window=WINDOW):
    squares = np.diff(np.log(frame.to_numpy()), axis=0)[::-1][:window] ** 2
    return squares.T @ DECAYS ** np.arange(len(squares))[:, None]


def doubled(value):
    entry = json.loads(unseal(value, ""))
    return seal(json.dumps(entry | {"ewma": 2 * entry["ewma"]}).encode())


class Worker:
    """A leader whose changelogs are dicts. It starts from what they hold."""

    def __init__(self, table=None, stored=None, **settings):
        self.table, self.stored = {} if table is None else table, {} if stored is None else stored
        self.intake, self.sent = Intake(**{"window": WINDOW} | settings), []
        self.market = self.intake.state.engine.market
        self.models = Models(Mock(), self.market)
        self.models.table = model_table.ModelTable(self.table, self._log, self.market)
        checkpoints.restore(self.stored, self.intake.state, SOURCES)
        self.resumed = self.models.table.resume(checkpoints.newest_manifest(self.stored))

    async def _log(self, items):
        self.sent += [key for key, _ in items]
        await _writer(self.table)(items)

    @asynccontextmanager
    async def leading(self):
        self.models._days = days = asyncio.Queue()

        async def stream():
            while True:
                yield await days.get()

        running = self.models.lead(lambda: asyncio.sleep(0)), self.models.apply_days(stream())
        tasks = [asyncio.create_task(one) for one in running]
        await asyncio.sleep(0)
        try:
            yield self
        finally:
            for task in tasks:
                task.cancel()

    async def take(self, *items, topic="closes"):
        """Gives the table's sums once the changelog has them."""
        self.intake._deliver(f"risk.{topic}", [list(items)])
        self.sent.clear()
        sums = await self.models.sums(np.arange(len(self.market.universe)))
        await self.models.table.flush()
        return sums

    async def checkpoint(self):
        saver = checkpoints.Checkpoints(
            self.stored, _writer(self.stored), self.intake.state, SOURCES, 1
        )
        await saver.save(lambda: asyncio.sleep(0))


def _writer(table):
    async def write(items):
        for key, value in items:
            table.pop(key, None) if value is None else table.update({key: value})

    return write


def run(check):
    asyncio.run(asyncio.wait_for(check(), 30))


@pytest.fixture
def summed(monkeypatch):
    """How many symbols' windows each call has summed."""
    counts, window_sums = [], recursion.window_sums
    monkeypatch.setattr(
        recursion, "window_sums", lambda r, d: counts.append(len(r)) or window_sums(r, d)
    )
    return counts


def test_a_close_steps_the_entry_before_and_a_correction_recomputes_its_symbol(summed):
    async def check():
        async with Worker().leading() as worker:
            await worker.take(*samples.closes(FRAME.iloc[:-1]))
            worker.models.table.forget_writes()  # they have come back
            worker.table[b"A"] = doubled(worker.table[b"A"])
            summed.clear()
            *most, last = samples.closes(FRAME.iloc[-1:])
            await worker.take(*most)
            assert not worker.sent  # half a day changes nothing
            expected = dense(FRAME)
            expected[0, 0] += 0.94 * dense(FRAME.iloc[:-1])[0, 0]
            assert await worker.take(last) == pytest.approx(expected, rel=1e-9)
            assert sum(summed) == 0

            corrected = FRAME.copy()
            corrected.iloc[-5, 0] += 1
            sums = await worker.take(*samples.closes(corrected.iloc[-5:-4]))
            assert sums == pytest.approx(dense(corrected), rel=1e-9)
            assert (sum(summed), worker.sent) == (1, [b"A"])

    run(check)


@pytest.mark.parametrize("seed", range(8))
def test_the_table_ends_the_same_through_disorder_restarts_and_losses(seed):
    async def check():
        rng, frame, table, stored = random.Random(seed), FRAME.copy(), {}, {}
        log = samples.closes(frame)
        right = {(close["symbol"], close["date"]): close for close in log}
        for _ in range(12):  # wrong closes, each with a correction somewhere after it
            wrong = log[place := rng.randrange(len(log))]
            log.insert(rng.randrange(place, len(log)) + 1, right[wrong["symbol"], wrong["date"]])
            log[place] = wrong | {"price": wrong["price"] * rng.uniform(0.5, 2)}
        batches = [log[at : at + 4] for at in range(0, len(log), 4)]
        read = 0
        while read < len(batches):
            async with Worker(table, stored).leading() as worker:
                read = worker.intake.state.offsets.get(("risk.closes", 0), 0)
                while read < len(batches) and rng.random() > 0.1:
                    sums = await worker.take(*batches[read])
                    assert sums == pytest.approx(worker.market.history.sums, rel=1e-9)
                    read += 1
                    if rng.random() < 0.5:
                        await worker.checkpoint()
            if read < len(batches) and rng.random() < 0.3:
                table.pop(rng.choice([b"A", b"B"]), None)
        entries = [json.loads(unseal(table[key], "")) for key in (b"A", b"B", b"C")]
        sums = np.array([[entry["ewma"], *entry["lm_arch"]] for entry in entries])
        assert sums == pytest.approx(dense(frame), rel=1e-9)

    run(check)


def test_the_table_steps_as_the_engine_does_over_holidays():
    async def check():
        rng = random.Random(1)
        async with Worker(window=8).leading() as worker:
            for day in range(len(FRAME)):
                closes = samples.closes(FRAME.iloc[day : day + 1])
                closes = [c for c in closes if c["symbol"] == "A" or rng.random() > 0.2]
                sums = await worker.take(*closes, {"end_of_day": closes[0]["date"]})
                assert sums == pytest.approx(worker.market.history.sums, rel=1e-9)

    run(check)


def test_a_restart_sums_only_the_windows_whose_entries_are_not_the_checkpoints(summed):
    async def check():
        async with Worker().leading() as first:
            await first.take(*samples.closes(FRAME))
            await first.checkpoint()
            summed.clear()
            async with Worker(dict(first.table), first.stored).leading() as second:
                assert await second.take() == pytest.approx(dense(FRAME), rel=1e-9)
                assert (second.resumed, sum(summed), second.sent) == (3, 0, [])
            assert Worker(first.table, first.stored, decay=0.97).resumed == 0
            # The table is now ahead of the checkpoint for A, and damaged for B.
            await first.take(samples.closes(FRAME)[-3] | {"price": 1})
            first.table[b"B"] = b"2\n{"
        summed.clear()
        async with Worker(first.table, first.stored).leading() as third:
            assert await third.take() == pytest.approx(dense(FRAME), rel=1e-9)
            assert (third.resumed, sum(summed), third.sent) == (1, 2, [b"A", b"B"])

    run(check)


def test_a_symbol_that_has_no_returns_any_more_loses_its_entry():
    async def check():
        async with Worker().leading() as worker:
            await worker.take(*samples.closes(FRAME))
            await worker.take({"symbol": "C", "type": "cash"}, topic="instruments")
            assert sorted(worker.table) == [b"A", b"B"]

    run(check)


def test_on_a_broker_a_restart_uses_the_table_and_a_lost_one_is_rebuilt(
    cluster, needs_apache_kafka, tmp_path
):
    variance = reference.covariance(reference.log_returns(FRAME)[["A"]], "ewma")[0, 0]

    def published(multiple):
        record = json.loads(cluster.redis.get(f"{cluster.prefix}:volatility:A") or "0")
        assert record and record["close_date"] == samples.LAST_CLOSE
        assert record["forecasts"][0]["close"] ** 2 == pytest.approx(multiple * variance, rel=1e-9)

    def entries():
        return {record.key: record.value for record in cluster.records(CHANGELOG)}

    worker = cluster.start(checkpoint_interval=3600).wait_until_ready()
    cluster.send("closes", samples.closes(FRAME))
    eventually(lambda: published(1))
    eventually(lambda: worker.metric("checkpoints_total") > 0)
    worker.kill()

    # Only a worker that reads the table can publish what was planted in it.
    produce(cluster, f"{cluster.prefix}.{CHANGELOG}", doubled(entries()[b"A"]), b"A")
    worker = cluster.start()
    eventually(lambda: published(2))
    assert worker.stop() == 0

    async def delete():
        admin = AIOKafkaAdminClient(bootstrap_servers=cluster.broker)
        await admin.start()
        await admin.delete_topics([topic := f"{cluster.prefix}.{CHANGELOG}"])
        while topic in await admin.list_topics():
            await asyncio.sleep(0.05)
        await admin.close()

    asyncio.run(delete())
    cluster.start().wait_until_ready()
    eventually(lambda: published(1))
    eventually(lambda: sorted(entries()) == [b"A", b"B", b"C"])

    variables = {"STREAM_RISK_BROKER": cluster.broker, "STREAM_RISK_PREFIX": cluster.prefix}
    command = [sys.executable, ROOT / "examples/faust_models_reader.py", "worker"]
    printed = tmp_path / "printed"
    with printed.open("w") as out:
        reader = subprocess.Popen(command, cwd=tmp_path, env=os.environ | variables, stdout=out)
    try:
        found = eventually(lambda: re.findall(r"(?m)^A (\S+) (\S+)\n", printed.read_text()))
    finally:
        reader.kill()
        reader.wait()
    day, volatility = found[-1]
    assert (day, float(volatility)) == (samples.LAST_CLOSE, pytest.approx(variance**0.5, abs=1e-8))
