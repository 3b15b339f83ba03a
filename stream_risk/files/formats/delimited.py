"""Text with a separator between its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

from stream_risk.files.formats.grid import HEAD_ROWS, MAX_COLUMNS, Coded, Columns, Grid, Line, Row
from stream_risk.files.reports import FileReport
from stream_risk.schema.errors import InputError

# A comma is also a decimal mark, and a space is in many names, so they lose ties.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DECLARED = re.compile(rb'"?sep=([,;|\t])"?[,;\t]*[\r\n]', re.IGNORECASE)
_END = "\0"  # text has none, so if this comes back inside a cell, a quote was left open
# A smaller file is read row by row in less time than it takes to import pandas.
COLUMNS_FROM = 1 << 20
_MISSING = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL"]


def delimited_grids(data: bytes, report: FileReport) -> list[Grid]:
    """A grid for each separator that the text may have, the likeliest first."""
    if declared := _DECLARED.match(data):
        separators = [declared[1].decode()]
        data = data[declared.end() - 1 :]
    else:
        scores = {s: _regularity(data[: 1 << 18], s) for s in _SEPARATORS if s != " "}
        separators = sorted((s for s in scores if scores[s]), key=lambda s: -scores[s])
        separators = [*(separators or [","]), " "]
    grids = []
    for separator in separators:
        own = report.with_facts(format=f"text with {_SEPARATORS[separator]} between cells")
        rows, columns = partial(_rows, data, separator, own), partial(_columns, data, separator)
        grids.append(Grid(own, rows, separator=separator, columns=columns))
    return grids


def _lines(data: bytes) -> io.TextIOWrapper:
    # The text is valid, but a sample of it may end inside a character.
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="")


def _regularity(sample: bytes, separator: str) -> int:
    """How many of the first rows share one width of two cells or more."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):
        rows = csv.reader(_lines(sample), delimiter=separator, skipinitialspace=True)
        widths.update(len(row) for row in islice(rows, HEAD_ROWS) if len(row) > 1)
    return max(widths.values(), default=0)


def _rows(data: bytes, separator: str, report: FileReport) -> Iterator[Row]:
    reader = csv.reader(chain(_lines(data), [_END]), delimiter=separator, skipinitialspace=True)
    line, strip = 1, str.strip
    try:
        for row in reader:
            if row and row[-1][-1:] == _END:
                if row == [_END]:
                    return
                raise csv.Error("a quote is opened and never closed")
            if len(row) > MAX_COLUMNS:
                raise csv.Error(f"a row may have at most {MAX_COLUMNS:,} cells")
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error("a quote is opened here, and takes in the rows below")
            cells = list(map(strip, row))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        cause = str(error)
        if "field limit" in cause:
            cause = f"a cell is over {csv.field_size_limit():,} characters, or a quote is left open"
        raise InputError(f"{report.path}, line {line}: {cause}") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    filled = [cell for cell in row if cell]
    later = (cell.partition("\n")[2] for cell in filled)
    return len(filled) > 1 and any(text.count(separator) >= len(row) - 1 for text in later)


def _columns(
    data: bytes,
    separator: str,
    line: Line,
    width: int,
    texts: list[int],
    numbers: list[int],
    mark: str,
) -> Columns | None:
    """See `ReadColumns`. Plain rows have no quotes, and each has all its cells."""
    if len(data) < COLUMNS_FROM or mark in ("", separator) or separator == " ":
        return None
    body = io.BytesIO(data)
    above = b"".join(islice(body, int(line) - 1))
    kept = b'\r\n"' + separator.encode()
    others = bytes(set(range(256)) - set(kept))
    shape = data.translate(None, others)[len(above.translate(None, others)) :].replace(
        b"\r\n", b"\n"
    )
    row, shape = kept[-1:] * (width - 1) + b"\n", shape.rstrip(b"\n") + b"\n"
    if shape != row * (len(shape) // len(row)) or b"\r" in above.replace(b"\r\n", b""):
        return None
    import pandas as pd

    is_exact = [int(part) for part in pd.__version__.split(".")[:2]] >= [3, 1]
    try:
        frame = pd.read_csv(
            body,
            sep=separator,
            decimal=mark,
            names=range(width),
            usecols=[*texts, *numbers],
            dtype=dict.fromkeys(texts, "category") | dict.fromkeys(numbers, "float64"),
            na_values=dict.fromkeys(numbers, _MISSING),
            keep_default_na=False,
            **({} if is_exact else {"float_precision": "round_trip"}),
        )
    except ValueError:
        return None
    if len(frame) != len(shape) // len(row):
        return None
    coded = {column: frame[column].cat for column in texts}
    return Columns(
        {n: Coded([*map(str.strip, c.categories)], c.codes.to_numpy()) for n, c in coded.items()},
        frame[numbers].to_numpy(),
    )
