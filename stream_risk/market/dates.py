"""Day counts and tenors."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal

import numpy as np

from stream_risk.kernels.arrays import Ints

Days = Sequence[date] | Ints
"""Dates, or their ordinals, which are quicker when there are many."""

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30/360 US", "30E/360", "ACT/ACT"]


def add_months(day: date, months: int, end_of_month: bool = False) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    last = monthrange(year, month + 1)[1]
    return date(year, month + 1, last if end_of_month else min(day.day, last))


def tenor_months(tenor: str) -> int:
    """0 for a tenor in days or weeks."""
    return int(tenor[:-1]) * {"M": 1, "Y": 12}.get(tenor[-1], 0)


def ordinals(days: Days) -> Ints:
    """The ordinals of some `days`."""
    if isinstance(days, np.ndarray):
        return days
    return np.fromiter(map(date.toordinal, days), np.int64, len(days))


def add_tenor(day: date, tenor: str) -> date:
    days = int(tenor[:-1]) * {"D": 1, "W": 7}.get(tenor[-1], 0)
    return add_months(day, tenor_months(tenor)) + timedelta(days)


def year_fraction(start: date, end: date, day_count: DayCount, year_days: float = 365) -> float:
    """Find the years between two dates.

    Args:
        start, end: The dates.
        day_count: 30/360 is the bond basis, and 30/360 US also counts the end of February as the
            30th. ACT/ACT is ICMA's.
        year_days: For ACT/ACT, the days in a year of periods like the one that holds the dates.

    Returns:
        Years, which are negative if `end` is the earlier.
    """
    if day_count not in ("30/360", "30/360 US", "30E/360"):
        return (end - start).days / {"ACT/360": 360, "ACT/365F": 365}.get(day_count, year_days)
    first, last = min(start.day, 30), end.day
    if day_count == "30/360 US" and _ends_february(start):
        first, last = 30, 30 if _ends_february(end) else last
    if day_count == "30E/360" or first == 30:
        last = min(last, 30)
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _ends_february(day: date) -> bool:
    return day.month == 2 and (day + timedelta(1)).month == 3
