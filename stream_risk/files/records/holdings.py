"""Rules for tables of holdings and trades.

Their rows have sides, dates and totals, which position records lack, and may have no book. A table
is refused if its amounts would be read without error and mean something else.
"""

import math
import re
from collections.abc import Iterator
from itertools import islice

from stream_risk.api.inputs import DEFAULT_BOOK
from stream_risk.files.cells import headings
from stream_risk.files.cells.numbers import as_number, currency_code, currency_of
from stream_risk.files.cells.table import REMARK, TOTAL, cell_at
from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Line
from stream_risk.files.records.fields import Fields, Item
from stream_risk.files.records.kinds import POSITIONS
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError, at

_TRADES = {"buy": 1, "b": 1, "bought": 1, "bot": 1, "sell": -1, "sold": -1, "sld": -1}
_TRADES |= {"sell short": -1, "short sell": -1, "buy to cover": 1, "kauf": 1, "verkauf": -1}
_HOLDINGS = {"long": 1, "l": 1, "short": -1}
_SIGNS = _TRADES | _HOLDINGS | {"s": -1}
"""By side. Whether S is a sale or a short holding depends on the file's other rows."""

_ACCOUNT = re.compile(r"(account|portfolio|book|depot|konto)\b[^:]{0,12}[:#]\s*\S.*", re.IGNORECASE)
_SECTION = re.compile(r"(long|short)s?(\s+(positions?|holdings?|sales?))?:?", re.IGNORECASE)
_SCALED = re.compile(r"(quantit|shares|units).*\bin (thousands|millions|'?000)", re.IGNORECASE)
_MULTIPLIERS = ("multiplier", "contractsize", "contractmultiplier", "lotsize", "pointvalue")


def position_items(layout: Layout) -> Iterator[tuple[str, Item]]:
    _check_meaning(layout)
    fields = Fields(POSITIONS, layout)
    report, header, columns = fields.report, layout.table.header, layout.columns
    rows = list(_without_totals(fields, "book" in columns))
    sides = {item.get("side", "").lower() for _, item in rows}
    book = chosen("default-book", report.path)
    if "book" not in columns and not book:
        report.note(f"it has no book column, so the book is {DEFAULT_BOOK!r}; see --default-book")
    dates: dict[str, str] = {}
    timed: dict[object, float] = {}
    for place, item in rows:
        if book or "book" not in columns:
            item.setdefault("book", book or DEFAULT_BOOK)
        if "quantity" in item and "change" in item:
            raise InputError(
                f"{place}: give either quantity (the holding) or change (a trade). If the change "
                f"is in the price, give --column 'ignore:{header[columns['change']]}'"
            )
        with at(f"{place}, side"):
            _apply_side(item, sides)
        if "quantity" in item and item.keys() & {"trade_id", "time"}:
            report.note(
                "each quantity sets a holding; if the rows are trades, "
                f"give --column 'change:{header[columns['quantity']]}'"
            )
        if "quantity" in item and "time" in item:
            moment = item.get("book"), item.get("symbol"), item["time"]
            if timed.setdefault(moment, item["quantity"]) != item["quantity"]:
                raise InputError(
                    f"{place}: the holding has two quantities at one time. If the rows are trades, "
                    f"give --column 'change:{header[columns['quantity']]}'"
                )
        day = item.pop("date", None)
        if day and "time" not in item and "change" in item:
            with at(f"{place}, date"):
                item["time"] = fields.moment(day, "date")
        elif day and "time" not in item:
            earlier = dates.setdefault(item.get("book", ""), day)
            if earlier != day:
                heading = header[columns["date"]]
                raise InputError(
                    f"{place}: the book has holdings of {quoted(earlier)} and of {quoted(day)}. "
                    f"Keep one date's rows, or if they are lots give --column 'ignore:{heading}'"
                )
        if currency := currency_code(item.pop("currency", "")):
            report.currencies[item.get("symbol", "")] = currency
        yield place, item


def _without_totals(fields: Fields, has_books: bool) -> Iterator[tuple[str, Item]]:
    """TOTAL and SUM are tickers too, so such a row goes only if it adds up the rows above."""
    whole = part = 0.0
    for place, item in fields:
        symbol, amount = item.get("symbol", ""), item.get("quantity") or item.get("change") or 0
        adds_up = any(total and math.isclose(amount, total) for total in (whole, part))
        in_a_book = has_books and "book" in item and not TOTAL.fullmatch(item["book"])
        is_total = (
            (not symbol or TOTAL.fullmatch(symbol))
            and adds_up
            and not (in_a_book and symbol.isupper())
        )
        if is_total or (not in_a_book and symbol.endswith(":") and REMARK.fullmatch(symbol)):
            fields.report.note(f"left out as a total: {place.rpartition(', ')[2]} {quoted(symbol)}")
            part = 0.0
        else:
            whole, part = whole + amount, part + amount
            yield place, item


def _apply_side(item: Item, sides: set[str]) -> None:
    """Buy and sell make a row a trade. Long and short only give its sign."""
    written = item.pop("side", "")
    side = written.lower()
    field = "quantity" if "quantity" in item else "change"
    if not side and field == "quantity" and sides & _TRADES.keys():
        raise ValueError(
            "it is empty among trades; write buy or sell, or long or short for a holding"
        )
    if not side or field not in item:
        return
    if side == "s":
        is_trade, is_holding = bool(sides & set(_TRADES)), bool(sides & set(_HOLDINGS))
        if field == "quantity" and is_trade == is_holding:
            raise ValueError("'S' could be a sale or a short holding; write sell or short")
        side = "sell" if is_trade else "short"
    if (sign := _SIGNS.get(side)) is None:
        raise ValueError(
            f"{quoted(written)} is not buy, sell, long or short; "
            "give --column ignore:HEADING if the amounts have their own signs"
        )
    amount = item.pop(field)
    if amount < 0 < sign:
        raise ValueError(f"{quoted(written)} does not go with the negative amount {amount:g}")
    item["change" if side in _TRADES else field] = sign * abs(amount)


def _check_meaning(layout: Layout) -> None:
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
        unread = [c for c in unread if not cells[c] or cells[c].lower() in _SIGNS]
        if not unread:
            return
        for column in unread:
            if _SIGNS.get(cells[column].lower()) == -1 and _is_positive(cells[amount]):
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
        is_data = number >= table.start and (not table.role or table.role(cells) == "data")
        if is_data and not _ACCOUNT.fullmatch(text):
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
