"""Records as JSON Lines, text that is safe for a terminal, and progress bars."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from pydantic import BaseModel
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from stream_risk.cli.render import tables

# Terminal controls, and the marks that would reverse the digits after them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

T = TypeVar("T")


def printable(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text)


def print_records(records: Iterable[BaseModel], without: set[str] | None = None) -> None:
    """Always in UTF-8."""
    lines = (f"{record.model_dump_json(exclude=without)}\n" for record in records)
    sys.stdout.buffer.writelines(map(str.encode, lines))


def print_json(records: Sequence[tables.Qualified]) -> None:
    """Anything that the figures leave out is said on standard error too."""
    print_records(records)
    warn(note.plain for note in tables.notes(records, only_omissions=True))


def warn(lines: Iterable[str]) -> None:
    sys.stderr.writelines(f"{line}\n" for line in lines)


def progress() -> Progress:
    """Bars for long work. They go to standard error, and only to a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f}"),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def counted(bars: Progress, label: str, items: Iterable[T]) -> Iterator[T]:
    """Count items of an unknown number as they pass."""
    task = bars.add_task(label, total=None)
    for count, item in enumerate(items):
        if not count % 5000:
            bars.update(task, completed=count)
        yield item
    bars.remove_task(task)
