"""Rows that are no position of their own: cash, totals, and lots that a summary has counted."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import currency_of, is_missing
from stream_risk.files.cells.table import REMARK, TOTAL
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import CASH, LOT, SUMMARY, words
from stream_risk.files.reports import quoted

_PHRASE = re.compile(r"\S*[a-z]\S* ")
_SUBTOTAL = re.compile("(sub[- ]?)?total", re.IGNORECASE)
_SECTION = re.compile("Equit(y|ies)|Stocks|Shares|ETFs|Funds")
_ACCOUNT_TYPES = {"cash", "margin", "long", "short"}


def drop_totals(statement: Statement) -> None:
    """TOTAL and SUM are tickers too, so such a row goes only if it adds up the rows above."""
    whole = part = 0.0
    kept = []
    own: defaultdict[tuple[str, str], float] = defaultdict(float)
    for row in statement.rows:
        symbol, amount = row.symbol, row.amount or 0
        adds_up = any(total and math.isclose(amount, total) for total in (whole, part))
        in_a_book = bool(row.book) and not TOTAL.fullmatch(row.book)
        is_named = statement.text(row, "identifier") or statement.text(row, "name")
        is_total = (
            (TOTAL.fullmatch(symbol) if symbol else not is_named)
            and adds_up
            and not (in_a_book and symbol.isupper())
        )
        if amount and math.isclose(amount, own[row.book, symbol]):
            is_total = is_total or any(_SUBTOTAL.fullmatch(row.cells[c]) for c in statement.unread)
        if is_total or (not in_a_book and symbol.endswith(":") and REMARK.fullmatch(symbol)):
            statement.leave_out(row, "as totals")
            part = 0.0
        else:
            whole, part = whole + amount, part + amount
            own[row.book, symbol] += amount
            kept.append(row)
    statement.rows = kept


def drop_cash(statement: Statement) -> None:
    """Holdings that lack a quantity or a symbol. A security that lacks one must not be lost."""
    # Cash is also a type of account, so a word counts only if no security's row has it.
    held = {cell for row in statement.rows if row.symbol and row.amount for cell in row.cells}
    kept = []
    for row in statement.rows:
        if row.symbol and row.amount is not None:
            kept.append(row)
            continue
        own = [cell for cell in row.cells if cell not in held and cell != row.book]
        is_cash = any(CASH.search(words(cell)) for cell in own) or row.symbol.endswith("**")
        value = statement.text(row, "value") or statement.text(row, "cash")
        if row.amount is None and value and not statement.text(row, "mark"):
            is_cash |= not row.symbol or currency_of(row.symbol) == row.symbol
            is_cash |= bool(_PHRASE.match(row.symbol))
        if _SECTION.fullmatch(row.symbol) and sum(map(bool, row.cells)) == 1:
            statement.leave_out(row, "as headings")
        elif is_cash:
            label = row.symbol or statement.text(row, "name") or next(filter(None, own), "")
            statement.leave_out(row, "as cash or balances", f"{label[:40]} {value}".strip())
        elif row.amount is None and not row.symbol and not statement.text(row, "identifier"):
            statement.leave_out(row, "with no symbol and no quantity")
        else:
            kept.append(row)
    statement.rows = kept


def drop_lots(statement: Statement) -> None:
    """Lots are added up, unless the table also has a row for their sum."""
    lots = {id(row) for row in _unnamed_lots(statement.rows)}
    groups = defaultdict(list)
    for row in statement.rows:
        if row.symbol and row.amount and id(row) not in lots:
            groups[row.book, row.symbol].append(row)
    repeated = [rows for rows in groups.values() if len(rows) > 1]
    for column in statement.unread if repeated else ():
        if found := _lots_by_label(repeated, column) or _lots_by_sum(statement, repeated, column):
            lots |= set(map(id, found))
            break
    else:
        _check_labels(statement, repeated)
    for row in statement.rows:
        if id(row) in lots:
            statement.leave_out(row, "as lots that another row adds up")
    statement.rows = [row for row in statement.rows if id(row) not in lots]


def _unnamed_lots(rows: list[Row]) -> Iterator[Row]:
    """Under their summary, lots may have a date or nothing in place of the symbol."""
    summary, run = 0.0, list[Row]()
    for row in rows:
        day = as_date(row.symbol) if not row.symbol.isalnum() else None
        if row.symbol and not day:
            summary, run = row.amount or 0.0, []
        elif row.amount:
            run.append(row)
            if _same(summary, run):
                yield from run


def _lots_by_label(groups: list[list[Row]], column: int) -> list[Row]:
    found = []
    for rows in groups:
        labels = [words(row.cells[column]) for row in rows]
        lots = [row for row, label in zip(rows, labels, strict=True) if LOT.fullmatch(label)]
        sums = [row for row, label in zip(rows, labels, strict=True) if SUMMARY.fullmatch(label)]
        rest = [row for row in rows if all(row is not one for one in lots or sums)]
        if lots and rest and (sums or _same(sum(row.amount or 0 for row in rest), lots)):
            found += lots
        elif len(sums) == 1 and not lots and _same(sums[0].amount or 0, rest):
            found += rest
    return found


def _lots_by_sum(statement: Statement, groups: list[list[Row]], column: int) -> list[Row]:
    """A summary has nothing, or a word, where each of its lots has a date or a number."""
    key = statement.keys[column]

    def is_summary(row: Row) -> bool:
        cell = row.cells[column]
        return is_missing(cell) or words(cell) in ("various", "multiple")

    if key in headings.REMARKS:
        return []
    split = _split(groups, is_summary)
    is_telling = len(split) > 1 or any(len(lots) > 1 for lots in split)
    return [row for lots in split for row in lots] if is_telling else []


def _split(groups: list[list[Row]], is_summary: Callable[[Row], bool]) -> list[list[Row]]:
    """The lots of each group that has both sorts of row, or none if any fails to add up."""
    found = []
    for rows in groups:
        sums = [row for row in rows if is_summary(row)]
        lots = [row for row in rows if not is_summary(row)]
        if sums and lots:
            if len(sums) > 1 or not _same(sums[0].amount or 0, lots):
                return []
            found.append(lots)
    return found


def _check_labels(statement: Statement, groups: list[list[Row]]) -> None:
    """An unknown word may set a summary apart from its lots."""
    for first, *rest in groups:
        if len(rest) < 2 or first.action or not _same(first.amount or 0, rest):
            continue
        for column in statement.unread:
            label, others = first.cells[column], {row.cells[column] for row in rest}
            is_word = label[:1].isalpha() and words(label) not in _ACCOUNT_TYPES
            if is_word and len(others) == 1 and label not in others and (other := others.pop()):
                raise statement.fault(
                    first,
                    f"the {quoted(other)} rows of {first.symbol} add up to this one. If they are "
                    f"its lots, give --rows {headings.answer('ignore', other)}; if they are more "
                    f"holdings, give --column {statement.option('ignore', column)}",
                    column,
                )


def _same(total: float, rows: list[Row]) -> bool:
    return math.isclose(total, sum(row.amount or 0 for row in rows), rel_tol=1e-6)
