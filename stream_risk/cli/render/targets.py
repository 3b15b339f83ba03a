"""The files to which reports are written."""

from pathlib import Path

from stream_risk.schema.errors import InputError


def check_target(flag: str, path: Path, inputs: list[Path]) -> None:
    """Call this before the work, which may take minutes."""
    if path.is_dir():
        raise InputError(f"{flag} {path}: this is a folder; name a file in it")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no folder {path.parent}")
    if path.resolve() in [one.resolve() for one in inputs]:
        raise InputError(f"{flag} {path}: this is one of the input files")


def write_target(flag: str, path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{flag} {path}: {error.strerror}") from None
