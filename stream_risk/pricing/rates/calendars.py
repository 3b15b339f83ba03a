"""Settlement calendars: the days on which payments are made and rates are fixed.

They differ from the exchanges' calendars. The US bond market is shut on Columbus Day, for example,
and the stock exchange is open.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np

from stream_risk.kernels.arrays import Ints

Roll = Literal["none", "following", "modified-following", "preceding"]

# Each calendar's code in the `holidays` package.
_CODES = {
    "TARGET": "XECB",
    "US-BOND": "USGS",
    "US-SOFR": "USGS",
    "US-FED": "USNY",
    "UK": "XLON",
    "JAPAN": "XJPX",
}
_YEARS = range(1950, 2101)
_EPOCH = date(1970, 1, 1).toordinal()

FIXING_CALENDARS = {"USD": "US-SOFR", "EUR": "TARGET", "GBP": "UK", "JPY": "JAPAN"}
"""By currency, the days on which its benchmark rates are published."""


@dataclass(frozen=True)
class Calendar:
    """Business days are the weekdays that are not `holidays`."""

    holidays: frozenset[date] = frozenset()

    def is_open(self, day: date) -> bool:
        """Whether `day` is a business day."""
        return day.weekday() < 5 and day not in self.holidays

    def advance(self, day: date, count: int) -> date:
        """The date `count` business days after `day`, or before it if negative; `day` for 0."""
        step = timedelta(1 if count > 0 else -1)
        for _ in range(abs(count)):
            day += step
            while not self.is_open(day):
                day += step
        return day

    def rolled(self, day: date, roll: Roll) -> date:
        """Move a date that is no business day to one that is.

        Args:
            day: Any date.
            roll: `following` takes the next business day and `preceding` the last.
                `modified-following` takes the next unless that is in another month.

        Returns:
            The business day, or `day` itself if it is one or if `roll` is `none`.
        """
        if roll == "none" or self.is_open(day):
            return day
        later = self.advance(day, 1)
        back = roll == "preceding" or (roll == "modified-following" and later.month != day.month)
        return self.advance(day, -1) if back else later

    def between(self, first: date, last: date) -> Ints:
        """The ordinals of the business days from `first` to `last`, both included."""
        days = np.arange(first.toordinal(), last.toordinal() + 1)
        return days[np.is_busday((days - _EPOCH).astype("M8[D]"), busdaycal=self._for_arrays)]

    @cached_property
    def _for_arrays(self) -> np.busdaycalendar:
        days = np.array([day.toordinal() - _EPOCH for day in self.holidays], np.int64)
        return np.busdaycalendar(holidays=days.astype("M8[D]"))


WEEKDAYS = Calendar()


def known_calendars(names: str) -> str:
    """Return `names`, such as "TARGET+UK", in capitals. Raises ValueError for an unknown one."""
    parts = [part.strip().upper() for part in names.split("+")]
    for part in parts:
        if part not in _CODES:
            raise ValueError(
                f"{part[:20]!r} is not one of {', '.join(_CODES)}; "
                "for another calendar, list its dates in holidays"
            )
    return "+".join(dict.fromkeys(parts))


def calendar_of(names: str | None, holidays: Iterable[date] = ()) -> Calendar:
    """Find the days on which several calendars are all open.

    Args:
        names: Known calendars, joined by "+". None leaves only weekends.
        holidays: More days that are not business days.

    Returns:
        The joint calendar. Named calendars have no holidays after the year 2100.
    """
    return _joint(names, tuple(holidays)) if names or holidays else WEEKDAYS


@lru_cache(maxsize=256)
def also_open(calendar: Calendar, days: frozenset[date]) -> Calendar:
    """Make business days of those holidays of `calendar` that are in `days`."""
    return Calendar(calendar.holidays - days) if days else calendar


@lru_cache(maxsize=256)
def _joint(names: str | None, holidays: tuple[date, ...]) -> Calendar:
    return Calendar(frozenset(holidays).union(*map(_holidays, names.split("+") if names else ())))


@cache
def _holidays(name: str) -> frozenset[date]:
    # Imported here, since most books name no calendar.
    from holidays import financial_holidays

    days = set(financial_holidays(_CODES[name], years=_YEARS))
    if name == "US-SOFR":  # It has no fixing even on a Good Friday on which bonds trade.
        days |= {day for day in _holidays("TARGET") if day.weekday() == 4 and day.month in (3, 4)}
    return frozenset(days)
