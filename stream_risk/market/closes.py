"""Closing prices as they were sent. The content depends on no order of arrival."""

from bisect import bisect_right, insort
from collections import Counter

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.hours.session import NO_DAY, is_weekday

# A symbol that closed on none of this many days before a date is not waited for on that date.
ACTIVE_DAYS = 5


def _padded(row: Floats, size: int) -> Floats:
    return np.concatenate([row, np.full(size - len(row), np.nan)])


class Closes:
    """The newest `keep` weekdays in full, and for each symbol its last close before them.

    A weekend close joins no calendar. It only counts as its symbol's latest price.
    """

    def __init__(self, keep: int) -> None:
        self.calendar: list[int] = []
        self.rows: dict[int, Floats] = {}
        self.revisions: Counter[int] = Counter()
        """Counts the changes to each day."""
        self.anchors: dict[int, tuple[int, float]] = {}
        self.latest: dict[int, tuple[int, float]] = {}
        self.ended = self.newest = NO_DAY
        self.ended_everywhere = NO_DAY
        """Unlike `ended`, this day is over even for a market that has sent no close for it."""
        self.keep, self._width = keep, 0

    def add(self, number: int, day: int, price: float) -> bool:
        """Store a close. False if it was known already."""
        latest = self.latest.get(number)
        changed = latest is None or (day >= latest[0] and latest != (day, price))
        if changed:
            self.latest[number] = day, price
            if day > self.newest:
                self.newest = day
        if not is_weekday(day):
            return changed
        row = self.rows.get(day)
        if row is None and len(self.calendar) >= self.keep and day < self.calendar[0]:
            return self._anchor(number, day, price)
        if row is None or number >= len(row):
            if number >= self._width:
                self._width = number + number // 8 + 8
            row = self.rows[day] = _padded(self._open(day) if row is None else row, self._width)
        elif row[number] == price:
            return changed
        row[number] = price
        self.revisions[day] += 1
        return True

    def take(self, number: int) -> list[tuple[int, float]]:
        """Remove a symbol's closes, and return the day and the price of each, oldest first."""
        taken = [
            one for one in (self.anchors.pop(number, None), self.latest.pop(number, None)) if one
        ]
        for day, row in self.rows.items():
            if number < len(row) and not np.isnan(row[number]):
                taken.append((day, float(row[number])))
                self.rows[day] = row = row.copy()  # a checkpoint may be reading it
                row[number] = np.nan
                self.revisions[day] += 1
        return sorted(taken)

    def restore(self, day: int, row: Floats) -> None:
        """Put back a stored day. Days must come oldest first."""
        self._open(day)
        self.rows[day], self._width = row, max(self._width, len(row))

    def on(self, day: int, size: int) -> Floats:
        """The closes of symbols 0 to `size` on a day of the calendar, NaN where there is none."""
        row = self.rows[day]
        return row[:size] if len(row) >= size else _padded(row, size)

    def is_complete(self, size: int, expired: list[int]) -> bool:
        """Whether every active symbol has closed on the newest day, but for the `expired`."""
        missing = np.isnan(self.on(self.calendar[-1], size))
        missing[expired] = False
        recent = self.calendar[-1 - ACTIVE_DAYS : -1]
        return all(np.isnan(self.on(day, size)[missing]).all() for day in recent)

    def at_or_before(self, day: int, numbers: Ints, size: int) -> tuple[Ints, Floats]:
        """The day and price of each symbol's last close up to `day`; NO_DAY and NaN if none."""
        days, prices = np.full(len(numbers), NO_DAY), np.full(len(numbers), np.nan)
        sought = np.flatnonzero([number in self.latest for number in numbers.tolist()])
        for earlier in reversed(self.calendar[: bisect_right(self.calendar, day)]):
            if not len(sought):
                break
            prices[sought] = self.on(earlier, size)[numbers[sought]]
            found = ~np.isnan(prices[sought])
            days[sought[found]] = earlier
            sought = sought[~found]
        for row in sought:
            anchor = self.anchors.get(int(numbers[row]))
            if anchor is not None and anchor[0] <= day:  # later only if `keep` was raised
                days[row], prices[row] = anchor
        return days, prices

    def until(self, day: int, size: int) -> "Closes":
        """The closes as they stood once `day` had ended. The rows are shared, so only read it."""
        earlier = Closes(self.keep)
        earlier.calendar = self.calendar[: bisect_right(self.calendar, day)]
        earlier.rows, earlier.anchors = self.rows, self.anchors
        earlier.ended = earlier.ended_everywhere = day
        days, prices = self.at_or_before(day, np.arange(size), size)
        earlier.latest = {
            n: (int(days[n]), float(prices[n])) for n in np.flatnonzero(days).tolist()
        }
        return earlier

    def _open(self, day: int) -> Floats:
        insort(self.calendar, day)
        if len(self.calendar) > self.keep:
            oldest = self.calendar.pop(0)
            row = self.rows.pop(oldest)
            del self.revisions[oldest]
            for number in np.flatnonzero(~np.isnan(row)).tolist():
                self._anchor(number, oldest, float(row[number]))
        return np.empty(0)

    def _anchor(self, number: int, day: int, price: float) -> bool:
        anchor = self.anchors.get(number)
        if anchor is not None and (day < anchor[0] or anchor == (day, price)):
            return False
        self.anchors[number] = day, price
        return True
