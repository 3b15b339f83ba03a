"""Every call that the benchmarks make into the engine's internals."""

import asyncio
import time
from collections.abc import Callable, Iterable
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.agreement import Results
from benchmarks.reference_load import MODELS, Feed, Item, Load
from stream_risk import RiskSettings, kernels
from stream_risk.analytics.pretrade import pretrade
from stream_risk.engine.engine import Engine
from stream_risk.market.hours.calendars import calendar
from stream_risk.models.var import VarSpec
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl
from stream_risk.schema.decoding import CLOSES, LIMITS, POSITIONS, TICKS
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.structs import encode
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.ingest.inputs import sources
from stream_risk.streaming.kafka.producer import Producer
from stream_risk.streaming.runtime.assignment import shard_of
from stream_risk.streaming.storage.checkpoints import Checkpoints
from stream_risk.streaming.storage.state import State

_SLICE = 2000
_SPECS = [VarSpec(model, 0.99, 1) for model in MODELS]


class Driver:
    """An engine with the reference load's settings, but for any that are given."""

    def __init__(self, prices: pd.DataFrame, **settings: Any) -> None:
        kernels.use_compiled()  # as a worker does under a load of this size
        self._engine = Engine(RiskSettings(**{"models": MODELS} | settings))
        symbols, set_close = list(prices.columns), self._engine.market.set_close
        for day, row in zip(prices.index, prices.to_numpy(), strict=True):
            ordinal = day.toordinal()
            for symbol, price in zip(symbols, row.tolist(), strict=True):
                set_close(symbol, ordinal, price)

    @classmethod
    def loaded(
        cls, load: Load, prices: pd.DataFrame | None = None, **first: list[Item]
    ) -> "Driver":
        """`prices` replace the load's own, and the records in `first` come before its positions."""
        driver = cls(load.prices if prices is None else prices)
        driver.feed(first)
        driver.hold(load.positions())
        driver.feed({"limits": load.limits()})
        driver.full_pass()
        return driver

    @property
    def engine(self) -> Engine:
        return self._engine

    def feed(self, feed: Feed) -> None:
        engine, market = self._engine, self._engine.market
        for item in feed.get("instruments", ()):
            market.declare(INSTRUMENTS.parse(item, "instruments"))
        for item in feed.get("closes", ()):
            market.add_close(CLOSES.parse(item, "closes"))
        for item in feed.get("ticks", ()):
            market.add_tick(TICKS.parse(item, "ticks"))
        if "positions" in feed:
            self.hold(feed["positions"])
        for item in feed.get("limits", ()):
            engine.set_limit(LIMITS.parse(item, "limits"))

    def hold(self, positions: Iterable[Item]) -> None:
        """A slice at a time, as the router takes them."""
        now, parsed = time.time(), (POSITIONS.parse(item, "positions") for item in positions)
        while some := list(islice(parsed, _SLICE)):
            for booking in self._engine.book((position, now) for position in some):
                self._engine.ledger.apply(booking)

    def own(self, worker: int, workers: int) -> None:
        """Compute only the books that one of so many workers would be dealt."""
        shards = Settings.model_fields["shards"].default
        self._engine.own(lambda book: shard_of(book, shards) % workers == worker)
        self.full_pass()

    async def store(self, settings: Settings) -> None:
        """Write a checkpoint from which a worker with these settings will start."""
        topics = Topics.of(settings.prefix, settings.feeds)
        async with Producer(settings) as producer:
            write = partial(producer.send, topics.changelog("checkpoints"), partition=0)
            state, epoch = State(self._engine), time.time_ns() // 1000
            await Checkpoints({}, write, state, sources(topics), epoch).save(
                partial(asyncio.sleep, 0)
            )

    def close(self, day: date, prices: dict[str, float]) -> None:
        """Take decoded closes, as the model agent does."""
        for symbol, price in prices.items():
            self._engine.market.add_close({"symbol": symbol, "date": day, "price": price})

    def array_pass(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A step. Gives the changed books, and for each model a row of VaR and ES per book."""
        step = self._engine.step()
        books = np.union1d(step.urgent, step.ticked)
        figures = self._engine.figures(_SPECS, books)
        return books, {spec.model: table for spec, table in figures.items()}

    def judged_pass(self) -> None:
        """A worker's pass in which no result is due."""
        self._engine.step()
        self._engine.judge(time.time(), {})

    def full_pass(self) -> list[bytes]:
        """A worker's pass in which every changed book is due."""
        step = self._engine.step()
        verdict = self._engine.judge(time.time(), {})
        books = np.union1d(np.union1d(step.urgent, step.ticked), verdict.books)
        return list(map(encode, self._engine.records(books, 1, {})))

    @staticmethod
    def trades_on(market: str, days: pd.DatetimeIndex) -> np.ndarray:
        return np.array([calendar(market).trades(day.toordinal()) for day in days])

    def names(self, books: np.ndarray) -> list[str]:
        names = self._engine.books
        return [names[book] for book in books.tolist()]

    def results(self, afresh: bool = False) -> Results:
        """With `afresh`, all is built again from the marks and the holdings, as it is offline."""
        if afresh:
            self._engine.own()
        self._engine.step()
        results = self._engine.results(np.arange(len(self._engine.books)))
        return {result.book: result.model_dump(mode="json") for result in results}

    def pretrade(self, request: dict[str, Any]) -> PretradeCheck:
        return pretrade(self._engine, PretradeRequest.model_validate(request))

    def repricing(self) -> Callable[[], np.ndarray]:
        """A function that gives each derived instrument's P&L on the historical scenarios."""
        pricer = self._engine.pricer()
        priced = PricedMarket(self._engine.forecasts, pricer)
        numbers = np.flatnonzero(pricer.is_derived)

        def reprice() -> np.ndarray:
            return simulated_pnl(
                *priced.scenarios(VarSpec("historical", 0.99, 1), numbers), numbers
            )

        return reprice

    def in_full(self) -> np.ndarray:
        """What `repricing` gives, with no grid."""
        pricer = self._engine.pricer()
        numbers = np.flatnonzero(pricer.is_derived)
        priced = PricedMarket(self._engine.forecasts, pricer)
        revaluation, scenarios = priced.scenarios(VarSpec("historical", 0.99, 1), numbers)
        levels = revaluation.levels(scenarios.symbols, scenarios.returns(0))
        return revaluation.pnl(numbers, scenarios.symbols, levels)
