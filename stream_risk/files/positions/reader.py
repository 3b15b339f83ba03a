"""Files of holdings and trades. Each record comes with its place, such as "book.csv, line 7"."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from stream_risk.api.inputs import DEFAULT_BOOK
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import currency_code
from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Grid, Line
from stream_risk.files.formats.reader import tables
from stream_risk.files.positions import guards, totals
from stream_risk.files.positions.activity import Activity
from stream_risk.files.positions.identity import name_rows
from stream_risk.files.positions.sections import position_tables
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.statuses import apply_statuses
from stream_risk.files.positions.topic_rows import Switches, split_off
from stream_risk.files.positions.values import state_values
from stream_risk.files.positions.vocabulary import Action
from stream_risk.files.records.fields import Item
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.decoding import POSITIONS
from stream_risk.schema.errors import InputError, at
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.positions import Position, PositionRecord
from stream_risk.schema.settings import RiskSettings

Rows = list[tuple[str, PositionRecord]]
Terms = Iterable[tuple[str, Instrument]]

_OWN = ("book", "symbol", "quantity", "change", "side", "currency", "cancel")
"""The fields that the steps before `_items` have dealt with."""


def read_positions(
    paths: Iterable[Path], instruments: Terms = (), settings: RiskSettings | None = None
) -> Rows:
    return [row for _, rows in read_position_files(paths, instruments, settings) for row in rows]


def read_position_files(
    paths: Iterable[Path], instruments: Terms = (), settings: RiskSettings | None = None
) -> list[tuple[Path, Rows]]:
    """The terms say which symbols name contracts. The settings give the base currency."""
    terms, settings = {one.symbol: one for _, one in instruments}, settings or RiskSettings()
    files = []
    for grid, layouts, others in tables(paths, "positions", _lay_out):
        parts = [_read(Statement(layout, terms, settings)) for layout in layouts]
        guards.check_tables_differ(parts)
        rows: Rows = [row for part in parts for row in part]
        if others:
            order = {grid.place(line): number for number, (line, _) in enumerate(grid.rows())}
            rows += [(grid.place(line), record) for line, record in others.items()]
            rows.sort(key=lambda row: order[row[0]])
        if not rows:
            told = "".join(f"; {note}" for note in grid.report.notes if note.startswith("left out"))
            raise InputError(f"{grid.name}: there are no records{told}")
        grid.report.facts["content"] = f"rows {len(rows):,}"
        files.append((grid.report.path, rows))
    return files


def _lay_out(grid: Grid) -> tuple[Grid, list[Layout], dict[Line, PositionRecord]]:
    rest, others = split_off(grid)
    return grid, position_tables(rest) if rest.head else [], others


def _read(statement: Statement) -> list[tuple[str, Position]]:
    totals.drop_totals(statement)
    switches = Switches(statement)
    switches.apply()
    activity = Activity(statement)
    guards.check_meaning(statement, activity.columns)
    apply_statuses(statement, activity.is_trades)
    if not activity.is_trades:
        totals.drop_cash(statement)
    totals.drop_lots(statement)
    activity.apply_types()
    name_rows(statement)
    state_values(statement)
    statement.note_left_out()
    if activity.is_trades and "change" not in statement.columns and "side" not in statement.columns:
        statement.report.note("the rows were read as trades, which add to any earlier holdings")
    placed = ((statement.place(row), item | switches.of(row)) for row, item in _items(statement))
    return [(place, POSITIONS.parse(item, place)) for place, item in placed]


def _items(statement: Statement) -> Iterator[tuple[Row, Item]]:
    report, columns = statement.report, statement.columns
    book = chosen("default-book", report.path)
    if "book" not in columns and not book:
        report.note(f"it has no book column, so the book is {DEFAULT_BOOK!r}; see --default-book")
        book = DEFAULT_BOOK
    fields = [field for field in columns if field not in _OWN]
    dates: dict[str, str] = {}
    timed: dict[object, float | None] = {}
    for row in statement.rows:
        named = {"book": row.book or book, "symbol": row.symbol or None, row.field: row.amount}
        if row.is_cancelled:
            named = {"book": row.book or book, "trade_id": statement.trade_id(row), "cancel": True}
        item = {field: value for field, value in named.items() if value is not None}
        if row.field == "change" and not row.is_cancelled:
            item |= _trade(statement, row, fields)
        elif not row.is_cancelled:
            item |= statement.fields.item(row.line, row.cells, fields)
            _check_holding(statement, row, item, dates, timed)
            _date_holding(statement, item)
        if currency := currency_code(statement.text(row, "listed_in")):
            report.currencies[row.symbol] = currency
        yield row, item


def _trade(statement: Statement, row: Row, fields: list[str]) -> Item:
    """Its time, id and price. What stands as the price of a transfer is not what was paid."""
    own, best = statement.columns.get("price"), statement.clues["fill"][:1]
    is_traded = row.action in (None, Action.BUY, Action.SELL, Action.LONG, Action.SHORT)
    has_own = is_traded and own is not None and (best in ([], [own]) or own in statement.given)
    wanted = [field for field in fields if field != "price" or has_own]
    item = statement.fields.item(row.line, row.cells, wanted)
    if is_traded and not has_own and (price := statement.number(row, "fill") or 0) > 0:
        item["price"] = price
    if (day := item.pop("date", None) or statement.text(row, "when")) and "time" not in item:
        with at(f"{statement.place(row)}, date"):
            found = as_date(day)
            if found and found.clock is None and not chosen("time-zone", statement.report.path):
                item["date"] = statement.fields.day(day)
            else:
                item["time"] = statement.fields.moment(day, "date")
    return item


def _date_holding(statement: Statement, item: Item) -> None:
    """With its date, a statement leaves later trades standing. It can be used without one."""
    if (day := item.pop("date", None)) and "time" not in item:
        try:
            item["date"] = statement.fields.day(day)
        except ValueError as fault:
            statement.report.note(f"the holdings count from when they are loaded, since {fault}")


def _check_holding(
    statement: Statement,
    row: Row,
    item: Item,
    dates: dict[str, str],
    timed: dict[object, float | None],
) -> None:
    """`dates` and `timed` hold what the rows above have said."""
    columns, day = statement.columns, item.get("date")
    dated = columns.get("date")
    if row.amount is None:
        return
    if dated is None and statement.clues["when"] and statement.clues["cash"]:
        dated, day = statement.clues["when"][0], statement.text(row, "when")  # untyped activity
    if item.keys() & {"trade_id", "time"}:
        advice = (
            "the rows are trades whose amounts have signs, "
            f"give --column {statement.option('change', columns['quantity'])}"
        )
        statement.report.note(f"each quantity sets a holding; if {advice}")
        moment = row.book, row.symbol, item.get("time")
        if "time" in item and timed.setdefault(moment, row.amount) != row.amount:
            raise statement.fault(row, f"the holding has two quantities at one time. If {advice}")
    if day and "time" not in item and (earlier := dates.setdefault(row.book, day)) != day:
        raise statement.fault(
            row,
            f"the book has holdings of {quoted(earlier)} and of {quoted(day)}. Keep one date's "
            "rows, or if they are lots give "
            f"--column {statement.option('ignore', dated or 0)}",
        )
