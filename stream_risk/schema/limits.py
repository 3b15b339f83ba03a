"""Limits, the alerts that they raise, and acknowledgements."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    StringConstraints,
    Tag,
    model_validator,
)

from stream_risk.schema.fields import (
    MAX_MAGNITUDE,
    BookPath,
    Confidence,
    Horizon,
    Model,
    Name,
    Time,
)
from stream_risk.schema.outputs.results import LimitState, LimitUse, Published

MAX_LIMITS, MAX_LIMITS_PER_BOOK = 200_000, 64

PlainMeasure = Literal["stress", "day_loss", "gross_exposure", "net_exposure"]
"""Each of these has a class in `measures`, and needs no model."""
Limited = Literal["var", "es", PlainMeasure]
Cause = Literal["trade", "market", "limit"]
Size = Annotated[float, Field(ge=1e-6, le=MAX_MAGNITUDE, allow_inf_nan=False)]
Comment = Annotated[str, StringConstraints(max_length=1000)]


class Limit(BaseModel):
    """Sets or replaces the limit `id`, or deletes it. A misspelt field is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    id: Name
    book: Annotated[BookPath, Field(exclude_if=lambda book: not book)] = ""
    measure: Limited = "var"
    model: Model = "ewma"
    confidence: Confidence = 0.99
    horizon: Horizon = 1
    scenario: Name | None = None
    limit: Annotated[Size, Field(exclude_if=lambda limit: not limit)] = 0.0
    """This and `book` are required, except to delete."""
    warning: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The share of the limit at which a warning starts."""
    hysteresis: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """A state clears this share below its threshold."""
    delay: Annotated[float, Field(ge=0, le=86_400)] = 0.0
    """Seconds for which a figure must stay over a threshold."""
    temporary_limit: Size | None = None
    expires: Time | None = None
    by: Name | None = None
    comment: Comment | None = None
    delete: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.delete:
            return self
        for field in ("book", "limit"):
            if field not in self.model_fields_set:
                raise ValueError(f"{field}: Field required")
        if (self.measure == "stress") != (self.scenario is not None):
            raise ValueError("scenario: give one with the measure stress, and only with that")
        if (self.temporary_limit is None) != (self.expires is None):
            raise ValueError("temporary_limit, expires: give both or neither")
        if self.temporary_limit is not None and self.temporary_limit <= self.limit:
            raise ValueError("temporary_limit: must be above limit")
        return self

    def in_force(self, now: float) -> float:
        """The amount that applies at a time in seconds since 1970."""
        raised = self.expires is not None and now < self.expires.timestamp()
        return self.temporary_limit if raised and self.temporary_limit else self.limit

    def terms(self) -> dict[str, Any]:
        """Every field but who set the limit and why."""
        return {name: value for name, value in self if name not in ("by", "comment")}


class LimitChange(Limit):
    """Some fields of a limit. The others stay as they are, whatever their defaults."""

    id: Name = ""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.delete:
            raise ValueError("delete: a partial change cannot delete a limit")
        if not self.model_fields_set - {"id"}:
            raise ValueError("give the fields to change")
        return self

    def applied_to(self, limit: Limit) -> dict[str, object]:
        """Return the fields of the changed limit. Who made the last change, and why, is dropped."""
        given = self.model_dump(include=self.model_fields_set)
        return limit.model_dump(exclude={"by", "comment"}) | given


class Decision(BaseModel):
    """A record of the limits topic that approves or refuses a `ChangeRequest`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[2] = 2
    request: Name
    limit_id: Name
    decision: Literal["approve", "refuse"]
    by: Name
    subject: str = ""
    comment: Comment = ""


class ChangeRequest(BaseModel):
    """A record of the limits topic that holds only while the limit has the terms in `replaces`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[2] = 2
    request: Name
    """The request's own id."""
    proposed: Limit
    replaces: Limit | None = None
    loosens: Annotated[list[Name], Field(max_length=64)]
    """The fields for which it waits for a decision. With none, it applies at once."""
    subject: str = ""
    """The issuer's id for the person in `proposed.by`."""

    def is_from(self, decision: Decision) -> bool:
        """Whether the same person made both."""
        same_name = (self.proposed.by or "").casefold() == decision.by.casefold()
        return same_name or (self.subject != "" and self.subject == decision.subject)


def _record_tag(value: Any) -> str:
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    return next((f"<{name}>" for name in ("proposed", "decision") if name in fields), "<limit>")


LimitRecord = Limit | ChangeRequest | Decision
TaggedLimitRecord = Annotated[
    Annotated[Limit, Tag("<limit>")]
    | Annotated[ChangeRequest, Tag("<proposed>")]
    | Annotated[Decision, Tag("<decision>")],
    Discriminator(_record_tag),
]


class PendingChange(Published):
    """A change to a limit that waits for a second person. `proposed.by` asked for it."""

    id: str
    time: datetime
    proposed: Limit
    replaces: Limit | None
    loosens: list[str]

    def books(self) -> tuple[str, ...]:
        """The limit's book, and the one that it would move to."""
        own = (
            self.replaces.book if self.replaces else "",
            "" if self.proposed.delete else self.proposed.book,
        )
        return tuple(dict.fromkeys(filter(None, own))) or ("",)


class Contributor(Published):
    symbol: str
    amount: float
    """Its additive share of the limited figure."""


class Alert(Published):
    """A change in a limit's state, or in whether its figure can be trusted."""

    format: int = 1
    id: Annotated[str, StringConstraints(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
    """The same in a repeat."""
    limit_id: str
    sequence: Annotated[int, Field(ge=1, lt=1 << 53)]
    """Counts the alerts of this limit. Drop one that is not above the last."""
    kind: Literal["limit", "data"]
    book: str
    measure: Limited
    state: LimitState
    previous: LimitState
    opened_by: str
    """The id of the alert that began this state."""
    value: float | None
    limit: float
    time: AwareDatetime
    as_of: AwareDatetime | None
    cause: Cause | None = None
    contributors: list[Contributor] = Field(default_factory=list)
    problems: dict[str, list[str]] = Field(default_factory=dict)
    deleted: bool = False


class Acknowledgement(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    alert_id: Name
    by: Name
    comment: Comment = ""


class DoubtEnded(BaseModel):
    """The leader's copy of a position record that acknowledged rejected ones.

    It lets the audit trail be read without reading every trade.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[2] = 2
    origin: str
    """Where the position record was, and when it was sent. It is the same in a repeat."""
    book: BookPath
    rejected: str | Literal[True]
    by: str = ""
    comment: str = ""


def _answer_tag(value: Any) -> str:
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    return "<rejected>" if "rejected" in fields else "<alert>"


AcknowledgementRecord = Acknowledgement | DoubtEnded
TaggedAcknowledgementRecord = Annotated[
    Annotated[Acknowledgement, Tag("<alert>")] | Annotated[DoubtEnded, Tag("<rejected>")],
    Discriminator(_answer_tag),
]


class Acknowledged(Published):
    by: str
    comment: str
    time: datetime


class AlertStatus(Published):
    alert: Alert
    current: bool
    """Whether the limit is still in the state that this alert began."""
    acknowledged: Acknowledged | None
    awaits_sign_off: bool = False
    """Whether it began a breach that nobody has acknowledged, even one that has cleared."""

    def is_open(self) -> bool:
        return self.current and self.alert.state != "ok"


class LimitStatus(Published):
    definition: Limit
    use: LimitUse
    alert: Alert | None
    """The newest."""
    acknowledged: Acknowledged | None
    """Of the present state."""
    pending: PendingChange | None = None
    """A change that waits for a second person. Until then, `definition` is in force."""


AuditEvent = Literal[
    "limit_set", "limit_deleted", "alert", "data_alert", "acknowledged", "terms_changed",
    "change_requested", "change_approved", "change_refused", "change_overtaken",
    "rejection_acknowledged",
]  # fmt: skip


class AuditEntry(Published):
    """A change to a limit or to terms, an alert or an acknowledgement, as a row of the export."""

    time: datetime
    event: AuditEvent
    limit_id: str = ""
    book: str = ""
    state: str = ""
    value: float | None = None
    limit: float | None = None
    alert_id: str = ""
    by: str = ""
    comment: str = ""
    detail: str = ""
    """The rest of the record, as JSON."""
