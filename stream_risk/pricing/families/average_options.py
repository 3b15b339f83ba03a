"""Options on the arithmetic average of a price (Mina and Xiao 2001, Example 5.14)."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Numbers
from stream_risk.models.black import black
from stream_risk.pricing.families.forwards import Carry, Strike
from stream_risk.pricing.families.options import OptionOnSpot, SpotOptions
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.schema.fields import Day

_MOST_DAYS = 3700
# Without a calendar, a gap between two closes of up to this many days is a holiday.
_LONGEST_HOLIDAY = 5


class AverageOption(OptionOnSpot):
    """It pays on `expiry`, on the mean of the underlying's closes on the days of its average."""

    type: Literal["average-option"]
    average_start: Day | None = None
    """The average is of every trading day from this one to expiry."""
    average_dates: Annotated[list[Day], Field(default_factory=list, max_length=_MOST_DAYS)]
    fixings: Annotated[dict[Day, Strike], Field(default_factory=dict, max_length=_MOST_DAYS)]
    """Prices by date, which override the closes."""

    def fixed_from(self) -> list[str]:
        return [self.underlying]

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        start, dates = self.average_start, set(self.average_dates)
        if bool(start) == bool(dates):
            raise ValueError("average_start: give either it or average_dates")
        if start and not 0 <= (self.expiry - start).days <= _MOST_DAYS:
            raise ValueError("average_start: must be within the ten years up to expiry")
        if len(dates) < len(self.average_dates):
            raise ValueError("average_dates: a date is given twice")
        if dates and max(dates) > self.expiry:
            raise ValueError(f"average_dates: {max(dates)} is after expiry")
        for day in self.fixings:
            if not (start <= day <= self.expiry if start else day in dates):
                raise ValueError(f"fixings: {day} is not a day of the average")
        return self


class _Average:
    """The fixings so far and the days to come, which options with the same terms share."""

    def __init__(self, terms: AverageOption, inputs: Inputs) -> None:
        self.estimated, self.fixed = False, 0.0
        self._count, ahead = 0, list[date]()
        published, valuation, today = inputs.published, inputs.valuation, inputs.today
        number = valuation.universe.numbers[terms.underlying]
        closes, shares = published.closes(terms.underlying), valuation.shares(number, terms.issue)
        closed = [day for day in closes if day < today or day == today <= inputs.settled]
        days = set(terms.average_dates)
        if terms.average_start:
            days = {*published.trading_days(number, terms.average_start, terms.expiry)}
        unsure = terms.average_start and not published.has_calendar(number)
        for day in sorted(days | terms.fixings.keys() or {terms.expiry}):
            place = bisect_right(closed, day)
            if day in terms.fixings and day <= today:
                self.fixed += terms.fixings[day]
            elif not closed or day > closed[-1]:  # the spot price stands in for a late close
                ahead.append(day)
                self.estimated |= day < today and day <= inputs.settled
            else:
                latest = closed[max(place - 1, 0)]
                if latest < day and unsure and (closed[place] - latest).days <= _LONGEST_HOLIDAY:
                    continue
                self.estimated |= latest != day
                splits = valuation.universe.split_factor(number, latest.toordinal())
                self.fixed += closes[latest] / splits * shares
            self._count += 1
        self._count = max(self._count, 1)
        self.fixed /= self._count
        self.years = column(terms.years_to(day, today) for day in ahead)
        self._carry = Carry([terms] * len(ahead), inputs, ahead) if ahead else None
        self._start, self._reached = valuation.closing, None
        if valuation.horizon > 1:
            since = column(np.busday_count(inputs.settled, day) for day in ahead)
            self._reached = np.where(since > 0, np.minimum(since / valuation.horizon, 1), 1)

    def forwards(self, quotes: Quotes) -> Numbers:
        """What each coming day is expected to add to the average, of shape (days, scenarios).

        On day `k` of a simulation's `h`, the price is expected to have made `k/h` of its move.
        """
        if self._carry is None:
            return np.zeros((0, 1))
        forwards = self._carry.prepaid(quotes) / self._carry.discount(quotes)
        if self._reached is not None:
            start = self._carry.prepaid(self._start) / self._carry.discount(self._start)
            forwards = start + self._reached * (forwards - start)
        return np.asarray(forwards / self._count)


@family(AverageOption)
class AverageOptions(SpotOptions[AverageOption]):
    READS_START = True

    def __init__(self, terms: Sequence[AverageOption], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        alike: dict[object, list[int]] = {}
        for row, one in enumerate(terms):
            days = one.average_start, one.expiry, *one.average_dates, *one.fixings.items()
            key = one.underlying, one.issue, one.dividend_yield, one.volatility_day_count, days
            alike.setdefault(key, []).append(row)
        self._averages = [(_Average(terms[rows[0]], inputs), rows) for rows in alike.values()]
        self._unpaid = self._strike.copy()
        for average, rows in self._averages:
            self._unpaid[rows] -= average.fixed
            self.estimated[rows] = average.estimated

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Black's formula on what is left of the average, by Turnbull and Wakeman (1991).

        With `Fᵢ` the forward price for day `i` over the number of days, that part is taken to be
        lognormal with the mean `Σᵢ Fᵢ` and the second moment `Σᵢ Σⱼ Fᵢ Fⱼ exp(σ² min(tᵢ, tⱼ))`. The
        fixings so far, and the spot price for any that is due, are taken off the strike.
        """
        discount, prepaid = self._carry.discount(quotes), self._carry.prepaid(quotes)
        place = self._root_years**2, prepaid / discount, self._strike
        variance = self.volatility(quotes, parameter, *place) ** 2
        shape = np.broadcast_shapes(variance.shape, prepaid.shape)
        certain, means, excess = np.zeros((3, *shape), np.result_type(variance, prepaid, discount))
        for average, rows in self._averages:
            forwards = average.forwards(quotes)
            due = int((average.years == 0).sum())
            certain[rows], forwards = forwards[:due].sum(axis=0), forwards[due:]
            pairs = forwards * (2 * np.cumsum(forwards[::-1], axis=0)[::-1] - forwards)
            means[rows] = forwards.sum(axis=0)
            for row in rows:
                excess[row] = (pairs * np.expm1(average.years[due:] * variance[row])).sum(axis=0)
        deviation = np.sqrt(np.log1p(excess / np.where(means.real > 0, means, 1) ** 2))
        return np.asarray(discount * black(means, self._unpaid - certain, deviation, self._sign))
