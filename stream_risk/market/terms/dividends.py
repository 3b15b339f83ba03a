"""Cash dividends, which are part of a holder's return although they leave the price.

Amounts are per share after all splits, as prices are inside the engine. A return that spans an
ex-date is that of `price + dividend`. From the ex-date on, an older price is marked less the
dividend, as exchanges do, so that no figure moves until the stock itself does.
"""

import math
from bisect import bisect_right

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.hours.timetable import Timetable
from stream_risk.market.terms.universe import Universe


def paid(universe: Universe, number: int, after: int, until: int) -> float:
    """The sum of a symbol's dividends whose ex-dates are later than `after`, up to `until`."""
    return sum(amount for day, amount in universe.dividends.get(number, ()) if after < day <= until)


def paid_between(universe: Universe, numbers: Ints, after: Ints | int, until: Ints | int) -> Floats:
    """The same for many symbols.

    Args:
        universe: The symbols and their terms.
        numbers: Symbol numbers, of shape (symbols,).
        after, until: Days. Each is one for all, or an array whose first axis is that of `numbers`.

    Returns:
        The sums, in the shape of the days.
    """
    shape = np.broadcast_shapes(np.shape(after), np.shape(until)) or numbers.shape
    sums = np.zeros(shape)
    for row in np.flatnonzero(np.isin(numbers, list(universe.dividends))).tolist():
        days, amounts = np.array(universe.dividends[int(numbers[row])]).T
        totals = np.concatenate([[0.0], np.cumsum(amounts)])
        start, end = (
            np.searchsorted(days, np.broadcast_to(d, shape)[row], "right") for d in (after, until)
        )
        sums[row] = np.where(end > start, totals[end] - totals[start], 0.0)
    return sums


def with_dividends(
    universe: Universe, numbers: Ints, prices: Floats, real: Flags, days: list[int]
) -> Floats:
    """Return the price at the end of each return, with the dividends that the return spans.

    Args:
        universe: The symbols and their terms.
        numbers: Symbol numbers, of shape (symbols,).
        prices: Closes, newest first and carried over days with none, of shape (symbols, days).
        real: Which of those are not carried.
        days: The days, oldest first.

    Returns:
        Prices of shape (symbols, days - 1).
    """
    if not days or universe.dividends.keys().isdisjoint(numbers.tolist()):
        return prices[:, :-1]
    closed = np.maximum.accumulate(np.where(real[:, ::-1], days, days[0]), axis=1)[:, ::-1]
    return prices[:, :-1] + paid_between(universe, numbers, closed[:, 1:], closed[:, :-1])


class ExDates:
    """Which dividends have left the marks. One does when its ex-date begins in its own market."""

    def __init__(self, universe: Universe, timetable: Timetable) -> None:
        self._universe, self._timetable = universe, timetable
        self.gone: dict[int, int] = {}
        """Each stock's latest ex-date so far. The dict is replaced, and never changed."""
        self.recent: set[int] = set()
        """The stocks that have had one since their last close in the model."""
        self.since_close: Floats = np.zeros(0)
        """By symbol, the dividends since that close."""
        self._state: tuple[float, int, int] | None = None

    def follow(self, tick_clock: float, close_day: int) -> set[int]:
        """Move on to the newest tick and close, and return the stocks that have just gone ex."""
        universe, before = self._universe, self.gone
        # Every market's date changes on a quarter of an hour.
        state = (
            tick_clock if tick_clock == NO_TIME else tick_clock // 900,
            close_day,
            universe.revision,
        )
        if state == self._state or not (universe.dividends or before):
            return set()
        self._state, self.gone = state, {}
        for number, dividends in universe.dividends.items():
            today = close_day
            if tick_clock != NO_TIME:
                today = max(today, self._timetable.of(number).date_of(tick_clock))
            if count := bisect_right(dividends, (today, math.inf)):
                self.gone[number] = dividends[count - 1][0]
        return {number for number, _ in before.items() ^ self.gone.items()}

    def rebuild(self, close_days: Ints) -> None:
        """Take the day of each symbol's last close in the model."""
        self.recent = {number for number, day in self.gone.items() if day > close_days[number]}
        self.since_close = np.zeros(len(close_days))
        for number in self.recent:
            self.since_close[number] = self.paid_since(number, close_days[number])

    def paid_since(self, number: int, day: int) -> float:
        """The dividends that a stock's price of `day` had, and that its mark has not."""
        return paid(self._universe, number, day, self.gone.get(number, 0))

    def price_today(self, number: int, day: int, price: float) -> float:
        """Turn a price as it was quoted on `day` into one after splits and dividends."""
        return price / self._universe.split_factor(number, day) - self.paid_since(number, day)
