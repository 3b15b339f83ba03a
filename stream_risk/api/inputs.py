"""Plain arrays, mappings and pandas objects as validated records. pandas is never imported."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import Any, TypeVar

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.schema.decoding import DAYS, NAMES, Decoder
from stream_risk.schema.errors import InputError
from stream_risk.schema.fields import MAX_MAGNITUDE
from stream_risk.schema.inputs.prices import PriceHistory

DEFAULT_BOOK = "portfolio"

# Rows with no dates are numbered as the weekdays from this Monday on.
_FIRST_UNDATED = date(1900, 1, 1)

T = TypeVar("T")


def as_date(value: Any, place: str) -> date:
    """Read a date, a timestamp or ISO text as a date. An error names `place`."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if value != value or isinstance(value, int | float | np.number):  # NaT differs from itself
        raise InputError(f"{place}: {value} is not a date")
    return DAYS.parse(value.date() if isinstance(value, datetime) else value, place)


def as_matrix(values: Any, place: str) -> Floats:
    """Read numbers as an array of shape (days, series). NaN stays, for the caller to judge."""
    try:
        if hasattr(values, "to_numpy") and hasattr(values, "index"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        matrix = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: expected a table of numbers ({error})") from None
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise InputError(f"{place}: expected a row per day, but the shape is {matrix.shape}")
    return matrix.reshape(len(matrix), -1)


def price_history(
    prices: Any, symbols: Sequence[str] | None, dates: Iterable[Any] | None
) -> tuple[PriceHistory, list[str]]:
    """The closes, and the symbols in the order of their columns."""
    if hasattr(prices, "columns"):
        columns = {str(column).lower(): column for column in prices.columns}
        if {"date", "symbol", "price"} <= columns.keys():
            return _long_history(*(prices[columns[name]] for name in ("date", "symbol", "price")))
        if "date" in columns:
            prices = prices.set_index(columns["date"])
        symbols = symbols if symbols is not None else [str(column) for column in prices.columns]
    elif isinstance(prices, Mapping):
        if len({len(series) for series in prices.values()}) > 1:
            raise InputError("prices: the series differ in length; use NaN for a missing close")
        if any(hasattr(series, "to_numpy") for series in prices.values()):
            raise InputError("prices: join the series into one frame, so that their dates align")
        symbols, prices = list(prices), list(zip(*prices.values(), strict=True))
    elif symbols is None and getattr(prices, "name", None) is not None:
        symbols = [str(prices.name)]
    if dates is None and hasattr(prices, "to_numpy") and prices.index.dtype.kind not in "iu":
        dates = prices.index

    matrix = as_matrix(prices, "prices")
    rows, width = matrix.shape
    names = [str(column) for column in range(width)] if symbols is None else list(symbols)
    days = list(np.busday_offset([_FIRST_UNDATED], np.arange(rows)) if dates is None else dates)
    if (len(days), len(names)) != matrix.shape:
        raise InputError(
            f"prices: {rows} rows and {width} columns, but {len(days)} dates and "
            f"{len(names)} symbols"
        )
    names = [NAMES.parse(name, f"prices, symbol {name!r}") for name in names]
    history: PriceHistory = {}
    for row, (day, closes) in enumerate(zip(days, matrix.tolist(), strict=True)):
        _add(history, as_date(day, f"prices, row {row}"), zip(names, closes, strict=True))
    return history, names


def records(items: Any, decoder: Decoder[T], what: str) -> Iterator[tuple[str, T]]:
    """Validate an iterable of dicts, or the rows of a frame. Empty cells are left out."""
    if hasattr(items, "columns"):
        items = (
            {key: cell for key, cell in row.items() if not _is_missing(cell)}
            for row in items.to_dict("records")
        )
    for row, item in enumerate(items):
        place = f"{what}, item {row}"
        yield place, decoder.parse(item, place)


def position_items(positions: Any, symbols: list[str]) -> Any:
    """Any accepted form of holdings, as something that `records` takes."""
    if hasattr(positions, "columns"):
        return positions if "book" in positions.columns else positions.assign(book=DEFAULT_BOOK)
    if hasattr(positions, "to_numpy") and positions.index.dtype.kind not in "iu":
        return _holdings(DEFAULT_BOOK, positions.items())
    if isinstance(positions, Mapping):
        if not all(hasattr(held, "items") for held in positions.values()):
            return _holdings(DEFAULT_BOOK, positions.items())
        return [item for book, held in positions.items() for item in _holdings(book, held.items())]
    items = list(positions)
    if not all(isinstance(item, int | float | np.number) for item in items):
        return items
    if len(items) != len(symbols):
        raise InputError(f"positions: {len(items)} quantities for {len(symbols)} symbols")
    return _holdings(DEFAULT_BOOK, zip(symbols, items, strict=True))


def _holdings(book: str, quantities: Iterable[tuple[Any, Any]]) -> list[dict[str, Any]]:
    return [{"book": book, "symbol": str(s), "quantity": quantity} for s, quantity in quantities]


def _is_missing(cell: Any) -> bool:
    return cell is None or (str(cell) in ("nan", "NaT", "<NA>") and not isinstance(cell, str))


def _long_history(days: Any, symbols: Any, prices: Any) -> tuple[PriceHistory, list[str]]:
    names = {s: NAMES.parse(s, f"prices, symbol {s!r}") for s in dict.fromkeys(symbols)}
    dates = {day: as_date(day, "prices, date") for day in dict.fromkeys(days)}
    history: PriceHistory = {}
    closes = as_matrix(prices, "prices")[:, 0].tolist()
    for day, symbol, price in zip(days, symbols, closes, strict=True):
        _add(history, dates[day], [(names[symbol], price)])
    return history, list(names.values())


def _add(history: PriceHistory, day: date, closes: Iterable[tuple[str, float]]) -> None:
    for symbol, price in closes:
        if price != price:
            continue
        if abs(price) > MAX_MAGNITUDE:
            raise InputError(f"prices: {symbol} on {day} is {price}, beyond ±{MAX_MAGNITUDE:g}")
        if (known := history.setdefault(day, {}).setdefault(symbol, price)) != price:
            raise InputError(f"prices: {symbol} has two prices on {day}, {known} and {price}")
