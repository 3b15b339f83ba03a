"""Autumn 2008 through Kafka, and the demo that watches it in Redis.

Ticks, trades, yields, implied volatility and the Tokyo index are simulated.
"""

import asyncio
import math
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime

import numpy as np
from redis.asyncio import Redis

from stream_risk.kernels.arrays import Floats
from stream_risk.local import firm
from stream_risk.local.history import Bar, add_simulated, read_bars
from stream_risk.market.hours.calendars import calendar
from stream_risk.market.hours.session import Session
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.producer import Producer, publish
from stream_risk.streaming.tasks import first_of

HISTORY_FROM, FIRST_DAY, LAST_DAY = date(2006, 1, 3), date(2008, 9, 2), date(2008, 12, 19)

# A tick every ten minutes of a New York session, and a few in Tokyo's. Currencies tick in both.
_STEPS, _TOKYO_STEPS = 39, 5


class Replay:
    def __init__(self, settings: Settings, days_per_minute: float, days: int | None) -> None:
        self._settings, self._topics = settings, Topics.of(settings.prefix)
        self._session, self._pause = (
            Session(settings),
            60 / days_per_minute / (_STEPS + _TOKYO_STEPS + 4),
        )
        self._bars = read_bars(HISTORY_FROM, LAST_DAY)
        add_simulated(self._bars)
        self.days = [day for day in self._bars if day >= FIRST_DAY][:days]
        self._random = np.random.default_rng(2008)
        self._last: dict[str, float] = {}

    async def run(self) -> None:
        topics = self._topics
        async with Producer(self._settings) as producer:
            history = [day for day in self._bars if day < FIRST_DAY]
            await publish(producer, topics.instruments, firm.INSTRUMENTS)
            await publish(producer, topics.scenarios, firm.SCENARIOS)
            await publish(
                producer, topics.closes, [c for day in history for c in self._closes(day)]
            )
            opening = [
                {"book": book, "symbol": symbol, "quantity": quantity}
                for book, holdings in firm.BOOKS.items()
                for symbol, quantity in holdings.items()
            ]
            await publish(producer, topics.positions, opening)
            await publish(producer, topics.limits, firm.LIMITS)
            loop = asyncio.get_running_loop()
            due = loop.time()
            for day in self.days:
                for topic, records in self._day(day):
                    due += self._pause * (topic != topics.positions)
                    await asyncio.sleep(due - loop.time())
                    await publish(producer, topic, records)

    def _day(self, day: date) -> Iterator[tuple[str, list[dict[str, object]]]]:
        bars, ordinal = self._bars[day], day.toordinal()
        early = _TOKYO_STEPS + 1 if firm.TOKYO in bars else 0
        steps = {firm.TOKYO: _TOKYO_STEPS} | dict.fromkeys(firm.PAIRS, early + _STEPS)
        paths = {s: self._path(s, bar, steps.get(s, _STEPS)) for s, bar in bars.items()}
        paths |= {firm.FUTURES[s]: path for s, path in paths.items() if s in firm.FUTURES}
        if early:
            (opens, _), (_, closes) = calendar("XTKS").spans(ordinal)
            own = {s: paths[s] for s in (firm.TOKYO, *firm.PAIRS) if s in paths}
            yield from self._session_of(own, np.linspace(opens, closes - 1, early))
            price = bars[firm.TOKYO].close
            yield self._topics.closes, [{"symbol": firm.TOKYO, "date": day, "price": price}]
            del paths[firm.TOKYO]
        opens, closes = self._session.opens(ordinal), self._session.closes(ordinal)
        paths = {symbol: path[-_STEPS - 1 :] for symbol, path in paths.items()}
        yield from self._session_of(paths, np.linspace(opens, closes - 1, _STEPS + 1))
        yield self._topics.closes, self._closes(day)

    def _session_of(
        self, paths: dict[str, Floats], moments: Floats
    ) -> Iterator[tuple[str, list[dict[str, object]]]]:
        for step, moment in enumerate(moments):
            time = datetime.fromtimestamp(round(moment), UTC)
            marks = {symbol: float(path[step]) for symbol, path in paths.items()}
            common = {"time": time, "simulated": True}
            yield self._topics.ticks, [{"symbol": s, "price": p} | common for s, p in marks.items()]
            if self._random.random() < 0.1:
                yield self._topics.positions, self._trades(marks, time)

    def _path(self, symbol: str, bar: Bar, steps: int) -> Floats:
        """A Brownian bridge from the real open, or else the last close, to the real close."""
        start = bar.open or self._last[symbol]
        move = math.log(bar.close / start)
        spread = max(abs(move), 0.005) / 2 / math.sqrt(steps)
        walk = np.concatenate([[0.0], np.cumsum(self._random.normal(0, spread, steps))])
        return np.asarray(start * np.exp(walk + np.linspace(0, 1, steps + 1) * (move - walk[-1])))

    def _trades(self, marks: dict[str, float], time: datetime) -> list[dict[str, object]]:
        """One desk moves one of its holdings by a few percent."""
        held = [(b, s) for b, holdings in firm.BOOKS.items() for s in holdings if s in marks]
        book, symbol = held[self._random.integers(len(held))]
        change = round(firm.BOOKS[book][symbol] * self._random.normal(0, 0.03))
        trade = {"book": book, "symbol": symbol, "change": change, "price": marks[symbol]}
        return [trade | {"time": time, "trade_id": f"simulated-{time:%Y%m%d-%H%M}"}]

    def _closes(self, day: date) -> list[dict[str, object]]:
        prices = {symbol: bar.close for symbol, bar in self._bars[day].items()}
        prices |= {firm.FUTURES[s]: price for s, price in prices.items() if s in firm.FUTURES}
        self._last |= prices
        closes: list[dict[str, object]] = [
            {"symbol": symbol, "date": day, "price": price} for symbol, price in prices.items()
        ]
        return [*closes, {"end_of_day": day}]


async def run_demo(
    settings: Settings, replay: Replay, show: Callable[[list[Result]], None]
) -> None:
    """Call `show` as the books change, until every book has the replay's last close."""

    async def feed() -> None:
        await replay.run()
        await asyncio.Event().wait()

    async def watch() -> None:
        async with Redis.from_url(settings.redis) as redis:
            shown: list[Result] = []
            while True:
                await asyncio.sleep(0.1)
                keys = [key async for key in redis.scan_iter(f"{settings.prefix}:book:*", 1000)]
                values = await redis.mget(sorted(keys)) if keys else []
                results = [Result.model_validate_json(value) for value in values if value]
                if results != shown and firm.BOOKS.keys() <= {result.book for result in results}:
                    shown = results
                    show(sorted(results, key=lambda result: result.book.split("/")))
                    if all(result.close_date == replay.days[-1] for result in results):
                        return

    await first_of(feed(), watch())
