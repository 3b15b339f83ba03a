"""Records as JSON Lines, and text that is safe for a terminal."""

import re
import sys
from collections.abc import Iterable, Sequence

from pydantic import BaseModel

from stream_risk.cli.render import tables

# Terminal controls, and the marks that would reverse the digits after them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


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
