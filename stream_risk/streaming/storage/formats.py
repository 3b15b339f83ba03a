"""The version of every value that a worker stores in an internal topic.

Format 2 only adds to format 1: new parts of a checkpoint, and new fields that have defaults. So one
reader opens both, and the next checkpoint is written in format 2.
"""

from stream_risk.schema.errors import ServiceError

FORMAT = 2
_HEADER = b"%d\n" % FORMAT
_READABLE = tuple(b"%d\n" % version for version in range(1, FORMAT + 1))


def seal(payload: bytes) -> bytes:
    """Return the value to store: the format version in decimal, a newline, then the payload."""
    return _HEADER + payload


def unseal(value: bytes | None, what: str) -> bytes:
    """Return the payload of a value in this format or an older one. An error names `what`."""
    if value and value.startswith(_READABLE):
        return value[value.index(b"\n") + 1 :]
    version = (value or b"")[:8].partition(b"\n")[0]
    if version.isdigit():
        raise ServiceError(
            f"{what} has format {int(version)}, and this release reads only up to {FORMAT}: "
            "upgrade stream-risk on this worker"
        )
    raise ServiceError(f"{what} was not written by stream-risk")
