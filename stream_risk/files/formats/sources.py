"""From the paths that a user gives to the bytes of each file."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from stream_risk.files.reports import FileReport, keep
from stream_risk.schema.errors import InputError

MAX_BYTES = 2 << 30
MAX_EXPANSION = 200
# Small files of mostly empty cells compress beyond any ratio that is safe for large ones.
_ALWAYS_ALLOWED = 32 << 20

EXTENSIONS = (
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".json", ".jsonl", ".ndjson"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq", ".gz", ".zip"),
)


def files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """Folders give their files in order of name. A file that is named twice is read once."""
    seen: set[Path] = set()
    for given in paths:
        for path in _in_folder(given) if given.is_dir() else [given]:
            if path.resolve() in seen:
                keep(FileReport(path, notes=["it was given twice, and read once"]))
            else:
                seen.add(path.resolve())
                yield path


def _in_folder(folder: Path) -> list[Path]:
    found = []
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)
        if hidden or path.is_dir():
            continue
        if path.suffix.lower() in EXTENSIONS and path.stem.lower() not in ("readme", "license"):
            found.append(path)
        else:
            keep(FileReport(path, notes=["left out, as its name is not that of a table"]))
    if not found:
        raise InputError(f"{folder}: the folder has no CSV, JSON, xlsx or Parquet files")
    return found


def read_bytes(report: FileReport) -> bytes:
    """The content, out of any gzip or one-file zip wrapping."""
    path = report.path
    try:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        with path.open("rb") as file:
            data = _at_most(file, lambda: MAX_BYTES, path)
        allowed = _allowed(len(data))
        if data.startswith(b"\x1f\x8b"):
            report.facts["compression"] = "gzip"
            packed = io.BytesIO(data)
            data = _at_most(gzip.GzipFile(fileobj=packed), lambda: _allowed(packed.tell()), path)
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            # A member is never read past the size that it declares.
            if sum(member.file_size for member in archive.infolist()) > allowed:
                raise _too_large(path)
            names = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            if len(names) == 1 and not names[0].lower().endswith((".xlsx", ".xlsm", ".zip")):
                report.facts["compression"] = "zip"
                data = archive.read(names[0])
            elif "xl/workbook.xml" not in names:
                raise InputError(
                    f"{path}: not an xlsx workbook. Unpack an archive and give its folder; "
                    "save any other workbook as xlsx or CSV"
                )
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"it cannot be unpacked ({error})"
        raise InputError(f"{path}: {cause}") from None
    return data


def _allowed(size: int) -> int:
    return min(MAX_BYTES, max(_ALWAYS_ALLOWED, MAX_EXPANSION * size))


def _at_most(file: io.BufferedIOBase, limit: Callable[[], int], path: Path) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 20):
        if content.write(chunk) and content.tell() > limit():
            raise _too_large(path)
    return content.getvalue()


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: a file may hold {MAX_BYTES >> 30} GiB, and unpack to {MAX_EXPANSION} times its "
        "size; split it, or save it uncompressed"
    )
