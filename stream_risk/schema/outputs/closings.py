"""The records on the reports topic: each book's figures at a close, as the daily report needs."""

from datetime import datetime

from stream_risk.schema.fields import Day
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.results import LimitUse, Published, Stress


class ClosingMeasure(Published):
    """VaR and ES at a close. `var_before + trades + market` is `var`, unless it is the first."""

    model: str
    confidence: float
    horizon: int
    var: float
    es: float
    var_before: float | None
    """The holdings of the close before, in the market of that close."""
    trades: float | None
    """What changing to this close's holdings adds, in that same market."""
    market: float | None
    """What the day's prices and the new forecast then add."""


class ClosingLimit(Published):
    definition: Limit
    """With the amount that was in force, and as it was when this close first had it."""
    use: LimitUse


class Share(Published):
    """One part's additive share of a book's VaR, under the first of its measures."""

    by: str
    """`position`, or for a top-level book also `risk-type` or `currency`."""
    name: str
    var: float


class BookClose(Published):
    """A book at a close. It replaces the record of an earlier edition for that book and date."""

    format: int = 1
    book: str
    date: Day
    edition: int
    currency: str
    value: float
    day_pnl: float | None
    """Of the day that this close ended, with its trades. Null at the first close."""
    gross_exposure: float
    net_exposure: float
    measures: list[ClosingMeasure]
    stress: list[Stress]
    limits: list[ClosingLimit]
    shares: list[Share]
    quality: dict[str, list[str]]
    former: list[str]
    """The paths from which the book has moved."""


class DayReported(Published):
    """Ends an edition of a close. A later edition has only the books that have changed."""

    format: int = 1
    end_of_day: Day
    edition: int
    """It grows with each edition."""
    previous: Day | None
    """The close before."""
    begins: datetime | None
    """The cut-off of the close before."""
    ends: datetime
    withdrawn: list[str]
    """Books of earlier editions that have since moved."""


Closing = BookClose | DayReported


def day_of(item: Closing) -> Day:
    return item.date if isinstance(item, BookClose) else item.end_of_day
