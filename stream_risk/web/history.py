"""A bounded, sampled history of each book's VaR, so that a chart has a past when it is opened."""

import asyncio
import math
import time
from array import array
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from pydantic_core import from_json

from stream_risk.schema.limits import Alert
from stream_risk.schema.outputs.web import BookHistory, LimitHistory, MeasureHistory
from stream_risk.web.archive import Archive
from stream_risk.web.board import Board

SPAN_SECONDS = 12 * 3600
MAX_SAMPLES, MIN_SAMPLES, ALL_SAMPLES = 400, 16, 200_000

_ROUND_SECONDS, _BOOKS_PER_ROUND = 0.05, 25

_Column = tuple[Any, ...]
_TIME, _AS_OF = ("time",), ("as_of",)


class Samples:
    """One book's, as columns in which NaN means absent. The gap between them grows with age."""

    def __init__(self) -> None:
        self._columns: dict[_Column, array[float]] = {_TIME: array("d")}
        self.due = 0.0

    def add(self, now: float, value: bytes, room: int) -> None:
        row, times = _row(now, value), self._columns[_TIME]
        for name in [name for name in row if name not in self._columns]:
            self._columns[name] = array("d", [math.nan]) * len(times)
        for name, column in self._columns.items():
            column.append(row.get(name, math.nan))
        self.due = now + min(now - times[0], SPAN_SECONDS) / room
        if len(times) > room:
            self._thin(now, room // 2)

    def _thin(self, now: float, slots: int) -> None:
        """Keep the highest sample in each slot of time, so that no peak is smoothed away."""
        times = self._columns[_TIME]
        start = max(times[0], now - SPAN_SECONDS)
        width = (now - start) / slots or 1.0
        figures = [c for name, c in self._columns.items() if name[0] in ("var", "value")]
        heights = [sum(v for v in row if v == v) for row in zip(*figures, strict=True)]
        highest: dict[int, int] = {}
        for place, height in enumerate(heights):
            if times[place] >= start:
                slot = int((times[place] - start) / width)
                if slot not in highest or height >= heights[highest[slot]]:
                    highest[slot] = place
        kept = sorted({*highest.values(), len(times) - 1})
        thinned = {name: array("d", [c[i] for i in kept]) for name, c in self._columns.items()}
        self._columns = {name: c for name, c in thinned.items() if not all(map(math.isnan, c))}

    def record(self, book: str, now: float, value: bytes) -> BookHistory:
        """It ends with `value`, the present result."""
        row, times = _row(now, value), self._columns[_TIME]

        def column(*name: object) -> list[float | None]:
            past = self._columns.get(name) or [math.nan] * len(times)
            return [None if math.isnan(v) else v for v in (*past, row.get(name, math.nan))]

        return BookHistory(
            book=book,
            times=[datetime.fromtimestamp(t, UTC) for t in (*times, now)],
            as_of=[None if t is None else datetime.fromtimestamp(t, UTC) for t in column(*_AS_OF)],
            measures=[
                MeasureHistory(model=n[1], confidence=n[2], horizon=n[3], var=column(*n))
                for n in row
                if n[0] == "var"
            ],
            limits=[
                LimitHistory(id=n[1], value=column(*n), limit=column("limit", n[1]))
                for n in row
                if n[0] == "value"
            ],
        )


def _row(now: float, value: bytes) -> dict[_Column, float]:
    result = from_json(value)
    row: dict[_Column, float] = {_TIME: now}
    if result["as_of"]:
        row[_AS_OF] = datetime.fromisoformat(result["as_of"]).timestamp()
    for m in result["measures"]:
        row["var", m["model"], m["confidence"], m["horizon"]] = m["var"]
    for use in result["limits"]:
        if use["measure"] == "var":
            row["value", use["id"]] = math.nan if use["value"] is None else use["value"]
            row["limit", use["id"]] = use["limit"]
    return row


class History:
    def __init__(self, board: Board) -> None:
        self._board, self._archive = board, Archive(board.worker.settings)
        self._samples: dict[str, Samples] = {}
        self._waiting: dict[str, None] = {}
        board.on_change.append(self._waiting.setdefault)
        board.worker.on_alert.append(self._on_alert)

    async def of(self, book: str, days: int | None = None) -> BookHistory:
        """This worker's samples, or with `days` the database's."""
        now, value = time.time(), self._board.results[book]
        if days is not None:
            end = _row(now, value).get(_AS_OF, now)
            return await self._archive.of(book, datetime.fromtimestamp(end, UTC), days)
        found = (self._samples.get(book) or Samples()).record(book, now, value)
        return found.model_copy(update={"recorded": self._archive.exists})

    async def run(self) -> None:
        """A round takes the books that have waited longest, so its cost is bounded."""
        results, waiting = self._board.results, self._waiting
        while True:
            await asyncio.sleep(_ROUND_SECONDS)
            now = time.time()
            room = max(min(MAX_SAMPLES, ALL_SAMPLES // (len(results) or 1)), MIN_SAMPLES)
            for book in list(islice(waiting, _BOOKS_PER_ROUND)):
                del waiting[book]
                if book not in self._samples:
                    self._samples[book] = Samples()
                if now < self._samples[book].due:
                    waiting[book] = None
                else:
                    self._samples[book].add(now, results[book], room)

    def _on_alert(self, alert: Alert) -> None:
        """A breach is sampled out of turn, since it may be over by the next sample."""
        if alert.book in self._samples:
            self._samples[alert.book].due = 0.0
