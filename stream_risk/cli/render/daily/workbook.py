"""The daily report as a workbook, with a sheet for each section and every book in it."""

import io
import re
from datetime import date, datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.chart import BarChart, LineChart, Reference
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from stream_risk.cli.render.daily.layout import Kind, Section, Value
from stream_risk.cli.render.daily.sections import Sections, charted, coverage
from stream_risk.history.day import Day

_FORMATS = {"amount": "#,##0.00", "change": "+#,##0.00;-#,##0.00;0.00", "use": "0.0%"}
_WIDTHS = {"tree": 32, "text": 24, "time": 18}
_MOST_CHARACTERS = 32_000
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]")
# A spreadsheet reads _x0041_ as the letter A, unless its first underscore is written that way too.
_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def workbook(day: Day, parts: Sections) -> bytes:
    """Figures are numbers at full precision, and no text is ever a formula."""
    book, shown = Workbook(write_only=True), [one for one in parts if one.rows or one.empty]
    about: list[tuple[Value, Value]] = [
        ("Risk report as at the close of", str(day.date)),
        ("Currency", ", ".join(sorted({row.currency for row in day.closes}))),
        ("Times", f"They are UTC. {coverage(day)}"),
        *((one.title, one.lead if one.rows else one.empty) for one in shown),
    ]
    _sheet(book, Section("About", "", {"Item": "tree", "Note": "text"}, about))
    for section in shown:
        _sheet(book, section)
    _backtest_days(book, day)
    book.save(data := io.BytesIO())
    return data.getvalue()


def _sheet(book: Any, section: Section) -> Any:
    sheet, kinds = book.create_sheet(section.title), list(section.columns.values())
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(kinds))}{len(section.rows) + 1}"
    for number, kind in enumerate(kinds, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _WIDTHS.get(kind, 17)
    headings = [_cell(sheet, name, "text") for name in section.columns]
    for heading in headings:
        heading.font = Font(bold=True)
    sheet.append(headings)
    for row in section.rows:
        sheet.append([_cell(sheet, value, kind) for value, kind in zip(row, kinds, strict=True)])
    return sheet


def _cell(sheet: Any, value: Value, kind: Kind) -> Any:
    if value is None or value == "":
        return None
    if isinstance(value, str):
        text = _ESCAPE.sub("_x005F_", _NOT_IN_XML.sub("\ufffd", value[:_MOST_CHARACTERS]))
        cell = WriteOnlyCell(sheet, text)
        cell.data_type, cell.quotePrefix = "s", True  # it stays text even once it is edited
    elif isinstance(value, datetime):
        cell = WriteOnlyCell(sheet, value.replace(tzinfo=None))
        cell.number_format = "yyyy-mm-dd hh:mm:ss"
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = "yyyy-mm-dd" if isinstance(value, date) else _FORMATS.get(kind, "0")
    return cell


def _backtest_days(book: Any, day: Day) -> None:
    """The charts, beside the days that they show."""
    series = charted(day)
    rows = [(path, name, d.date, d.pnl, -d.var) for path, name, days in series for d in days]
    if not rows:
        return
    columns: dict[str, Kind] = {"Book": "text", "Measure": "text", "Date": "time", "P&L": "change"}
    sheet = _sheet(book, Section("Backtest days", "", columns | {"VaR as a loss": "change"}, rows))
    last = 1
    for number, (path, name, days) in enumerate(series):
        first, last, bars, line = last + 1, last + len(days), BarChart(), LineChart()
        for chart, column in ((bars, 4), (line, 5)):
            chart.add_data(Reference(sheet, column, first, column, last))
            chart.set_categories(Reference(sheet, 3, first, 3, last))
        line.series[0].smooth = bars.series[0].invertIfNegative = False
        bars += line
        bars.title = _NOT_IN_XML.sub("\ufffd", f"{path}, {name}: P&L against VaR")
        bars.legend, bars.width, bars.x_axis.tickLblPos = None, 28, "low"
        bars.x_axis.delete = bars.y_axis.delete = bars.varyColors = False
        sheet.add_chart(bars, f"G{2 + 16 * number}")
