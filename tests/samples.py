"""Seeded market data, and short ways to drive and compare engines."""

import os
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd
import pytest

from stream_risk import RiskSettings
from stream_risk.engine.engine import Engine
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.decoding import CLOSES, LIMITS, POSITION_RECORDS, SCENARIOS, TICKS

MODELS = ("ewma", "equal", "lm-arch")
LAST_CLOSE = "2024-03-05"  # a Tuesday
TODAY = "2024-03-06"


def prices(symbols, days=60, seed=0, end=LAST_CLOSE):
    """Correlated walks of about 1% a day that all end at 100."""
    rng = np.random.default_rng(seed)
    moves = 0.007 * (rng.normal(size=(days, len(symbols))) + rng.normal(size=(days, 1)))
    walk = np.cumsum(moves, axis=0)
    index = pd.bdate_range(end=end, periods=days)
    return pd.DataFrame(100 * np.exp(walk - walk[-1]), index=index, columns=list(symbols))


def closes(frame):
    return [
        {"symbol": symbol, "date": day.date().isoformat(), "price": price}
        for day, row in frame.iterrows()
        for symbol, price in row.dropna().items()
    ]


def at(clock, day=TODAY):
    """A New York time."""
    local = datetime.fromisoformat(f"{day}T{clock}")
    return local.replace(tzinfo=ZoneInfo("America/New_York")).isoformat()


def tick(symbol, price, clock="10:00", day=TODAY):
    return {"symbol": symbol, "price": price, "time": at(clock, day)}


def real_data(name):
    folder = os.environ.get("STREAM_RISK_TEST_DATA")
    if not folder:
        pytest.skip("STREAM_RISK_TEST_DATA does not name a folder of real market data")
    return Path(folder) / name


def assert_same(actual, expected):
    """Two results, as models or as JSON objects, agree to 1e-9 in all but their version."""
    actual, expected = (
        r if isinstance(r, dict) else r.model_dump(mode="json") for r in (actual, expected)
    )
    for field in ("book", "currency", "as_of", "close_date", "quality"):
        assert actual[field] == expected[field], field
    noise = 1e-13 * expected["gross_exposure"]
    for field in ("value", "day_pnl", "gross_exposure", "net_exposure"):
        assert actual[field] == pytest.approx(expected[field], rel=1e-9, abs=noise), field
    for ours, theirs in zip(actual["measures"], expected["measures"], strict=True):
        figures = {
            k: pytest.approx(theirs[k], rel=1e-9, abs=noise / 100)
            for k in ("var", "es", "interval")
            if k in theirs
        }
        assert ours == theirs | figures
    for ours, theirs in zip(actual["stress"], expected["stress"], strict=True):
        figures = {
            k: pytest.approx(theirs[k], rel=1e-9, abs=noise)
            for k in ("pnl", "covered_pnl")
            if theirs[k] is not None
        }
        assert ours == theirs | figures


class Desk:
    """An engine that takes records as dicts and keeps the results that a worker would publish."""

    def __init__(self, frame=None, **settings):
        self.engine = Engine(RiskSettings(**settings))
        self.published = {}
        self.now = datetime.fromisoformat("2026-01-01T00:00Z").timestamp()
        if frame is not None:
            self.send(*closes(frame))

    def feed(self, *records):
        market = self.engine.market
        for record in records:
            if "id" in record:
                self.engine.set_limit(LIMITS.parse(record, ""), self.now)
            elif "book" in record:
                (booking,) = self.engine.book([(POSITION_RECORDS.parse(record, ""), self.now)])
                self.engine.ledger.apply(booking)
            elif "name" in record:
                self.engine.save(SCENARIOS.parse(record, ""))
            elif "time" in record:
                market.add_tick(TICKS.parse(record, ""), self.now)
            elif "date" in record or "end_of_day" in record:
                market.add_close(CLOSES.parse(record, ""), self.now)
            else:
                market.declare(INSTRUMENTS.parse(record, ""))

    def send(self, *records):
        """Feed, run one pass, and refresh only the results that the engine says have changed."""
        self.feed(*records)
        step = self.engine.step()
        changed = self.engine.results(np.union1d(step.urgent, step.ticked))
        self.published.update({result.book: result for result in changed})
        return self.published.get("b")

    def uses(self, book):
        """The book's limits as they were last judged."""
        if book in self.engine.books:
            uses = self.engine.records(np.array([self.engine.books.index(book)]), 0, {})[0].limits
        else:
            uses = [watch.use() for watch in self.engine.monitor.trackers.of_book(book)]
        return msgspec.to_builtins(uses)

    def hold(self, **quantities):
        return self.send(
            *({"book": "b", "symbol": s, "quantity": q} for s, q in quantities.items())
        )

    def trade(self, symbol, change, **terms):
        return self.send({"book": "b", "symbol": symbol, "change": change, **terms})
