"""Refusing a table of holdings whose amounts would be read well and mean something else."""

import re
from itertools import islice

from stream_risk.files.cells import headings
from stream_risk.files.cells.numbers import as_number, currency_of
from stream_risk.files.cells.table import TOTAL, cell_at
from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Line
from stream_risk.files.records.kinds import POSITIONS
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError

_AGAINST = re.compile(r"short|sell|sold|sld|verkauf|short sell|sell short|s", re.IGNORECASE)
_SIDE = re.compile(rf"{_AGAINST.pattern}|long|buy|bought|bot|kauf|buy to cover|[lb]", re.IGNORECASE)
_ACCOUNT = re.compile(r"(account|portfolio|book|depot|konto)\b[^:]{0,12}[:#]\s*\S.*", re.IGNORECASE)
_SECTION = re.compile(r"(long|short)s?(\s+(positions?|holdings?|sales?))?:?", re.IGNORECASE)
_SCALED = re.compile(r"(quantit|shares|units).*\bin (thousands|millions|'?000)", re.IGNORECASE)
_MULTIPLIERS = ("multiplier", "contractsize", "contractmultiplier", "lotsize", "pointvalue")


def check_meaning(layout: Layout) -> None:
    """A column that --column names is taken at its word."""
    table, columns = layout.table, layout.columns
    given = headings.chosen_columns(table.header, table.grid.report.path, POSITIONS.forms)
    field = "quantity" if "quantity" in columns else "change"
    if columns[field] not in given:
        _check_amounts(layout, field)
    unread = [c for c in range(len(table.header)) if c not in (*columns.values(), *given)]
    if "side" not in columns:
        _check_sides(layout, unread, columns[field])
    if not table.grid.keyed:
        _check_sections(layout, columns[field])
    for column in unread:
        if headings.key(table.header[column]) in _MULTIPLIERS:
            table.grid.report.note(
                f"the column {quoted(table.header[column])} is not used; give it in --instruments"
            )


def _check_amounts(layout: Layout, field: str) -> None:
    table, columns = layout.table, layout.columns
    heading = table.header[columns[field]]
    advice = f"If it does count units, give --column '{field}:{heading}'"
    if _is_money(heading) or "%" in heading:
        raise InputError(f"{table.place}: {quoted(heading)} is a value or a weight. {advice}")
    valued = any(headings.key(table.header[c]) in headings.AMOUNTS for c in layout.beside)
    traded = columns.keys() & {"side", "date", "time", "trade_id"}
    if headings.key(heading) == "change" and valued and not traded:
        raise InputError(f"{table.place}: {quoted(heading)} may be a change in price. {advice}")
    for line, cells in table.rows():
        cell, symbol = cells[columns[field]], cells[columns["symbol"]]
        if _is_money(cell) and "cash" not in symbol.lower() and currency_of(symbol) != symbol:
            raise InputError(f"{table.grid.place(line)}: {quoted(cell)} is a value. {advice}")


def _check_sides(layout: Layout, unread: list[int], amount: int) -> None:
    """A column of nothing but sides, under a heading that does not say so."""
    table = layout.table
    sold: dict[int, tuple[Line, str]] = {}
    for line, cells in table.rows():
        unread = [c for c in unread if not cells[c] or _SIDE.fullmatch(cells[c])]
        if not unread:
            return
        for column in unread:
            if _AGAINST.fullmatch(cells[column]) and _is_positive(cells[amount]):
                sold.setdefault(column, (line, cells[column]))
    for column in (column for column in unread if column in sold):
        (line, side), heading = sold[column], table.header[column]
        raise InputError(
            f"{table.grid.place(line)}: {quoted(side)} stands beside a positive amount; "
            f"give --column 'side:{heading}' or --column 'ignore:{heading}'"
        )


def _check_sections(layout: Layout, amount: int) -> None:
    """Titles between the rows are passed over, so they must not change what the rows mean."""
    table, grid = layout.table, layout.table.grid
    one_book = "book" not in layout.columns and not chosen("default-book", grid.report.path)
    accounts, short = set(), False
    for number, (line, cells) in enumerate(grid.rows()):
        text = " ".join(islice(filter(None, cells), 3))[:200]
        if number >= table.start and table.role(cells) == "data" and not _ACCOUNT.fullmatch(text):
            if short and "side" not in layout.columns and _is_positive(cell_at(cells, amount)):
                raise InputError(
                    f"{grid.place(line)}: a positive amount is listed as short; write its sign"
                )
        elif _SCALED.search(text):
            raise InputError(f"{grid.place(line)}: scaled amounts; save them in full")
        elif section := _SECTION.fullmatch(text):
            short = section[1].lower() == "short"
        elif one_book and _ACCOUNT.fullmatch(text) and not TOTAL.fullmatch(text):
            accounts.add(text)
            if len(accounts) > 1 and number > table.start:
                raise InputError(
                    f"{grid.place(line)}: {quoted(text)} starts another book; add a book column, "
                    "or give --default-book to net them"
                )


def _is_money(text: str) -> bool:
    return bool(currency_of(text)) or "$" in text or "¥" in text


def _is_positive(cell: str) -> bool:
    return bool(cell and (number := as_number(cell)) and max(number.values.values(), default=0) > 0)
