"""The tables of one file. A full statement has holdings, then trades, dividends and more."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

from stream_risk.files.cells import headings
from stream_risk.files.cells.table import cell_at, trimmed
from stream_risk.files.formats.grid import Grid, Row
from stream_risk.files.formats.reader import NoHeader
from stream_risk.files.positions.vocabulary import ACTIVITY_HEADING, CLUES, MAY_COUNT, PAR
from stream_risk.files.records.kinds import POSITIONS
from stream_risk.files.records.layout import Layout, lay_out
from stream_risk.schema.errors import InputError

_FIGURE = re.compile(r"(^|\0)[^\w\0]{0,3}\d[^a-zA-Z\0]*(\0|$)")
_KNOWN = frozenset(name for names in (*headings.FIELDS.values(), *CLUES.values()) for name in names)
_VALUES = frozenset(CLUES["value"])
_DATED = frozenset([*headings.FIELDS["time"], *headings.FIELDS["date"], *CLUES["when"]])


def position_tables(grid: Grid) -> list[Layout]:
    """Where a file has holdings and also the trades that led to them, only the holdings count."""
    rows = [] if grid.keyed else list(grid.rows())
    starts = [0, *islice(_headers(rows), 1, None), len(rows)]
    if len(starts) == 2:
        return [_lay_out(grid)]
    tables, others = [], []
    for start, end in pairwise(starts):
        try:
            layout = _lay_out(replace(grid, rows=partial(iter, rows[start:end])))
        except NoHeader:
            others.append(rows[start][0])
            continue
        below = rows[start + layout.table.start : end]
        if any(cell_at(cells, layout.columns["symbol"]) for _, cells in below):
            tables.append(layout)
        elif below:
            others.append(rows[start][0])
    if not tables:
        return [_lay_out(grid)]
    best = max(map(_rank, tables))
    if len(tables) > 1 and not best:
        raise InputError(
            f"{tables[1].table.place}: another table starts here, and it is unclear which has the "
            "positions; put each in a file of its own"
        )
    others += [layout.table.line for layout in tables if _rank(layout) < best]
    grid.report.note_each(
        "left out other tables, which start at", [f"{grid.unit} {n}" for n in sorted(others)]
    )
    return [layout for layout in tables if _rank(layout) == best]


def _headers(rows: list[Row]) -> Iterator[int]:
    """The rows that start a table: several headings, no figure, and not the header in use."""
    current: list[str] = []
    for number, (_, cells) in enumerate(rows):
        if _FIGURE.search("\0".join(cells)) or trimmed(cells) == current:
            continue
        known = {headings.key(cell) for cell in cells} & _KNOWN
        # Some statements mark each header with the same word in the same column.
        is_marked = len(cells) > 2 and cells[1:2] == current[1:2] != [""] and cells[0] != current[0]
        if len(known) > 1 or is_marked:
            current = trimmed(cells)
            yield number


def _rank(layout: Layout) -> int:
    """3 for holdings with values, 2 for other holdings, 1 for transactions, and else 0."""
    keys = {headings.key(heading) for heading in layout.table.header}
    if any(ACTIVITY_HEADING.fullmatch(key) for key in keys):
        return 1
    if keys & _DATED:
        return 1 if "side" in layout.columns or keys & set(CLUES["fill"]) else 0
    return 3 if keys & _VALUES else 2


def _lay_out(grid: Grid) -> Layout:
    return lay_out(POSITIONS, grid, _other_quantity)


def _other_quantity(keys: list[str]) -> int | None:
    """Amount may be units or money, so it is taken only where the two can be told apart."""
    column = headings.first_of(MAY_COUNT + CLUES["filled"], keys)
    if column is None or keys[column] in CLUES["filled"]:
        return column
    is_priced = keys[column] in PAR or headings.first_of(CLUES["mark"], keys) is not None
    return column if is_priced and not _VALUES.isdisjoint(keys) else None
