"""Records that the service publishes."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

LimitState = Literal["ok", "unknown", "warning", "breach"]
"""`unknown` takes the place of `ok` when the figure cannot be trusted."""

_OPTIONAL: Any = Field(default=None, exclude_if=lambda value: value is None)


class Published(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Measure(Published):
    """VaR and expected shortfall under one model, positive for a loss."""

    model: str
    confidence: float
    horizon: int
    var: float
    es: float
    interval: tuple[float, float] | None = _OPTIONAL
    """Monte Carlo only: the 99% confidence interval of `var`."""
    as_of: datetime | None = _OPTIONAL
    """Slow models only: the `as_of` of the book when this was computed."""
    fit_failed: bool | None = _OPTIONAL
    """True if the model's fit failed, so that these figures come from a simpler one."""


class Stress(Published):
    """A book's P&L under one scenario, negative for a loss."""

    scenario: str
    pnl: float | None
    """None if `missing` is not empty."""
    covered_pnl: float
    """Of the holdings that depend on no missing symbol."""
    missing: list[str]
    """Symbols whose move is not known."""


class LimitUse(Published):
    """How much of one limit a book uses."""

    id: str
    measure: str
    value: float | None
    limit: float
    """The amount in force, with any temporary increase."""
    use: float | None
    state: LimitState
    problems: dict[str, list[str]]
    """Why the figure cannot be trusted."""


class LiveBacktest(Published):
    """How often a day's loss exceeded the VaR of the close before, over the last 250 days."""

    model: str
    confidence: float
    days: int
    exceedances: int
    light: Literal["green", "yellow", "red"]


class Result(Published):
    """The risk of one book, its sub-books included. Amounts are in `currency`.

    `quality` maps each kind of data problem to the symbols that have it. It is empty when the
    figures rest on complete and current data.
    """

    format: int = 1
    book: str
    version: int
    currency: str
    as_of: datetime | None
    close_date: date | None
    value: float
    day_pnl: float
    gross_exposure: float
    net_exposure: float
    measures: list[Measure]
    stress: list[Stress] = []
    limits: list[LimitUse] = []
    backtest: list[LiveBacktest] = []
    quality: dict[str, list[str]]

    def measure(
        self, model: str, confidence: float | None = None, horizon: int | None = None
    ) -> Measure:
        """The one measure that matches. Leave out what does not vary in this result."""
        found = [
            m
            for m in self.measures
            if m.model == model
            and confidence in (None, m.confidence)
            and horizon in (None, m.horizon)
        ]
        if len(found) != 1:
            held = ", ".join(f"({m.model!r}, {m.confidence}, {m.horizon})" for m in self.measures)
            raise LookupError(f"{len(found)} measures match; this result has {held}")
        return found[0]


class Forecast(Published):
    """The standard deviation of a symbol's mapped return over `horizon` days, not annualised."""

    model: str
    horizon: int
    close: float
    live: float


class Volatility(Published):
    """One symbol's forecasts. There are none until it has a return."""

    format: int = 1
    symbol: str
    version: int
    as_of: datetime | None
    close_date: date | None
    mark: float | None
    mapping: str
    returns: int
    forecasts: list[Forecast]
    quality: list[str]


class Rejection(Published):
    """A refused record, or one refused item of an array when `index` is set."""

    format: int = 1
    topic: str
    partition: int
    offset: int
    index: int | None
    reason: str
    value: str
    encoding: Literal["utf-8", "base64"]
    truncated: bool
    book: str | None = _OPTIONAL
    """The book of a position that was sent in another form, in which `value` may not show it."""
