"""Records that only the HTTP API has."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from stream_risk.schema.fields import BookPath, Confidence, Horizon, Model, Name
from stream_risk.schema.limits import AlertStatus, Comment, Contributor, Limit, PendingChange
from stream_risk.schema.outputs.results import LimitUse, Published, Result
from stream_risk.schema.people import Caller, Role

Trouble = Literal[
    "not_ready", "stalled", "behind", "input_lost", "redis_unreachable", "books_behind"
]


class _Described(Published):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Failure(_Described):
    error: str
    """The place and the cause."""


class Readiness(_Described):
    ready: bool


class Liveness(_Described):
    alive: bool


class MarketStatus(_Described):
    market: str
    """The code of its calendar."""
    open: bool
    until: datetime | None
    """When it next opens or shuts, breaks included. Null if it never does."""


class Status(_Described):
    """Whether this worker's figures can be taken as current."""

    time: datetime
    """The worker's wall clock."""
    problems: dict[Trouble, str]
    """Empty when all is well. With `not_ready`, `stalled` or `behind`, no figure is current."""
    out_of_date: list[str]
    """Books of other workers whose results are old or missing."""
    currency: str
    as_of: datetime | None
    """The market clock."""
    close_date: date | None
    silence: float | None
    """Seconds since the market clock last moved."""
    notice: str
    """Text to show beside the figures, such as that the data is simulated."""
    markets: list[MarketStatus] = Field(default_factory=list)
    """Each declared market, at the time by which marks age."""


class RoleHeld(_Described):
    role: Role
    book: str
    """It covers the book's descendants too. `*` stands for all books."""


class Person(_Described):
    name: str | None
    """Null for a shared token, and where no token is needed."""
    roles: list[RoleHeld]


class Identity(Person):
    limit_approval: bool
    """Whether a change that loosens a limit waits for a second person."""

    @classmethod
    def of(cls, caller: Caller, limit_approval: bool) -> Self:
        roles = [RoleHeld(**grant._asdict()) for grant in caller.grants]
        return cls(name=caller.name, roles=roles, limit_approval=limit_approval)


class Frame(_Described):
    """The data of a stream event: everything in a `snapshot`, and what changed in an `update`."""

    status: Status
    books: list[Result]
    limits: list[Limit]
    alerts: list[AlertStatus]
    removed_limits: list[str]
    removed_alerts: list[str]
    """Closed alerts that are no longer among the recent ones, and await no sign-off."""
    approvals: list[PendingChange] = Field(default_factory=list)
    removed_approvals: list[str] = Field(default_factory=list)
    caller: Identity | None = None
    """Only in a stream's first event."""


class Decided(_Described):
    change: PendingChange
    decision: Literal["approve", "refuse"]
    by: str


class _Said(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class DecisionRequest(_Said):
    id: Name
    """That of the pending change, and not of its limit."""
    decision: Literal["approve", "refuse"]
    comment: Comment = ""


class AcknowledgementRequest(_Said):
    alert_id: Name
    by: Name | None = None
    """Needed with a shared token or none. A named user's own name takes its place."""
    comment: Comment = ""


class MeasureHistory(_Described):
    model: str
    confidence: float
    horizon: int
    var: list[float | None]


class LimitHistory(_Described):
    id: str
    value: list[float | None]
    limit: list[float | None]


class BookHistory(_Described):
    """Samples of a book's results, oldest first. Each list has an entry for each of `times`."""

    book: str
    times: list[datetime]
    """When this worker took each sample. With `days`, the market's time."""
    as_of: list[datetime | None]
    measures: list[MeasureHistory]
    limits: list[LimitHistory]
    """The limits on VaR."""
    recorded: bool = False
    """Whether there is a history database, so that `days` may be given."""


class Distribution(_Described):
    """A histogram of today's holdings repriced under each day of the window."""

    model: str
    """Whose scenarios these are: `historical`, unless the model has others for each day."""
    edges: list[float]
    """P&L, negative for a loss. There is one more edge than there are counts."""
    counts: list[int]
    worst: float
    var: float
    """By these scenarios."""


class Profile(_Described):
    """What makes up one book's VaR."""

    book: str
    currency: str
    as_of: datetime | None
    model: str
    confidence: float
    horizon: int
    var: float
    contributors: list[Contributor]
    """The largest shares of either sign, from the most positive down."""
    others: float
    """The share of all other instruments."""
    distribution: Distribution | None
    """Null until there is a history."""
    problems: dict[str, list[str]]
    """Why the figures cannot be trusted."""


class Query(BaseModel):
    """The parameters in a URL. A misspelt one is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class BookQuery(Query):
    book: BookPath


class HistoryQuery(BookQuery):
    days: Annotated[int, Field(ge=1, le=3660)] | None = None
    """Reach back this far from the book's market time, through the history database."""


class TreeQuery(Query):
    book: BookPath | None = None
    """Only this book and its descendants."""


class AlertQuery(TreeQuery):
    open: bool = False
    """Only the alerts that began a state other than `ok` which still holds."""
    outstanding: bool = False
    """Only those, and the breaches that have cleared and still await a sign-off."""


class ProfileQuery(BookQuery):
    model: Model = "ewma"
    """Any but `monte-carlo`."""
    confidence: Confidence = 0.99
    horizon: Horizon = 1


class LimitQuery(Query):
    id: Name


class DeletionQuery(LimitQuery):
    by: Name | None = None
    comment: Comment | None = None


class SymbolQuery(Query):
    symbol: Name


class SearchQuery(Query):
    search: Annotated[str, Field(max_length=128)] = ""
    """Part of the symbol, in any case."""
    offset: Annotated[int, Field(ge=0)] = 0
    count: Annotated[int, Field(ge=1, le=500)] = 100


def use_of(limit: Limit, uses: list[LimitUse] | None, current: bool, now: float) -> LimitUse:
    """A limit's use, from those in its book's result. Without a current one it is never `ok`."""
    amounts = limit.limit, limit.temporary_limit
    for use in uses or ():
        # Another measure or amount means that the result is older than the definition.
        if use.id == limit.id and use.measure == limit.measure and use.limit in amounts:
            if current:
                return use
            state = "unknown" if use.state == "ok" else use.state
            problems = use.problems | {"out_of_date": [limit.book]}
            return use.model_copy(update={"state": state, "problems": problems})
    return LimitUse(
        id=limit.id,
        measure=limit.measure,
        value=None,
        limit=limit.in_force(now),
        use=None,
        state="unknown",
        problems={"no_result": [limit.book]},
    )
