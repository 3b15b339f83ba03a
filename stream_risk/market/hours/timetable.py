"""Whose hours each symbol keeps, and when the firm's day is over."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.closes import Closes
from stream_risk.market.hours.calendars import calendar, market_of
from stream_risk.market.hours.open_time import OpenTime
from stream_risk.market.hours.session import NO_DAY, NO_TIME, Session
from stream_risk.market.terms.universe import Universe
from stream_risk.schema.settings import RiskSettings

Hours = Session | OpenTime
T = TypeVar("T")

# A market with no close on this many days of the calendar is not waited for.
_ACTIVE_DAYS = 10


class Timetable:
    """Markets are numbered as they are first seen. Number 0 is the session in the settings."""

    def __init__(
        self, universe: Universe, closes: Closes, session: Session, settings: RiskSettings
    ) -> None:
        self._universe, self._closes, self._session = universe, closes, session
        self._settings = settings
        self.hours: list[Hours] = [session]
        self.codes: list[str | None] = [None]
        self._markets: Ints = np.zeros(0, np.int64)
        self._revision = -1
        self._reports: dict[int, tuple[object, list[int]]] = {}
        self._last: dict[str, tuple[tuple[object, ...], Any]] = {}

    @property
    def markets(self) -> Ints:
        """The number of each symbol's market."""
        self._follow_terms()
        if missing := len(self._universe) - len(self._markets):
            self._markets = np.pad(self._markets, (0, missing))
        return self._markets

    def market(self, number: int) -> int:
        """The number of one symbol's market."""
        self._follow_terms()
        return int(self._markets[number]) if number < len(self._markets) else 0

    def of(self, number: int) -> Hours:
        """The hours that a symbol keeps."""
        return self.hours[self.market(number)]

    def dates(self, minute: float, close_day: int) -> tuple[int, ...]:
        """The date in each market after number 0, which is at least that of a close anywhere."""
        return self._kept("dates", (minute, close_day), self._dates)

    def closing_times(self, day: int) -> Floats:
        """When each symbol closes on a day."""
        markets = self.markets
        return np.array([hours.closes(day) for hours in self.hours])[markets]

    def usual_close(self, market: int, day: int) -> float:
        """Seconds from the cut-off to a market's close: the median of the year up to a day.

        So neither a half day nor a week in which only one place has changed its clocks counts.
        """
        hours, cut_off = self.hours[market], self._session.closes
        days = [one for one in range(day - 364, day + 1, 11) if one > 0 and hours.trades(one)]
        return float(np.median([hours.closes(one) - cut_off(one) for one in days] or [0.0]))

    def after_closes(self) -> float:
        """A time after which a tick is newer than every close."""
        return self._kept("after", (self._closes.newest,), self._after)

    def closed_by(self, numbers: Ints) -> Floats | float:
        """For each of some symbols, a time after which a tick is newer than all its closes."""
        newest, markets = self._closes.newest, self.markets[numbers]
        if len(self.hours) == 1:
            return self._session.closes(newest)
        # On the newest day, a market that has not closed yet is still ticking.
        closed = self._reported(newest) if newest in self._closes.rows else None
        days = [newest - (closed is not None and n not in closed) for n in range(len(self.hours))]
        times = [
            hours.closes(max(day, NO_DAY)) for hours, day in zip(self.hours, days, strict=True)
        ]
        return np.array(times)[markets]

    def freshness(self, now: float, today: int, close_day: int) -> tuple[tuple[int, float], ...]:
        """For each market, the oldest day of a close and the oldest time of a mark not stale."""
        return self._kept("fresh", (now, today, close_day), self._freshness)

    def closes_due(self, day: int) -> list[int]:
        """For each market, the oldest day of a close that is not stale once `day` has ended."""
        self._follow_terms()
        return [hours.oldest_fresh_close(day, day, NO_TIME) for hours in self.hours]

    def elapsed(self, minute: float, close_day: int) -> Floats:
        """For each market, the fraction that has gone of the session after `close_day`."""
        return self._kept("elapsed", (minute, close_day), self._elapsed)

    def status(self, now: float) -> list[tuple[str, bool, float | None]]:
        """The code of each market in use, whether it is open, and when that changes."""
        return self._kept("status", (now,), self._status)

    def is_over(self, day: int, tick_clock: float) -> bool:
        """Whether the newest day that has closes is to wait for no more of them."""
        closes = self._closes
        return (
            max(closes.ended - 1, closes.ended_everywhere) >= day
            or (closes.ended == day and not self._awaits_a_market(day))
            or tick_clock >= self.day_ends(day) + self._settings.close_grace
        )

    def day_ends(self, day: int) -> float:
        """The firm's cut-off, or the close of a later market that it has to wait for."""
        self._follow_terms()
        active = self._active(day) if len(self.hours) > 1 else []
        return max(self.hours[market].closes(day) for market in (0, *active))

    def closed_until(self, day: int) -> float:
        """The time that a day's closes vouch for: that of the last, up to the cut-off."""
        return self._kept("until", (day, self._closes.revisions[day]), self._closed_until)

    def _kept(self, name: str, state: tuple[Any, ...], compute: Callable[..., T]) -> T:
        """Each pass asks the same questions, whose answers seldom change."""
        self._follow_terms()
        if name not in self._last or self._last[name][0] != state:
            self._last[name] = state, compute(*state)
        return cast(T, self._last[name][1])

    def _after(self, day: int) -> float:
        return max(hours.closes(day) for hours in self.hours)

    def _dates(self, minute: float, close_day: int) -> tuple[int, ...]:
        return tuple(
            close_day if minute == NO_TIME else max(hours.date_of(minute), close_day)
            for hours in self.hours[1:]
        )

    def _freshness(self, now: float, today: int, close_day: int) -> tuple[tuple[int, float], ...]:
        seconds = self._settings.stale_after
        return tuple(
            (
                hours.oldest_fresh_close(today, close_day, now),
                NO_TIME if now == NO_TIME else hours.earlier(now, seconds),
            )
            for hours in self.hours
        )

    def _status(self, now: float) -> list[tuple[str, bool, float | None]]:
        used = ((self.codes[market], self.hours[market]) for market in np.unique(self.markets))
        return sorted(
            (code, *hours.status(now))
            for code, hours in used
            if code and isinstance(hours, OpenTime)
        )

    def _elapsed(self, minute: float, close_day: int) -> Floats:
        if minute == NO_TIME:
            return np.zeros(len(self.hours))
        return np.array([hours.elapsed(minute, close_day) for hours in self.hours])

    def _closed_until(self, day: int, _: int) -> float:
        cut_off, reported = self._session.closes(day), len(self.hours) > 1 and self._reported(day)
        return min(max(self.hours[market].closes(day) for market in reported or [0]), cut_off)

    def _awaits_a_market(self, day: int) -> bool:
        """Whether a market trades on a day, and closes later than all that have any close on it."""
        self._follow_terms()
        if len(self.hours) == 1:
            return False
        latest = max(self.hours[market].closes(day) for market in self._reported(day))
        return any(self.hours[market].closes(day) > latest for market in self._active(day))

    def _follow_terms(self) -> None:
        """One symbol's new terms can change the market of others."""
        universe = self._universe
        if self._revision == universe.revision:
            return
        self._revision, self._reports, self._last = universe.revision, {}, {}
        self._markets = np.zeros(len(universe), np.int64)
        if any(terms.market for terms in universe.declared.values()):
            for number in (*universe.declared, *universe.nodes):
                self._markets[number] = self._number(market_of(number, universe))

    def _active(self, day: int) -> list[int]:
        """The markets that trade on a day, and have lately sent closes."""
        recent = [one for one in self._closes.calendar[-1 - _ACTIVE_DAYS :] if one <= day]
        sending = {market for one in recent for market in self._reported(one)}
        return [market for market in sending if self.hours[market].trades(day)]

    def _reported(self, day: int) -> list[int]:
        """The markets that have any close on a day of the calendar."""
        if day not in self._closes.rows:
            return []
        state = self._closes.revisions[day]
        if day not in self._reports or self._reports[day][0] != state:
            if len(self._reports) > 4 * _ACTIVE_DAYS:
                self._reports = {}
            closed = ~np.isnan(self._closes.on(day, len(self.markets)))
            self._reports[day] = state, np.flatnonzero(np.bincount(self.markets[closed])).tolist()
        return self._reports[day][1]

    def _number(self, code: str | None) -> int:
        if code is not None and code not in self.codes:
            self.codes.append(code)
            self.hours.append(OpenTime(calendar(code, self._settings), self._session))
        return self.codes.index(code)
