"""What a book holds, and the input records that were refused, as the HTTP API gives them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from stream_risk.schema.fields import BookPath, Model, Name
from stream_risk.schema.limits import Comment
from stream_risk.schema.outputs.results import Published, Rejection
from stream_risk.schema.outputs.web import ProfileQuery, TreeQuery

_DESCRIBED = ConfigDict(use_attribute_docstrings=True)

MarkSource = Literal["tick", "close", "model"]


class PositionQuery(ProfileQuery):
    model: Model = "ewma"
    """For the shares of VaR, of which `monte-carlo` gives none."""


class NetPosition(Published):
    """One instrument, net across a book and its descendants. Amounts are in the base currency."""

    model_config = _DESCRIBED

    symbol: str
    quantity: float
    """In today's shares. It is 0 if all was sold today, which leaves a day P&L."""
    currency: str
    """Of the mark."""
    mark: float | None
    """As quoted: without accrued interest or the multiplier. Null if it is unpriced."""
    source: MarkSource | None
    """`model` for an instrument that is priced from other symbols. Null for cash."""
    marked_at: datetime | None
    """A model price is as old as its oldest input, unless the instrument has ticked since."""
    age: float | None
    """Seconds from `marked_at` to the time by which marks go stale, open or shut."""
    value: float | None
    exposure: float | None
    day_pnl: float | None
    component_var: float | None
    """Its additive share of the book's VaR. Null if its risk is not known."""
    quality: dict[str, list[str]]
    """As in a result, for this instrument alone."""
    labels: dict[str, str]


class BookPositions(Published):
    """The positions of one book. Their figures add up to its totals."""

    model_config = _DESCRIBED

    book: str
    currency: str
    as_of: datetime | None
    model: str
    confidence: float
    horizon: int
    value: float
    day_pnl: float
    var: float | None
    """Null under `monte-carlo`, which is too slow to split on every request."""
    problems: dict[str, list[str]]
    """Why the holdings or the VaR cannot be trusted."""
    positions: list[NetPosition]
    """In the order of their symbols."""


class RecentRejection(Rejection):
    """A record of the rejected topic, with at most 2,000 characters of its `value`."""

    model_config = _DESCRIBED

    time: datetime
    """When the rejection was published."""
    book: str | None
    """The one book that the record names, if that can be told."""


class RejectionQuery(TreeQuery):
    topic: Annotated[str, Field(max_length=249)] | None = None
    """Only those that were sent to this topic."""
    count: Annotated[int, Field(ge=1, le=1000)] = 100


class RejectionAcknowledgement(BaseModel):
    """Says that a book's holdings are right in spite of some rejected position records."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    book: BookPath
    names: Annotated[list[Name], Field(min_length=1, max_length=100)]
    """As under `rejected` in the book's `quality`."""
    by: Name | None = None
    comment: Comment | None = None
