"""How one period's floating rate is set: on a single day, or by compounding every night's."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from math import nan
from typing import NamedTuple

from stream_risk.market.dates import year_fraction
from stream_risk.pricing.inputs import Inputs
from stream_risk.pricing.rates.conventions import FloatingLeg
from stream_risk.pricing.rates.fixings import Fixings
from stream_risk.pricing.rates.schedules import Period

_DAY = timedelta(1)


class Setting(NamedTuple):
    """A period's simple rate is `(growth × Πₜ D(t)^powers[t] - 1) / years`, unless it is `fixed`.

    `D` discounts on the reference curve.
    """

    first: date
    last: date
    """The rate is set between these two dates, which are the same for a term rate."""
    powers: Mapping[date, float]
    years: float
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
        return Setting(day, day, {}, period.fraction, fixed=rate)
    start = max(period.start, today)
    end = max(period.end, start + 2 * _DAY)
    years = period.fraction * (end - start).days / (period.end - period.start).days
    return Setting(day, day, {start: 1.0, end: -1.0}, years, estimated=day < today)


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
        return Setting(start, end, {start: 1.0, end: -1.0}, years)

    # The period's own days, and the night whose rate each takes.
    days, nights = [start], [calendar.advance(calendar.rolled(start, "preceding"), -lookback)]
    while days[-1] < end:
        days.append(min(calendar.advance(days[-1], 1), end))
        nights.append(calendar.advance(nights[-1], 1) if lookback else days[-1])
    free = max(len(days) - 1 - terms.lockout_days, 1)
    if not lookback:
        nights[-1] = calendar.rolled(end, "following")

    growth, estimated, day_length = 1.0, False, years / (end - start).days
    powers: defaultdict[date, float] = defaultdict(float)
    for n in range(len(days) - 1):
        length, taken = (days[n + 1] - days[n]).days, min(n, free - 1)
        night, morning = nights[taken], nights[taken + 1]
        if night < today:
            rate = fixings.rates.get(night)
            if rate is None:
                rate, estimated = fixings.nearest(night), estimated or morning <= inputs.settled
            if rate is not None:
                growth *= 1 + rate * length * day_length
                continue
            night, morning = today, today + _DAY
        # A rate that is earned for more or fewer days than its own is compounded over them.
        share = length / (morning - night).days
        powers[night] += share
        powers[morning] -= share
    needed = {day: power for day, power in powers.items() if power}
    return Setting(nights[0], nights[free], needed, years, growth, estimated=estimated)
