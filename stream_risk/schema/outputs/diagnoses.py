"""The tests of a series of returns, and the question that asks for them."""

from datetime import date
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from stream_risk.schema.fields import Day, Name
from stream_risk.schema.outputs.backtests import Verdict
from stream_risk.schema.outputs.results import Published


class DiagnosisRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    only: list[Name] = []
    """All symbols if it is empty."""
    start: Day | None = None
    lags: Annotated[int, Field(ge=1, le=260)] = 15


class Correlogram(Published):
    correlations: list[float]
    """From lag 1."""
    box_ljung: Verdict


class TailCount(Published):
    """The days that lay over some standard deviations from the mean."""

    deviations: float
    below: int
    above: int
    expected: float
    """On each side, under a normal distribution."""


class QuantilePlot(Published):
    """In standard deviations. A long series keeps all its extremes, and some points between."""

    normal: list[float]
    observed: list[float]
    correlation: float
    """Of all the points. It is 1 if they lie on a line."""


class SeriesTests(Published):
    count: int
    mean: float
    deviation: float
    skew: float
    kurtosis: float
    """3 for a normal distribution."""
    jarque_bera: Verdict
    tails: list[TailCount]
    quantiles: QuantilePlot
    mixture_share: float
    mixture_ratio: float
    """With `mixture_share`, the normal mixture that fits best."""
    band: float
    """A correlation of independent days lies within plus or minus this, 95% of the time."""
    plain: Correlogram
    squared: Correlogram
    absolute: Correlogram


class Diagnosis(Published):
    """One symbol's daily mapped returns, and the residuals that LM-ARCH leaves of them."""

    format: int = 1
    symbol: str
    first: date | None
    last: date | None
    """The dates of the first and the last return."""
    returns: SeriesTests | None
    residuals: SeriesTests | None
    """Both are None if the symbol could not be tested, and `quality` says why."""
    quality: list[str]
