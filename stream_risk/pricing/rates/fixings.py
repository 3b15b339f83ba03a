"""The rates that have been set for a floating leg, and the days on which they are set."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.pricing.inputs import Inputs
from stream_risk.pricing.rates.calendars import FIXING_CALENDARS, Calendar, also_open, calendar_of
from stream_risk.pricing.rates.conventions import Indexed


class Fixings:
    """The rates in the terms' `fixings`, and on other days the closes of their `fixing_symbol`."""

    def __init__(self, terms: Indexed, inputs: Inputs) -> None:
        """Gather the rates of `terms`, as fractions by date, with closes from `inputs`."""
        self._terms, self._inputs, self.rates = terms, inputs, terms.fixings
        if terms.fixing_symbol and terms.fixing_units:
            published = inputs.published.rates(terms.fixing_symbol, terms.fixing_units)
            self.rates = published | terms.fixings if terms.fixings else published

    @cached_property
    def calendar(self) -> Calendar:
        """The days that have a fixing.

        Unless the terms name them, they are those of the currency's benchmark, and any other
        weekday for which a rate is given. So a holiday is told from a missing fixing.
        """
        terms, inputs = self._terms, self._inputs
        if terms.fixing_calendar:
            return calendar_of(terms.fixing_calendar)
        stated = terms.currency_in(inputs.valuation.universe.terms, "")
        base = None if stated else FIXING_CALENDARS.get(inputs.published.base_currency)
        usual = calendar_of(FIXING_CALENDARS.get(stated) or terms.calendar or base, terms.holidays)
        return also_open(usual, usual.holidays.intersection(self.rates))

    def day_for(self, start: date) -> date:
        """The date on which a term rate is fixed for a period with this `start`."""
        if self._terms.fixing_days:
            return self.calendar.advance(start, -self._terms.fixing_days)
        if self._terms.fixing_symbol and start not in self.rates:
            return self.calendar.rolled(start, "preceding")
        return start

    def term_rate(self, day: date) -> float | None:
        """The rate that was fixed on `day`. None if it is missing, or after the valuation date."""
        return self.rates.get(day) if day <= self._inputs.today else None

    @cached_property
    def nightly(self) -> tuple[Ints, Floats]:
        """The ordinals of the days before the valuation date that have a rate, and those rates."""
        known = sorted(day for day in self.rates if day < self._inputs.today)
        ordinals = np.array([day.toordinal() for day in known], np.int64)
        return ordinals, np.array([self.rates[day] for day in known], float)


def fixings_of(terms: Sequence[Indexed], inputs: Inputs) -> list[Fixings]:
    """Find the fixings of each instrument of a block.

    Args:
        terms: Instruments in one currency.
        inputs: The block's inputs.

    Returns:
        An item for each. Those that take the same rates on the same days share one.
    """
    shared: dict[object, Fixings] = {}
    found = []
    for row, one in enumerate(terms):
        source = one.fixing_symbol, one.fixing_units, one.fixing_days, one.fixing_calendar
        key = row if one.fixings else (*source, one.calendar, *one.holidays)
        if key not in shared:
            shared[key] = Fixings(one, inputs)
        found.append(shared[key])
    return found
