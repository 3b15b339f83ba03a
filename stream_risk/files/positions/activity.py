"""What each row does to its holding, by its status and its type."""

import math
from collections import defaultdict
from datetime import timedelta

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import is_missing
from stream_risk.files.cells.table import cell_at
from stream_risk.files.choices import chosen_rows
from stream_risk.files.positions import vocabulary
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import SIDES, Action, action_of
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.position_spellings import plain

_TRADES = (Action.BUY, Action.SELL)
_SIDES = (Action.LONG, Action.SHORT)
_ANSWERS = {"buy": Action.BUY, "sell": Action.SELL, "keep": Action.EITHER}
_ACCOUNT_TYPES = ("cash", "margin", "long", "short")
_SPLIT_LAG = timedelta(days=7)
"""A broker may book the new shares some days away from the ex-date."""


class Activity:
    """Finds the columns that say what the rows are, and so whether they are transactions."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._answers = chosen_rows(statement.report.path)
        self._counted = [row for row in statement.rows if row.amount and row.symbol]
        self._side = statement.columns.get("side")
        others = [column for column in statement.unread if self._tells_actions(column)]
        others.sort(key=lambda column: statement.keys[column] in headings.REMARKS)
        self.columns = [self._side, *others] if self._side is not None else others
        for row in statement.rows:
            row.action = row.action or self._action(row)
        self._settle_short_sales()
        self.is_trades = (
            any(row.action not in (None, Action.REVERSAL, *_SIDES) for row in self._counted)
            or any(vocabulary.ACTIVITY_HEADING.fullmatch(statement.keys[c]) for c in others)
            or any(self._varies(c) for c in others if not any(r.action for r in self._counted))
            or self._pays_for_each_row()
        )
        if others:
            names = ", ".join(quoted(statement.table.header[column]) for column in others)
            statement.report.facts["row types"] = f"from {names}"

    def _tells_actions(self, column: int) -> bool:
        statement = self._statement
        key, cells = statement.keys[column], [row.cells[column] for row in self._counted]
        if vocabulary.ACTIVITY_HEADING.fullmatch(key):
            return not all(vocabulary.words(cell) in ("", *_ACCOUNT_TYPES[:2]) for cell in cells)
        if vocabulary.OPINION_HEADING.search(key) or column in statement.clues["status"]:
            return False
        if any(self._answers.get(cell.casefold()) in ("buy", "sell") for cell in cells):
            return True
        if not vocabulary.TYPE_HEADING.search(key):
            return statement.is_dated and self._reports_trades(column)
        actions = list(map(action_of, cells))
        is_void = Action.REVERSAL in actions and (
            "trade_id" in statement.columns or self._side is not None
        )
        if Action.SHORT in actions or is_void:
            return True
        if Action.SELL in actions or {Action.IN, Action.OUT} <= set(actions):
            return statement.is_dated or self._side is not None or not statement.is_valued
        if statement.is_valued:
            return False  # it says how the lots of a statement were acquired
        if Action.BUY in actions:
            is_plain = any(action_of(cell) is Action.BUY for cell in cells if cell.isalpha())
            return statement.is_dated or is_plain or all(actions)
        if self._side is not None:
            return any(actions) and any(not row.cells[self._side] for row in self._counted)
        return "code" not in key and self._varies(column)

    def _reports_trades(self, column: int) -> bool:
        """Whether most of its cells say what was done, and some of them are trades."""
        found = [self._statement.reported(row, column) for row in self._counted]
        trades = sum(action in _TRADES for action in found)
        is_name = column in self._statement.clues["name"] and Action.SELL not in found
        told = sum(map(bool, found)) if Action.SELL in found else trades
        return trades > 0 and 2 * told > len(found) - (not is_name)

    def _varies(self, column: int) -> bool:
        """Whether a holding has rows of several types on several days, which lots would not."""
        types = defaultdict(set)
        if self._statement.table.grid.keyed or len(set(map(self._when, self._counted))) < 2:
            return False
        for row in self._counted:
            label = vocabulary.words(row.cells[column])
            is_class = vocabulary.class_of(label) or vocabulary.LOT.fullmatch(label)
            if label[:1].isalpha() and label not in _ACCOUNT_TYPES and not is_class:
                types[row.book, row.symbol].add(label)
        return any(len(labels) > 1 for labels in types.values())

    def _action(self, row: Row) -> Action | None:
        found = []
        for column in self.columns:
            cell = row.cells[column]
            if answer := _ANSWERS.get(self._answers.get(cell.casefold(), "")):
                return answer
            found.append((column == self._side and SIDES.get(plain(cell))) or action_of(cell))
        if {SIDES.get(plain(row.cells[column])) for column in self.columns} >= set(_TRADES):
            raise self._fault(row, "another column gives the opposite side")
        if Action.REVERSAL in found:
            return Action.REVERSAL
        # Sell beside Long closes a holding.
        return min(filter(None, found), key=_SIDES.__contains__, default=None)

    def _settle_short_sales(self) -> None:
        """Short and S each stand for a sale or for a holding, as the other rows do."""
        statement, side = self._statement, self._side
        letters = [row for row in self._counted if cell_at(row.cells, side).lower() == "s"]
        others = {row.action for row in self._counted if cell_at(row.cells, side).lower() != "s"}
        trades, holds = not others.isdisjoint(_TRADES), not others.isdisjoint(_SIDES)
        for row in letters:
            is_trade = bool(statement.trade_id(row))
            if row.field == "quantity" and trades == holds and not is_trade:
                raise InputError(
                    f"{statement.place(row)}, side: 'S' could be a sale or a short holding; "
                    "write sell or short"
                )
            row.action = Action.SELL if trades or is_trade else Action.SHORT
        is_orders = statement.clues["status"] or statement.clues["filled"] or side is None
        if trades and is_orders and not statement.table.grid.keyed and Action.LONG not in others:
            for row in self._counted:
                row.action = Action.SELL if row.action is Action.SHORT else row.action

    def _pays_for_each_row(self) -> bool:
        """With no type at all, dated rows are trades if money moves against each quantity."""
        rows = [row for row in self._counted if self._statement.number(row, "fill")]
        return self._statement.is_dated and bool(rows) and all(map(self._is_paid_for, rows))

    def _is_paid_for(self, row: Row) -> bool:
        statement = self._statement
        cost = (row.amount or 0) * abs(statement.number(row, "fill") or 0)
        sizes = (1, 0.01, 100, statement.number(row, "multiplier") or 1)
        return bool(cost) and any(
            math.isclose(-cash, cost * size, rel_tol=0.1)
            for _, cash in statement.numbers(row, "cash")
            for size in sizes
        )

    def apply_types(self) -> None:
        """Give each amount its sign, and leave out the transactions that move only money."""
        statement, rows = self._statement, self._statement.rows
        # A sale with a minus sign shows that a transfer out would have one, and so does such a row.
        negative = {row.action for row in rows if (row.amount or 0) < 0}
        unsigned = any(row.action is Action.SELL and (row.amount or 0) > 0 for row in rows)
        is_signed = Action.EITHER in negative or (Action.SELL in negative and not unsigned)
        kept = []
        for row in rows:
            if row.is_cancelled:
                kept.append(row)
                continue
            if self.is_trades and (reason := self._why_no_trade(row)):
                statement.leave_out(row, reason, self._label(row)[1])
                continue
            if row.amount is not None:
                self._sign(row, row.amount, is_signed)
            kept.append(row)
        statement.rows = kept

    def _why_no_trade(self, row: Row) -> str:
        moves_units = row.amount and (row.symbol or self._statement.text(row, "identifier"))
        if row.action in (*_TRADES, *_SIDES):
            return ""
        if not moves_units:
            is_blank = row.amount is None and row.symbol and not self._label(row)[1]
            return (
                "" if is_blank and not self._statement.text(row, "cash") else "as moving no units"
            )
        if row.action is Action.CASH or (row.action is Action.FEE and (row.amount or 0) > 0):
            return "as moving no units"
        if row.action is Action.SPLIT and self._is_declared(row):
            return "as splits that the terms declare"
        return ""

    def _is_declared(self, row: Row) -> bool:
        splits = getattr(self._statement.terms.get(row.symbol), "splits", ())
        days = found.days.values() if (found := as_date(self._when(row))) else ()
        return any(abs(day - split.date) <= _SPLIT_LAG for day in days for split in splits)

    def _when(self, row: Row) -> str:
        statement = self._statement
        columns = [*map(statement.columns.get, ("date", "time")), *statement.clues["when"]]
        return next(filter(None, (cell_at(row.cells, column) for column in columns)), "")

    def _label(self, row: Row) -> tuple[int | None, str]:
        filled = ((c, row.cells[c]) for c in self.columns if not is_missing(row.cells[c]))
        return next(filled, (next(iter(self.columns), None), ""))

    def _sign(self, row: Row, amount: float, is_signed: bool) -> None:
        statement, action = self._statement, row.action
        column, label = self._label(row)
        if action in (Action.BUY, Action.LONG) and amount < 0:
            raise self._fault(
                row, f"{quoted(label)} does not go with the negative amount {amount:g}"
            )
        if action in (Action.SELL, Action.SHORT, Action.OUT):
            row.amount = -abs(amount)
        elif action is Action.SPLIT and (is_signed or amount < 0 or "reverse" not in label.lower()):
            statement.report.note("the quantity of a split was read as the shares that it adds")
        elif action not in (Action.BUY, Action.LONG, Action.IN):
            is_unknown = action is None and column == self._side and bool(label)
            has_own_sign = (
                self._answers.get(label.casefold()) == "keep"
                or (row.field == "change" and not is_unknown and action is not Action.REVERSAL)
                or (not self.is_trades and not is_unknown and action is not Action.REVERSAL)
                or (action in (Action.EITHER, Action.FEE) and (is_signed or amount < 0))
                or (action is not Action.REVERSAL and self._is_paid_for(row))
                or not self.columns
            )
            if not has_own_sign:
                raise self._unclear_type(row, label)
        if self.is_trades and action not in _SIDES:
            row.field = "change"

    def _unclear_type(self, row: Row, label: str) -> InputError:
        if not label:
            cause = "it is empty among trades; write buy or sell, or long or short for a holding"
            return self._fault(row, cause)
        buy, sell, keep, ignore = (
            headings.answer(meaning, label) for meaning in ("buy", "sell", "keep", "ignore")
        )
        if row.action is Action.REVERSAL:
            return self._fault(
                row, f"{quoted(label)} changes another row; remove it, and correct that row"
            )
        return self._fault(
            row,
            f"{quoted(label)} is not buy, sell, long or short. Give --rows {buy} if such rows add "
            f"units, --rows {sell} if they remove them, --rows {keep} if their amounts have signs, "
            f"or --rows {ignore}",
        )

    def _fault(self, row: Row, cause: str) -> InputError:
        return self._statement.fault(row, cause, self._label(row)[0])
