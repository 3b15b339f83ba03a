"""A report on each file: how it was understood, and what was assumed or left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

_MOST_LISTED = 8


class Stated(NamedTuple):
    """What a row of positions says of one unit of its symbol. A number is 0 where it is silent."""

    place: str
    kind: str
    """One of option, future, bond and cash, or else empty."""
    quantity: float
    price: float
    size: float = 0.0
    """What a unit is worth, as a multiple of its price."""
    unit: float = 0.0
    """The value of a unit."""
    ratio: float = 0.0
    """The value over quantity times price, where no size explains that."""
    heading: str = ""
    """Of the value, unless it is only a guess that the column holds one."""


@dataclass
class FileReport:
    path: Path
    facts: dict[str, str] = field(default_factory=dict)
    """What was found, such as the separator. Only `check` shows these."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or left out. Every command says these."""
    currencies: dict[str, str] = field(default_factory=dict)
    """By symbol, where the file states one."""
    stated: dict[str, Stated] = field(default_factory=dict)
    """By symbol, in a file of positions."""
    _told: int = 0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def note_each(self, text: str, examples: list[str]) -> None:
        """One note that lists the first few, or none if there are none."""
        if examples:
            more = len(examples) - _MOST_LISTED
            shown = ", ".join(examples[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
            self.note(f"{text}: {shown}")

    def untold(self) -> list[str]:
        """The notes that the user has not been told, which from now on count as told."""
        notes, self._told = self.notes[self._told :], len(self.notes)
        return notes

    def with_facts(self, **facts: str) -> "FileReport":
        """A copy, for one of several readings of the file."""
        return FileReport(self.path, self.facts | facts, list(self.notes))


_kept: ContextVar[list[FileReport] | None] = ContextVar("reports", default=None)


@contextmanager
def keeping_reports() -> Iterator[list[FileReport]]:
    """The list grows as files are read in the block. Nested blocks share it."""
    outer = _kept.get()
    reports = [] if outer is None else outer
    token = _kept.set(reports)
    try:
        yield reports
    finally:
        _kept.reset(token)


def keep(report: FileReport) -> None:
    if (reports := _kept.get()) is not None:
        reports.append(report)


def quoted(cell: str) -> str:
    """A user's text, short and with no control characters, for a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
