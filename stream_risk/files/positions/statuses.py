"""Which rows count, by their status: of a list of orders, only what was filled."""

import math

from stream_risk.files.cells import headings
from stream_risk.files.choices import chosen_rows
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import Action, Status, status_of, words
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError
from stream_risk.schema.position_spellings import VOID, plain


def apply_statuses(statement: Statement, is_trades: bool) -> None:
    """A void row with a trade id stays as a cancel, since the trade may have been loaded."""
    answers, kept = chosen_rows(statement.report.path), []
    texts = [statement.text(row, "status") for row in statement.rows]
    has_orders = not {Status.FILLED, Status.PARTIAL}.isdisjoint(map(status_of, set(texts)))
    has_orders |= any(statement.keys[c].startswith("ord") for c in statement.clues["status"])
    for row, text in zip(statement.rows, texts, strict=True):
        is_trade = is_trades or row.field == "change"
        if is_trade and (filled := statement.number(row, "filled")) is not None:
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
