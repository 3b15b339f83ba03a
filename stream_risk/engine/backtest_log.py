"""What the backtests topic has said: each book's exceedances over its last 250 tested days."""

from array import array
from bisect import bisect_left

from stream_risk.models.statistics.coverage import BASEL_DAYS, traffic_light
from stream_risk.schema.outputs.outcomes import DayTested, Outcome
from stream_risk.schema.outputs.results import LiveBacktest

Stored = list[tuple[str, str, float, list[int]]]


class BacktestLog:
    def __init__(self) -> None:
        self._days: dict[str, dict[tuple[str, float], array[int]]] = {}
        """By book and measure, the days in order. An exceedance is negated."""
        self._summaries: dict[str, list[LiveBacktest]] = {}
        self.tested: DayTested | None = None
        self.revision = 0

    def add(self, item: Outcome | DayTested) -> None:
        """A second outcome for a day replaces the first."""
        self.revision += 1
        if isinstance(item, DayTested):
            if self.tested is None or item.end_of_day >= self.tested.end_of_day:
                self.tested = item
            return
        own, day = self._days.setdefault(item.book, {}), item.date.toordinal()
        days = own.setdefault((item.model, item.confidence), array("i"))
        place = bisect_left(days, day, key=abs)
        known = place < len(days) and abs(days[place]) == day
        days[place : place + known] = array("i", [-day if -item.pnl > item.var else day])
        del days[:-BASEL_DAYS]
        self._summaries.pop(item.book, None)

    def move(self, paths: dict[str, str]) -> None:
        """Give books' records their new paths, in order. An empty path drops the record."""
        for old, new in paths.items():
            for key, days in self._days.pop(old, {}).items():
                if new:
                    own = self._days.setdefault(new, {})
                    by_day = {abs(day): day for day in (*days, *own.get(key, ()))}
                    own[key] = array("i", sorted(by_day.values(), key=abs)[-BASEL_DAYS:])
                self._summaries.pop(old, None)
                self._summaries.pop(new, None)
                self.revision += 1

    def of(self, book: str) -> list[LiveBacktest]:
        if book not in self._summaries:
            self._summaries[book] = [
                _summary(model, confidence, days)
                for (model, confidence), days in sorted(self._days.get(book, {}).items())
            ]
        return self._summaries[book]

    def stored(self) -> Stored:
        return [(b, *key, d.tolist()) for b, own in self._days.items() for key, d in own.items()]

    def restore(self, stored: Stored) -> None:
        for book, model, confidence, days in stored:
            self._days.setdefault(book, {})[model, confidence] = array("i", days)


def _summary(model: str, confidence: float, days: "array[int]") -> LiveBacktest:
    count = sum(day < 0 for day in days)
    light = traffic_light(count, len(days), confidence)
    return LiveBacktest(
        model=model, confidence=confidence, days=len(days), exceedances=count, light=light
    )
