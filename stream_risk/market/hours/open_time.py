"""Time as a declared market counts it. `Session` answers the same questions for other symbols."""

from collections.abc import Iterator
from functools import lru_cache

from stream_risk.market.hours.calendars import Calendar
from stream_risk.market.hours.session import NO_DAY, NO_TIME, Session, is_weekday

ROUND_THE_CLOCK = frozenset(["24/5", "24/7"])

_EPOCH_DAY = 719_163
# No search for a session goes further than this many days, since settings can close any number.
_REACH = 400
# A feed that has been silent for more sessions than this gets no wider a band.
_MOST_SESSIONS = 25


class OpenTime:
    """One market's hours, beside the firm's `session`."""

    def __init__(self, calendar: Calendar, session: Session) -> None:
        self.calendar, self._session = calendar, session
        self._continuous = calendar.code in ROUND_THE_CLOCK
        self.closes = lru_cache(4096)(self._closes)

    def trades(self, day: int) -> bool:
        return self.calendar.trades(day)

    def _closes(self, day: int) -> float:
        """The time of a day's close. A market that does not stop has it at the firm's cut-off."""
        if day == NO_DAY or self._continuous or not (spans := self.calendar.spans(day)):
            return self._session.closes(day)
        return spans[-1][1]

    def date_of(self, moment: float) -> int:
        """The day of the session that opened last, or else the date where the market is."""
        if self._continuous:
            return self._session.date_of(moment)
        day = self.calendar.local_day(moment)
        following = self.calendar.spans(day + 1)
        return day + bool(following and moment >= following[0][0])

    def status(self, moment: float) -> tuple[bool, float | None]:
        """Whether the market is open, and when that changes; None if it never does."""
        reached = None
        for opens, closes in self._spans(moment, 1):
            if closes <= moment:
                continue
            if reached is None and opens > moment:
                return False, opens
            if reached is not None and opens > reached:
                return True, reached
            reached = closes
        return reached is not None, None

    def earlier(self, moment: float, seconds: float) -> float:
        """The time that lies `seconds` of open market before `moment`."""
        for opens, closes in self._spans(moment, -1):
            traded = max(min(moment, closes) - opens, 0.0)
            if traded > seconds:
                return min(moment, closes) - seconds
            seconds -= traded
        return NO_TIME

    def elapsed(self, moment: float, close_day: int) -> float:
        """The fraction that has gone of the open time between the last close and the next."""
        if close_day == NO_DAY:
            return 0.0
        start = self.closes(self._closing_day(close_day, -1))
        end = self.closes(self._closing_day(close_day + 1, 1))
        whole = self._open_seconds(start, end)
        return self._open_seconds(start, min(moment, end)) / whole if whole else 0.0

    def sessions(self, start: float, end: float) -> float:
        """The open time between two moments, with each day's session counted as 1."""
        total, last = 0.0, _utc_day(end) + 1
        for day in range(max(_utc_day(max(start, 0.0)) - 1, last - _REACH), last + 1):
            if spans := self.calendar.spans(day):
                traded = sum(max(min(end, b) - max(start, a), 0.0) for a, b in spans)
                total += traded / sum(b - a for a, b in spans)
            if total >= _MOST_SESSIONS:
                return _MOST_SESSIONS
        return total

    def oldest_fresh_close(self, today: int, close_day: int, moment: float) -> int:
        """The last trading day that is in the model, or that the firm has left behind."""
        day = close_day
        if moment != NO_TIME:
            begun = self._session.last_opened(moment)
            day = max(day, begun - 1 - (self.closes(begun - 1) > moment))
        return NO_DAY if day == NO_DAY else self._closing_day(day, -1)

    def _closing_day(self, day: int, step: int) -> int:
        """The nearest weekday with a session, from `day` on. A weekend's close is only a mark."""
        days = range(day, day + step * _REACH, step)
        return next((one for one in days if is_weekday(one) and self.trades(one)), day)

    def _open_seconds(self, start: float, end: float) -> float:
        total = 0.0
        for opens, closes in self._spans(start, 1):
            if opens >= end:
                break
            total += max(min(end, closes) - max(start, opens), 0.0)
        return total

    def _spans(self, moment: float, step: int) -> Iterator[tuple[float, float]]:
        """Stretches of trading, forwards or backwards, from just short of `moment`."""
        first = _utc_day(moment) - step
        for day in range(first, first + step * _REACH, step):
            yield from self.calendar.spans(day)[::step]


def _utc_day(moment: float) -> int:
    return _EPOCH_DAY + int(moment // 86_400)
