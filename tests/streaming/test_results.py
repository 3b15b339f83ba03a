"""Whatever input arrives while threads compute results, every book's last state goes out."""

import asyncio
import json
from collections import defaultdict
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

from stream_risk.measures import vectors
from stream_risk.streaming.publish import results
from stream_risk.streaming.storage.state import State
from tests import samples
from tests.measures.test_bounds import BOOKS, FRAME, STOCKS, TERMS
from tests.samples import Desk, assert_same, tick


class Publishing:
    """Each thread finishes only after the next pass has taken in its input."""

    def __init__(self, monkeypatch, option):
        monkeypatch.setattr(results, "_THREADS", self)
        for module in (vectors, results):
            monkeypatch.setattr(module, "QUICK", 30)
        self.desk, self.sent, self._jobs = Desk(FRAME, models=["ewma", "historical"]), [], []
        rng, self.threaded = np.random.default_rng(0), 0
        held = [
            {"book": book, "symbol": str(symbol), "quantity": 10}
            for book in BOOKS
            for symbol in [*rng.choice(STOCKS[3:], 10, replace=False), *["CALL"] * option]
        ]
        slow = SimpleNamespace(measures={})
        self._results = results.Results(State(self.desk.engine), slow, self._send, interval=0)
        self._task = asyncio.create_task(self._results.run())
        self.desk.feed(*TERMS, *held)

    def _send(self, values, version, urgent):
        self.sent += map(json.loads, values.values())

    def submit(self, work):
        self._jobs.append((work, future := Future()))
        self.threaded += 1
        return future

    async def run(self, *records):
        """The books that this pass, and the threads of the one before, have published."""
        jobs, self._jobs, before = self._jobs, [], len(self.sent)
        self.desk.feed(*records)
        step = self.desk.engine.step()
        self.desk.engine.judge(self.desk.now, {})
        self._results.note(step)
        self._results.publish(quiet=False)
        for work, future in jobs:
            future.set_result(work())
        for _ in range(200):
            await asyncio.sleep(0)
        assert not self._task.done(), self._task.exception()
        return {result["book"] for result in self.sent[before:]}


@pytest.mark.parametrize("upset", ["nothing", "option", "rare option", "corrections"])
def test_no_book_starves_or_goes_back(monkeypatch, upset):
    async def day():
        worker, rng = Publishing(monkeypatch, "option" in upset), np.random.default_rng(1)
        last = dict.fromkeys(BOOKS, 0)
        for second in range(50):
            moved = STOCKS[3:] + ["S1"] * (upset == "option" or second == 35)
            records = [tick(s, rng.normal(100, 1), f"10:00:{second:02}") for s in moved]
            records.append({"book": BOOKS[0], "symbol": "S9", "change": 1, "price": 100})
            if upset == "corrections" and second % 2:
                records.append(
                    {"symbol": "S5", "date": samples.LAST_CLOSE, "price": 100 + second / 99}
                )
            published = await worker.run(*records)
            assert BOOKS[0] in published
            last |= dict.fromkeys(published, second)
            assert second - min(last.values()) <= 3
        for _ in range(4):
            await worker.run()
        return worker

    worker, by_book = asyncio.run(day()), defaultdict(list)
    for result in worker.sent:
        by_book[result["book"]].append(result)
    assert worker.threaded > 10
    for expected in worker.desk.engine.results(np.arange(22)):
        versions = [result["version"] for result in by_book[expected.book]]
        assert versions == sorted(set(versions))
        assert_same(by_book[expected.book][-1], expected)
