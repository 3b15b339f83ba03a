"""The market as one object: feed it instruments, closes and ticks in any order."""

import math
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints, padded
from stream_risk.market.closes import Closes
from stream_risk.market.history import History, days_read
from stream_risk.market.hours.book_days import Calendars
from stream_risk.market.hours.session import NO_DAY, NO_TIME, REPLAY_DAYS, Session
from stream_risk.market.hours.timetable import Timetable
from stream_risk.market.own_prices import OwnPrices
from stream_risk.market.patterns import Patterns
from stream_risk.market.quality import Flaw, history_flaws, mark_flaws
from stream_risk.market.terms.declarations import Declarations
from stream_risk.market.terms.dividends import ExDates
from stream_risk.market.terms.universe import Universe
from stream_risk.market.ticks.marks import Marks
from stream_risk.models import holidays, mapping
from stream_risk.models.volatility.weights import normalisers
from stream_risk.schema.fields import FIRST_TIME, TIME_HINT
from stream_risk.schema.inputs.instruments import Implied, Instrument
from stream_risk.schema.inputs.prices import Close, EndOfDay, Tick, tick_price
from stream_risk.schema.settings import RiskSettings

_FIRST_SECOND, _LAST_SECOND = FIRST_TIME.timestamp(), 1e10

# Digits with no separators, such as "20240306", are read as seconds since 1970.
_MISREAD_BEFORE = 365 * 86_400.0


class HistoryState(NamedTuple):
    days: list[int]
    lags: int
    revisions: Ints


class Market:
    """Input is only stored. `refresh` brings the derived arrays, a row per symbol, up to date."""

    live_return: Floats
    """The mapped return since the last close in the model; 0 where a price is missing."""
    sensitivity: Floats
    flaws: Ints

    def __init__(
        self,
        settings: RiskSettings,
        universe: Universe | None = None,
        closes: Closes | None = None,
        own_prices: type[OwnPrices] = OwnPrices,
    ) -> None:
        self.settings = settings
        self.session = Session(settings)
        self.universe = Universe(settings.max_symbols) if universe is None else universe
        keep = max(settings.history, days_read(settings.window))
        self.closes = Closes(keep) if closes is None else closes
        self.timetable = Timetable(self.universe, self.closes, self.session, settings)
        self.own_prices = own_prices(self)
        self.history = History(self.universe, self.closes, settings, self.own_prices.imply)
        self.futures = self.history.futures
        self.ex_dates = ExDates(self.universe, self.timetable)
        self.marks = Marks(
            self.universe, self.closes, self.futures, self.timetable, self.ex_dates, settings
        )
        self.declarations = Declarations(self)
        self.calendars = Calendars(self.history, self.timetable, settings.window)
        self.tick_clock = NO_TIME
        self.terms_day: int | None = None
        """The day whose shares undated terms count, if it is not `today`."""
        self.wall_time = NO_TIME
        """The real time, if the caller gives it. It ages the marks of a live market."""
        self.silence = NO_TIME, 0.0
        """A reading of the clock, and the seconds for which it has stood. They age a replay's."""
        self.live_return, self.sensitivity = np.zeros(0), np.zeros(0)
        self.flaws = self._history_flaws = np.zeros(0, np.int64)
        self.expired: Flags = np.zeros(0, np.bool_)
        """The listed futures that can move no more."""
        self._logged: Flags = np.zeros(0, np.bool_)
        self.patterns = Patterns(self.history, self.closes, self.universe)
        self._corrected: set[int] = set()
        self._unsettled: set[int] = set()
        self._ticked: list[Ints] = []
        self._moved: Flags = np.zeros(0, np.bool_)
        self._fresh: tuple[tuple[int, float], ...] = ()
        """For each market, a close before this day is stale, and so is a mark before this time."""
        self.revision = 0
        """Counts the changes to the history, the terms and the set of symbols."""
        self.restatements = 0
        """Counts those that were more than a first sight of some symbols."""

    def declare(self, instrument: Instrument) -> None:
        """Take a record of the instruments topic. Raises ValueError if it names an unknown one."""
        self._corrected.update(self.declarations.take(instrument))

    def refuse_terms(self, symbol: str) -> None:
        """Note that new terms for a symbol could not be used, so that its holders are told."""
        self.universe.admit(symbol)
        number = self.universe.number(symbol)
        self.universe.refused.add(number)
        self._corrected.add(number)

    def at_close(self, day: int) -> "Market":
        """A copy as of the end of an earlier day, with today's terms. Any thread may refresh it."""
        self.refresh()
        closes = self.closes.until(day, len(self.universe))
        closes.rows, closes.anchors = dict(closes.rows), dict(closes.anchors)
        earlier = Market(self.settings, self.universe.copy(), closes, type(self.own_prices))
        earlier.own_prices.copy_from(self.own_prices, day)
        earlier.terms_day = self.today
        return earlier

    def add_close(self, item: Close | EndOfDay, now: float = math.inf) -> None:
        """Take a record of the closes topic that was sent at `now`.

        Raises ValueError if its session ends over a day later. One that is merely early hides no
        tick that follows it.
        """
        field = "end_of_day" if "end_of_day" in item else "date"
        day: int = item[field].toordinal()  # type: ignore[literal-required]
        number = self.universe.numbers.get(str(item.get("symbol", "")))
        ends = (self.session if number is None else self.timetable.of(number)).closes(day)
        if ends > now + 86_400:
            raise ValueError(f"{field}: {date.fromordinal(day)} is in the future")
        if "end_of_day" in item:
            self.closes.ended = max(self.closes.ended, day)
            if item.get("all_markets"):
                self.closes.ended_everywhere = max(self.closes.ended_everywhere, day)
            return
        if item["symbol"] not in self.universe.numbers:
            self.universe.admit(item["symbol"])
        self.set_close(item["symbol"], day, item["price"])
        number = self.universe.numbers[item["symbol"]]
        if ends > now:
            self.marks.early[number] = day, now
            self._unsettled.add(number)
        elif self.marks.early and self.marks.early.get(number, (NO_DAY,))[0] <= day:
            self.marks.early.pop(number, None)
            self._unsettled.add(number)

    def set_close(self, symbol: str, day: int, price: float) -> None:
        """Take a close that is known to be valid."""
        number = self.universe.number(symbol)
        if self.closes.add(number, day, price):
            (self._corrected if day <= self.history.day else self._unsettled).add(number)
            if self.universe.implied:
                self.own_prices.note_close(number, day)

    def add_tick(self, tick: Tick, now: float = math.inf) -> bool:
        """Take a tick. False if it is ignored as old; ValueError if it can never be a mark."""
        price, time = tick_price(tick), tick["time"].timestamp()
        if not (_MISREAD_BEFORE <= time <= now and time < _LAST_SECOND):
            _check_time(tick, time)
        number = self.universe.numbers.get(tick["symbol"])
        if number is None:
            self.universe.admit(tick["symbol"])
            number = self.universe.number(tick["symbol"])
        if price <= mapping.SMALLEST_PRICE and not self._may_reach(number, price):
            if number in self.universe.implied:
                raise ValueError(
                    f"price: {price:g} is not positive. Leave out a tick with no price"
                )
            raise ValueError(
                f"price: {price:g} is not positive. If {tick['symbol']} can trade there, declare "
                'it as a commodity or a future, or with the mapping "difference"'
            )
        if time > self.tick_clock:
            self.tick_clock = time
        # Nearly every tick follows the newest close of all, which saves looking up its own.
        if time <= self.timetable.after_closes() and time <= self.marks.closed_at(number):
            return False
        log = self.own_prices.tick_log() if self.universe.implied else None
        if not self.marks.recent.add(number, time, price):
            return False
        if log:
            log.add(number, time, price)
        self._unsettled.add(number)
        return True

    def add_ticks(self, numbers: Ints, times: Floats, prices: Floats, now: Floats) -> int | None:
        """Take ticks of known symbols as `add_tick` would, and count those that are not ignored.

        If any is unusual, none is taken and None is returned.
        """
        usual = (times > _MISREAD_BEFORE) & (times <= now) & (prices > mapping.SMALLEST_PRICE)
        if len(times) and times.min() <= self.timetable.after_closes():
            usual &= times > self.timetable.closed_by(numbers)
        if not len(times) or not usual.all() or times.max() >= _LAST_SECOND:
            return None
        self.tick_clock = max(self.tick_clock, float(times.max()))
        log = self.own_prices.tick_log() if self.universe.implied else None
        kept = self.marks.recent.add_many(numbers, times, prices)
        self._ticked.append(taken := numbers[kept])
        if log:
            log.add_many(taken, times[kept], prices[kept])
        return len(taken)

    def refresh(self) -> None:
        history, marks = self.history, self.marks
        self._corrected |= self.futures.update(self.dates, self.today_of, bool(self._corrected))
        for number, day in self.own_prices.outdated().items() if self.universe.implied else ():
            (self._corrected if day <= history.day else self._unsettled).add(number)
        self._corrected |= self.ex_dates.follow(self.tick_clock, self._newest_close)
        days, renewed = history.days, history.update(self._model_calendar(), self._corrected)
        unsettled = np.zeros(len(self.universe), np.bool_)
        unsettled[list(self._unsettled)] = True
        for numbers in self._ticked:
            unsettled[numbers] = True
        changed = np.flatnonzero(unsettled)
        if renewed is not None:
            self._renew(renewed)
            self.restatements += bool(self._corrected) or days != history.days
        else:
            marks.note_closes(self._unsettled)
            marks.update(changed)
            if self.universe.implied:
                unsettled[self.own_prices.settle(changed)] = True
                changed = np.flatnonzero(unsettled)
        self._moved |= unsettled
        self._corrected, self._unsettled, self._ticked = set(), set(), []
        fresh = self.timetable.freshness(_whole_minute(self.now), self.today, history.day)
        if renewed is not None or fresh != self._fresh:
            self._fresh = fresh
            self._derive(slice(None))
        elif len(changed):
            self._derive(changed)

    def _renew(self, numbers: Ints) -> None:
        """Follow the history, in which these symbols have changed, and settle every mark again."""
        history, size = self.history, len(self.universe)
        self._logged, self._moved = padded(self._logged, size), padded(self._moved, size)
        kinds = map(self.universe.kind, numbers.tolist())
        self._logged[numbers] = [kind not in ("factor", "node") for kind in kinds]
        self._logged[numbers] &= history.shifts[numbers] == 0
        self.calendars = Calendars(history, self.timetable, self.settings.window)
        self._history_flaws = history_flaws(history, self.timetable, self._logged, self.settings)
        self.patterns.update(numbers)
        self._history_flaws[list(self.futures.unmeasured)] |= int(Flaw.ESTIMATED)
        self.expired = np.isin(np.arange(size), self.futures.expired(history.day))
        self.declarations.age()
        self.ex_dates.rebuild(history.close_day)
        self.marks.rebuild(history)
        self.own_prices.settle(None)
        self.live_return, self.sensitivity = np.zeros((2, size))
        self.flaws = np.zeros(size, np.int64)
        self.revision += 1

    def state(self) -> HistoryState:
        return HistoryState(self.history.days, self.history.lags, self.history.revisions.copy())

    def renewed_since(self, then: HistoryState) -> Ints | None:
        """The symbols that are new, or have new closes or terms. None if the days have changed."""
        history, known = self.history, len(then.revisions)
        if (history.days, history.lags) != (then.days, then.lags):
            return None
        changed = np.flatnonzero(history.revisions[:known] != then.revisions)
        return np.concatenate([changed, np.arange(known, len(history.revisions))])

    def _derive(self, rows: Ints | slice) -> None:
        history, marks = self.history, self.marks
        markets = self.timetable.markets[rows] if len(self._fresh) > 1 else 0
        due, since = np.array(self._fresh)[markets].T
        price, close, shifts = marks.price[rows], history.close[rows], history.shifts[rows]
        returns = mapping.returns(price + self.ex_dates.since_close[rows], close, shifts)
        self.live_return[rows] = returns = np.where(np.isnan(returns), 0.0, returns)
        self.sensitivity[rows] = mapping.sensitivity(price, close, shifts)
        jumped = self._logged[rows] & (np.abs(returns) > self.settings.jump_size)
        closed = history.close_day[rows]
        if len(self._fresh) > 1:  # a declared market's close is in time once it has arrived
            closed = np.where((markets > 0) & (closed != NO_DAY), marks.close_day[rows], closed)
        stale = ((closed != NO_DAY) & (closed < due)) | (marks.time[rows] < since)
        flaws = mark_flaws(marks.suspect[rows], mapping.outside(price, shifts), jumped, stale)
        flaws |= self.patterns.flaws(rows, returns)
        flaws = np.where(np.isnan(price), int(Flaw.UNPRICED), self._history_flaws[rows] | flaws)
        self.flaws[rows] = np.where(self.expired[rows], int(Flaw.EXPIRED), flaws)

    def ordinary_returns(self, symbols: Ints, lag: int) -> Floats:
        """Their `holidays.ordinary` returns: a column summed from `lag` on, and one for today."""
        history, decay = self.history, np.array([holidays.STEADY.decay])
        variance = history.sums[symbols, -1:] * normalisers(decay, history.counts[symbols])
        today = self.live_return[symbols, None] * self.settings.live_volatility
        past, today = (
            holidays.ordinary(returns, np.sqrt(variance))
            for returns in (history.returns[symbols, : lag + 1], today)
        )
        return np.column_stack([past.sum(axis=1), today])

    def take_moved(self) -> Ints:
        """The symbols whose marks a `refresh` has settled since this was last called."""
        moved = np.flatnonzero(self._moved)
        self._moved[moved] = False
        return moved

    @property
    def clock(self) -> float:
        """Event time: the newest tick, or the time of the newest closes in the model."""
        return max(self.tick_clock, self.timetable.closed_until(self.history.day))

    @property
    def minute(self) -> float:
        """The clock in whole minutes, so that time alone changes each book once a minute."""
        return _whole_minute(self.clock)

    @property
    def elapsed(self) -> Floats:
        """For each market, the fraction of today's session that is gone."""
        return self.timetable.elapsed(self.minute, self.history.day)

    @property
    def open_day(self) -> int | None:
        """A day that has some closes and is not yet in the model."""
        calendar = self.closes.calendar
        return calendar[-1] if calendar and calendar[-1] > self.history.day else None

    @property
    def today(self) -> int:
        """The firm's date: that of the newest tick or close."""
        ticked = NO_DAY if self.tick_clock == NO_TIME else self.session.date_of(self.tick_clock)
        return max(ticked, self.open_day or self.history.day)

    @property
    def dates(self) -> tuple[int, ...]:
        """The same in each market of the timetable."""
        minute = _whole_minute(self.tick_clock)
        return self.today, *self.timetable.dates(minute, self._newest_close)

    def today_of(self, number: int) -> int:
        """The date in a symbol's market, by which it is valued, splits, rolls and expires."""
        market = self.timetable.market(number)
        return self.dates[market] if market else self.today

    def terms_day_of(self, number: int) -> int:
        """The day whose shares of a stock are counted by terms that have no date of issue."""
        return self.terms_day or self.today_of(number)

    @property
    def _newest_close(self) -> int:
        """The newest day with a close. A copy as of an earlier day has only its calendar."""
        return max([self.closes.newest, *self.closes.calendar[-1:]])

    @property
    def close_date(self) -> date | None:
        return None if self.history.day == NO_DAY else date.fromordinal(self.history.day)

    def open_markets(self) -> list[tuple[str, bool, float | None]]:
        """Each declared market's code, whether it is open, and until when. It needs a clock."""
        return self.timetable.status(_whole_minute(self.now))

    def tick_times(self) -> Floats:
        """The time of each mark that is a tick."""
        return np.where(self.marks.ticked, self.marks.time, NO_TIME)

    @staticmethod
    def timestamp(moment: float) -> datetime | None:
        return None if moment == NO_TIME else datetime.fromtimestamp(moment, UTC)

    def quote(self, number: int) -> float | None:
        """A symbol's mark as the market quotes it, before any later split."""
        price = float(self.marks.price[number])
        if math.isnan(price):
            return None
        if number not in self.universe.splits:
            return price
        day = self.timetable.of(number).date_of(self.marks.time[number])
        return price * self.universe.split_factor(number, day)

    def _model_calendar(self) -> list[int]:
        """Every day but the newest is in the model, since a later day's close has arrived."""
        calendar = self.closes.calendar
        if not calendar:
            return calendar
        complete = self.timetable.is_over(calendar[-1], self.tick_clock) or self.closes.is_complete(
            len(self.universe), self.futures.expired_by(calendar[-1] - 1)
        )
        return calendar if complete else calendar[:-1]

    @property
    def now(self) -> float:
        """The time by which marks age. It runs on when prices stop."""
        stopped_at, seconds = self.silence
        now = self.clock + (seconds if self.clock == stopped_at else 0.0)
        if self.clock < self.wall_time < self.clock + REPLAY_DAYS * 86_400:
            now = self.wall_time
        return now

    def _may_reach(self, number: int, price: float) -> bool:
        """Feeds print zero for "no price", so a stock or a currency must be known to go there."""
        terms, kind = self.universe.declared.get(number), self.universe.kind(number)
        if isinstance(terms, Implied):
            return terms.FACTOR == "basis"
        if kind in ("commodity", "future") or (kind == "node" and self.universe.shift(number) != 0):
            return True
        latest = self.closes.latest.get(number)
        if latest is not None and latest[1] < 0:
            return True
        return not price + self.universe.shift(number) <= mapping.SMALLEST_PRICE


def _whole_minute(moment: float) -> float:
    return moment if moment == NO_TIME else moment // 60 * 60


def _check_time(tick: Tick, time: float) -> None:
    """For a time that is not between 1971 and now."""
    if 0 <= time < _MISREAD_BEFORE:
        raise ValueError(f"time: {TIME_HINT}")
    if not _FIRST_SECOND <= time < 0:
        where = "in the future" if time > 0 else "before 1800"
        raise ValueError(f"time: {tick['time'].isoformat()} is {where}")
