"""The floating rates of many instruments at once (Mina and Xiao 2001, §5.2)."""

from collections.abc import Sequence
from datetime import date
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Flags, Floats, Numbers
from stream_risk.pricing.family import column
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.rates.conventions import FloatingLeg
from stream_risk.pricing.rates.fixings import fixings_of
from stream_risk.pricing.rates.schedules import Period
from stream_risk.pricing.rates.setting import Setting, overnight_setting, term_setting

# Keeps the growth over a period finite on any curve.
_LARGEST_EXPONENT = 400.0


class FloatingRates:
    """The simple rate of each of some periods."""

    fractions: Floats
    """The length of each period in years, of shape (periods, 1)."""
    estimated: Flags
    """For each instrument, whether a fixing that is due is missing."""

    def __init__(
        self,
        inputs: Inputs,
        curve: str,
        terms: Sequence[FloatingLeg],
        periods: Sequence[tuple[int, Period]],
    ) -> None:
        """Find what is known of each rate, and how the rest follows from the curve.

        Args:
            inputs: The block's inputs.
            curve: The reference curve.
            terms: The instruments.
            periods: Each period, after the place in `terms` of its instrument.
        """
        fixings = fixings_of(terms, inputs)
        self.owners = [owner for owner, _ in periods]
        self.fractions = column(period.fraction for _, period in periods)
        self.settings = settings = [
            overnight_setting(period, terms[owner], fixings[owner], inputs)
            if terms[owner].overnight
            else term_setting(period, fixings[owner], inputs.today)
            for owner, period in periods
        ]
        missing = [setting.estimated for setting in settings]
        self.estimated = np.bincount(np.array(self.owners, np.int64), missing, len(terms)) > 0
        self._fixed = column(setting.fixed for setting in settings)
        self._growth = column(setting.growth for setting in settings)
        self._years = column(setting.years for setting in settings)
        self._curve = inputs.curve(curve)
        days, powers = _powers(settings)
        self._exponents = -(powers @ self._curve.exponents(days))

    def rates(self, quotes: Quotes) -> Numbers:
        """Find each period's rate, by the formula of `Setting`.

        Args:
            quotes: The scenarios.

        Returns:
            Simple yearly rates as fractions, of shape (periods, scenarios).
        """
        exponent = self._exponents @ quotes.zeros(self._curve)
        ahead = np.exp(np.where(exponent.real < _LARGEST_EXPONENT, exponent, _LARGEST_EXPONENT))
        forward = (self._growth * ahead - 1) / self._years
        return np.where(np.isnan(self._fixed), forward, self._fixed)


def _powers(settings: Sequence[Setting]) -> tuple[list[date], csr_array]:
    """The days that the settings read, and their powers, of shape (settings, days)."""
    read = np.fromiter(chain.from_iterable(one.days for one in settings), np.int64)
    days, columns = np.unique(read, return_inverse=True)
    values = np.fromiter(chain.from_iterable(one.powers for one in settings), float)
    starts = np.cumsum([0, *(len(one.days) for one in settings)])
    powers = csr_array((values, columns, starts), shape=(len(settings), len(days)))
    return list(map(date.fromordinal, days.tolist())), powers
