"""What a table says that one unit of each symbol is worth: value = quantity × price × size."""

import math

from stream_risk.files.cells.numbers import currency_code, currency_of
from stream_risk.files.positions.identity import is_option
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import CASH, PAR, Action, words
from stream_risk.files.reports import Stated

PER_HUNDRED = 0.01
ROUND_PAR = 1000

_USUAL_SIZES = (5, 10, 20, 25, 50, 100, 250, 500, 1000)
_STALE_PRICE, _ACCRUED, _EXACT = 0.03, 0.1, 0.002
"""How far a value may be off: for any row, for a bond, and for a size that nothing else backs."""


def state_values(statement: Statement) -> None:
    """Put in the report the most telling row of each symbol, and turn short rows negative."""
    stated = statement.report.stated
    statement.clues["value"] = [c for c in statement.clues["value"] if _is_value(statement, c)]
    for row in statement.rows:
        if not row.amount or row.is_cancelled or not (found := _stated(statement, row, row.amount)):
            continue
        known = stated.setdefault(row.symbol, found)
        if known.size and found.size and not math.isclose(known.size, found.size):
            raise statement.fault(
                row,
                f"a unit of {row.symbol} is {found.size:g} times its price here, and "
                f"{known.size:g} times at {known.place}; give each security a symbol of its own",
            )
        if not known.ratio and (found.ratio or (found.size and not known.size)):
            stated[row.symbol] = found


def _is_value(statement: Statement, column: int) -> bool:
    """Under an unknown heading, values must fit the table, since one row may fit by chance."""
    if statement.is_sure(column, "value"):
        return True
    sizes, signs = [], {}
    for row in statement.rows:
        value, price = statement.fields.number_in(row.cells[column]), statement.number(row, "mark")
        if row.field == "quantity" and row.amount and value and price:
            ratio, kind = abs(value / row.amount / price), _kind(statement, row)
            size = _size(ratio, statement.number(row, "multiplier"), kind, 0)
            sizes.append(None if size == PER_HUNDRED and not _may_be_par(statement, row) else size)
            signs[value * row.amount > 0] = row
    fits = 3 * sum(map(bool, sizes)) >= 2 * len(sizes)
    is_signed = any((row.amount or 0) < 0 for row in statement.rows)
    if fits and len(signs) == 2 and not is_signed and _is_payment(statement, column):
        raise statement.fault(
            signs[False],
            "the sign may mark a payment or a short holding. If it marks a short holding, give "
            f"--column {statement.option('value', column)}; if the quantities have their signs, "
            f"give --column {statement.option('ignore', column)}; otherwise add a side column",
            column,
        )
    return fits


def _is_payment(statement: Statement, column: int) -> bool:
    """Money that was paid for a purchase is negative, and does not make it a short holding."""
    return column in statement.clues["cash"] and not statement.is_sure(column, "value")


def _kind(statement: Statement, row: Row) -> str:
    return "option" if is_option(statement, row) else statement.asset_class(row)


def _may_be_par(statement: Statement, row: Row) -> bool:
    """Fees and dividends are often near 1% of a value too, so something else must show a bond."""
    counted = statement.keys[statement.columns.get("quantity") or 0]
    is_round = (row.amount or 0) % ROUND_PAR == 0 and any(map(str.isdigit, row.symbol))
    return is_round or counted in (*PAR, "nominal") or statement.asset_class(row) == "bond"


def _stated(statement: Statement, row: Row, amount: float) -> Stated | None:
    is_held, is_code = row.field == "quantity", currency_of(row.symbol) == row.symbol
    is_at_par = any(abs(value - amount) < 1 for _, value in statement.numbers(row, "value"))
    if is_held and is_at_par:
        said = (row.symbol, statement.text(row, "name"), statement.text(row, "class"))
        # As a type, Cash alone may be the account's.
        if is_code or any(
            CASH.search(words(text)) for text in said if text != said[2] or " " in text
        ):
            return Stated(statement.place(row), "cash", amount, 1.0)
    if is_code or CASH.fullmatch(words(row.symbol)):
        return None
    if not is_held and row.action not in (None, Action.BUY, Action.SELL):
        return None
    kind = _kind(statement, row)
    counted = statement.keys[statement.columns.get("quantity") or 0]
    multiplier = statement.number(row, "multiplier")
    if kind in ("future", "option") or counted == "contracts":
        multiplier = multiplier or statement.number(row, "lot_size")
    multiplier = multiplier if multiplier and multiplier > 0 else None
    price = abs(statement.number(row, "mark" if is_held else "fill") or 0)
    values = [(c, v) for c, v in statement.numbers(row, "value" if is_held else "cash") if v]
    if is_held and not kind and not _may_be_par(statement, row):
        # With no price, an unknown column has nothing to be checked against.
        values = [(c, v) for c, v in values if price or statement.is_sure(c, "value")]
    found = Stated(statement.place(row), kind, amount, price if is_held else 0.0)
    for column, value in values if price else ():
        slack = (0.005 * abs(amount) + 0.5) / abs(value)  # prices are rounded, and so are values
        ratio = abs(value / amount / price)
        if size := _size(ratio, multiplier, kind, min(slack, 0.5) if is_held else 0):
            if is_held and value < 0 < amount and not _is_payment(statement, column):
                row.amount = -amount
                statement.report.note("a holding with a negative value was read as short")
            if is_held or size != 1:
                heading = statement.table.header[column]
                return found._replace(size=size, unit=price * size, heading=heading)
            return None  # a trade's price may be for the whole contract
    guessed = [c for c in statement.clues["multiplier"] if not statement.is_sure(c, "multiplier")]
    if guessed and multiplier not in (None, 1) and not kind and counted != "contracts":
        multiplier = None
        statement.report.note(
            "nothing bears out a column that may give the size of a unit, so it is not used; "
            f"to use it, give --column {statement.option('multiplier', guessed[0])}"
        )
    if multiplier not in (None, 1) or counted in PAR:
        return found._replace(size=multiplier if multiplier not in (None, 1) else PER_HUNDRED)
    if is_held and values and kind != "future" and not _is_converted(statement, row, values[0][0]):
        column, value = values[0]
        if not statement.is_sure(column, "value"):
            return found._replace(unit=abs(value / amount), size=multiplier or 0.0)
        price *= statement.is_sure(statement.clues["mark"][0], "mark") if price else 0
        unit, heading = abs(value / amount), statement.table.header[column]
        return found._replace(unit=unit, ratio=unit / price if price else 0.0, heading=heading)
    return found._replace(size=multiplier or 0.0) if kind else None


def _size(ratio: float, multiplier: float | None, kind: str, slack: float) -> float | None:
    """The size of a unit that explains a ratio of value to quantity times price."""
    tolerances = {
        1.0: _ACCRUED if kind == "bond" else _STALE_PRICE + slack,
        multiplier or 1.0: _ACCRUED if kind else _STALE_PRICE + slack,
        PER_HUNDRED: _ACCRUED if kind == "bond" else _STALE_PRICE,
    }
    for size in _USUAL_SIZES:
        tolerances.setdefault(size, _ACCRUED if (kind, size) == ("option", 100) else _EXACT)
    if kind in ("future", "option") and not multiplier:
        tolerances.setdefault(float(f"{ratio:.3g}"), 1e-5)
    return next((size for size, off in tolerances.items() if abs(ratio / size - 1) <= off), None)


def _is_converted(statement: Statement, row: Row, value: int) -> bool:
    """Whether the row shows that its value may be in another currency than its price."""
    header = statement.table.header
    shown = {currency_code(row.cells[column]) for column in statement.clues["listed_in"]}
    for column in (value, *statement.clues["mark"][:1]):
        shown |= {currency_of(header[column]), currency_of(row.cells[column])}
    is_foreign = bool(shown - {None, statement.settings.base_currency})
    return is_foreign or statement.number(row, "rate") not in (None, 1)
