"""Kafka's requests and answers as dicts, by aiokafka's schemas and with its names for fields."""

from collections.abc import Iterable
from io import BytesIO
from typing import Any

from aiokafka.protocol.types import Array, Schema

Fields = dict[str, Any]

_UNLESS_GIVEN = {"error_code": 0, "error_message": None, "throttle_time_ms": 0}


def decode(schema: Any, data: BytesIO) -> Fields:
    return dict(_named(schema, schema.decode(data)))


def encode(schema: Any, fields: Fields) -> bytes:
    """Fields that this version of the answer lacks are left out."""
    return bytes(schema.encode(_ordered(schema, fields)))


def _named(kind: Any, value: Any) -> Any:
    if isinstance(kind, Schema):
        parts: Iterable[Any] = zip(kind.names, kind.fields, value, strict=True)
        return {name: _named(own, part) for name, own, part in parts}
    if isinstance(kind, Array) and value is not None:
        return [_named(kind.array_of, item) for item in value]
    return value


def _ordered(kind: Any, value: Any) -> Any:
    if isinstance(kind, Schema):
        given = _UNLESS_GIVEN | value
        return [
            _ordered(own, given[name]) for name, own in zip(kind.names, kind.fields, strict=True)
        ]
    if isinstance(kind, Array) and value is not None:
        return [_ordered(kind.array_of, item) for item in value]
    return value
