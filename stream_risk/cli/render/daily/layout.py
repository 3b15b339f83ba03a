"""A table of the report, in a form that suits both the page and the workbook."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any, Literal, NamedTuple

Kind = Literal["tree", "text", "amount", "change", "use", "count", "time", "state"]
"""`tree` is a book among its ancestors, `change` has a sign, and `use` is a share of a limit."""

Value = str | float | datetime | date | None


class Section(NamedTuple):
    title: str
    """It is also the name of a sheet, so it has at most 31 characters."""
    lead: str
    columns: dict[str, Kind]
    rows: Sequence[Sequence[Value]]
    empty: str = ""
    """What to say if there are no rows. Without it, such a section is left out."""


def measure_name(of: Any) -> str:
    """Such as `ewma 99% 1d`, for anything with a model, a confidence and a horizon."""
    return f"{of.model} {100 * of.confidence:.8g}% {of.horizon}d"


def top_levels(books: Iterable[str], most: int) -> set[str]:
    """The books of as many whole levels as have `most` between them, and at least the first."""
    depths = {book: book.count("/") for book in books}
    counts, deepest = Counter(depths.values()), 0
    while deepest < max(counts, default=0) and sum(counts[d] for d in range(deepest + 2)) <= most:
        deepest += 1
    return {book for book, depth in depths.items() if depth <= deepest}
