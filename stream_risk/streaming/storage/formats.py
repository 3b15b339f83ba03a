"""The version of every value that a worker stores in an internal topic."""

from stream_risk.schema.errors import ServiceError

FORMAT = 1
_HEADER = b"%d\n" % FORMAT


def seal(payload: bytes) -> bytes:
    """Return the value to store: the format version in decimal, a newline, then the payload."""
    return _HEADER + payload


def unseal(value: bytes | None, what: str) -> bytes:
    if value and value.startswith(_HEADER):
        return value[len(_HEADER) :]
    version = (value or b"")[:8].partition(b"\n")[0]
    if version.isdigit():
        raise ServiceError(
            f"{what} has format {int(version)}, and this release reads only {FORMAT}: "
            "upgrade stream-risk on this worker"
        )
    raise ServiceError(f"{what} was not written by stream-risk")
