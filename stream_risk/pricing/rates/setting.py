"""How one period's floating rate is set: on a single day, or by compounding every night's."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from math import nan
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Ints
from stream_risk.market.dates import year_fraction
from stream_risk.pricing.inputs import Inputs
from stream_risk.pricing.rates.calendars import Calendar
from stream_risk.pricing.rates.conventions import FloatingLeg
from stream_risk.pricing.rates.fixings import Fixings
from stream_risk.pricing.rates.schedules import Period

_DAY = timedelta(1)


class Setting(NamedTuple):
    """A period's simple rate is `(growth × Πᵢ D(daysᵢ)^powersᵢ - 1) / years`, unless it is `fixed`.

    `D` discounts on the reference curve.
    """

    first: date
    last: date
    """The rate is set between these two dates, which are the same for a term rate."""
    years: float
    days: Sequence[int] = ()
    """As ordinals."""
    powers: Sequence[float] = ()
    growth: float = 1.0
    """What 1 has grown to at the rates that are known."""
    fixed: float = nan
    estimated: bool = False
    """A fixing that is due is missing."""


def term_setting(period: Period, fixings: Fixings, today: date) -> Setting:
    """Set a rate in advance: to its fixing, or else to the forward `(D(start) / D(end) - 1) / τ`.

    This is eq. 5.13 for a period of any length `τ`. If a past fixing is missing, the forward rate
    for what is left of the period stands in.

    Args:
        period: The period.
        fixings: The instrument's fixings.
        today: The valuation date.

    Returns:
        The setting.
    """
    day = fixings.day_for(period.start)
    if (rate := fixings.term_rate(day)) is not None:
        return Setting(day, day, period.fraction, fixed=rate)
    start = max(period.start, today)
    end = max(period.end, start + 2 * _DAY)
    years = period.fraction * (end - start).days / (period.end - period.start).days
    days = start.toordinal(), end.toordinal()
    return Setting(day, day, years, days, (1.0, -1.0), estimated=day < today)


def overnight_setting(
    period: Period, terms: FloatingLeg, fixings: Fixings, inputs: Inputs
) -> Setting:
    """Set a rate in arrears, to `(Πᵢ (1 + rᵢ τᵢ) - 1) / τ` over the period's business days.

    Day `i` earns the rate `rᵢ` for the `τᵢ` years until the next. A night's rate is published on
    the next business day, so only those before the valuation date are read, and the curve gives the
    rest. The latest rate stands in for one that is missing. That makes the setting `estimated` once
    the day of its publication has closed.

    Args:
        period: The period.
        terms: The instrument, for its lookback and lockout.
        fixings: The instrument's fixings.
        inputs: The block's inputs, for the valuation date.

    Returns:
        The setting.
    """
    calendar, today, lookback = fixings.calendar, inputs.today, terms.fixing_days
    start, end = period.start, period.end
    if terms.observation_shift:
        start, lookback = calendar.advance(start, -lookback), 0
        end = max(calendar.advance(end, -terms.fixing_days), start + _DAY)
    years = year_fraction(start, end, period.day_count)
    if start >= today and not lookback and not terms.lockout_days and calendar.is_open(start):
        return Setting(start, end, years, (start.toordinal(), end.toordinal()), (1.0, -1.0))
    ahead = _ahead(start, end, years, calendar, lookback, terms.lockout_days)
    if ahead.first >= today:
        return ahead

    nights, mornings, lengths = _nights(start, end, calendar, lookback, terms.lockout_days)
    past, growth = int(np.searchsorted(nights, today.toordinal())), 1.0
    due = mornings[:past] <= inputs.settled.toordinal()
    known, rates = fixings.nightly
    if len(known):
        latest = np.maximum(np.searchsorted(known, nights[:past], "right") - 1, 0)
        due &= known[latest] != nights[:past]
        growth = float(np.prod(1 + rates[latest] * lengths[:past] * years / lengths.sum()))
        nights, mornings, lengths = nights[past:], mornings[past:], lengths[past:]
    else:  # The curve's rate for tonight stands in.
        nights[:past], mornings[:past] = today.toordinal(), today.toordinal() + 1
    days, powers = _from_curve(nights, mornings, lengths)
    return ahead._replace(days=days, powers=powers, growth=growth, estimated=bool(due.any()))


# Calibrating an instrument to its past closes asks for the same periods on every day.
@lru_cache(maxsize=4096)
def _ahead(
    start: date, end: date, years: float, calendar: Calendar, lookback: int, lockout: int
) -> Setting:
    """The setting of a period before any of its rates is known."""
    nights, mornings, lengths = _nights(start, end, calendar, lookback, lockout)
    first, last = date.fromordinal(nights[0]), date.fromordinal(mornings[-1])
    return Setting(first, last, years, *_from_curve(nights, mornings, lengths))


def _nights(
    start: date, end: date, calendar: Calendar, lookback: int, lockout: int
) -> tuple[Ints, Ints, Ints]:
    """For each of a period's days: when its rate starts and ends, and for how long it is earned."""
    inside = calendar.between(start + _DAY, end - _DAY)
    lengths = np.diff(np.concatenate([[start.toordinal()], inside, [end.toordinal()]]))
    first = calendar.advance(calendar.rolled(start, "preceding"), -lookback)
    last = calendar.advance(calendar.rolled(end, "following"), -lookback)
    observed = calendar.between(first, last)
    taken = np.minimum(np.arange(len(lengths)), max(len(lengths) - 1 - lockout, 0))
    return observed[taken], observed[taken + 1], lengths


def _from_curve(nights: Ints, mornings: Ints, lengths: Ints) -> tuple[list[int], list[float]]:
    """The days and powers of a `Setting`. A rate is compounded over the days that earn it."""
    if not len(nights):
        return [], []
    shares, origin = lengths / (mornings - nights), nights.min()
    powers = np.bincount(np.append(nights, mornings) - origin, np.append(shares, -shares))
    needed = np.flatnonzero(powers)
    return (needed + origin).tolist(), powers[needed].tolist()
