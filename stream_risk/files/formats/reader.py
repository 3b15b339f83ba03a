"""The one way in: from paths to tables, whatever the format. Content decides it, not the name."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from stream_risk.files.choices import all_chosen
from stream_risk.files.formats.delimited import delimited_grids
from stream_risk.files.formats.grid import Grid
from stream_risk.files.formats.json_rows import is_json, json_grid
from stream_risk.files.formats.parquet import parquet_grid
from stream_risk.files.formats.sources import files_in, read_bytes
from stream_risk.files.formats.text import as_utf8
from stream_risk.files.reports import FileReport, keep
from stream_risk.schema.errors import InputError

T = TypeVar("T")

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SHEET_NAMES = {"prices": ("closes",), "positions": ("holdings", "trades")}


class NoHeader(InputError):
    """This grid is not the table sought, though another sheet or separator may give it."""


def tables(paths: Iterable[Path], kind: str, lay_out: Callable[[Grid], T]) -> Iterator[T]:
    """What `lay_out` makes of each file. `kind` is what is sought, such as "prices"."""
    for path in files_in(paths):
        report = FileReport(path, {"read as": kind})
        data = read_bytes(report)
        if data.startswith(_OLD_OFFICE):
            raise InputError(f"{path}: an xls or password-protected workbook; save it as xlsx")
        if data.startswith(b"PK\x03\x04"):
            from stream_risk.files.formats.workbook import sheet_grids

            found = _sheets(sheet_grids(data, report), path, kind, lay_out)
        else:
            found = _fitting(_grids(data, report), path, lay_out, most=1)
        del data
        for grid, table in found:
            keep(grid.report)
            yield table


def _grids(data: bytes, report: FileReport) -> list[Grid]:
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
        return [parquet_grid(data, report)]
    data = as_utf8(data, report)
    if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        raise InputError(f"{report.path}: a web page or XML, not a table; save it as CSV or xlsx")
    return [json_grid(data, report)] if is_json(data) else delimited_grids(data, report)


def _fitting(
    grids: list[Grid], path: Path, lay_out: Callable[[Grid], T], most: int
) -> list[tuple[Grid, T]]:
    found, faults = [], []
    for grid in grids:
        try:
            if grid.head:
                found.append((grid, lay_out(grid)))
        except NoHeader as fault:
            faults.append(fault)
        except InputError as fault:
            # The fault of a less likely separator would only mislead.
            raise faults[0] if faults and grid.separator else fault from None
        if len(found) == most:
            break
    if not found:
        raise faults[0] if faults else InputError(f"{path}: the file is empty")
    return found


def _sheets(
    grids: list[Grid], path: Path, kind: str, lay_out: Callable[[Grid], T]
) -> list[tuple[Grid, T]]:
    asked = [name.casefold() for name in all_chosen("sheet", path)]
    visible = [grid for grid in grids if "hidden" not in grid.report.facts]
    named = [grid for grid in grids if grid.sheet.casefold() in asked]
    if asked and not named and "*" not in asked:
        raise InputError(f"{path}: --sheet names none of its sheets, which are {_titles(grids)}")
    found = _fitting(named or visible, path, lay_out, len(grids))
    titles = (kind, *_SHEET_NAMES.get(kind, ()))
    if "*" not in asked and len(found) > 1:
        fitting = [grid for grid, _ in found]
        found = [(grid, table) for grid, table in found if grid.sheet.lower() in titles]
        if len(found) != 1:
            raise InputError(
                f"{path}: the sheets {_titles(fitting)} could each hold the {kind}; "
                "give --sheet NAME, or --sheet '*' to read them all"
            )
    if len(visible) > 1 and not named:
        for grid, _ in found:
            grid.report.note(f"the {kind} are from the sheet {grid.sheet!r}")
    return found


def _titles(grids: list[Grid]) -> str:
    return ", ".join(repr(grid.sheet) for grid in grids)
