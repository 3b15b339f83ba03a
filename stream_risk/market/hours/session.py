"""The trading session. A day is a date's ordinal; a time is seconds since 1970, UTC."""

from datetime import date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from stream_risk.kernels.arrays import Ints
from stream_risk.schema.settings import RiskSettings

NO_DAY = 0
NO_TIME = float("-inf")

# A market that is further than this behind the real time is being replayed.
REPLAY_DAYS = 7

_CACHED_DAYS = 4096


def is_weekday(day: int) -> bool:
    return (day - 1) % 7 < 5


def next_weekday(day: int) -> int:
    return day + 1 if is_weekday(day + 1) else next_weekday(day + 1)


@lru_cache(maxsize=64)
def previous_weekday(day: int) -> int:
    return day - 1 if is_weekday(day - 1) else previous_weekday(day - 1)


def weekdays_to(days: Ints, last: int) -> Ints:
    """How many weekdays each of some weekdays lies before the `last`."""
    return np.asarray(last - days - 2 * ((last - 1) // 7 - (days - 1) // 7))


def oldest_fresh_close(day: int) -> int:
    """One weekday with no close is a holiday. After two, ticks no longer make a symbol current."""
    return previous_weekday(previous_weekday(day))


class Session:
    """The same hours on every weekday. An open later than the close is on the evening before."""

    def __init__(self, settings: RiskSettings) -> None:
        self._zone = ZoneInfo(settings.timezone)
        opens, closes = settings.session_open, settings.session_close
        self.opens = lru_cache(_CACHED_DAYS)(lambda day: self._at(day - (opens > closes), opens))
        self.closes = lru_cache(_CACHED_DAYS)(lambda day: self._at(day, closes))

    def trades(self, day: int) -> bool:
        return is_weekday(day)

    def last_opened(self, moment: float) -> int:
        """The day of the last session that has opened."""
        day = self.date_of(moment)
        return day if is_weekday(day) and moment >= self.opens(day) else previous_weekday(day)

    def oldest_fresh_close(self, today: int, close_day: int, moment: float) -> int:
        """Its holidays are not known, so any one weekday with no close may be one."""
        return oldest_fresh_close(today)

    def date_of(self, moment: float) -> int:
        """The local date, which an evening open moves on to the next."""
        day = datetime.fromtimestamp(moment, self._zone).toordinal()
        return day + (moment >= self.opens(day + 1))

    def trading_day(self, moment: float) -> int:
        """The first weekday whose session ends after `moment`."""
        day = self.date_of(moment)
        return day if is_weekday(day) and moment < self.closes(day) else next_weekday(day)

    def elapsed(self, moment: float, close_day: int) -> float:
        """The fraction of the session gone, or 0 if the moment's day is closed or a weekend."""
        day = self.date_of(moment)
        if day <= close_day or not is_weekday(day):
            return 0.0
        opens = self.opens(day)
        return min(max((moment - opens) / (self.closes(day) - opens), 0.0), 1.0)

    def earlier(self, moment: float, seconds: float) -> float:
        """The time that lies `seconds` of open market before `moment`."""
        day = self.date_of(moment)
        while True:
            if is_weekday(day):
                end = min(moment, self.closes(day))
                traded = max(end - self.opens(day), 0.0)
                if traded > seconds:
                    return end - seconds
                seconds -= traded
            day -= 1

    def _at(self, day: int, clock: time) -> float:
        if day == NO_DAY:
            return NO_TIME
        return datetime.combine(date.fromordinal(day), clock, self._zone).timestamp()
