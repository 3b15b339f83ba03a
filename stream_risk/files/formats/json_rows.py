"""JSON objects as rows: JSON Lines, an array, or any run of objects and arrays."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stream_risk.files.formats.grid import MAX_COLUMNS, Grid, Line, Row, as_cell
from stream_risk.files.reports import FileReport, quoted
from stream_risk.schema.errors import InputError

_START = re.compile(rb'\s*(\{\s*["}\']|\[\s*[\[\]{]|[\[{]\s*$)')
_SPACE = re.compile(r"\s*")
# Each row gets a cell for every key of the file, so keys that keep changing would cost rows².
_MAX_CELLS_PER_VALUE, _ALWAYS_ALLOWED = 100, 10_000_000


def is_json(data: bytes) -> bool:
    return bool(_START.match(data))


def json_grid(data: bytes, report: FileReport) -> Grid:
    path, text = report.path, data.decode()
    keys: dict[str, Any] = {}
    count = values = 0
    for line, item in _objects(text, path):
        keys.update(item)
        count, values = count + 1, values + len(item)
        too_sparse = count * len(keys) > max(_ALWAYS_ALLOWED, _MAX_CELLS_PER_VALUE * values)
        if too_sparse or len(keys) > MAX_COLUMNS:
            raise InputError(f"{path}, line {line}: the objects have too many different keys")
    if not keys:
        raise InputError(f"{path}: there are no records")

    def rows() -> Iterator[Row]:
        yield 0, [key.strip() for key in keys]
        for line, item in _objects(text, path):
            yield line, [nested_cell(item.get(key)) for key in keys]

    report.facts["format"] = "JSON"
    return Grid(report, rows, keyed=True)


def nested_cell(value: object) -> str:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else as_cell(value)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    item = dict(pairs)
    if len(item) < len(pairs):
        twice = next(
            key for (key, _), kept in zip(pairs, [*item, None], strict=False) if key != kept
        )
        raise KeyError(twice)
    return item


def _objects(text: str, path: Path) -> Iterator[tuple[Line, dict[str, Any]]]:
    decoder, end, line = json.JSONDecoder(object_pairs_hook=_unique), 0, 1
    counted = 0
    while (space := _SPACE.match(text, end)) and (start := space.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
        except KeyError as error:
            raise InputError(f"{path}, line {line}: two keys are {quoted(error.args[0])}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path}, line {line}: the JSON is too deep or too long") from None
        is_array = isinstance(value, list)
        for number, item in enumerate(value if is_array else [value], 1):
            where: Line = f"{line}, item {number}" if is_array else line
            if not isinstance(item, dict):
                raise InputError(f"{path}, line {where}: expected a JSON object")
            yield where, item
