"""The flags that settle what a file leaves open, and the notes on what the readers assumed."""

import sys
from collections import defaultdict
from collections.abc import Iterable
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

from stream_risk.cli.options import Command, flag_groups, parameters, with_flags
from stream_risk.files.choices import choosing, unmatched_columns, unused_patterns
from stream_risk.files.reports import keeping_reports
from stream_risk.schema.errors import InputError

_PANEL = "Reading files (write FILE=VALUE to answer for one file)"
_FLAGS = {
    "date-order": ("dmy|mdy|ymd", "How to read 03/04/2026."),
    "decimal": ("point|comma", "The decimal mark, which says how to read 1,234."),
    "rates": ("percent|fraction", "Whether 5% is written 5 or 0.05 when it has no sign."),
    "duplicates": ("first|last", "Which of two prices for one symbol and date to keep."),
    "encoding": ("NAME", "The code page of text that is not Unicode, such as cp1252."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "price-column": ("HEADING", "The column of closes. By default, the adjusted close."),
    "column": (
        "FIELD:HEADING",
        "The column that gives a field, such as quantity:Nominal. Or ignore:HEADING.",
    ),
    "rows": (
        "MEANING:TEXT",
        "What rows with a cell of this text mean: buy, sell, keep or ignore, as in ignore:Pending.",
    ),
    "series-name": ("SYMBOL", "The symbol of a file of one series. By default, the file's name."),
    "default-book": ("PATH", "The book of a file that has no book column."),
    "option-rate": ("RATE|CURVE", "The interest rate of options that have only an OCC symbol."),
    "time-zone": ("ZONE", "The zone of times that have no offset, such as Europe/London."),
}


def reads_files(command: Command) -> Command:
    """Add the flags to a command, and apply them to all that it reads. It may take groups too."""
    command = flag_groups(command)
    names = {flag: f"reading_{flag.replace('-', '_')}" for flag in _FLAGS}

    @wraps(command)
    def reading(**flags: Any) -> None:
        answers = {flag: flags.pop(name, None) or [] for flag, name in names.items()}
        with choosing(answers), keeping_reports():
            for answer in unused_patterns(_paths(flags.values())):
                raise InputError(f"{answer}: no file that is given has this name")
            command(**flags)
            finish_reading()

    return with_flags(reading, [*parameters(command), *map(_parameter, names, names.values())])


def _paths(values: Iterable[object]) -> list[Path]:
    each = (one for value in values for one in (value if isinstance(value, list) else [value]))
    return [one for one in each if isinstance(one, Path)]


def _parameter(flag: str, name: str) -> Parameter:
    metavar, text = _FLAGS[flag]
    option = typer.Option(
        f"--{flag}", metavar=metavar, help=text, show_default=False, rich_help_panel=_PANEL
    )
    kind = Annotated[list[str] | None, option]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def say_notes() -> None:
    """Each is said once, on standard error. A folder's files share a line."""
    files: defaultdict[str, list[str]] = defaultdict(list)
    with keeping_reports() as reports:
        for report in reports:
            for note in report.untold():
                files[note].append(str(report.path))
    for note, (first, *others) in files.items():
        more = f" and {len(others):,} more" * bool(others)
        print(f"note: {first}{more}: {note}", file=sys.stderr)


def finish_reading() -> None:
    """Call it when all files have been read, and before acting on them."""
    say_notes()
    for answer in unmatched_columns():
        raise InputError(f"--column {answer}: no file has such a column, or takes such a field")
