"""The sheets of an xlsx workbook. A cell means what the spreadsheet shows: 5.25%, or 0005."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from decimal import Decimal
from functools import cache, partial
from itertools import islice
from typing import Any

from openpyxl import load_workbook

from stream_risk.files.formats.grid import Grid, Row, Stored, as_cell
from stream_risk.files.reports import FileReport
from stream_risk.schema.errors import InputError

_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
MAX_CELLS = 25_000_000
_LAST_ROW = 1 << 20


def sheet_grids(data: bytes, report: FileReport) -> list[Grid]:
    """Hidden sheets too, which say so in their report."""

    @cache
    def opened(values: bool) -> Any:
        with _refusing_damage(report):
            return load_workbook(io.BytesIO(data), True, data_only=values, keep_links=False)

    grids = []
    for sheet in opened(False).worksheets:
        own = report.with_facts(format="xlsx", sheet=sheet.title)
        if sheet.sheet_state != "visible":
            own.facts["hidden"] = "yes"
        grids.append(Grid(own, partial(_rows, opened, sheet.title, own), "row", sheet=sheet.title))
    return grids


def _rows(opened: Callable[[bool], Any], title: str, report: FileReport) -> Iterator[Row]:
    """A formula's text and its result are in separate views, and the second is opened on need."""
    results: Iterator[tuple[int, Any]] | None = None
    for number, row in _numbered(opened(False)[title], report):
        shown = row
        if any(cell.data_type == "f" for cell in row):
            results = results or _numbered(opened(True)[title], report)
            shown = next(cells for at, cells in results if at == number)
        with _refusing_damage(report):
            cells = [_text(cell, result) for cell, result in zip(row, shown, strict=True)]
        if any(cells):
            yield number, cells


def _numbered(sheet: Any, report: FileReport) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some writers state them wrongly, which would cut the sheet short
    numbered, cells = enumerate(islice(sheet.iter_rows(), _LAST_ROW + 1), 1), 0
    rows = ((number, row) for number, row in numbered if row or number > _LAST_ROW)
    while True:
        with _refusing_damage(report):
            number, row = next(rows, (0, ()))
        if not number:
            return
        cells += len(row)
        if number > _LAST_ROW or cells > MAX_CELLS:
            raise InputError(
                f"{report.path}: a sheet may have {_LAST_ROW:,} rows and {MAX_CELLS:,} cells, "
                "empty ones included; save it as CSV"
            )
        yield number, row


def _text(cell: Any, result: Any) -> str:
    value = result.value
    if value is None:
        never_calculated = cell.data_type == "f" and result.data_type == "n"
        return "=formula with no saved result" if never_calculated else ""
    if type(value) in (int, float):
        form = _plain_form(result.number_format)
        if "%" in form:
            return Stored(f"{Decimal(repr(value)).scaleb(2):f}%")
        if len(form) > 1 and not form.strip("0") and value == int(value) >= 0:
            return Stored(str(int(value)).zfill(len(form)))
    if isinstance(value, datetime) and value.time() == time():
        return as_cell(value.date())
    return as_cell(value)


@cache
def _plain_form(form: str | None) -> str:
    return _LITERALS.sub("", form or "").partition(";")[0]


@contextmanager
def _refusing_damage(report: FileReport) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other parts not read
            yield
    except Exception as error:  # openpyxl lets out whatever its zip and XML layers raise
        raise InputError(f"{report.path}: the workbook is damaged ({error!r:.200})") from None
