"""Parquet files. pyarrow is large, so it is an extra."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from stream_risk.files.formats.grid import (
    KEYED_HEAD_ROWS,
    MAX_COLUMNS,
    Coded,
    Columns,
    Grid,
    Line,
    Row,
    Stored,
)
from stream_risk.files.formats.json_rows import nested_cell
from stream_risk.files.formats.sources import MAX_BYTES
from stream_risk.files.reports import FileReport
from stream_risk.kernels.arrays import Floats
from stream_risk.schema.errors import InputError

MAX_CELLS = 250_000_000
_BATCH_CELLS = 250_000


def parquet_grid(data: bytes, report: FileReport) -> Grid:
    path = report.path
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            f"{path}: Parquet needs the parquet extra, or: pip install pyarrow"
        ) from None

    def rows() -> Iterator[Row]:
        try:
            file = pq.ParquetFile(pa.BufferReader(data))
            _check_size(file.metadata, report)
            names = file.schema_arrow.names
            # Left coded, a long text that many rows share is held once.
            texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
            flat = sorted(set(texts) & set(names))
            file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat)
            order = _order(names)
            yield 0, ["" if names[n].startswith("__index_") else names[n].strip() for n in order]
            number = 0
            size = max(_BATCH_CELLS // max(len(names), 1), 256)
            for batch in _head_first(file.iter_batches(size, use_threads=False)):
                for cells in zip(*(_cells(batch.column(n), pa) for n in order), strict=True):
                    number += 1
                    if any(cells):
                        yield number, list(cells)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{path}: the Parquet file is damaged ({error!s:.200})") from None

    def columns(
        line: Line, _: int, texts: list[int], numbers: list[int], __: str
    ) -> Columns | None:
        """See `ReadColumns`. The size has been checked, since the head was read."""
        try:
            file = pq.ParquetFile(pa.BufferReader(data))
            names = file.schema_arrow.names
            names = [names[n] for n in _order(names)]
            wanted = [names[column] for column in (*texts, *numbers)]
            if line != 1 or len(set(names)) < len(names):
                return None
            file = pq.ParquetFile(
                pa.BufferReader(data), metadata=file.metadata, read_dictionary=wanted[: len(texts)]
            )
            own = file.read(wanted, use_threads=False).select(wanted).columns
            return Columns(
                {column: _coded(values, pa) for column, values in zip(texts, own, strict=False)},
                np.array([_floats(values, pa) for values in own[len(texts) :]]).T,
            )
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError):
            return None

    report.facts["format"] = "Parquet"
    return Grid(report, rows, "row", keyed=True, columns=columns)


def _order(names: list[str]) -> list[int]:
    """pandas stores its index last, and under this name if it has none."""
    return sorted(range(len(names)), key=lambda n: not names[n].startswith("__index_"))


def _head_first(batches: Iterator[Any]) -> Iterator[Any]:
    """The first rows come alone, since they may be all that is wanted as text."""
    for batch in islice(batches, 1):
        yield from (batch.slice(0, KEYED_HEAD_ROWS), batch.slice(KEYED_HEAD_ROWS))
    yield from batches


def _coded(column: Any, pa: Any) -> Coded:
    coded = column.unify_dictionaries().combine_chunks().dictionary_encode()
    if coded.null_count:
        raise ValueError("a cell is empty")
    return Coded(_cells(coded.dictionary, pa), np.from_dlpack(coded.indices).astype(np.int64))


def _floats(column: Any, pa: Any) -> Floats:
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string())  # as `_cells` does
    elif not (pa.types.is_float64(column.type) or pa.types.is_integer(column.type)):
        raise ValueError("these are not stored as numbers")
    whole = column.cast(pa.float64())
    whole = whole.chunk(0) if whole.num_chunks == 1 else whole.combine_chunks()
    # `to_numpy` is the only way to read gaps, but it imports pandas if that is installed.
    return np.asarray(
        whole.to_numpy(zero_copy_only=False) if whole.null_count else np.from_dlpack(whole)
    )


def _check_size(metadata: Any, report: FileReport) -> None:
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    width = metadata.num_columns
    size = sum(group.total_byte_size for group in groups)
    cells = sum(group.column(n).num_values for group in groups for n in range(width))
    if size > MAX_BYTES or width > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{report.path}: a Parquet file may unpack to {MAX_BYTES >> 30} GiB, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells; split it"
        )


def _cells(column: Any, pa: Any) -> list[str]:
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        # Arrow prints a 32-bit 101.2 as 101.2, where Python would see 101.19999694824219.
        texts = column.cast(pa.string()).to_pylist()
        return ["" if text is None or text == "nan" else Stored(text) for text in texts]
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us", kind.tz), safe=False)
    if pa.types.is_nested(kind):
        return [nested_cell(value) for value in column.to_pylist(maps_as_pydicts="strict")]
    if pa.types.is_null(kind):
        return [""] * len(column)
    coded = column.dictionary_encode()
    values = coded.dictionary
    values = values.cast(pa.string()) if pa.types.is_binary(values.type) else values
    distinct = [nested_cell(value) for value in values.to_pylist()]
    return ["" if code is None else distinct[code] for code in coded.indices.to_pylist()]
