"""Questions that are answered on demand, and their answers."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from stream_risk.schema.fields import BookPath, Confidence, Day, Horizon, Model, Name, VarianceModel
from stream_risk.schema.inputs.scenarios import MAX_SCENARIOS, Scenario
from stream_risk.schema.outputs.results import Measure, Published, Stress

MAXIMUM_LOSS = "maximum loss"
"""The name under which the scenario of a maximum loss is reported."""

_OPTIONAL: Any = Field(default=None, exclude_if=lambda value: value is None)
_UNLABELLED = "position|book|currency|risk-type|bucket|factor"


def dimensions_of(drilldown: str) -> list[str]:
    """A `+` joins two dimensions if one follows it. Any other is part of a label's name."""
    return re.split(rf"\+(?=label:|(?:{_UNLABELLED})(?:\+|$))", drilldown)


def _drilldown(text: str) -> str:
    dimensions = dimensions_of(text)
    if len(dimensions) > 3 or not all(
        re.fullmatch(f"{_UNLABELLED}|label:.+", d) for d in dimensions
    ):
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


class TrustRegion(_Question):
    """The scenarios among which the worst is sought: an ellipsoid of the factors' returns."""

    model: VarianceModel = "ewma"
    """Gives the covariances and the distribution."""
    horizon: Horizon = 1
    confidence: Confidence | None = None
    """The probability of the region. It is 0.99 if there is no `radius` either."""
    radius: Annotated[float, Field(gt=0, le=100)] | None = None
    """The size of the region in standard deviations."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.confidence and self.radius:
            raise ValueError("give confidence or radius, and not both")
        return self


class StressRequest(_Question):
    scenarios: Annotated[list[Scenario], Field(max_length=MAX_SCENARIOS)] = []
    book: BookPath | None = None
    """All books if left out."""
    by: Drilldowns = []
    maximum_loss: TrustRegion | None = _OPTIONAL
    """Also find the scenario in this region that costs `book` most. `true` takes the defaults."""

    @field_validator(
        "maximum_loss", mode="before", json_schema_input_type=TrustRegion | bool | None
    )
    @classmethod
    def _switch(cls, value: object) -> object:
        return ({} if value else None) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _something_asked(self) -> Self:
        if not (self.scenarios or self.maximum_loss):
            raise ValueError("scenarios: give at least one, or ask for maximum_loss")
        return self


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


class FactorMove(Published):
    """What one risk factor does in the scenario of a maximum loss."""

    symbol: str
    implied: bool
    """It is the instrument's own spread or volatility that moves."""
    mark: float
    level: float
    percent: float | None
    """None for a rate or anything else whose moves are not in proportion to it."""
    deviations: float
    """The move in the factor's own standard deviations over the horizon."""
    pnl: float
    """What this move alone would make. Options and currencies keep these from adding up."""


class MaximumLoss(Published):
    """The greatest loss in a trust region (Mina and Xiao 2001, eq. 6.24), and its scenario."""

    model: str
    horizon: int
    confidence: float | None
    """None if the radius was given."""
    radius: float
    dimensions: int
    """How many independent factors the book has. The radius of a confidence grows with them."""
    distance: float
    """How far away the scenario is, in standard deviations. It can be less than the radius."""
    loss: float
    """Positive for a loss."""
    time_decay: float
    """The P&L that comes from ageing the options, which a stress test of `scenario` leaves out."""
    moves: list[FactorMove]
    """The costliest first."""
    scenario: Scenario | None
    """The moves as shocks. None if nothing moves, or they are more than a scenario can hold."""


class StressReport(Published):
    book: str
    currency: str
    stress: list[Stress]
    drilldowns: dict[str, dict[str, dict[str, float]]]
    """By scenario, then by drill-down: each part's share of `covered_pnl`."""
    quality: dict[str, list[str]]
    maximum_loss: MaximumLoss | None = _OPTIONAL
    """For the book that was asked about. Each book's P&L in its scenario is last in `stress`."""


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
