"""The window of returns and the recursive model state, kept in step with the closes."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.changes import Changes, Step
from stream_risk.market.closes import Closes
from stream_risk.market.futures import Futures
from stream_risk.market.session import NO_DAY
from stream_risk.market.universe import Universe
from stream_risk.models import mapping, recursion
from stream_risk.schema.settings import RiskSettings

# Symbols and days are taken in blocks, which bounds the temporary arrays.
_BLOCK, _DAYS_AT_ONCE = 512, 64


class History:
    """Arrays have a row per symbol. Prices are adjusted for splits and rolls.

    In a derived instrument's row, each price is the spread or volatility that the close implies.
    """

    returns: Floats
    """A column per lag; 0 before a symbol's history starts."""
    counts: Ints
    """How many of a symbol's returns are real or proxied."""
    sums: Floats
    """The state of `models.recursion`."""
    close: Floats
    """The last close that is in the model, NaN if there is none."""
    close_day: Ints
    shifts: Floats
    """The mapping in use: differences, if a log mapping could not take some close."""
    remapped: Flags
    proxied: Flags
    revisions: Ints
    """Counts the times that a symbol was recomputed."""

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
        self.returns, self.sums = np.zeros((0, 0)), np.zeros((0, len(self.decays)))
        self.counts, self.close_day = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.revisions = np.zeros(0, np.int64)
        self.close, self.shifts = np.zeros(0), np.zeros(0)
        self.remapped, self.proxied = np.zeros(0, np.bool_), np.zeros(0, np.bool_)

    @property
    def day(self) -> int:
        """The newest day in the model."""
        return self.days[-1] if self.days else NO_DAY

    @property
    def lags(self) -> int:
        return max(len(self.days) - 1, 0)

    def update(self, calendar: list[int], changed: set[int]) -> bool:
        """Follow `calendar`, and recompute the `changed` symbols. False if there was no work.

        One new day costs one step of the recursion. Any other change of calendar moves every
        symbol's lags, so all are recomputed.
        """
        days, size = calendar[-self._window - 1 :], len(self._universe)
        stale = changed | set(range(len(self.counts), size))
        if days == self.days and not stale:
            return False
        self._grow(size)
        if days != self.days:
            follows = bool(self.days) and calendar[-self._window - 2 : -1] == self.days
            self.days = days
            if follows:
                stale |= self._advance()
            else:
                self.returns, stale = np.zeros((size, self.lags)), set(range(size))
        stale |= {n for n, (proxy, _) in self._universe.proxies.items() if proxy in stale}
        followers = self._universe.predecessors
        while later := {n for n, older in followers.items() if older in stale} - stale:
            stale |= later
        numbers = np.array(sorted(stale), dtype=np.int64)
        self.revisions[numbers] += 1
        for start in range(0, len(numbers), _BLOCK):
            self._recompute(numbers[start : start + _BLOCK])
        self.changes.note(self.day, numbers, self.counts, self.sums)
        return True

    def oldest(self, numbers: Ints) -> Floats:
        """Each symbol's oldest return."""
        if not self.lags:
            return np.zeros(len(numbers))
        return self.returns[numbers, np.maximum(self.counts[numbers] - 1, 0)]

    def carried_days(self) -> Ints:
        """How many of each symbol's returns are zero for want of a close."""
        closed, size = np.zeros(len(self.counts), np.int64), len(self.counts)
        for start in range(1, len(self.days), _DAYS_AT_ONCE):
            rows = [self._closes.on(day, size) for day in self.days[start : start + _DAYS_AT_ONCE]]
            closed += np.count_nonzero(~np.isnan(rows), axis=0)
        return np.asarray(np.maximum(self.counts - closed, 0))

    def carried_weight(self) -> Floats:
        """The share of the EWMA weight that lies on such days."""
        size, decay = len(self.counts), self.decays[0]
        newest = self.days[1:][-_DAYS_AT_ONCE:][::-1]
        missed = np.isnan([self._closes.on(day, size) for day in newest]).reshape(len(newest), size)
        lags = np.arange(len(newest))
        return np.asarray((1 - decay) * decay**lags @ (missed & (lags[:, None] < self.counts)))

    def two_windows(self) -> list[int]:
        """The days of this window and of the one before it, as far as they are kept."""
        calendar = self._closes.calendar
        return calendar[: bisect_right(calendar, self.day)][-2 * self._window - 1 :]

    def returns_over(self, numbers: Ints, days: list[int]) -> Floats:
        """Returns by lag on a longer calendar than the window's; NaN before a history starts."""
        return self._returns(numbers, self._prices(numbers, days)[0], days)[0]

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
            self.returns = np.pad(self.returns, ((0, added), (0, 0)))
            self.sums = np.pad(self.sums, ((0, added), (0, 0)))
            self.revisions = np.pad(self.revisions, (0, added))
            self.counts = np.pad(self.counts, (0, added))
            self.close_day = np.pad(self.close_day, (0, added))
            self.close = np.pad(self.close, (0, added), constant_values=np.nan)
            self.shifts = np.pad(self.shifts, (0, added))
            self.remapped = np.pad(self.remapped, (0, added))
            self.proxied = np.pad(self.proxied, (0, added))

    def _advance(self) -> set[int]:
        """Take in the newest day, and return the symbols for which one step is not enough."""
        size = len(self.counts)
        prices = self._closes.on(self.day, size).copy()
        self._adjust(np.arange(size), np.full(size, self.day), prices)
        closed = ~np.isnan(prices)
        prices = np.where(closed, prices, self.close)
        newest = np.nan_to_num(mapping.returns(prices, self.close, self.shifts))
        full = self.returns.shape[1] == self._window
        dropped = self.returns[:, -1].copy() if full else np.zeros(size)
        self.changes.step = Step(np.ones(size, np.bool_), newest, dropped)
        self.sums, inexact = recursion.step(self.sums, newest, dropped, self.decays, self._window)
        self.returns = np.column_stack([newest, self.returns[:, : self.lags - 1]])
        self.counts = np.minimum(self.counts + ~np.isnan(self.close), self._window)
        self.close, self.close_day = prices, np.where(closed, self.day, self.close_day)
        irregular = inexact | self.remapped | mapping.outside(prices, self.shifts)
        return set(np.flatnonzero(irregular).tolist()) | set(self._universe.proxies)

    def _recompute(self, numbers: Ints) -> None:
        prices, self.close_day[numbers] = self._prices(numbers, self.days)
        self.close[numbers] = prices[:, 0]
        self.shifts[numbers], self.remapped[numbers] = self._mappings(numbers, prices)
        returns, self.proxied[numbers] = self._returns(numbers, prices, self.days)
        self.counts[numbers] = (~np.isnan(returns)).sum(axis=1)
        self.returns[numbers] = returns = np.nan_to_num(returns)
        if (resumed := self.changes.resume(numbers, self.counts, self.sums)).any():
            numbers, returns = numbers[~resumed], returns[~resumed]
        self.sums[numbers] = recursion.window_sums(returns, self.decays)

    def _returns(self, numbers: Ints, prices: Floats, days: list[int]) -> tuple[Floats, Flags]:
        """Mapped returns, NaN before a history starts, and whether a proxy filled any."""
        returns = mapping.returns(prices[:, :-1], prices[:, 1:], self.shifts[numbers, None])
        proxied = np.zeros(len(numbers), np.bool_)
        rows = np.flatnonzero(np.isin(numbers, list(self._universe.proxies)))
        borrowers, followers = numbers[rows], list(self._universe.predecessors)
        chained = np.isin(borrowers, followers)
        while len(rows):
            declared = [self._universe.proxies[number] for number in borrowers.tolist()]
            proxies, betas = (np.array(column) for column in zip(*declared, strict=True))
            theirs = self._prices(proxies, days)[0]
            shifts = self._mappings(proxies, theirs[:, : self.lags + 1])[0][:, None]
            borrowed = mapping.returns(theirs[:, :-1], theirs[:, 1:], shifts) * betas[:, None]
            # Differences are in price and log returns are not, so a mixed pair meets in percent.
            mixed = np.isnan(shifts[:, 0]) != np.isnan(self.shifts[numbers[rows]])
            to_price = np.isnan(self.shifts[numbers[rows]])
            own, other = (_typical(p[:, : self.lags + 1]) for p in (prices[rows], theirs))
            borrowed *= np.where(mixed, np.where(to_price, own, 1 / other), 1.0)[:, None]
            filled = np.isnan(returns[rows]) & ~np.isnan(borrowed)
            returns[rows] = np.where(filled, borrowed, returns[rows])
            proxied[rows] |= filled.any(axis=1)
            # What a future's predecessor cannot fill is asked of the contract before that.
            more = chained & np.isin(proxies, followers) & np.isnan(returns[rows]).any(axis=1)
            rows, borrowers, chained = rows[more], proxies[more], chained[more]
        return returns, proxied

    def _prices(self, numbers: Ints, calendar: list[int]) -> tuple[Floats, Ints]:
        """Prices by lag, carried over days with no close, and the day of each last close."""
        if not calendar:
            return np.full((len(numbers), 1), np.nan), np.full(len(numbers), NO_DAY)
        size = len(self._universe)
        prices = np.array([self._closes.on(day, size)[numbers] for day in calendar]).T
        days = np.tile(calendar, (len(numbers), 1))
        days[:, 0], prices[:, 0] = self._closes.at_or_before(calendar[0], numbers, size)
        self._adjust(numbers, days, prices)
        known = np.where(np.isnan(prices), 0, np.arange(len(calendar)))
        carried = np.maximum.accumulate(known, axis=1)[:, ::-1]
        last_day = days[np.arange(len(numbers)), carried[:, 0]]
        return np.take_along_axis(prices, carried, axis=1), last_day

    def _mappings(self, numbers: Ints, prices: Floats) -> tuple[Floats, Flags]:
        shifts = np.array([self._universe.shift(number) for number in numbers.tolist()])
        remapped = np.asarray(mapping.outside(prices, shifts[:, None]).any(axis=1))
        shifts[remapped] = mapping.DIFFERENCE
        return shifts, remapped


def _typical(prices: Floats) -> Floats:
    """The mean absolute price of each row."""
    known = np.maximum((~np.isnan(prices)).sum(axis=1), 1)
    return np.asarray(np.maximum(np.nansum(np.abs(prices), axis=1) / known, mapping.SMALLEST_PRICE))
