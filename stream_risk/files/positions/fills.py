"""How much of each order was filled, where a list of orders has a column that tells."""

import math
from collections import defaultdict

from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import Status, status_of

_LOTS_TOO = ("remaining", "qtyremaining", "open")
"""Outside a list of orders, these headings tell what is left of a lot."""


def filled_units(statement: Statement, trades: list[Row]) -> dict[int, float]:
    """By the `id` of each row that tells, the units that it adds to what was filled."""
    found: dict[int, float] = {}
    orders = defaultdict(list)
    for row in trades:
        told = (*statement.numbers(row, "filled"), *statement.numbers(row, "cumulative"))
        if told:
            found[id(row)] = told[0][1]
            if told[0][1] and (order := statement.text(row, "order")):
                orders[row.book, row.symbol, order, told[0][0]].append(row)
    found |= _less_leaves(statement, [row for row in trades if id(row) not in found])
    for (*_, column), rows in orders.items():
        sizes = [abs(found[id(row)]) for row in rows]
        if len(rows) > 1 and _is_cumulative(statement, rows, sizes, column):
            found |= _steps(statement, rows, found)
    return found


def _steps(statement: Statement, rows: list[Row], totals: dict[int, float]) -> dict[int, float]:
    """A row with a trade id adds its step. Otherwise the largest total stands for the order."""
    rows, steps, before = sorted(rows, key=lambda row: abs(totals[id(row)])), {}, 0.0
    for row in rows:
        counts = row is rows[-1] or statement.trade_id(row)
        steps[id(row)] = totals[id(row)] - before if counts else 0.0
        before += steps[id(row)]
    return steps


def _is_cumulative(statement: Statement, rows: list[Row], sizes: list[float], column: int) -> bool:
    """Whether the rows of one order give its running total, and not each its own fill."""
    if column in statement.clues["cumulative"]:
        return True
    ordered = [abs(row.amount or 0) for row in rows]
    if sizes == ordered or not all(ordered):
        return False
    statuses = {status_of(statement.text(row, "status")) for row in rows}
    if math.isclose(sum(sizes), max(ordered)):
        return statuses == {Status.PARTIAL} and column not in statement.given
    if sum(sizes) > max(ordered):
        return True
    is_monotone = sorted(sizes) in (sizes, sizes[::-1])
    if column in statement.given or not is_monotone or all(map(statement.trade_id, rows)):
        return False
    raise statement.fault(
        rows[1],
        f"the order is on {statement.table.grid.unit} {rows[0].line} too. If each row gives its "
        f"running total, give --column {statement.option('cumulative', column)}; if each gives "
        f"one fill, give --column {statement.option('filled', column)}",
        column,
    )


def _less_leaves(statement: Statement, rows: list[Row]) -> dict[int, float]:
    """An order's quantity includes what is left of it. The quantity of one fill does not."""
    if not statement.clues["leaves"]:
        return {}
    column, amount = statement.clues["leaves"][0], statement.columns.get("quantity")
    left = [(row, abs(units)) for row in rows if (units := statement.number(row, "leaves"))]
    is_ordered = amount is not None and statement.keys[amount].startswith(("order", "total"))
    if left and column not in statement.given and not is_ordered:
        has_orders = statement.clues["order"] or statement.clues["status"]
        if statement.keys[column].startswith(_LOTS_TOO) and not has_orders:
            return {}
        if any(units > abs(row.amount or 0) or statement.trade_id(row) for row, units in left):
            return {}
        unfinished = (Status.PARTIAL, Status.WORKING, Status.OPEN, Status.DEAD)
        if any(status_of(statement.text(row, "status")) not in unfinished for row, _ in left):
            raise statement.fault(
                left[0][0],
                "part of the order is not filled. If the quantity is what was ordered, give "
                f"--column {statement.option('leaves', column)}; if it is what was filled, give "
                f"--column {statement.option('ignore', column)}",
                column,
            )
    return {id(row): max(abs(row.amount or 0) - units, 0) for row, units in left}
