"""The outside baseline of the scorecard: the `arch` package's GJR-GARCH with Student errors."""

import warnings

import numpy as np
from arch import arch_model

from stream_risk.backtest.distributions import Forecast
from stream_risk.models.distributions import Student

REFIT_DAYS = 250


class GjrGarch:
    """Fitted once a year on all the returns so far. Each forecast is made at a day's close."""

    def __init__(self, levels, first):
        """`levels` are the logarithms of the prices, and forecasts start at the day `first`."""
        returns, guess = np.diff(levels), None
        unit = returns[:first].std()
        self._variance, self._omega, self._kept, self._degrees = np.full((4, len(levels)), np.nan)
        for day in range(first, len(levels), REFIT_DAYS):
            past = returns[: day + REFIT_DAYS] / unit
            model = arch_model(past, mean="Zero", o=1, dist="t", rescale=False)
            with warnings.catch_warnings(action="ignore"):  # that a guess is not used
                fit = model.fit(last_obs=day, disp="off", starting_values=guess)
            if fit.convergence_flag and guess is not None:
                fit = model.fit(last_obs=day, disp="off", show_warning=False)
            omega, alpha, gamma, beta, degrees = fit.params
            guess = fit.params.to_numpy() * [1, 0.999, 0.999, 0.999, 1]  # inside the constraints
            variance, days = fit.conditional_volatility[day - 1] ** 2, slice(day, day + REFIT_DAYS)
            for later, move in zip(range(len(levels))[days], past[day - 1 :], strict=False):
                variance = omega + (alpha + gamma * (move < 0)) * move**2 + beta * variance
                self._variance[later] = variance * unit**2
            self._omega[days], self._degrees[days] = omega * unit**2, degrees
            self._kept[days] = alpha + gamma / 2 + beta

    def forecast(self, spec, days, exposure, pnl):
        """For the `exposure` on each of `days`, with the `pnl` that followed."""
        variance, total = self._variance[days], 0.0
        for _ in range(spec.horizon):
            total, variance = total + variance, self._omega[days] + self._kept[days] * variance
        sigma, found = np.sqrt(total) * exposure, np.zeros((len(Forecast._fields), len(days)))
        for degrees in np.unique(self._degrees[days]).tolist():
            own, student = self._degrees[days] == degrees, Student(degrees)
            found[:3, own] = np.outer(student.tail(spec.confidence), sigma[own])
            found[3, own] = pnl[own] / sigma[own]
            found[4, own] = student.cdf(found[3, own])
        return Forecast(*found)
