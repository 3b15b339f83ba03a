"""The records on the backtests topic."""

from stream_risk.schema.fields import BookPath, Confidence, Day, Model
from stream_risk.schema.outputs.results import Published


class Outcome(Published):
    """A book's one-day VaR at the close before `date`, and the P&L of what it held then."""

    format: int = 1
    book: BookPath
    date: Day
    model: Model
    confidence: Confidence
    var: float
    pnl: float


class DayTested(Published):
    """Follows a day's outcomes."""

    format: int = 1
    end_of_day: Day
    closes: str
    """A digest of the closes that were used, so that a correction has the day tested again."""
