"""The window of returns and the recursive model state, kept in step with the closes."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.changes import Changes, Step
from stream_risk.market.closes import Closes
from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.terms.dividends import paid_between, with_dividends
from stream_risk.market.terms.futures import Futures
from stream_risk.market.terms.universe import Universe
from stream_risk.models import mapping
from stream_risk.models.volatility import filtering, recursion
from stream_risk.schema.settings import RiskSettings

# Symbols are taken in blocks, which bounds the temporary arrays.
_BLOCK = 512


def most_lags(window: int) -> int:
    """How far back on the common calendar a symbol's window may reach, to make up for holidays."""
    return window + window // 10 + 5


def days_read(window: int) -> int:
    """How many days of closes the history needs. `filtered` reads two windows."""
    for_holidays = min(2 * (most_lags(window) - window), max(window // 7, 74))
    return 2 * window + for_holidays + 2


class History:
    """Arrays have a row per symbol. Prices are adjusted for splits and rolls.

    Columns are the days on which any symbol closed. A symbol's window is its own newest returns, so
    there are more columns than `window` if any symbol has had a holiday.

    In a derived instrument's row, each price is the spread or volatility that the close implies.
    """

    returns: Floats
    """A column per lag; 0 on a day with no close, and outside the symbol's window."""
    closed: Flags
    """The days of its returns. One more column has room for the close that starts a full window."""
    counts: Ints
    """How many returns a symbol has, real or proxied."""
    spans: Ints
    """The lag of the close from which the oldest of them starts."""
    sums: Floats
    """The state of `models.volatility.recursion`, which steps only on a symbol's own days."""
    close: Floats
    """The last close that is in the model, NaN if there is none."""
    close_day: Ints
    shifts: Floats
    """The mapping in use: differences, if a log mapping could not take some close."""
    remapped: Flags
    proxied: Flags
    revisions: Ints
    """Counts the times that a symbol was recomputed."""
    largest: Floats
    """The size of each symbol's largest return."""

    def __init__(
        self,
        universe: Universe,
        closes: Closes,
        settings: RiskSettings,
        imply: Callable[[Ints, Ints, Floats], None],
    ) -> None:
        self._imply = imply
        self._universe, self._closes, self._window = universe, closes, settings.window
        self.futures = Futures(universe, closes, settings.window)
        self.decays, self.changes = recursion.decays_for(settings.decay), Changes()
        self.days: list[int] = []
        self._span: list[int] = []
        """Those, and the earlier days that a window could reach."""
        self.closed, self.spans = np.zeros((0, 1), np.bool_), np.zeros(0, np.int64)
        self.returns, self.sums = np.zeros((0, 0)), np.zeros((0, len(self.decays)))
        self.counts, self.close_day = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.revisions = np.zeros(0, np.int64)
        self.close, self.shifts, self.largest = np.zeros(0), np.zeros(0), np.zeros(0)
        self.remapped, self.proxied = np.zeros(0, np.bool_), np.zeros(0, np.bool_)

    @property
    def day(self) -> int:
        """The newest day in the model."""
        return self.days[-1] if self.days else NO_DAY

    @property
    def lags(self) -> int:
        return int(self.returns.shape[1])

    @property
    def reach(self) -> Ints:
        """How many lags each symbol's history covers. A full window covers them all."""
        return np.where(self.counts == self._window, self.lags, np.minimum(self.spans, self.lags))

    def update(self, calendar: list[int], changed: set[int]) -> Ints | None:
        """Follow `calendar`, and recompute the `changed` symbols.

        One new day costs one step of the recursion. Any other change of calendar moves every
        symbol's lags, so all are recomputed.

        Returns:
            The symbols whose rows may have changed, or None if there was no work.
        """
        most, size = most_lags(self._window), len(self._universe)
        span = calendar[-most - 1 :]
        stale = changed | set(range(len(self.counts), size))
        if span == self._span and not stale:
            return None
        self._grow(size)
        shape = self._span, self.lags
        if span != self._span:
            follows = bool(self._span) and calendar[-most - 2 : -1] == self._span
            self._span = self.days = span
            if follows:
                stale |= self._advance()
            else:
                self.spans[:], stale = 0, set(range(size))
        stale |= {n for n, (proxy, _) in self._universe.proxies.items() if proxy in stale}
        followers = self._universe.predecessors
        while later := {n for n, older in followers.items() if older in stale} - stale:
            stale |= later
        numbers = np.array(sorted(stale), dtype=np.int64)
        self.revisions[numbers] += 1
        for start in range(0, len(numbers), _BLOCK):
            self._recompute(numbers[start : start + _BLOCK])
        self._resize(self._needed_lags())
        self.days = span[-self.lags - 1 :]
        self.changes.note(self.day, numbers, self.counts, self.sums)
        whole = shape != (span, self.lags)
        rows = self.returns if whole or len(numbers) == size else self.returns[numbers]
        numbers = np.arange(size) if whole else numbers
        self.largest[numbers] = np.maximum(rows.max(1, initial=0), -rows.min(1, initial=0))
        return numbers

    def oldest(self, numbers: Ints) -> Floats:
        """Each symbol's oldest return."""
        if not self.lags:
            return np.zeros(len(numbers))
        counts, lags = self.counts[numbers], np.maximum(self.counts[numbers] - 1, 0)
        holed = np.flatnonzero(self.spans[numbers] != counts)
        lags[holed] = (self.closed[numbers[holed]].cumsum(axis=1) < counts[holed, None]).sum(axis=1)
        return self.returns[numbers, lags]

    def missed(self, numbers: Ints) -> Flags:
        """The days within each symbol's window on which it has no close, shaped like `closed`."""
        return ~self.closed[numbers] & (np.arange(self.lags + 1) < self.spans[numbers, None])

    def on_own_days(self, numbers: Ints, rows: Floats) -> Floats:
        """Rows like those of `returns`, without the days on which each symbol has no close."""
        own = rows[:, : self._window]
        if len(holed := np.flatnonzero(self.spans[numbers] != self.counts[numbers])):
            order = np.argsort(~self.closed[numbers[holed], :-1], axis=1, kind="stable")
            own = own.copy()
            own[holed] = np.take_along_axis(rows[holed], order[:, : self._window], axis=1)
        return own

    def two_windows(self) -> list[int]:
        """The days of this window and of the one before it, as far as they are kept."""
        calendar = self._closes.calendar
        return calendar[: bisect_right(calendar, self.day)][1 - days_read(self._window) :]

    def residuals(self, numbers: Ints) -> Floats:
        """Returns over the symbol's volatility at the close before, to `most_lags`."""
        days = self.two_windows()
        returns, closed, _ = self._returns(numbers, *self._prices(numbers, days)[:2], days)
        own = filtering.residuals_on_own_days(returns, closed[:, :-1], self._window)
        return own[:, : most_lags(self._window)]

    def prices_on(self, numbers: Ints, day: int) -> tuple[Ints, Floats]:
        """The day and the adjusted price of each symbol's last close up to `day`."""
        days, prices = self._closes.at_or_before(day, numbers, len(self._universe))
        self._adjust(numbers, days, prices)
        return days, prices

    def _adjust(self, numbers: Ints, days: Ints, prices: Floats) -> None:
        self._universe.adjust(numbers, days, prices)
        self.futures.adjust(numbers, days, prices)
        if self._universe.implied:
            self._imply(numbers, days, prices)

    def _grow(self, size: int) -> None:
        added = size - len(self.counts)
        if added:
            self.returns, self.closed = _grown(self.returns, size), _grown(self.closed, size)
            self.largest = np.pad(self.largest, (0, added))
            self.spans = np.pad(self.spans, (0, added))
            self.sums = np.pad(self.sums, ((0, added), (0, 0)))
            self.revisions = np.pad(self.revisions, (0, added))
            self.counts = np.pad(self.counts, (0, added))
            self.close_day = np.pad(self.close_day, (0, added))
            self.close = np.pad(self.close, (0, added), constant_values=np.nan)
            self.shifts = np.pad(self.shifts, (0, added))
            self.remapped = np.pad(self.remapped, (0, added))
            self.proxied = np.pad(self.proxied, (0, added))

    def _needed_lags(self) -> int:
        return min(max(self._window, int(self.spans.max(initial=0))), max(len(self._span) - 1, 0))

    def _resize(self, lags: int) -> None:
        if lags != self.lags:
            self.returns = _table(len(self.counts), lags, self.returns[:, :lags])
            self.closed = _table(len(self.counts), lags + 1, self.closed[:, : lags + 1])

    def _advance(self) -> set[int]:
        """Take in the newest day, and return the symbols for which one step is not enough."""
        size = len(self.counts)
        prices = self._closes.on(self.day, size).copy()
        self._adjust(np.arange(size), np.full(size, self.day), prices)
        closed = ~np.isnan(prices)
        prices = np.where(closed, prices, self.close)
        paid = paid_between(self._universe, np.arange(size), self.close_day, self.day) * closed
        newest = np.nan_to_num(mapping.returns(prices + paid, self.close, self.shifts))
        stepped, late = closed & ~np.isnan(self.close), self.close_day != self._span[-2]
        irregular = (stepped & late & (self.counts == 0)) | (self.spans > self.lags)
        stepped &= ~irregular
        # In a full window, the close of the oldest return becomes the one that starts it.
        full, dropped = np.flatnonzero(stepped & (self.counts == self._window)), np.zeros(size)
        self.closed[full, self.spans[full]] = False
        self.spans[full] = self.lags - np.argmax(self.closed[full, ::-1], axis=1)
        dropped[full] = self.returns[full, self.spans[full]]
        self.returns[full, self.spans[full]] = 0.0
        self.changes.step = Step(stepped, newest, dropped)
        sums, inexact = recursion.step(self.sums, newest, dropped, self.decays, self._window)
        self.sums = np.where(stepped[:, None], sums, self.sums)
        self.counts = np.minimum(self.counts + stepped, self._window)
        filled = np.flatnonzero(stepped & (self.counts == self._window))
        self.closed[filled, self.spans[filled]] = True
        self.spans += self.counts > 0
        lags = self._needed_lags()
        self.returns = _table(size, lags, newest[:, None], self.returns[:, : lags - 1])
        self.closed = _table(size, lags + 1, stepped[:, None], self.closed[:, :lags])
        self.close, self.close_day = prices, np.where(closed, self.day, self.close_day)
        irregular |= (inexact & stepped) | (self.spans > lags)
        irregular |= self.remapped | mapping.outside(prices, self.shifts)
        return set(np.flatnonzero(irregular).tolist()) | set(self._universe.proxies)

    def _recompute(self, numbers: Ints) -> None:
        prices, real, self.close_day[numbers] = self._prices(numbers, self._span)
        self.close[numbers] = prices[:, 0]
        recent = self._in_window(prices, real)
        self.shifts[numbers], self.remapped[numbers] = self._mappings(numbers, recent)
        returns, real, borrowed = self._returns(numbers, prices, real, self._span)
        closed = real & (_counted(real) <= self._window)
        closed[:, :-1] &= ~np.isnan(returns)
        closed[:, -1] = False
        self.counts[numbers] = counts = closed.sum(axis=1)
        self.proxied[numbers] = (borrowed & closed[:, :-1]).any(axis=1)
        returns = np.where(closed[:, :-1], returns, 0.0)
        # If the window starts from a close that is older than the span, it is one lag beyond.
        starts = np.column_stack([real & ~closed, np.ones(len(numbers), np.bool_)]).argmax(axis=1)
        self.spans[numbers] = starts * (counts > 0)
        full = np.flatnonzero((counts == self._window) & (starts < closed.shape[1]))
        closed[full, starts[full]] = True
        if self.lags < (needed := self._needed_lags()) or self.lags > returns.shape[1]:
            self._resize(needed)
        self.closed[numbers] = closed[:, : self.lags + 1]
        self.returns[numbers] = returns = returns[:, : self.lags]
        if (resumed := self.changes.resume(numbers, self.counts, self.sums)).any():
            numbers, returns = numbers[~resumed], returns[~resumed]
        self.sums[numbers] = recursion.window_sums(self.on_own_days(numbers, returns), self.decays)

    def _in_window(self, prices: Floats, real: Flags) -> Floats:
        """The prices that make each symbol's own newest returns; NaN for the others."""
        return np.where(_counted(real) - real <= self._window, prices, np.nan)

    def _returns(
        self, numbers: Ints, prices: Floats, real: Flags, days: list[int]
    ) -> tuple[Floats, Flags, Flags]:
        """Mapped returns, NaN before a history starts; `real` with proxies; and what they fill."""
        ends = with_dividends(self._universe, numbers, prices, real, days)
        returns = mapping.returns(ends, prices[:, 1:], self.shifts[numbers, None])
        proxied = np.zeros(returns.shape, np.bool_)
        rows = np.flatnonzero(np.isin(numbers, list(self._universe.proxies)))
        borrowers, followers = numbers[rows], list(self._universe.predecessors)
        chained = np.isin(borrowers, followers)
        while len(rows):
            declared = [self._universe.proxies[number] for number in borrowers.tolist()]
            proxies, betas = (np.array(column) for column in zip(*declared, strict=True))
            theirs, their_days, _ = self._prices(proxies, days)
            recent = self._in_window(theirs, their_days)
            shifts = self._mappings(proxies, recent)[0][:, None]
            ends = with_dividends(self._universe, proxies, theirs, their_days, days)
            borrowed = mapping.returns(ends, theirs[:, 1:], shifts) * betas[:, None]
            # Differences are in price and log returns are not, so a mixed pair meets in percent.
            mixed = np.isnan(shifts[:, 0]) != np.isnan(self.shifts[numbers[rows]])
            to_price = np.isnan(self.shifts[numbers[rows]])
            own, other = _typical(self._in_window(prices[rows], real[rows])), _typical(recent)
            borrowed *= np.where(mixed, np.where(to_price, own, 1 / other), 1.0)[:, None]
            lacking = np.isnan(returns[rows])
            filled = lacking & ~np.isnan(borrowed)
            returns[rows] = np.where(filled, borrowed, returns[rows])
            proxied[rows], real = proxied[rows] | filled, real.copy()
            real[rows] |= their_days & np.column_stack([lacking, np.isnan(prices[rows, -1])])
            real[rows, :-1] &= ~filled | their_days[:, :-1]
            # What a future's predecessor cannot fill is asked of the contract before that.
            more = chained & np.isin(proxies, followers) & np.isnan(returns[rows]).any(axis=1)
            rows, borrowers, chained = rows[more], proxies[more], chained[more]
        return returns, real, proxied

    def _prices(self, numbers: Ints, calendar: list[int]) -> tuple[Floats, Flags, Ints]:
        """Prices by lag, carried over days with no close; which are `real`; and each last's day."""
        if not calendar:
            none = np.full((len(numbers), 1), np.nan)
            return none, ~np.isnan(none), np.full(len(numbers), NO_DAY)
        size = len(self._universe)
        prices = np.array([self._closes.on(day, size)[numbers] for day in calendar]).T
        days = np.tile(calendar, (len(numbers), 1))
        days[:, 0], prices[:, 0] = self._closes.at_or_before(calendar[0], numbers, size)
        self._adjust(numbers, days, prices)
        missing, last_day = np.isnan(prices), days[:, -1].copy()
        real, holed = (~missing & (days == calendar))[:, ::-1], np.flatnonzero(missing.any(axis=1))
        carried = np.maximum.accumulate(~missing[holed] * np.arange(len(calendar)), axis=1)
        last_day[holed] = days[holed, carried[:, -1]]
        prices[holed] = np.take_along_axis(prices[holed], carried, axis=1)
        return np.ascontiguousarray(prices[:, ::-1]), np.ascontiguousarray(real), last_day

    def _mappings(self, numbers: Ints, prices: Floats) -> tuple[Floats, Flags]:
        shifts = np.array([self._universe.shift(number) for number in numbers.tolist()])
        remapped = np.asarray(mapping.outside(prices, shifts[:, None]).any(axis=1))
        shifts[remapped] = mapping.DIFFERENCE
        return shifts, remapped


def _typical(prices: Floats) -> Floats:
    """The mean absolute price of each row."""
    known = np.maximum((~np.isnan(prices)).sum(axis=1), 1)
    return np.asarray(np.maximum(np.nansum(np.abs(prices), axis=1) / known, mapping.SMALLEST_PRICE))


def _counted(flags: Flags) -> Any:
    """How many of each row's flags are set, up to each column."""
    return flags.cumsum(axis=1, dtype=np.int32)


def _table(symbols: int, width: int, *parts: Any) -> Any:
    """The `parts` side by side and padded with zeros, in an array that has rows to spare."""
    room, start = np.zeros((symbols + symbols // 16 + 64, width), parts[0].dtype), 0
    for part in parts:
        room[: len(part), start : start + part.shape[1]] = part
        start += part.shape[1]
    return room[:symbols]


def _grown(table: Any, symbols: int) -> Any:
    """With more rows of zeros. A `_table` is copied only once it has none to spare."""
    if table.base is not None and len(table.base) >= symbols:
        return table.base[:symbols]
    return _table(symbols, table.shape[1], table)
