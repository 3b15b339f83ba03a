"""A table's rows as the fields of records, each read as its type."""

import json
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from functools import partial
from typing import Any

from stream_risk.files.cells.dates import Dates, as_date
from stream_risk.files.cells.numbers import Numbers, Percent, as_fraction, is_missing
from stream_risk.files.cells.rates import ambiguous_from, bare_rate, quoted_rate
from stream_risk.files.cells.table import as_name, cell_at
from stream_risk.files.formats.grid import Line
from stream_risk.files.records.kinds import Kind
from stream_risk.files.records.layout import Layout
from stream_risk.files.reports import quoted
from stream_risk.schema.errors import InputError

Item = dict[str, Any]

_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")
_NAMES = frozenset(["symbol", "book", "id", "name", "underlying", "proxy", "curve", "scenario"])
"""In these, NA and NULL are names like any other."""


class Fields:
    def __init__(self, kind: Kind, layout: Layout, units: dict[str, str] | None = None) -> None:
        self._units = units or {}
        self._kind, self._columns, self._table = kind, layout.columns, layout.table
        self.report = layout.table.grid.report
        numeric, dated = (
            [column for field, column in layout.columns.items() if kind.forms.get(field) in forms]
            for forms in (["number"], ["date", "time"])
        )
        dated += [layout.columns["date"]] if "date" in layout.columns else layout.dated
        grid, cells = layout.table.grid, layout.table.cells
        self._numbers = Numbers(grid, partial(cells, numeric, layout.beside))
        self._dates = Dates(grid, partial(cells, dated))
        self._is_json = self.report.facts["format"] == "JSON"
        self._zones = {
            field: UTC if re.search("utc|gmt", layout.table.header[column], re.I) else None
            for field, column in layout.columns.items()
        }

    def __iter__(self) -> Iterator[tuple[str, Item]]:
        """Each row's place, and the fields that it fills."""
        grid, count = self._table.grid, 0
        for line, cells in self._table.rows():
            count += 1
            yield grid.place(line), self.item(line, cells, self._columns)
        if not count:
            raise InputError(f"{grid.name}: there are no records")
        self.report.facts["content"] = f"rows {count:,}"

    def item(self, line: Line, cells: list[str], only: Iterable[str]) -> Item:
        """Those of the fields `only` that a row fills."""
        item, columns = {}, self._columns
        for field in only:
            try:
                is_filled = field in columns and cells[columns[field]]
                if is_filled and (value := self._value(field, cells)) is not None:
                    item[field] = value
            except InputError:
                raise
            except ValueError as fault:
                raise InputError(f"{self._table.grid.place(line)}, {field}: {fault}") from None
        return item

    def moment(self, cell: str, field: str) -> datetime:
        return self._dates.moment(cell, self._zones.get(field), self._kind.is_quote)

    def day(self, cell: str) -> date:
        return self._dates.day(cell)

    def number_in(self, cell: str) -> float | None:
        """For a column that is no field: None if it is not a number. 99.5% is a bond's price."""
        try:
            return self._numbers.read(cell.removeprefix("@") if cell[:1] == "@" else cell)
        except Percent as percent:
            return percent.value
        except ValueError:
            return None

    def _value(self, field: str, cells: list[str]) -> Any:
        cell, form = cells[self._columns[field]], self._kind.forms.get(field, "text")
        if self._kind.strict and cell[0] == "#" and is_missing(cell):
            # A failed look-up of a multiplier must not become the default of 1.
            raise ValueError(
                f"{quoted(cell)} is not a value; for the default, leave the cell empty"
            )
        if form == "number":
            number = self._number(field, cells)
            return int(number) if number is not None and number.is_integer() else number
        if field in _NAMES:
            return as_name(cell)
        if (self._kind.words.get(field) or {}).get(cell.lower()):
            return self._kind.words[field][cell.lower()]
        if is_missing(cell) and not (self._is_json and form == "text"):
            return None
        if form == "date":
            return self._dates.day(cell)
        if form == "time":
            if _CLOCK_ALONE.match(cell) and not as_date(cell):
                cell = f"{cell_at(cells, self._columns.get('date'))} {cell}".strip()
            return self.moment(cell, field)
        return _nested(cell) if form == "nested" else as_name(cell)

    def _number(self, field: str, cells: list[str]) -> float | None:
        column = self._columns[field]
        threshold = ambiguous_from(field, cell_at(cells, self._columns.get("type")))
        try:
            value = self._numbers.read(cells[column])
        except Percent as percent:
            if self._kind.is_quote:
                declared = self._units.get(cells[self._columns["symbol"]])
                return quoted_rate(percent.value, declared, self.report)
            if threshold is None:
                raise
            return as_fraction(percent.value)
        if value is None or threshold is None or self._is_json:
            return value
        if "%" in self._table.header[column]:
            return as_fraction(value)
        return bare_rate(value, field, threshold, self.report)


def _nested(cell: str) -> Any:
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise ValueError(f"{quoted(cell)} is not a JSON object or array") from None
