"""What every VaR model declares, and what it may read of the market."""

from abc import ABC
from enum import Enum
from typing import ClassVar, Protocol, runtime_checkable

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.models.volatility.weights import Weighting
from stream_risk.schema.fields import Model
from stream_risk.schema.settings import RiskSettings


class Pricing(Enum):
    """How a model finds P&L. The value is the flag for books in which that falls short."""

    DELTAS = "non_linear"
    POLYNOMIAL = "higher_order"
    FULL = ""


class VarModel(ABC):
    """A model has no state. The defaults are those that are right for any model, if slower."""

    name: ClassVar[Model]
    pricing: ClassVar[Pricing] = Pricing.FULL
    bounded: ClassVar[bool] = False
    """VaR and ES move no further than the book's P&L vector does, so limits may use bounds."""


class History(Protocol):
    """The past returns of symbols. Each method gives a row for each of `symbols`."""

    @property
    def settings(self) -> RiskSettings:
        """Those that the history is kept under."""

    @property
    def lags(self) -> int:
        """How many daily returns the window holds."""

    def past_returns(self, symbols: Ints) -> Floats:
        """The mapped daily returns of `symbols`, with a column per lag."""

    def filtered_returns(self, symbols: Ints, horizon: int) -> Floats:
        """Those of `symbols`, at the daily volatility that LM-ARCH forecasts for `horizon` days."""

    def loadings(self, symbols: Ints, weighting: Weighting) -> Floats:
        """Rows whose products are the daily covariances of `symbols` under `weighting`."""


@runtime_checkable
class OwnResiduals(Protocol):
    """What a copula reads of the market, besides its `History`."""

    def own_residuals(self, symbols: Ints) -> Floats:
        """The window's returns of `symbols` over their forecasts, on their own days, then NaN."""
