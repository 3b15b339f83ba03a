"""The pre-trade check's question and answer."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from stream_risk.schema.fields import Amount, BookPath, Confidence, Horizon, Model, Name
from stream_risk.schema.limits import Limited
from stream_risk.schema.outputs.results import LimitState, Published

MAX_TRADES = 1000

Withheld = Literal["breaks", "unknown", "bounds"]
"""One of them would break, or cannot be judged, or bounds the size before any that is shown."""


class ProposedTrade(BaseModel):
    """As on the positions topic, where unknown fields are ignored too."""

    model_config = ConfigDict(frozen=True)

    book: BookPath
    symbol: Name
    change: Amount
    price: Amount | None = None


class HedgeRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    symbol: Name
    book: BookPath | None = None
    """That of the first trade if left out."""


class PretradeRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    trades: Annotated[list[ProposedTrade], Field(max_length=MAX_TRADES)] = []
    hedge: HedgeRequest | None = None
    model: Model = "ewma"
    confidence: Confidence = 0.99
    horizon: Horizon = 1

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not self.trades and not (self.hedge and self.hedge.book):
            raise ValueError("give trades, or a hedge with its book")
        return self


class BookImpact(Published):
    book: str
    var_before: float
    var_after: float


class LimitImpact(Published):
    id: str
    book: str
    measure: Limited
    limit: float
    before: float | None
    after: float | None
    state: LimitState
    """After the trades, by the thresholds alone."""
    breaks: bool
    """The figure would end above the limit, and above where it is now."""
    problems: dict[str, list[str]]


class Hedge(Published):
    """The trade in one instrument that leaves the least VaR, after the proposed trades."""

    book: str
    symbol: str
    change: float
    var_before: float
    var_after: float


class PretradeCheck(Published):
    verdict: Literal["fits", "breaks", "unknown"]
    """`unknown` if no limit breaks but one cannot be judged, or if a book is not known."""
    currency: str
    as_of: datetime | None
    model: str
    confidence: float
    horizon: int
    books: list[BookImpact]
    """Each traded book and its ancestors, parents first."""
    limits: list[LimitImpact]
    max_scale: float | None
    """The trades fit at any multiple of their size up to this. None if no limit bounds them."""
    max_changes: list[float] | None
    """Each trade's `change` at that multiple."""
    binding_limit: str | None
    hedge: Hedge | None
    quality: dict[str, list[str]]
    withheld: Annotated[Withheld | None, Field(exclude_if=lambda said: said is None)] = None
    """What limits on parents that the caller may not see do to the trades, if anything."""
