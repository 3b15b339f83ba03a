"""Takes the closes of a clean table a column at a time, which is many times faster.

It gives what `reader` would find row by row, in the same order. At anything that needs a note, a
choice or an error it gives up, and has then changed nothing.
"""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from stream_risk.files.cells.table import as_name
from stream_risk.files.formats.grid import Coded, Columns
from stream_risk.files.prices.layout import Layout
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.schema.decoding import NAMES
from stream_risk.schema.fields import MAX_MAGNITUDE
from stream_risk.schema.inputs.prices import PriceHistory


class Clean(NamedTuple):
    closes: PriceHistory
    firsts: list[tuple[str, int, str]]
    """Each symbol that has a close, with the column and the currency cell of its first."""
    negative: set[str]


def clean_closes(layout: Layout, mark: str, day_of: Callable[[str], date]) -> Clean | None:
    """`mark` is the table's decimal mark, and `day_of` reads a cell of its dates."""
    table, numbers = layout.table, list(layout.columns)
    texts = [c for c in (layout.date, layout.symbol, layout.currency) if c is not None]
    found = table.grid.columns(
        table.grid.head[table.start][0], len(table.header), texts, numbers, mark
    )
    if found is None:
        return None
    ends = (end.reduce(found.numbers, axis=None, initial=0.0) for end in (np.fmin, np.fmax))
    if max(map(abs, ends)) > MAX_MAGNITUDE:
        return None
    try:
        days = [day_of(cell) for cell in found.texts[layout.date].distinct]
        cells = [] if layout.symbol is None else found.texts[layout.symbol].distinct
        symbols = [NAMES.parse(as_name(cell), "") for cell in cells]
    except ValueError:
        return None
    if len(set(days)) < len(days) or len(set(symbols)) < len(symbols):
        return None
    if layout.symbol is None:
        return _wide(layout, found, days)
    return _long(layout, found, days, Coded(symbols, found.texts[layout.symbol].codes))


def _wide(layout: Layout, found: Columns, days: list[date]) -> Clean | None:
    codes, prices = found.texts[layout.date].codes, found.numbers
    if len(codes) > len(days):
        return None
    columns, symbols = list(layout.columns), list(layout.columns.values())
    blank = dict.fromkeys(symbols, 0.0)
    names, given, closes = np.array(symbols, object), ~np.isnan(prices), {}
    for code, row, own, count in zip(codes.tolist(), prices, given, given.sum(axis=1), strict=True):
        if count == len(symbols):
            closes[days[code]] = whole = blank.copy()  # which saves growing it
            whole.update(zip(symbols, row.tolist(), strict=True))
        elif count:
            closes[days[code]] = dict(zip(names[own].tolist(), row[own].tolist(), strict=True))
    rows, priced = given.argmax(axis=0), np.flatnonzero(given.any(axis=0))
    order = priced[np.argsort(rows[priced], kind="stable")].tolist()
    firsts = [(symbols[n], columns[n], _currency(layout, found, rows[n])) for n in order]
    return Clean(closes, firsts, set(names[(prices < 0).any(axis=0)]))


def _long(layout: Layout, found: Columns, days: list[date], symbols: Coded) -> Clean | None:
    prices: Floats = found.numbers[:, 0]
    rows = np.flatnonzero(~np.isnan(prices))
    day_codes, names = found.texts[layout.date].codes[rows], np.array(symbols.distinct, object)
    ends = np.cumsum(np.bincount(day_codes, minlength=len(days)))
    by_day = np.split(rows[np.argsort(day_codes, kind="stable")], ends[:-1])
    closes = {}
    for code in _first_rows(day_codes, len(days)):
        own = by_day[code]
        closes[days[code]] = dict(
            zip(names[symbols.codes[own]].tolist(), prices[own].tolist(), strict=True)
        )
        if len(closes[days[code]]) < len(own):
            return None
    (column,), firsts = layout.columns, _first_rows(symbols.codes[rows], len(names))
    return Clean(
        closes,
        [(names[n], column, _currency(layout, found, rows[row])) for n, row in firsts.items()],
        set(names[symbols.codes[prices < 0]]),
    )


def _first_rows(codes: Ints, count: int) -> dict[int, int]:
    """The row in which each code first comes, in that order."""
    rows = np.full(count, len(codes))
    np.minimum.at(rows, codes, np.arange(len(codes)))
    return {code: int(rows[code]) for code in np.argsort(rows).tolist() if rows[code] < len(codes)}


def _currency(layout: Layout, found: Columns, row: int) -> str:
    if layout.currency is None:
        return ""
    distinct, codes = found.texts[layout.currency]
    return str(distinct[codes[row]])
