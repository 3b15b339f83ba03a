"""Progress on long work. It goes to standard error, and only to a terminal."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

T = TypeVar("T")


@contextmanager
def progress() -> Iterator[Progress]:
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f}"),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:
        yield bars


def counted(bars: Progress, label: str, items: Iterable[T]) -> Iterator[T]:
    """Count items of an unknown number as they pass."""
    task = bars.add_task(label, total=None)
    for count, item in enumerate(items):
        if not count % 5000:
            bars.update(task, completed=count)
        yield item
    bars.remove_task(task)
