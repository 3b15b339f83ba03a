"""What a backtest is asked, and what it answers. See docs/reference/backtest-results.md."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from stream_risk.schema.fields import BookPath, Day, Horizon
from stream_risk.schema.outputs.results import Published

WarmUp = Annotated[int, Field(ge=1, le=50_000)]


class BacktestRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    book: BookPath | None = None
    start: Day | None = None
    warm_up: WarmUp | None = None
    daily: bool = False


class DecayRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    horizon: Horizon = 1
    warm_up: WarmUp | None = None


class Verdict(Published):
    """One test. A small `p_value` is evidence against the model."""

    statistic: float
    p_value: float


class TrafficLight(Published):
    """The Basel zone of the latest 250 independent periods, or of all if there are fewer."""

    zone: Literal["green", "yellow", "red"]
    days: int
    exceedances: int
    yellow_share: float
    """Of all the runs of that many periods, those that were yellow."""
    red_share: float


class ProbtileCurve(Published):
    """For each level, the share of outcomes at or below that quantile, less the level."""

    levels: list[float]
    excess: list[float]
    d0: float
    d32: float


class Daily(Published):
    """The counted days: each close, its forecast, and the P&L over the horizon that followed."""

    dates: list[date]
    var: list[float]
    es: list[float]
    pnl: list[float]
    probtiles: list[float]


class Backtest(Published):
    """One book under one model, confidence and horizon. What cannot be judged is None."""

    format: int = 1
    book: str
    model: str
    confidence: float
    horizon: int
    currency: str
    days: int
    """The forecasts that were counted."""
    exceedances: int
    skipped: dict[str, int]
    """The days that were not counted, by reason."""
    skipped_exceedances: int
    """Days skipped as `stale` on which the loss was beyond VaR."""
    quality: dict[str, list[str]]
    """The holdings behind the skipped days, and those with other data problems."""
    first: date | None = None
    last: date | None = None
    rate: float | None = None
    mean_var: float | None = None
    quantile_loss: float | None = None
    residual_variance: float | None = None
    probtile_curve: ProbtileCurve | None = None
    independent_days: int = 0
    """The counted days whose horizons do not overlap. All that follows rests on these."""
    independent_exceedances: int = 0
    traffic_light: TrafficLight | None = None
    kupiec: Verdict | None = None
    independence: Verdict | None = None
    conditional_coverage: Verdict | None = None
    acerbi_szekely: Verdict | None = None
    bunching: Verdict | None = None
    tail_autocorrelation: float | None = None
    rolling_error: float | None = None
    daily: Daily | None = Field(default=None, exclude_if=lambda value: value is None)


class SymbolDecay(Published):
    symbol: str
    returns: int
    decay: float
    rmse: float
    weight: float
    current_rmse: float
    """Under the decay in the settings."""


class DecayChoice(Published):
    """The EWMA decay that suits some prices: each symbol's best, averaged by accuracy."""

    format: int = 1
    decay: float
    current_decay: float
    horizon: int
    symbols: list[SymbolDecay]
    quality: dict[str, list[str]]
