"""Which rows count, by their status: of a list of orders, only what was filled."""

import math
import re

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import is_missing
from stream_risk.files.choices import chosen_rows
from stream_risk.files.positions.fills import filled_units
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import Action, Status, status_of, words
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.position_spellings import VOID, plain

_YES, _NO = ("x", "y", "yes", "true", "t", "1", "c", "*"), ("n", "no", "false", "f", "0")
_OPENED = re.compile(
    r"(open|acqui|purchase|entry|bought|buy)\w*date|date(open|acq|purch|bought)|^(acquired|opened)"
)
_NEVER = "9999"
"""Databases write this year for a lot that is still open."""


def apply_statuses(statement: Statement, is_trades: bool) -> None:
    """A void row with a trade id stays as a cancel, since the trade may have been loaded."""
    if not is_trades:
        _drop_closed(statement)
    _apply_void_marks(statement)
    trades = [row for row in statement.rows if is_trades or row.field == "change"]
    fills = filled_units(statement, [row for row in trades if not row.is_cancelled])
    answers, kept = chosen_rows(statement.report.path), []
    texts = [statement.text(row, "status") for row in statement.rows]
    has_orders = not {Status.FILLED, Status.PARTIAL}.isdisjoint(map(status_of, set(texts)))
    has_orders |= any(statement.keys[c].startswith("ord") for c in statement.clues["status"])
    for row, text in zip(statement.rows, texts, strict=True):
        is_trade = is_trades or row.field == "change"
        if row.is_cancelled:
            kept.append(row)
            continue
        if (filled := fills.get(id(row))) is not None:
            row.amount = math.copysign(filled, row.amount or filled)
            counts = bool(filled)
        elif not text or not row.amount or answers.get(text.casefold()) == "keep":
            counts = True
        else:
            counts = _counts(statement, row, text, is_trade, has_orders)
        is_void = not counts and status_of(text) is Status.DEAD
        is_void |= row.action is Action.REVERSAL and not VOID.isdisjoint(map(plain, row.cells))
        row.is_cancelled = is_void and bool(statement.trade_id(row))
        if not counts or row.is_cancelled:
            statement.leave_out(row, "by their status", f"{row.symbol} {text}".strip())
        if counts or row.is_cancelled:
            kept.append(row)
    statement.rows = kept


def _apply_void_marks(statement: Statement) -> None:
    """A column such as `Cxl Ind` marks the rows that do not count."""
    for column in statement.clues["void"]:
        kept, void = list[Row](), list[Row]()
        for row in statement.rows:
            cell = row.cells[column].casefold()
            is_void = cell in _YES or plain(cell) in VOID
            if not (is_void or cell in _NO or is_missing(row.cells[column])):
                raise statement.fault(
                    row,
                    f"{quoted(row.cells[column])} does not say whether the row is void; write Y "
                    f"or N, or give --column {statement.option('ignore', column)}",
                    column,
                )
            row.is_cancelled = is_void and bool(statement.trade_id(row))
            if is_void:
                statement.leave_out(row, "as void")
            (void if is_void and not row.is_cancelled else kept).append(row)
        standing = {(row.book, row.symbol, abs(row.amount or 0)): row for row in kept}
        for row in void if column not in statement.given else ():
            if twin := standing.get((row.book, row.symbol, abs(row.amount or 0))):
                raise statement.fault(
                    row,
                    f"the row may cancel {statement.table.grid.unit} {twin.line}; if so, remove "
                    f"both. If it alone is void, give --column {statement.option('void', column)}",
                    column,
                )
        statement.rows = kept


def _drop_closed(statement: Statement) -> None:
    """A lot with a date of sale is no longer held. A `Close Date` may also date the price."""
    for column in statement.clues["closed"]:
        lots = [row for row in statement.rows if row.amount and row.symbol]
        closed = [r for r in lots if _NEVER not in r.cells[column] and as_date(r.cells[column])]
        if closed and not statement.is_sure(column, "closed"):
            key, has_open = statement.keys[column], len(closed) < len(lots)
            is_paired = any(map(_OPENED.search, statement.keys))
            if (
                key.startswith("clos")
                and not is_paired
                and (statement.clues["mark"] or not has_open)
            ):
                continue
            if not has_open and len({row.cells[column] for row in closed}) == 1:
                continue
            if not (is_paired and has_open):
                raise statement.fault(
                    closed[0],
                    "the lot may have been sold. If lots with such a date are no longer held, give "
                    f"--column {statement.option('closed', column)}; otherwise give --column "
                    f"{statement.option('ignore', column)}",
                    column,
                )
        for row in closed:
            statement.leave_out(row, "as closed lots")
        gone = set(map(id, closed))
        statement.rows = [row for row in statement.rows if id(row) not in gone]


def _counts(statement: Statement, row: Row, text: str, is_trade: bool, has_orders: bool) -> bool:
    status, has_id = status_of(text), bool(statement.trade_id(row))
    if status in (Status.DEAD, Status.WORKING):
        return False
    if not is_trade and (status or not statement.table.grid.keyed):
        if not status:
            statement.report.note("rows with an unknown status were counted; see --rows")
        return status is not Status.CLOSED
    if status is Status.OPEN and words(text) != "pending":
        return has_id or not has_orders  # only what was traded has a trade id
    if status is Status.OPEN and has_orders:
        return False
    if status is Status.AMENDED and has_id and "revision" in statement.columns:
        return True
    if status in (Status.FILLED, Status.BOOKED) or (status is Status.PARTIAL and has_id):
        return True
    raise _unclear(statement, row, text, status)


def _unclear(statement: Statement, row: Row, text: str, status: Status | None) -> InputError:
    cause = "does not say whether the row counts"
    if status is Status.PARTIAL:
        cause = "does not say how much was filled; name that column with --column filled:HEADING"
    elif status is Status.AMENDED:
        cause = "needs a trade_id and a revision, to replace the trade that it amends"
    return statement.fault(
        row,
        f"{quoted(text)} {cause}. To count such rows in full, give --rows "
        f"{headings.answer('keep', text)}; to leave them out, give --rows "
        f"{headings.answer('ignore', text)}",
        statement.clues["status"][0],
    )
