"""Finding the header of a table of prices, which may be several rows under a title."""

from typing import NamedTuple

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import as_number, is_missing
from stream_risk.files.cells.table import cell_at, trimmed
from stream_risk.files.formats.grid import Grid, Line
from stream_risk.files.formats.reader import NoHeader
from stream_risk.files.prices.unnamed import guessed_names

CLOSES = headings.ADJUSTED + headings.CLOSE
FIELDS = frozenset(CLOSES + headings.BESIDE_CLOSE)

_MOST_ROWS = 12
_DATE_WITHIN = 8
"""A date column with no usual name is sought among this many columns."""


class Header(NamedTuple):
    line: Line
    start: int
    date: int
    names: list[str]
    symbols: list[str] | None = None
    """If a second row gives them. The names are then of fields, such as Close."""


def find_header(grid: Grid) -> Header:
    head = [cells for _, cells in grid.head]
    found = _by_name(grid, head) or _by_content(grid, head)
    if found is None and (guessed := _without_header(grid, head)):
        return guessed
    if found is None:
        line, cells = next((row for row in grid.head if len(trimmed(row[1])) > 1), grid.head[0])
        hint = "expected a header such as date,IBM,MSFT or date,symbol,price, and dates below it"
        if sum(map(_is_date, cells[:100])) > 1:
            hint = "the dates run across the columns; transpose the table, so that they run down"
        raise NoHeader(f"{grid.place(line)}: {hint}")
    main, start, when = found
    block = [
        (grid.head[row][0], head[row])
        for row in range(max(main - 3, 0), start)
        if any(cell for column, cell in enumerate(head[row]) if column != when)
    ]
    line, names = grid.head[main]
    if not any(cell for column, cell in enumerate(names) if column != when):
        # pandas puts the name of the index in a row of its own, under the other headings.
        above = [row for row in block if row[1] in head[:main]]
        if not above:
            raise NoHeader(f"{grid.place(line)}: expected a column of prices beside the dates")
        line, names = above[-1]
    for field_line, fields in block:
        if _are_fields(fields, when) and (symbols := _symbols(block, fields, when)):
            return Header(field_line, start, when, trimmed(fields), symbols)
    if not _are_fields(names, when) and _are_units(names, when):
        line, names = next((r for r in reversed(block) if _heads(r[1], names, when)), (line, names))
    return Header(line, start, when, trimmed(names) + [""] * (when + 1 - len(trimmed(names))))


def _without_header(grid: Grid, head: list[list[str]]) -> Header | None:
    rows = [trimmed(cells) for cells in head]
    start = next((n for n, cells in enumerate(rows) if len(cells) >= len(rows[len(rows) // 2])), 0)
    when = next((c for c, cell in enumerate(rows[start][:2]) if _is_date(cell)), None)
    if when is None or grid.keyed or sum(map(_is_date, rows[start][:100])) > 1:
        return None
    is_titled = not any(as_number(cell) for cells in rows[:start] for cell in cells)
    if not is_titled or not (names := guessed_names(rows[start:], when)):
        return None
    grid.report.note(f"it has no header, so the columns were read as {', '.join(names)}")
    return Header(grid.head[start][0], start, when, names)


def _is_date(cell: str) -> bool:
    found = as_date(cell)
    return found is not None and not found.is_count


def _by_name(grid: Grid, head: list[list[str]]) -> tuple[int, int, int] | None:
    """The row that names the date column, the first row of data, and that column."""
    bare = None
    for row, cells in enumerate(head[:1] if grid.keyed else head):
        if any(map(_is_date, cells[:_DATE_WITHIN])) and not grid.keyed:
            continue  # a title, such as "Date: 2026-01-31"
        chosen = headings.chosen_columns(cells, grid.report.path, ["date"])
        named = [column for column, field in chosen.items() if field == "date"]
        keys = [headings.key(cell) for cell in cells]
        named += [keys.index(name) for name in headings.DATE if name in keys]
        for when in named:
            for start in range(row + 1, min(row + _MOST_ROWS, len(head))):
                cell = cell_at(head[start], when)
                if as_date(cell) or (cell[:1].isdigit() and when == named[0] and len(cell) > 5):
                    # Rows above the first date that hold prices are data with a fault.
                    first = next(
                        (r for r in range(row + 1, start) if _holds_prices(head[r], when)), start
                    )
                    if len(trimmed(head[start])) > 1 or len(trimmed(cells)) > 1:
                        return row, first, when
        if named and len(trimmed(cells)) > 1 and (grid.keyed or not row):
            bare = row, row + 1, named[0]
    return bare if bare and (grid.keyed or not _by_content(grid, head)) else None


def _is_labelled(cells: list[str], when: int) -> bool:
    """Whether the row says, in the date column, that it holds symbols."""
    return headings.key(cell_at(cells, when)) in (*headings.SYMBOL, "code")


def _holds_prices(cells: list[str], when: int) -> bool:
    """Tickers such as 7203 are numbers too, so their row needs its label."""
    return not _is_labelled(cells, when) and any(map(as_number, _others(cells[:100], when)))


def _by_content(grid: Grid, head: list[list[str]]) -> tuple[int, int, int] | None:
    for start, cells in enumerate(head[:2] if grid.keyed else head):
        when = next((c for c, cell in enumerate(cells[:_DATE_WITHIN]) if _is_date(cell)), None)
        if when is None or len(cells) < 2:
            continue
        if start + 1 < len(head) and not _is_date(cell_at(head[start + 1], when)):
            continue
        if not start or _is_date(cell_at(head[start - 1], when)):
            continue
        above = range(start - 1, max(start - _MOST_ROWS, -1), -1)
        main = next((row for row in above if _is_labelled(head[row], when)), start - 1)
        wide_enough = len(trimmed(head[main])) >= max(len(trimmed(cells)), 2)
        others = _others(cells[:100], when)
        if wide_enough and (any(map(as_number, others)) or all(map(is_missing, others))):
            return main, start, when
    return None


def _others(cells: list[str], when: int) -> list[str]:
    return [cell for column, cell in enumerate(cells) if column != when and cell]


def _are_fields(cells: list[str], when: int) -> bool:
    keys = [headings.key(cell) for cell in _others(cells, when)]
    known = sum(key in FIELDS for key in keys)
    return 2 * known > len(keys) and any(key in CLOSES for key in keys)


def _are_units(cells: list[str], when: int) -> bool:
    """Whether a row says the same of every column, such as USD, and so names none."""
    others = _others(cells, when)
    return len(others) > 1 and len(set(others)) == 1


def _heads(cells: list[str], under: list[str], when: int) -> bool:
    return len(set(_others(cells, when))) == len(_others(under, when))


def _symbols(block: list[tuple[Line, list[str]]], fields: list[str], when: int) -> list[str] | None:
    """From the row labelled Ticker, or else from a row that lines up with the fields."""
    named = _others(fields, when)
    repeats = len(set(named)) < len(named) or "" in trimmed(fields)[when + 1 :]
    rows = [cells for _, cells in block if cells is not fields]
    labelled = [r for r in rows if headings.key(cell_at(r, when)) in headings.SYMBOL]
    labelled = [cells for cells in labelled if len(trimmed(cells)) > when + 1]
    unlabelled = [cells for cells in rows if not cell_at(cells, when)]
    if repeats:
        unlabelled = [cells for cells in unlabelled or rows if len(set(_others(cells, when))) > 1]
    elif any(cells is fields for _, cells in block[:1]) and cell_at(fields, when):
        unlabelled = []  # a row under a whole header gives units
    if not (found := labelled or unlabelled):
        return None
    return spread(found[-1], when, max(len(trimmed(found[-1])), len(trimmed(fields))))


def spread(cells: list[str], when: int, width: int) -> list[str]:
    """A merged cell is saved in its first column, and heads the empty ones after it."""
    filled, last = [], ""
    for column in range(width):
        last = "" if column == when else cell_at(cells, column) or last
        filled.append(last)
    return filled
