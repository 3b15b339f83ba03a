"""Columns of prices that have no heading, or none that is known, told by what they hold."""

from itertools import permutations

from stream_risk.files.cells.numbers import as_number, is_missing
from stream_risk.files.cells.table import cell_at

_BAR = 4
_FEWEST_BARS = 3


def bar_names(rows: list[list[str]], first: int) -> list[str] | None:
    """Names for four columns from `first` on, if two are the highs and lows of the other two.

    The open comes first and the close later, as in every vendor's order.
    """
    cells = ([as_number(cell_at(row, first + n)) for n in range(_BAR)] for row in rows)
    numbers = [[cell.values for cell in row if cell] for row in cells if all(row)]
    for mark in ".,":
        bars = [[n[mark] for n in row] for row in numbers if all(mark in n for n in row)]
        if len(bars) < max(_FEWEST_BARS, 0.9 * len(numbers)):
            continue
        for high, low in permutations(range(1, _BAR), 2):
            # Yields by tenor also bound each other, but the extremes are then at the two ends.
            if all(bar[high] == max(bar) and bar[low] == min(bar) for bar in bars):
                names = {0: "open", high: "high", low: "low"}
                return [names.get(column, "close") for column in range(_BAR)]
    return None


def is_text(rows: list[list[str]], column: int) -> bool:
    cells = [cell for row in rows if not is_missing(cell := cell_at(row, column))]
    return bool(cells) and not any(map(as_number, cells))


def guessed_names(rows: list[list[str]], when: int) -> list[str] | None:
    """A header for rows that have none: a date, perhaps a symbol, and a close or a day's bar."""
    width = max(map(len, rows))
    names = [f"column {column + 1}" for column in range(width)]
    names[when] = "date"
    texts = [c for c in range(min(width, when + 2)) if c != when and is_text(rows, c)]
    if len(texts) > 1 or when > len(texts):
        return None
    first = len(texts) + 1
    for column in texts:
        names[column] = "symbol"
    if width == first + 1:
        names[first] = "close"
    elif bar := bar_names(rows, first):
        names[first : first + _BAR] = bar
    else:
        return None
    return names
