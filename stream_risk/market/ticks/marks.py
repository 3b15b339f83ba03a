"""Each symbol's current price."""

from collections.abc import Iterable

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.closes import Closes
from stream_risk.market.history import History
from stream_risk.market.hours.open_time import OpenTime
from stream_risk.market.hours.session import NO_DAY, NO_TIME
from stream_risk.market.hours.timetable import Timetable
from stream_risk.market.terms.dividends import ExDates
from stream_risk.market.terms.futures import Futures
from stream_risk.market.terms.universe import Universe
from stream_risk.market.ticks.prints import Band, Print, settle
from stream_risk.market.ticks.recent import RecentTicks
from stream_risk.models.mapping import SMALLEST_PRICE
from stream_risk.models.volatility import recursion
from stream_risk.models.volatility.weights import LmArch
from stream_risk.schema.settings import RiskSettings

# With fewer returns than this a volatility says little, so the band is at least this wide.
_FEW_RETURNS, _UNTRIED_BAND = 20, 0.25
# From this many symbols, settling them as arrays pays for its overhead.
_MANY = 8


class Marks:
    """Arrays have a row per symbol. Prices are adjusted for splits, rolls and dividends."""

    price: Floats
    """NaN for a symbol with no price."""
    time: Floats
    """When the price was set: a close counts from the end of its session."""
    close_day: Ints
    """The day of the newest close, whether or not it is in the model."""
    ticked: Flags
    """The price is a tick's, not a close's."""
    suspect: Flags
    sigma: Floats
    """The one-day LM-ARCH volatility at the last close."""

    def __init__(
        self,
        universe: Universe,
        closes: Closes,
        futures: Futures,
        timetable: Timetable,
        ex_dates: ExDates,
        settings: RiskSettings,
    ) -> None:
        self._universe, self._closes, self._timetable = universe, closes, timetable
        self._settings, self._futures, self._ex_dates = settings, futures, ex_dates
        self.recent = RecentTicks()
        self.early: dict[int, tuple[int, float]] = {}
        """For a close that was sent before its session's end: its day, and when it was sent."""
        self._bands: Floats = np.zeros((0, len(Band._fields)))
        self.price, self.time, self.sigma = np.zeros(0), np.zeros(0), np.zeros(0)
        self.ticked, self.suspect = np.zeros(0, np.bool_), np.zeros(0, np.bool_)
        self.close_day = np.zeros(0, np.int64)

    def closed_at(self, number: int) -> float:
        """The time up to which the symbol's last close overrides ticks."""
        day = self._closes.latest.get(number, (NO_DAY,))[0]
        early = self.early.get(number)
        return early[1] if early and early[0] == day else self._timetable.of(number).closes(day)

    def note_closes(self, numbers: Iterable[int]) -> None:
        """Follow symbols that may have a new close."""
        for number in numbers:
            self.close_day[number] = self._closes.latest.get(number, (NO_DAY,))[0]

    def rebuild(self, history: History) -> None:
        """Set the bands from the one-day LM-ARCH volatility, and settle every mark again."""
        size, settings = len(history.counts), self._settings
        self.recent.make_room(size)
        oldest = history.oldest(np.arange(size))
        sigma = np.sqrt(recursion.variance(LmArch(1), history.sums, history.counts, oldest))
        self.sigma = sigma
        untried = np.where(history.counts < _FEW_RETURNS, _UNTRIED_BAND, 0.0)
        floor = np.maximum(settings.tick_band_floor, untried)
        level = np.abs(np.nan_to_num(history.close) + np.nan_to_num(history.shifts))
        mapped = np.maximum(settings.tick_band * sigma, floor)
        plain = np.maximum(settings.tick_band * sigma, floor * level)
        absolute = np.where(np.isnan(history.shifts), plain, mapped * level)
        absolute[absolute == 0] = np.inf  # no close yet, so no scale to judge by
        self._bands = np.column_stack([history.shifts, mapped, absolute])
        self.price, self.time = np.full(size, np.nan), np.full(size, NO_TIME)
        self.ticked, self.suspect = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
        self.close_day = np.zeros(size, np.int64)
        self.close_day[list(self._closes.latest)] = [day for day, _ in self._closes.latest.values()]
        self.update(self._settle_closed(history))

    def update(self, numbers: Ints) -> None:
        """Settle the marks of symbols that have new ticks or closes."""
        if len(numbers) >= _MANY:
            numbers = self._settle_usual(numbers)
        if len(numbers):
            columns = zip(*map(self.settled, numbers.tolist()), strict=True)
            for array in (self.time, self.price, self.ticked, self.suspect):
                array[numbers] = next(columns)

    def _settle_closed(self, history: History) -> Ints:
        """Take each close in the model that no tick or later close follows. Give the rest."""
        closed = self._timetable.closing_times(history.day)
        plain = (history.close_day == history.day) & (self._closes.newest == history.day != NO_DAY)
        plain &= self.recent.newest(np.arange(len(plain)))[0] <= closed
        plain[[*self.early, *self._ex_dates.recent]] = False
        self.time[plain], self.price[plain] = closed[plain], history.close[plain]
        return np.flatnonzero(~plain)

    def _settle_usual(self, numbers: Ints) -> Ints:
        """Take each last tick that lies well within the band of the one before. Give the rest."""
        (earlier, before), (time, price) = (self.recent.newest(numbers, back) for back in (2, 1))
        before, price = (np.where(earlier > NO_TIME, p, np.nan) for p in (before, price))
        shifts, widths, _ = self._bands.take(numbers, axis=0).T
        old, new = before + shifts, price + shifts
        # |ln(new/old)| is at most |new - old| / min(new, old).
        least = np.minimum(old, new)
        usual = (least > SMALLEST_PRICE) & (np.abs(new - old) < 0.999 * widths * least)
        usual &= earlier > self._timetable.closed_by(numbers)
        futures, paying = self._futures, self._ex_dates.recent
        if dated := [*self._universe.splits, *paying, *futures.steps, *futures.ended]:
            usual &= ~np.isin(numbers, dated)
        taken = numbers[usual]
        self.time[taken], self.price[taken] = time[usual], price[usual]
        self.ticked[taken], self.suspect[taken] = True, False
        return np.asarray(numbers[~usual])

    def settled(
        self, number: int, recent: list[Print] | None = None
    ) -> tuple[float, float, bool, bool]:
        """The time, price, `ticked` and `suspect` after some ticks, by default the newest."""
        day, price = self._closes.latest.get(number, (NO_DAY, np.nan))
        closed, band = self.closed_at(number), Band(*self._bands[number].tolist())
        hours = self._timetable.of(number)
        recent = self.recent.of(number) if recent is None else recent
        if number in self._universe.splits or number in self._ex_dates.recent:
            today = self._ex_dates.price_today
            price = today(number, day, price)
            ticks = [(t, today(number, hours.date_of(t), p)) for t, p in recent if t > closed]
        elif number in self._futures.steps or number in self._futures.ended:
            restated, last = self._futures.restated, self._universe.expiries.get(number, np.inf)
            price = restated(number, day, price)
            dated = [(t, hours.date_of(t), p) for t, p in recent if t > closed]
            ticks = [(t, restated(number, then, p)) for t, then, p in dated if then <= last]
        elif (
            len(recent) > 1 and recent[-2][0] > closed and band.holds(recent[-1][1], recent[-2][1])
        ):
            return *recent[-1], True, False  # the usual case: `settle` would end here too
        else:
            ticks = [tick for tick in recent if tick[0] > closed]
        sessions = hours.sessions if isinstance(hours, OpenTime) else None
        mark, suspect = settle((closed, price), ticks, band, sessions)
        ticked = mark[0] > closed
        return mark[0] if ticked else hours.closes(day), mark[1], ticked, suspect
