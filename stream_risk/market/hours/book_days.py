"""The days and the markets of any set of risk factors, for one state of the history."""

from dataclasses import dataclass

import numpy as np

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.history import History
from stream_risk.market.hours.session import NO_DAY, next_weekday, weekdays_to
from stream_risk.market.hours.timetable import Timetable
from stream_risk.models.holidays import Days, holidays

# Closes that are further apart than this, in seconds, see different news.
_APART = 3600.0


@dataclass(frozen=True, eq=False)
class BookDays:
    """What the books that have the same days and markets share."""

    number: int
    days: Days
    """One row, with no padding."""
    whole: bool
    """They are the common calendar as it stands."""
    markets: tuple[int, ...]
    unfinished: int
    """How many of the newest days wait for a factor to close."""
    resting: bool
    """Some factors cannot move today, or have a holiday to catch up on."""
    staggered: bool
    """The markets close at different times."""

    @property
    def count(self) -> int:
        return int(self.days.counts[0])

    def measured(self, pnl: Floats, centred: bool = False) -> Floats:
        """Rows of daily P&L or of returns, moved from the common calendar to these days."""
        return pnl if self.whole else self.days.measured(pnl, centred)

    def adjusts(self, horizon: int) -> bool:
        """Whether a figure over `horizon` days needs more than P&L on these days."""
        return self.resting or (self.staggered and horizon > 1)

    def reached(self, reach: Ints) -> Ints:
        """How many of these days lie within histories that cover `reach` lags."""
        return np.searchsorted(np.maximum.accumulate(self.days.lags[0]), reach)


class Table:
    """The fields of every `BookDays` so far, in arrays with a row for each and some to spare."""

    def __init__(self, width: int, markets: int) -> None:
        self.lags, self.joined = np.zeros((0, width), np.int64), np.zeros((0, width), np.bool_)
        self.counts, self.unfinished, self.waiting_since, self.longest = np.zeros((4, 0), np.int64)
        self.whole, self.resting, self.staggered = np.zeros((3, 0), np.bool_)
        self.shares = np.zeros((0, markets))
        """Each market's share in the time that has gone of the day."""

    def add(self, one: BookDays) -> None:
        row = one.number
        if row == len(self.counts):
            for name, array in list(vars(self).items()):
                spare = np.zeros((row + 1, *array.shape[1:]), array.dtype)
                setattr(self, name, np.concatenate([array, spare]))
        self.lags[row] = -1
        self.lags[row, : one.count], self.joined[row, : one.count] = one.days.lags, one.days.joined
        self.counts[row], self.unfinished[row] = one.count, one.unfinished
        self.waiting_since[row] = one.days.waiting_since()[0]
        self.longest[row] = one.days.lengths().max(initial=1)
        self.whole[row], self.resting[row] = one.whole, one.resting
        self.staggered[row] = one.staggered
        self.shares[row, list(one.markets)] = 1 / len(one.markets)

    def days(self, chosen: Ints, width: int | None = None) -> Days:
        """The `chosen` rows, or just one if they are all the same."""
        rows = chosen if (chosen != chosen[:1]).any() else chosen[:1]
        return Days(self.lags, self.joined, self.counts).take(rows, width)

    def measured(self, pnl: Floats, rows: Ints, chosen: Ints, centred: bool = False) -> Floats:
        """Some `rows` of P&L on the common calendar, each moved to its `chosen` days."""
        return kernels.active.on_days(pnl, rows, chosen, self.lags, self.joined, centred)


class Calendars:
    """Symbols that have the same closing days and the same market are of one kind."""

    kinds: Ints
    """Each symbol's kind, or -1 if it has no returns."""

    def __init__(self, history: History, timetable: Timetable, window: int) -> None:
        self._timetable, self._day, self.width = timetable, history.day, min(history.lags, window)
        self._lags, size = history.lags, len(history.counts)
        markets, dated = timetable.markets[:size], history.counts > 0
        usual = dated & (history.counts == history.lags)
        odd = np.flatnonzero(dated & ~usual)
        plain, places = np.unique(markets[usual], return_inverse=True)
        self.kinds = np.full(size, -1)
        self.kinds[usual] = places
        closed, missed = history.closed[odd], history.missed(odd)
        keys = np.column_stack([np.packbits(closed, 1), np.packbits(missed, 1), markets[odd]])
        seen: dict[bytes, int] = {}
        first = np.array([seen.setdefault(key.tobytes(), n) for n, key in enumerate(keys)], int)
        chosen, places = np.unique(first, return_inverse=True)
        self.kinds[odd] = len(plain) + places
        every_day = np.ones((len(plain), history.lags + 1), np.bool_)
        every_day[:, -1] = history.lags == window
        self._closed: Flags = np.vstack([every_day, closed[chosen]])
        weekdays = weekdays_to(np.array(history.days[::-1] or [NO_DAY]), history.day)
        self._shut: Flags = np.vstack([every_day & False, holidays(missed[chosen], weekdays)])
        self._markets = np.concatenate([plain, markets[odd[chosen]]])
        self.known: list[BookDays] = []
        self._by_kinds: dict[bytes, BookDays] = {}
        self._by_content: dict[tuple[object, ...], BookDays] = {}
        self.table = Table(self.width, len(timetable.hours))
        self.uniform = self.of_kinds(np.arange(len(self._markets))) if len(self) < 2 else None
        """The days of every book, if there is only one kind."""

    def __len__(self) -> int:
        return len(self._markets)

    def of(self, symbols: Ints) -> BookDays:
        """The days of a book whose risk factors are `symbols`."""
        return self.uniform or self.of_kinds(self.kinds[symbols[symbols < len(self.kinds)]])

    def of_kinds(self, kinds: Ints) -> BookDays:
        """The same from their kinds, in any order and with any repeats."""
        present = np.flatnonzero(np.bincount(kinds.ravel() + 1)[1:])
        key = present.tobytes()
        if key not in self._by_kinds:
            if len(self._by_kinds) > 100_000:  # questions may name any number of sets
                self._by_kinds = {}
            self._by_kinds[key] = self._make(present)
        return self._by_kinds[key]

    def _make(self, kinds: Ints) -> BookDays:
        closed, shut = (
            flags[kinds].any(axis=0).reshape(1, -1) for flags in (self._closed, self._shut)
        )
        padded = Days.of(closed | (not len(kinds)), shut, self.width)
        days = padded.take(slice(None), int(padded.counts[0]))
        markets = tuple(np.unique(self._markets[kinds]).tolist()) or (0,)
        content = days.lags.tobytes(), days.joined.tobytes(), markets
        if content not in self._by_content:
            hours = [self._timetable.hours[market] for market in markets]
            unfinished = int(days.unfinished()[0])
            made = self._by_content[content] = BookDays(
                number=len(self.known),
                days=days,
                whole=np.array_equal(days.lags[0], np.arange(self._lags)) and not days.joined.any(),
                markets=markets,
                unfinished=unfinished,
                resting=bool(unfinished)
                or len({one.trades(next_weekday(self._day)) for one in hours}) > 1,
                staggered=len(markets) > 1 and self._apart(markets),
            )
            self.known.append(made)
            self.table.add(made)
        return self._by_content[content]

    def _apart(self, markets: tuple[int, ...]) -> bool:
        times = [self._timetable.usual_close(market, self._day) for market in markets]
        return max(times) - min(times) > _APART
