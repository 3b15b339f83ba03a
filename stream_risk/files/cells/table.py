"""The rows under a header, without the comments, totals and footers that are mixed with them."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from stream_risk.files.cells.numbers import as_number
from stream_risk.files.choices import chosen_rows
from stream_risk.files.formats.grid import Grid, Line, Row
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError

TOTAL = re.compile(
    r"((grand|sub|net|account|portfolio)[- ]?)?totals?\b.*|.*\stotals?:?|sum(me)?:?|gesamt\w*:?",
    re.IGNORECASE,
)
REMARK = re.compile(
    r"#(?!n/a).*|//.*|\*.*|©.*|[^:]{1,40}:(\s.*)?|(sources?|notes?|generated|exported|printed|created|"
    r"downloaded|disclaimer|copyright|page|rows|row count|records|end of)\b.*",
    re.IGNORECASE | re.DOTALL,
)

_LIKE = 0.2

Role = Literal["data", "aside", "footer"]
"""An aside may stand anywhere. A footer is refused if more data follows it."""


@dataclass
class Table:
    grid: Grid
    header: list[str]
    line: Line
    """Of the header."""
    start: int
    """How many of the grid's rows come before the data."""
    role: Callable[[list[str]], Role] | None
    """None if every row is data."""
    needed: int
    """A row of text must have this many cells, since it cannot say which it has left out."""
    evenly: bool = False
    """Whether a row may be short only if the first one is as short, or it lines up."""

    @property
    def place(self) -> str:
        return self.grid.place(self.line)

    def rows(self) -> Iterator[Row]:
        """Each is as wide as the header."""
        grid, width, role = self.grid, len(self.header), self.role
        above = {tuple(trimmed(cells)) for _, cells in grid.head[: self.start]}
        openings = {cells[0] for _, cells in grid.head[: self.start]}
        needed = {"": 0, " ": width}.get(grid.separator, self.needed)
        footer: Row | None = None
        ignored = {text for text, does in chosen_rows(grid.report.path).items() if does == "ignore"}
        skipped: defaultdict[str, list[str]] = defaultdict(list)
        first_width, before = 0, self.header
        for row in islice(grid.rows(), self.start, None):
            line, cells = row
            if not grid.keyed and cells[0] in openings and tuple(trimmed(cells)) in above:
                continue  # the top of a new page, or of a file that was joined on
            if ignored and not ignored.isdisjoint(map(str.casefold, cells)):
                skipped["left out by --rows"].append(f"{grid.unit} {line}")
                continue
            if role and (found := role(cells)) != "data":
                footer = footer or (row if found == "footer" else None)
                shown = f"{grid.unit} {line} {_shown(row)}"
                skipped["left out as headings, totals or footers"].append(shown)
                continue
            if footer:
                raise InputError(
                    f"{grid.place(footer[0])}: {_shown(footer)} is not a row of this table, and "
                    "more rows follow it; put each table in a file of its own"
                )
            first_width = first_width or len(cells)
            if len(cells) != width:
                uneven = self.evenly and needed and first_width != len(cells) < width
                uneven = uneven and not _lines_up(cells[:needed], before)
                if len(cells) < needed or uneven or any(cells[width:]):
                    raise InputError(
                        f"{grid.place(line)}: {len(cells)} cells, but the header has {width}"
                    )
                row = line, (cells + [""] * (width - len(cells)))[:width]
            before = cells
            yield row
        for reason, places in skipped.items():
            grid.report.note_each(reason, places)

    def cells(self, *groups: Iterable[int]) -> Iterator[tuple[Line, str]]:
        """The cells of one group of columns, row by row, and then those of the next."""
        for columns in filter(None, map(list, groups)):
            for line, cells in self.rows():
                yield from ((line, cells[column]) for column in columns if cells[column])


def _lines_up(cells: list[str], before: list[str]) -> bool:
    """A row that was cut off, or has lost a cell, has numbers unlike those of the row before."""
    pairs = [(as_number(own), as_number(other)) for own, other in zip(cells, before, strict=False)]
    return bool(pairs[-1][0]) and all(
        own
        and other
        and any(
            abs(value - other.values.get(mark, math.inf)) <= _LIKE * abs(value)
            for mark, value in own.values.items()
        )
        for own, other in pairs
        if own or other
    )


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def cell_at(cells: list[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""


def as_name(cell: str) -> str:
    """Exports write `="0005"` so that a spreadsheet keeps the zeros."""
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else str(cell)


def _shown(row: Row) -> str:
    return quoted(" ".join(filter(None, row[1])))
