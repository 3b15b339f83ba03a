"""Zero curves: continuous rates, linear between nodes and flat beyond (Mina and Xiao 2001, §5.1).

Quotes and rates have a row per node and a column per scenario.
"""

from collections.abc import Mapping
from datetime import date

import numpy as np

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.market.dates import (
    Days,
    add_months,
    add_tenor,
    ordinals,
    tenor_months,
    year_fraction,
)
from stream_risk.schema.inputs.instruments import Curve

_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4}

# Rates are kept within these, so that no quote or scenario makes a price infinite.
_LOWEST, _HIGHEST = -0.5, 10.0
_NEWTON_STEPS = 7


def _bounded(rates: Numbers) -> Numbers:
    return np.where(rates.real < _LOWEST, _LOWEST, np.where(rates.real > _HIGHEST, _HIGHEST, rates))


class ZeroCurve:
    """A curve on one valuation date, through those of its nodes that have a price."""

    def __init__(self, terms: Curve, numbers: Mapping[str, int], today: date) -> None:
        """`numbers` gives the symbol of each priced tenor."""
        self.terms, self._today = terms, today
        by_time = {self.time(add_tenor(today, tenor)): tenor for tenor in numbers}
        self.times: Floats = np.array(sorted(time for time in by_time if time > 0))
        tenors = [by_time[time] for time in self.times]
        self.nodes = np.array([numbers[tenor] for tenor in tenors], dtype=np.int64)
        self._par_bonds = [self._par_bond(t) for t in tenors] if terms.quotes == "par" else []

    def time(self, day: date) -> float:
        """Years from the valuation date; 0 for a day that has passed."""
        return max(year_fraction(self._today, day, self.terms.day_count), 0.0)

    def times_to(self, days: Days) -> Floats:
        """The same for many days."""
        if self.terms.day_count == "30/360":
            distinct, places = np.unique(ordinals(days), return_inverse=True)
            return np.array([self.time(date.fromordinal(d)) for d in distinct.tolist()])[places]
        year = 360 if self.terms.day_count == "ACT/360" else 365
        return np.maximum(ordinals(days) - self._today.toordinal(), 0) / year

    def exponents(self, days: Days) -> Floats:
        """The matrix `M` for which the discount factors to `days` are `exp(-M @ zeros)`."""
        return self.exponents_at(self.times_to(days))

    def exponents_at(self, times: Floats) -> Floats:
        """The same for `times` in years, by the curve's day count."""
        shares = [np.interp(times, self.times, node) for node in np.eye(len(self.times))]
        return np.asarray(np.array(shares).T * times[:, None])

    def zeros(self, quotes: Numbers) -> Numbers:
        """Continuous zero rates, as fractions."""
        rates = _bounded(quotes / (100 if self.terms.units == "percent" else 1))
        if self.terms.quotes == "par":
            return self._bootstrap(rates)
        if self.terms.compounding == "continuous":
            return rates
        frequency = _FREQUENCIES.get(self.terms.compounding)
        period = 1 / frequency if frequency else self.times[:, None]
        growth = 1 + rates * period
        return _bounded(np.log(np.where(growth.real > 1e-9, growth, 1e-9)) / period)

    def _par_bond(self, tenor: str) -> tuple[Floats, Floats]:
        """The exponents and accruals of its coupons. Within one period it is a simple yield."""
        months, step = tenor_months(tenor), 12 // _FREQUENCIES[self.terms.compounding]
        if not months:
            end = add_tenor(self._today, tenor)
            return self.exponents([end]), np.array([(end - self._today).days / 365])
        ends = range(months % step or step, months + 1, step)
        days = [add_months(self._today, end) for end in ends]
        return self.exponents(days), np.diff([0, *ends]) / 12

    def _bootstrap(self, yields: Numbers) -> Numbers:
        """Solve each node in turn so that a bond with its yield as coupon is worth par."""
        zeros = np.zeros_like(yields)
        for node, (exponents, accruals) in enumerate(self._par_bonds):
            flows = accruals[:, None] * yields[node]
            flows[-1] += 1
            known, own = flows * np.exp(-exponents @ zeros), exponents[:, node, None]
            rate = yields[node]
            for _ in range(_NEWTON_STEPS):
                values = known * np.exp(-own * rate)
                slope = (values * own).sum(axis=0)
                step = (values.sum(axis=0) - 1) / np.where(slope.real > 1e-200, slope, 1e-200)
                rate = _bounded(rate + step)
            zeros[node] = rate
        return zeros
