"""What every format is turned into: rows of cells, with no header found yet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from stream_risk.files.reports import FileReport
from stream_risk.kernels.arrays import Floats, Ints

HEAD_ROWS = 200
"""A header must lie within this many rows that are not empty."""
KEYED_HEAD_ROWS = 20
MAX_COLUMNS = 100_000

Line = int | str
"""A line or row number, or for an array of JSON, such as "1, item 3"."""
Row = tuple[Line, list[str]]


class Stored(str):
    """A number that the format stores as one, so that its point is surely a decimal point."""

    __slots__ = ()


class Coded(NamedTuple):
    """A column of text, as each row's place among its distinct cells."""

    distinct: list[str]
    codes: Ints


class Columns(NamedTuple):
    texts: dict[int, Coded]
    numbers: Floats
    """Of shape (rows, columns), and NaN for a missing value."""


ReadColumns = Callable[[Line, int, list[int], list[int], str], Columns | None]
"""It takes the first row's line, the rows' width, the columns of text and of numbers, and the
decimal mark. It returns None unless every row from there on is as plain as can be."""


@dataclass
class Grid:
    report: FileReport
    rows: Callable[[], Iterator[Row]]
    """Starts again at each call. Cells are trimmed, and empty rows are left out."""
    unit: str = "line"
    separator: str = ""
    """Empty unless the file is delimited text."""
    sheet: str = ""
    keyed: bool = False
    """Whether the format names its columns, so that every row but the first is data."""
    columns: ReadColumns = field(default=lambda *_: None)

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), KEYED_HEAD_ROWS if self.keyed else HEAD_ROWS))

    @property
    def name(self) -> str:
        return f"{self.report.path}, sheet {self.sheet}" if self.sheet else str(self.report.path)

    def place(self, line: Line) -> str:
        return f"{self.name}, {self.unit} {line}" if line else self.name


def as_cell(value: object) -> str:
    """A value from a format that has types."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | int | Decimal):
        return Stored(str(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, date | time) else str(value)
