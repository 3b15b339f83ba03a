"""The periods over which interest accrues."""

from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from stream_risk.market.dates import DayCount, add_months, year_fraction
from stream_risk.pricing.rates.calendars import WEEKDAYS, Calendar, Roll


class Period(NamedTuple):
    start: date
    end: date
    fraction: float
    """Of a year, by the day count."""
    day_count: DayCount
    year_days: int
    """For ACT/ACT: the days in a year of whole periods like the one of which this may be a stub."""
    is_regular: bool
    parts: tuple["Period", ...] = ()
    """A long period under ACT/ACT is the sum of those that it spans."""

    def years(self, start: date, end: date) -> float:
        """The years by the day count from `start` to `end`, as far as they lie in the period."""
        if self.parts:
            return sum(part.years(start, end) for part in self.parts)
        start, end = max(start, self.start), min(end, self.end)
        return year_fraction(start, end, self.day_count, self.year_days) if start < end else 0.0


def on_month_ends(maturity: date, frequency: int, first_end: date | None) -> bool:
    """Tell whether a schedule keeps to the last days of months.

    Args:
        maturity: Its last date.
        frequency: The number of periods in a year.
        first_end: The end of its first period, if the terms give it.

    Returns:
        True if maturity is a month's last day, unless `first_end` shows that this is by chance.

    Raises:
        ValueError: If `first_end` is not a whole number of periods before maturity.
    """
    month_end = (maturity + timedelta(1)).day == 1
    if first_end is None:
        return month_end
    months = 12 * (first_end.year - maturity.year) + first_end.month - maturity.month
    for rule in (month_end, False):
        if months % (12 // frequency) == 0 and add_months(maturity, months, rule) == first_end:
            return rule
    raise ValueError(f"{first_end} is not a whole number of periods before maturity, {maturity}")


@lru_cache(maxsize=1 << 14)
def schedule(
    start: date,
    maturity: date,
    frequency: int,
    day_count: DayCount,
    roll: Roll = "none",
    calendar: Calendar = WEEKDAYS,
    first_end: date | None = None,
) -> tuple[Period, ...]:
    """Count periods back from maturity, so that any odd one comes first.

    Args:
        start, maturity: The first and last dates.
        frequency: The number of periods in a year.
        day_count: The convention that turns each period into years.
        roll, calendar: How each date moves to a business day.
        first_end: The end of the first period, which can then be long. With None it is the first
            date of the cycle after `start`.

    Returns:
        The periods in order, with their dates rolled.
    """
    month_end = on_month_ends(maturity, frequency, first_end)
    periods: list[Period] = []
    end = maturity
    while end > start:
        regular = add_months(maturity, -(len(periods) + 1) * (12 // frequency), month_end)
        first, last = calendar.rolled(max(regular, start), roll), calendar.rolled(end, roll)
        year_days = (last - calendar.rolled(regular, roll)).days * frequency
        fraction = year_fraction(first, last, day_count, year_days) if first < last else 0.0
        periods.append(Period(first, last, fraction, day_count, year_days, regular >= start))
        end = regular
    periods = [period for period in reversed(periods) if period.fraction > 0]
    if first_end is not None:
        spanned = [period for period in periods if period.end <= calendar.rolled(first_end, roll)]
        if len(spanned) > 1:
            periods[: len(spanned)] = [_joined(spanned)]
    return tuple(periods)


def _joined(periods: list[Period]) -> Period:
    """One long period. Under ACT/ACT each part counts by its own length."""
    parts = tuple(periods) if periods[0].day_count == "ACT/ACT" else ()
    whole = periods[-1]._replace(start=periods[0].start, is_regular=False, parts=parts)
    return whole._replace(fraction=whole.years(whole.start, whole.end))
