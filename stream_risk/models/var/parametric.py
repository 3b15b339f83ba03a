"""The parametric models: a weighting of past days, and a distribution.

With delta equivalents `δ` and returns `rᵢ` at lag `i`, a book's daily variance is
`σ² = Σᵢ λᵢ (δ·rᵢ)²`. `ParametricModel.var_es` turns that into VaR and expected shortfall.
"""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.models import autoregression
from stream_risk.models.distributions import NORMAL, STUDENT_5, Distribution, Student
from stream_risk.models.var.base import Pricing, VarModel
from stream_risk.models.volatility.weights import Equal, Ewma, LmArch, Weighting
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import RiskSettings


class Dynamics(NamedTuple):
    """What a model reads from the order of a book's past days."""

    ratio: Floats | float = 1.0
    """A factor on each book's variance."""
    forecast: Floats | None = None
    """Shape (books, lags): the weight of each day's P&L in the expected P&L, if there is one."""
    mean: Floats | float = 0.0
    """The expected P&L over the horizon, as a column."""


class ParametricModel(VarModel):
    pricing = Pricing.DELTAS
    distribution: ClassVar[Distribution] = NORMAL
    has_dynamics: ClassVar[bool] = False
    """Whether `dynamics` needs each book's daily P&L, which costs more than its variance does."""

    @abstractmethod
    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """The weights `λᵢ` of the daily variance over `horizon` days, under `settings`."""

    def scale(self, horizon: int) -> float:
        """The standard deviation over `horizon` days, per unit of the daily one: `√n`."""
        return math.sqrt(horizon)

    def dynamics(self, pnl: Floats, horizon: int, settings: RiskSettings) -> Dynamics:
        """None by default: days are independent, and have a mean of zero.

        Args:
            pnl: Each book's `δ·rᵢ`, of shape (books, lags). It is empty without `has_dynamics`.
            horizon: In days.
            settings: The risk settings.
        """
        return Dynamics()

    @lru_cache(maxsize=1024)  # noqa: B019, since the catalogue keeps each model for good
    def multiples(self, confidence: float, horizon: int) -> Floats:
        """VaR and ES at `confidence` over `horizon` days, per unit of daily standard deviation."""
        return np.asarray(np.array(self.distribution.tail(confidence)[:2]) * self.scale(horizon))

    def var_es(
        self, variance: Floats, dynamics: Dynamics, confidence: float, horizon: int
    ) -> Floats:
        """`VaR = q s √(ratio σ²) - mean`, where `q` is the quantile and `s` is `scale`.

        ES has the mean of the tail in place of `q`. See Mina and Xiao (2001), eq. 6.4.

        Args:
            variance: Each book's daily variance `σ²`, in the base currency squared.
            dynamics: The `ratio` and the `mean`.
            confidence: A fraction, such as 0.99.
            horizon: In days.

        Returns:
            Shape (books, 2): VaR and ES in the base currency, positive for a loss.
        """
        deviation = np.sqrt(variance * dynamics.ratio)
        return np.outer(deviation, self.multiples(confidence, horizon)) - dynamics.mean


class EwmaModel(ParametricModel):
    """J.P. Morgan and Reuters (1996): exponential weights and a normal distribution."""

    name, bounded = "ewma", True

    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """`λᵢ = (1-λ)λⁱ/(1-λᵂ)`, at any horizon."""
        return Ewma(settings.decay, from_first=settings.ewma_start == "first")


class EqualModel(ParametricModel):
    """Equal weights and a normal distribution."""

    name, bounded = "equal", True

    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """`λᵢ = 1/m` on the newest `m = equal_days` returns."""
        return Equal(settings.equal_days)


class LmArchModel(ParametricModel):
    """Zumbach (2006): long-memory weights and a Student distribution."""

    name: ClassVar[Model] = "lm-arch"
    bounded, distribution = True, STUDENT_5

    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """`λ(n, i)` of eq. 46. A longer horizon moves weight to the distant past."""
        return LmArch(horizon)

    def scale(self, horizon: int) -> float:
        """`γ √n`, where `γ = 1.06 + 0.008 ln² n` gives the residuals unit variance (eq. 17)."""
        return (1.06 + 0.008 * math.log(horizon) ** 2) * math.sqrt(horizon)


class LmArchT7Model(ParametricModel):
    """The weights of `lm-arch`, with 7 degrees of freedom and no `γ`: our own calibration."""

    name, bounded, distribution = "lm-arch-t7", True, Student(7)

    def weighting(self, horizon: int, settings: RiskSettings) -> Weighting:
        """`λ(n, i)` of Zumbach (2006), eq. 46."""
        return LmArch(horizon)


class Rm2006Model(LmArchModel):
    """`lm-arch` with the corrections of appendices B and C, both made on the book's own P&L."""

    name = "rm2006"
    bounded, has_dynamics = False, True

    def dynamics(self, pnl: Floats, horizon: int, settings: RiskSettings) -> Dynamics:
        """The variance ratio of eq. 59, and the return forecast of eq. 63-66."""
        forecast = autoregression.forecast_weights(pnl, horizon, settings.window)
        mean = np.einsum("ij,ij->i", forecast, pnl)[:, None]
        return Dynamics(autoregression.variance_ratio(pnl, horizon), forecast, mean)
