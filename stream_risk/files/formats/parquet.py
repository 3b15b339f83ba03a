"""Parquet files. pyarrow is large, so it is an extra."""

from collections.abc import Iterator
from typing import Any

from stream_risk.files.formats.grid import MAX_COLUMNS, Grid, Row, Stored
from stream_risk.files.formats.json_rows import nested_cell
from stream_risk.files.formats.sources import MAX_BYTES
from stream_risk.files.reports import FileReport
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
            # pandas stores its index last, and under this name if it has none.
            order = sorted(range(len(names)), key=lambda n: not names[n].startswith("__index_"))
            yield 0, ["" if names[n].startswith("__index_") else names[n].strip() for n in order]
            number = 0
            size = max(_BATCH_CELLS // max(len(names), 1), 256)
            for batch in file.iter_batches(size, use_threads=False):
                for cells in zip(*(_cells(batch.column(n), pa) for n in order), strict=True):
                    number += 1
                    if any(cells):
                        yield number, list(cells)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{path}: the Parquet file is damaged ({error!s:.200})") from None

    report.facts["format"] = "Parquet"
    return Grid(report, rows, "row", keyed=True)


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
