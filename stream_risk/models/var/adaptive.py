"""Parametric models that adapt to the book, or to what is declared about the market.

A `ReweightedModel` chooses the weights `λᵢ` afresh for each book and day. A `RescaledModel` keeps
those of `ewma`, and scales each symbol's returns. Both give the figure of `ewma` where they lack
what they need, and the result then says so.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models.var.parametric import EwmaModel, ParametricModel
from stream_risk.models.volatility import garch
from stream_risk.models.volatility.live import DayWeights
from stream_risk.models.volatility.states import States
from stream_risk.models.volatility.weights import Weighting
from stream_risk.schema.settings import RiskSettings


class Conditions(Protocol):
    """What is declared about symbols. Each method gives an entry for each of `symbols`."""

    def implied_deviations(self, symbols: Ints) -> Floats:
        """The daily deviation of mapped returns that is implied for `symbols`; NaN for none."""

    def persistence(self, symbols: Ints) -> Floats:
        """The share `b` of a departure from their long-run levels that `symbols` keep for a day."""

    def to_long_run(self, symbols: Ints) -> Floats:
        """The mapped returns that would take `symbols` to those levels; 0 if none is declared."""

    def flawed_volatilities(self, symbols: Ints) -> list[str]:
        """The names of the implied volatilities of `symbols` that are stale or cannot be used."""

    def flawed_levels(self, symbols: Ints) -> list[str]:
        """The names of those `symbols` whose long-run levels are too far away to be believed."""

    def flawed_states(self) -> list[str]:
        """The names of the state symbols that are stale or have too few returns."""


class Past(NamedTuple):
    """What weights can be chosen from. Each is a function, which costs nothing until called."""

    fit: Callable[[], garch.Fit]
    """For each book, to its daily P&L at the exposures that its holdings had at the last close."""
    states: Callable[[], States]


class AdaptiveModel(ParametricModel):
    conditional: ClassVar[bool] = False
    """Its figures move with state or volatility symbols that a book need not hold."""

    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """Those of `ewma`."""
        return EwmaModel().weighting(horizon, settings)

    def flawed_inputs(self, conditions: Conditions, symbols: Ints) -> list[str]:
        """The names of the `conditions` that it cannot trust, for the risk factors `symbols`."""
        return []


class ReweightedModel(AdaptiveModel):
    fitted: ClassVar[bool] = False
    """It reads `Past.fit`."""

    @abstractmethod
    def own_weights(self, past: Past, lags: int, horizon: int) -> tuple[Flags, DayWeights | None]:
        """Which rows of `past` it has weights for, and those on `lags` days for the `horizon`."""

    def day_weights(
        self, past: Past, lags: int, horizon: int, settings: RiskSettings
    ) -> tuple[DayWeights, Flags]:
        """Choose the weights of some books that have the same number of days.

        Args:
            past: What is known of the books.
            lags: That number of days.
            horizon: In days.
            settings: The risk settings.

        Returns:
            Weights with a row for each book, or one for all; and the rows in which `weighting`
            stands in.
        """
        known, own = self.own_weights(past, lags, horizon)
        if own and known.all():
            return own, ~known
        weighting = self.weighting(horizon, settings)
        usual = DayWeights.of(weighting, np.array([lags]), lags, settings.window)
        found = DayWeights(*(np.repeat(part, len(known), axis=0) for part in usual))
        for part, chosen in zip(found, own or (), strict=False):
            part[known] = chosen
        return found, ~known


class GarchModel(ReweightedModel):
    """GARCH(1,1) on the book's own P&L, with a normal distribution."""

    name, fitted = "garch", True

    def own_weights(self, past: Past, lags: int, horizon: int) -> tuple[Flags, DayWeights | None]:
        """Those of `garch.Fit.weights`, wherever the fit has not failed."""
        fit = past.fit()
        known = ~fit.failed
        own = garch.Fit(*(parameter[known] for parameter in fit))
        return known, own.weights(lags, horizon) if known.any() else None


class MdeModel(ReweightedModel):
    """Multivariate density estimation: Allen, Boudoukh and Saunders (2004), §2.2.5.2."""

    name, conditional = "mde", True

    def own_weights(self, past: Past, lags: int, horizon: int) -> tuple[Flags, DayWeights | None]:
        """Those of `States.weights`, at any horizon."""
        states = past.states()
        known = states.enough
        own = States(states.before[known], states.known[known], states.now[known])
        return known, own.weights() if known.any() else None

    def flawed_inputs(self, conditions: Conditions, symbols: Ints) -> list[str]:
        """The same for every book."""
        return conditions.flawed_states()


class RescaledModel(AdaptiveModel):
    @abstractmethod
    def scales(
        self,
        conditions: Conditions,
        symbols: Ints,
        horizon: int,
        deviations: Callable[[Ints], Floats],
    ) -> Floats:
        """Find the factor on each symbol's daily returns.

        Args:
            conditions: What is declared about the symbols.
            symbols: Their numbers.
            horizon: In days.
            deviations: Gives any symbols' daily standard deviations under `weighting`.
        """

    def means(self, conditions: Conditions, symbols: Ints, horizon: int) -> Floats:
        """The mapped returns that `conditions` expect of `symbols` over `horizon` days."""
        return np.zeros(len(symbols))


class ImpliedModel(RescaledModel):
    """Implied volatilities with EWMA correlations: Allen, Boudoukh and Saunders (2004), §2.4."""

    name, conditional = "implied", True

    def scales(
        self,
        conditions: Conditions,
        symbols: Ints,
        horizon: int,
        deviations: Callable[[Ints], Floats],
    ) -> Floats:
        """The implied deviation over the EWMA's, or 1 for a symbol that has none."""
        implied, scales = conditions.implied_deviations(symbols), np.ones(len(symbols))
        if len(known := np.flatnonzero(~np.isnan(implied))):
            own = deviations(symbols[known])
            scales[known] = np.divide(implied[known], own, out=scales[known], where=own > 0)
        return scales

    def flawed_inputs(self, conditions: Conditions, symbols: Ints) -> list[str]:
        """Only those of the book's own factors."""
        return conditions.flawed_volatilities(symbols)


class Ar1Model(RescaledModel):
    """`X(t+1) = a + b X(t) + e(t+1)`: Allen, Boudoukh and Saunders (2004), §2.6."""

    name = "ar1"

    def scales(
        self,
        conditions: Conditions,
        symbols: Ints,
        horizon: int,
        deviations: Callable[[Ints], Floats],
    ) -> Floats:
        """`√((1 + b² + … + b²ⁿ⁻²) / n)`, which is 1 for a random walk."""
        kept, rows = np.unique(conditions.persistence(symbols), return_inverse=True)
        return np.asarray(np.sqrt((kept[:, None] ** (2 * np.arange(horizon))).mean(axis=1))[rows])

    def means(self, conditions: Conditions, symbols: Ints, horizon: int) -> Floats:
        """`(1 - bⁿ)` of the way to the long-run level."""
        gone = 1 - conditions.persistence(symbols) ** horizon
        return np.asarray(gone * conditions.to_long_run(symbols))

    def flawed_inputs(self, conditions: Conditions, symbols: Ints) -> list[str]:
        """Only those of the book's own factors."""
        return conditions.flawed_levels(symbols)
