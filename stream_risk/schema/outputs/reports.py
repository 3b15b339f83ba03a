"""Questions that are answered on demand, and their answers."""

import re
from datetime import date, datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from stream_risk.schema.fields import BookPath, Confidence, Day, Horizon, Model, Name
from stream_risk.schema.inputs.scenarios import MAX_SCENARIOS, Scenario
from stream_risk.schema.outputs.results import Measure, Published, Stress

_DIMENSION = r"(position|book|currency|risk-type|bucket|factor|label:[^+]+)"


def _drilldown(text: str) -> str:
    if not re.fullmatch(rf"{_DIMENSION}(\+{_DIMENSION}){{0,2}}", text):
        raise ValueError(
            "must be position, book, currency, risk-type, bucket, factor or label:NAME, "
            "or up to three of them joined by +"
        )
    return text


Drilldowns = Annotated[list[Annotated[str, AfterValidator(_drilldown)]], Field(max_length=8)]


class _Question(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ExplainRequest(_Question):
    book: BookPath | None = None
    """May be left out if there is one top-level book."""
    model: Model = "ewma"
    confidence: Confidence = 0.99
    horizon: Horizon = 1
    by: Drilldowns = ["position"]
    benchmark: BookPath | None = None
    correlate: Annotated[list[Name], Field(max_length=100)] = []
    since: Day | None = None


class StressRequest(_Question):
    scenarios: Annotated[list[Scenario], Field(min_length=1, max_length=MAX_SCENARIOS)]
    book: BookPath | None = None
    """All books if left out."""
    by: Drilldowns = []


class Contribution(Published):
    """One part of a book."""

    name: str
    component_var: float
    """The part's additive share. Mina and Xiao (2001) call this incremental VaR."""
    component_es: float
    standalone_var: float
    """The VaR of the part alone."""
    removal_var: float
    """How VaR would change without the part. Its negative is what they call marginal VaR."""


class Drilldown(Published):
    parts: list[Contribution]
    """Largest component first."""
    diversification: float
    """The sum of the stand-alone VaRs, less the book's VaR."""

    def part(self, name: str) -> Contribution:
        return {part.name: part for part in self.parts}[name]


class Sensitivity(Published):
    """How one position depends on one risk factor, in the base currency."""

    position: str
    factor: str
    delta: float
    """The delta equivalent: P&L per unit of the factor's mapped return."""
    cash_flow: float | None
    """For the node of a zero curve, the present value mapped to it (2001, §5.1.2)."""


class Relative(Published):
    """The risk of the book less `scale` times the benchmark, which gives both the same value."""

    benchmark: str
    scale: float
    var: float
    es: float
    tracking_error: float
    """The standard deviation of the difference in P&L over the horizon."""


class Change(Published):
    """From an earlier close to now: first the holdings change, then prices, then the model."""

    since: date
    var_before: float
    trades: float
    prices: float
    volatility: float
    missing: list[str]
    """Symbols with no price or history then. Their risk appears under prices or volatility."""


class Correlations(Published):
    symbols: list[str]
    volatilities: list[float]
    """Of the mapped return over the horizon."""
    matrix: list[list[float | None]]
    """None where a symbol has not moved."""


class Explanation(Published):
    book: str
    currency: str
    as_of: datetime | None
    measure: Measure
    drilldowns: dict[str, Drilldown]
    sensitivities: list[Sensitivity]
    relative: Relative | None
    change: Change | None
    correlations: Correlations | None
    quality: dict[str, list[str]]


class StressReport(Published):
    book: str
    currency: str
    stress: list[Stress]
    drilldowns: dict[str, dict[str, dict[str, float]]]
    """By scenario, then by drill-down: each part's share of `covered_pnl`."""
    quality: dict[str, list[str]]


class Price(Published):
    """One unit of an instrument, in its own currency."""

    symbol: str
    currency: str
    price: float | None
    """As quoted: without accrued interest or the multiplier. None if it is unpriced."""
    accrued: float
    parameter: float | None
    """A bond's spread or an option's volatility, as given or as calibrated."""
    quality: list[str]
