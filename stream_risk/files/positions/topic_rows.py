"""Rows and columns that a file shares with the positions topic, which are read as it reads them."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import partial

from stream_risk.api.inputs import DEFAULT_BOOK
from stream_risk.files.cells import headings
from stream_risk.files.cells.numbers import is_missing
from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Grid, Line
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import TYPE_HEADING, Action
from stream_risk.files.records.fields import Item
from stream_risk.schema.decoding import POSITION_RECORDS
from stream_risk.schema.inputs import position_spellings as spellings
from stream_risk.schema.inputs.positions import PositionRecord

_ABOUT_BOOKS = frozenset(["holdings", "moveto", "delete", "acknowledge"])
_AMOUNTS = frozenset([*headings.FIELDS["quantity"], *headings.FIELDS["change"]])
_TRUTHS = {"true": True, "false": False}


def split_off(grid: Grid) -> tuple[Grid, dict[Line, PositionRecord]]:
    """Take out the records that have no amount: those about a whole book, and bare cancels."""
    line, header = grid.head[0]
    keys = [headings.key(name) for name in header]
    names = [spellings.field_of(name) for name in header]
    if not ("trade_id" in names or ("book" in names and _ABOUT_BOOKS.intersection(keys))):
        return grid, {}
    records, rest = {}, [(line, header)]
    for row in list(grid.rows())[1:]:
        item = {name: cell for name, cell in zip(header, row[1], strict=False) if cell}
        if not _has_no_amount(item):
            rest.append(row)
            continue
        typed = {_own_name(name): _typed(cell) for name, cell in item.items()}
        typed.setdefault("book", chosen("default-book", grid.report.path) or DEFAULT_BOOK)
        records[row[0]] = POSITION_RECORDS.parse(typed, grid.place(row[0]))
    if not records:
        return grid, {}
    return replace(grid, rows=partial(iter, rest if len(rest) > 1 else [])), records


def _has_no_amount(item: dict[str, str]) -> bool:
    filled = {headings.key(name): cell for name, cell in item.items() if cell.lower() != "false"}
    if filled.get("holdings", "").startswith("{"):
        return True
    if not _AMOUNTS.isdisjoint(filled):
        return False
    with suppress(ValueError):
        if spellings.respelt({}, item)[0].get("cancel"):
            return True
    return not _ABOUT_BOOKS.isdisjoint(filled) and "symbol" not in filled


def _own_name(name: str) -> str:
    key = headings.key(name)
    if key in _ABOUT_BOOKS:
        return "move_to" if key == "moveto" else key
    return "book" if key in headings.FIELDS["book"] else spellings.field_of(name)


def _typed(cell: str) -> object:
    if cell.startswith("{"):
        with suppress(ValueError, RecursionError):
            return json.loads(cell)
    return _TRUTHS.get(cell.lower(), str(cell))


class Switches:
    """Columns such as `is_buy`, `cancelled` or `__deleted`, which no other step reads."""

    def __init__(self, statement: Statement) -> None:
        self._statement, header = statement, statement.table.header
        read = {column for columns in statement.clues.values() for column in columns}
        self._columns = [
            column
            for column in statement.unread
            if column not in read
            and spellings.meaningful((header[column],))
            and spellings.field_of(header[column]) in (header[column], "trade_id", "revision")
            and statement.keys[column] not in (*_AMOUNTS, "state")
            and not TYPE_HEADING.search(statement.keys[column])
        ]
        self._columns += [statement.columns["cancel"]] if "cancel" in statement.columns else []

    def of(self, row: Row) -> Item:
        header = self._statement.table.header
        return {header[c]: row.cells[c] for c in self._columns if not is_missing(row.cells[c])}

    def apply(self) -> None:
        """Give each row the side that they say, and leave out void rows that have no id."""
        statement, kept = self._statement, []
        for row in statement.rows if self._columns else ():
            said, trade_id = self.of(row), statement.trade_id(row)
            try:
                fields = spellings.respelt({"trade_id": trade_id or "-", "quantity": 1}, said)[0]
            except ValueError as error:
                ignore = headings.answer("ignore", str(error).partition(":")[0])
                advice = f"If the column means something else, give --column {ignore}"
                raise statement.fault(row, f"{error}. {advice}") from None
            if "change" in fields:
                row.action = Action.BUY if fields["change"] > 0 else Action.SELL
            is_zeroed = row.field == "quantity" and any("delete" in name.lower() for name in said)
            if fields.get("cancel") and not trade_id and not is_zeroed:
                statement.leave_out(row, "as void")
            else:
                kept.append(row)
        statement.rows = kept if self._columns else statement.rows
