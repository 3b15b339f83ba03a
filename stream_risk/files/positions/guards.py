"""Refuses tables whose amounts would be read without error, and mean something else."""

import re
from collections.abc import Collection, Iterable
from itertools import islice

from stream_risk.files.cells import headings
from stream_risk.files.cells.numbers import as_number, currency_of
from stream_risk.files.cells.table import TOTAL, cell_at
from stream_risk.files.choices import chosen
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import (
    OPINION_HEADING,
    OPINIONS,
    PAR,
    SIDES,
    Action,
    words,
)
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.position_spellings import plain
from stream_risk.schema.inputs.positions import Placed

_ACCOUNT = re.compile(r"(account|portfolio|book|depot|konto)\b[^:]{0,12}[:#]\s*\S.*", re.IGNORECASE)
_SECTION = re.compile(r"(long|short)s?(\s+(positions?|holdings?|sales?))?:?", re.IGNORECASE)
_SCALED = re.compile(r"(quantit|shares|units).*\bin (thousands|millions|'?000)", re.IGNORECASE)
_ENTRIES = ("dr", "db", "dbit", "debit", "cr", "crdt", "credit")
_ENTRY_HEADING = re.compile(r"(d[rb]?cr?|cr?d[rb]?|debitcredit|creditdebit)(ind\w*|flag)?$")


def check_meaning(statement: Statement, types: Collection[int]) -> None:
    """`types` are the columns that give the rows' sides. What --column names is believed."""
    columns = statement.columns
    field = "quantity" if "quantity" in columns else "change"
    if columns[field] not in statement.given:
        _check_amounts(statement, field)
    if not types:
        _check_sides(statement)
    for column in types:
        _check_opinions(statement, column)
    if not statement.table.grid.keyed:
        _check_sections(statement.layout, columns[field], bool(types))


def check_tables_differ(tables: Iterable[Placed]) -> None:
    """Two tables of one file that list the same holding are two views of it."""
    seen: dict[tuple[str, str], str] = {}
    for rows in tables:
        own = {(p.book, p.symbol): place for place, p in rows if p.quantity is not None}
        for key in filter(seen.__contains__, own):
            raise InputError(
                f"{own[key]}: {key[1]} is also in the table at {seen[key]}; "
                "keep one of the two tables"
            )
        seen |= own


def _check_amounts(statement: Statement, field: str) -> None:
    table, columns = statement.table, statement.columns
    heading, key = table.header[columns[field]], statement.keys[columns[field]]
    advice = f"If it does count units, give --column {statement.option(field, columns[field])}"
    if key in PAR:
        return
    if _is_money(heading) or "%" in heading:
        raise InputError(f"{table.place}: {quoted(heading)} is a value or a weight. {advice}")
    valued = any(statement.keys[column] in headings.AMOUNTS for column in statement.unread)
    traded = columns.keys() & {"side", "date", "time", "trade_id"}
    if key == "change" and valued and not traded:
        raise InputError(f"{table.place}: {quoted(heading)} may be a change in price. {advice}")
    for row in statement.rows:
        cell, symbol = row.cells[columns[field]], row.symbol
        is_cash = "cash" in symbol.lower() or currency_of(symbol) == symbol or not symbol
        if _is_money(cell) and not is_cash and statement.asset_class(row) != "bond":
            raise statement.fault(row, f"{quoted(cell)} is a value. {advice}")


def _check_sides(statement: Statement) -> None:
    """A column of sides, under a heading that does not say so."""
    rows = [row for row in statement.rows if row.amount]
    for column in statement.unread:
        if OPINION_HEADING.search(statement.keys[column]) or column in statement.clues["status"]:
            continue
        filled = [row for row in rows if row.cells[column]]
        _check_entries(statement, filled, column)
        sold, unknown = None, 0
        for row in filled:
            side = SIDES.get(plain(row.cells[column])) or statement.reported(row, column)
            unknown += not side
            if 3 * unknown > len(filled):
                break
            if side in (Action.SELL, Action.SHORT, Action.OUT) and (row.amount or 0) > 0:
                sold = sold or row
        else:
            if sold:
                raise statement.fault(
                    sold,
                    f"{quoted(sold.cells[column])} stands beside a positive amount; give --column "
                    f"{statement.option('side', column)} or --column "
                    f"{statement.option('ignore', column)}",
                )


def _check_entries(statement: Statement, rows: list[Row], column: int) -> None:
    """A credit adds units in a custodian's books, and removes them in the owner's."""
    letters = ("d", "c") if _ENTRY_HEADING.match(statement.keys[column]) else ()
    entries: dict[str, Row] = {}
    for row in rows:
        word = plain(row.cells[column])
        if (word not in _ENTRIES and word not in letters) or (row.amount or 0) < 0:
            return
        entries.setdefault(word[0], row)
    if len(entries) == 2:
        debit, credit = (entries[letter].cells[column] for letter in "dc")
        ways = [
            f"--rows {headings.answer('buy', adds)} --rows {headings.answer('sell', removes)}"
            for adds, removes in ((credit, debit), (debit, credit))
        ]
        raise statement.fault(
            entries["d"],
            f"debits and credits have no signs. If a credit adds units, give {ways[0]}; if a debit "
            f"does, give {ways[1]}; if neither, give --column {statement.option('ignore', column)}",
            column,
        )


def _check_opinions(statement: Statement, column: int) -> None:
    """Beside holdings, Buy and Sell may be what someone advises."""
    is_timed = statement.is_dated or "trade_id" in statement.columns
    if column in statement.given or (is_timed and not statement.is_valued):
        return
    ignore = f"--column {statement.option('ignore', column)}"
    rows = [row for row in statement.rows if row.amount and row.field == "quantity"]
    for row in rows:
        if OPINIONS.fullmatch(words(cell := row.cells[column])):
            cause = (
                f"{quoted(cell)} is advice, not a trade. If the rows are holdings, give {ignore}"
            )
            raise statement.fault(
                row,
                f"{cause}; if they are orders, give --rows "
                f"{headings.answer('ignore', cell)} --column "
                f"{statement.option('side', column)}",
                column,
            )
    if statement.keys[column] != "action" or is_timed or not statement.is_valued:
        return
    for row in rows:
        if row.action is Action.SELL and (row.amount or 0) > 0:
            raise statement.fault(
                row,
                f"{quoted(row.cells[column])} stands beside a market value. If the rows are "
                f"holdings, give {ignore}; if they are trades, give --column "
                f"{statement.option('side', column)}",
                column,
            )


def _check_sections(layout: Layout, amount: int, has_sides: bool) -> None:
    """Titles between the rows are passed over, so they must not change what the rows mean."""
    table, grid = layout.table, layout.table.grid
    one_book = "book" not in layout.columns and not chosen("default-book", grid.report.path)
    accounts, short = set(), False
    for number, (line, cells) in enumerate(grid.rows()):
        text = " ".join(islice(filter(None, cells), 3))[:200]
        is_data = number >= table.start and (not table.role or table.role(cells) == "data")
        if is_data and not _ACCOUNT.fullmatch(text):
            if short and not has_sides and _is_positive(cell_at(cells, amount)):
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
