"""The header of a table of records, the field of each column, and the rows that are not records."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import as_number, is_missing
from stream_risk.files.cells.table import REMARK, TOTAL, Role, Table, cell_at, trimmed
from stream_risk.files.formats.grid import Grid
from stream_risk.files.formats.reader import NoHeader
from stream_risk.files.records.kinds import Kind
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError

_PHRASE = re.compile(r"\S*[a-z]\S* ")
"""Unlike a name such as IBM US Equity."""


@dataclass
class Layout:
    table: Table
    columns: dict[str, int]
    """By field. In a strict kind of record, unknown headings are here too, to be refused."""
    beside: list[int]
    """Other columns of numbers."""
    dated: Sequence[int] = ()
    """Other columns of dates."""


OtherAmount = Callable[[list[str]], int | None]
"""From the keys of a header that has no usual name for an amount, a column that may serve."""


def lay_out(kind: Kind, grid: Grid, other_amount: OtherAmount | None = None) -> Layout:
    columns_in = partial(_columns, kind, grid, other_amount)
    start, header = _find_header(kind, grid, columns_in)
    line, report = grid.head[start - 1][0], grid.report
    columns = columns_in(header)
    if "quantity" in columns and not columns.keys() & {"change", "side", "time", "trade_id"}:
        # A lot's price is never used, so it is no reason to refuse the file.
        columns = {f: column for f, column in columns.items() if f not in ("price", "fx_rate")}
    keys = [headings.key(cell) for cell in header]
    given = headings.chosen_columns(header, report.path, kind.forms)
    left = [c for c, cell in enumerate(header) if cell and c not in columns.values()]
    for field, column in columns.items():
        is_twice = any(keys[c] == keys[column] and c not in given for c in left)
        if is_twice and column not in given and (kind.strict or field != "currency"):
            raise InputError(f"{grid.place(line)}: two columns give the {field}; see --column")
        rivals = [c for c in left if keys[c] in headings.FIELDS.get(field, ()) and c not in given]
        is_exact = keys[column] == headings.key(field) or column in given
        if rivals and not is_exact and field in ("book", "quantity", "change"):
            report.note(f"the {field} is from the column {quoted(header[column])}; see --column")
    if kind.strict:
        unknown = [c for c in left if keys[c] not in headings.REMARKS and c not in given]
        columns |= {header[column]: column for column in unknown}
        left = [column for column in left if column not in unknown]
    report.facts["header"] = f"{grid.unit} {line or 1}"
    report.facts["columns"] = ", ".join(
        field if header[c] == field else f"{field} from {quoted(header[c])}"
        for field, c in columns.items()
    )
    if left:
        report.facts["ignored"] = ", ".join(quoted(header[column]) for column in left)
    role = None if grid.keyed else partial(_role, kind, columns)
    needed = max(columns.values()) + 1
    beside = [column for column in left if keys[column] in headings.AMOUNTS + headings.CLOSE]
    return Layout(Table(grid, header, line, start, role, needed), columns, beside)


def _columns(
    kind: Kind, grid: Grid, other_amount: OtherAmount | None, header: list[str]
) -> dict[str, int]:
    given = headings.chosen_columns(header, grid.report.path, kind.forms)
    keys = ["" if c in given else headings.key(cell) for c, cell in enumerate(header)]
    columns = {field: column for column, field in given.items() if field in kind.forms}
    unnamed = list(keys)
    for field in kind.forms:
        names = (headings.key(field), *headings.FIELDS.get(field, ()))
        if kind.strict and grid.keyed:
            names = names[:1]
        if field not in columns and (column := headings.first_of(names, keys)) is not None:
            columns[field], keys[column] = column, ""
    amounts = [field for field in kind.amounts if field in columns]
    if other_amount and not amounts and (column := other_amount(unnamed)) is not None:
        columns[kind.amounts[0]] = column
    if amounts == ["quantity", "change"] and columns["change"] not in given:
        is_valued = any(key in headings.AMOUNTS for key in keys)
        if "$" in header[columns["change"]] or (is_valued and "trade_id" not in columns):
            del columns["change"]  # beside holdings and their values, it is the price's
    return dict(sorted(columns.items(), key=lambda item: item[1]))


def _find_header(
    kind: Kind, grid: Grid, columns_in: Callable[[list[str]], dict[str, int]]
) -> tuple[int, list[str]]:
    """How many rows come before the records, and the headings."""
    head = [trimmed(cells) for _, cells in grid.head[: 1 if grid.keyed else None]]
    found = [columns_in(cells) for cells in head]
    for row, columns in enumerate(found):
        # Terms need only a symbol, so a title such as "Symbol,IBM" must lose to a real header.
        if _suffices(kind, columns) and (len(columns) > 1 or max(map(len, found)) == 1):
            if row + 1 < len(head) and any(map(headings.is_scale, head[row + 1])):
                raise InputError(
                    f"{grid.place(grid.head[row + 1][0])}: scaled amounts; save them in full"
                )
            return _under_units(kind, head, row, columns)
    for row in range(1, len(head)):
        pairs = [(cell_at(head[row - 1], c), cell_at(head[row], c)) for c in range(200)]
        for joined in ([b or a for a, b in pairs], [f"{a} {b}".strip() for a, b in pairs]):
            if found[row - 1] | found[row] and _suffices(kind, columns_in(joined)):
                return row + 1, trimmed(joined)
    best = max(range(len(head)), key=lambda row: (len(found[row]), len(head[row]) > 1))
    field = kind.key if kind.key not in found[best] else kind.amounts[0] if kind.amounts else "type"
    raise NoHeader(
        f"{grid.place(grid.head[best][0])}: the header has no column named {field}; "
        f"add one, or give --column {field}:HEADING"
    )


def _under_units(
    kind: Kind, head: list[list[str]], row: int, columns: dict[str, int]
) -> tuple[int, list[str]]:
    """A row of units, or of dashes, may come between the headings and the records."""
    below = head[row + 1] if row + 1 < len(head) else []
    ruled = below and not "".join(below).strip("-=:_ ")
    units = (
        kind.amounts
        and below
        and not cell_at(below, columns[kind.key]).strip("-")
        and not cell_at(below, columns.get("book")).strip("-")
        and not any(character.isdigit() for character in "".join(below))
    )
    return row + 1 + bool(ruled or units), head[row]


def _is_number(cell: str) -> bool:
    return cell.isdigit() or bool(cell and as_number(cell))


def _is_figure(cell: str) -> bool:
    return bool(as_number(cell) or as_date(cell))


def _suffices(kind: Kind, columns: dict[str, int]) -> bool:
    return kind.key in columns and (not kind.amounts or any(f in columns for f in kind.amounts))


def _role(kind: Kind, columns: dict[str, int], cells: list[str]) -> Role:
    """A row with a name and no amount is data, so that it is refused and not lost."""
    name = cell_at(cells, columns[kind.key])
    amounts = [cell_at(cells, columns.get(field)) for field in kind.amounts]
    first = next(filter(None, cells))
    if first.startswith(("# ", "//")):
        return "aside"
    if name and any(amounts) and (kind.is_quote or any(map(_is_number, amounts))):
        return "data"
    filled = [cell for cell in cells if cell]
    if len(filled) == 1:
        is_prose = _PHRASE.match(first) or REMARK.fullmatch(first) or TOTAL.fullmatch(first)
        return "data" if (name and not is_prose) or any(map(as_number, amounts)) else "aside"
    is_unnamed = name in ("", "-", "--") or (bool(kind.amounts) and bool(TOTAL.fullmatch(name)))
    if is_unnamed and any(TOTAL.fullmatch(cell) for cell in filled):
        return "aside"
    is_short = len(cells) <= max(columns.values())
    if kind.amounts and all(map(is_missing, amounts)):
        if REMARK.fullmatch(first) and (not name or len(filled) == 2 or is_short):
            return "aside"
        if not kind.is_quote and len(cells) > columns[kind.key] and any(map(_is_figure, filled)):
            return "data"  # cash, or a transaction that moves no units
        if not name or (is_short and " " in first and len(" ".join(filled)) > 40):
            return "footer"
    return "footer" if REMARK.fullmatch(first) and (is_short or first[-1] == ":") else "data"
