"""Telling the rows of prices from the totals, remarks and footers around them."""

import re
from collections.abc import Callable

from stream_risk.files.cells.numbers import written
from stream_risk.files.cells.spellings import spelt
from stream_risk.files.cells.table import REMARK, TOTAL, Role, cell_at
from stream_risk.files.prices.header import Header

_STATISTIC = re.compile(r"(average|avg|mean|median|min|max|highest|lowest|count|std)\w*", re.I)


def text_role(when: int, closes: list[int], names_symbols: bool, cells: list[str]) -> Role:
    if when < len(cells) and spelt(cells[when]):
        return "data"
    filled = [cell for cell in cells if cell]
    if TOTAL.fullmatch(filled[0]) or REMARK.fullmatch(filled[0]) or _STATISTIC.fullmatch(filled[0]):
        return (
            "aside" if names_symbols or filled[0][0] == "#" or TOTAL.match(filled[0]) else "footer"
        )
    if any(written(cell_at(cells, column)) for column in closes):
        return "data"
    # Over a series with no name of its own, a heading may start another symbol's rows.
    return "aside" if len(filled) == 1 and names_symbols else "footer"


def keyed_role(header: Header) -> Callable[[list[str]], Role]:
    """A dump of the closes topic has `end_of_day` records among the closes."""
    end = header.names.index("end_of_day") if "end_of_day" in header.names else None
    return lambda cells: "aside" if cell_at(cells, end) and not cells[header.date] else "data"
