"""Reads Avro. This needs the `avro` extra, so it is imported only when a registry is set."""

import io
import json
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

import fastavro

from stream_risk.streaming.feeds import connect
from stream_risk.streaming.feeds.layouts import layout_of


class AvroSchema:
    def __init__(self, texts: Sequence[str]) -> None:
        """Parse the last of `texts`, which may refer to the types of those before it."""
        named: dict[str, Any] = {}
        try:
            for text in texts:
                self._schema = fastavro.parse_schema(json.loads(text, object_hook=_dated), named)
            self._schema = _inlined(self._schema, named, set())
        except Exception as error:  # fastavro has no common base class for its errors
            raise ValueError(f"it is not valid Avro ({error})") from None
        _takes_bytes(self._schema, {})
        self.layout = layout_of(self._schema)
        self._schema = fastavro.parse_schema(self._schema)

    def read(self, data: bytes) -> Any:
        """Return the value in JSON's types. Null fields are left out, since Avro cannot do so."""
        stream = io.BytesIO(data)
        try:
            value = _plain(fastavro.schemaless_reader(stream, self._schema, None))
        except Exception as error:
            raise ValueError(f"the bytes do not fit it ({type(error).__name__})") from None
        if stream.tell() < len(data):
            raise ValueError("there are more bytes than it describes")
        return value


def _dated(node: dict[str, Any]) -> dict[str, Any]:
    """Debezium marks a date only with a name of its own."""
    return node | {"logicalType": "date"} if node.get("connect.name") in connect.DATES else node


def _inlined(schema: Any, named: dict[str, Any], defined: set[str]) -> Any:
    """Return a schema that stands alone: each named type is defined where it is first used."""
    if isinstance(schema, str):
        return (
            _inlined(named[schema], named, defined) if schema in named.keys() - defined else schema
        )
    if isinstance(schema, list):
        return [_inlined(branch, named, defined) for branch in schema]
    own = {key: value for key, value in schema.items() if not key.startswith("__")}
    if "name" in own:
        if own["name"] in defined:
            return own["name"]
        defined.add(own["name"])
    for key in own.keys() & {"items", "values"}:
        own[key] = _inlined(own[key], named, defined)
    if "fields" in own:
        own["fields"] = [f | {"type": _inlined(f["type"], named, defined)} for f in own["fields"]]
    return own


def _takes_bytes(schema: Any, finished: dict[str, bool]) -> bool:
    """Return whether every value takes a byte. Refuse what lets a small record take long to read.

    That is a type that contains itself, or a record or an array's item that takes no bytes.
    """
    if isinstance(schema, str):
        if not finished.get(schema, True):
            raise ValueError(f"its type {schema} contains itself")
        return schema != "null"
    if isinstance(schema, list):
        for branch in schema:
            _takes_bytes(branch, finished)
        return True
    if "fields" in schema:
        finished[schema["name"]] = False
        filled = sum(_takes_bytes(field["type"], finished) for field in schema["fields"]) > 0
        finished[schema["name"]] = True
    elif "items" in schema:
        filled = _takes_bytes(schema["items"], finished)
    else:
        _takes_bytes(schema.get("values", "null"), finished)
        filled = schema.get("size") != 0
    if not filled:
        raise ValueError("it has a type that holds nothing")
    return bool(schema["type"] != "null")


def _plain(value: Any) -> Any:
    kind = type(value)
    if kind is dict:
        if isinstance(value.get("value"), bytes) and value.keys() == {"scale", "value"}:
            return connect.decimal(value["value"], value["scale"])
        return {key: _plain(one) for key, one in value.items() if one is not None}
    if kind in (str, float, int, bool) or value is None:
        return value
    if kind is list:
        return [_plain(one) for one in value]
    if isinstance(value, date):
        return value.isoformat()
    # A whole decimal may be a trade id, which a float would round.
    if kind is Decimal:
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    # Bytes are shown so that no field can take them for a number.
    return f"0x{value.hex()}" if kind is bytes else str(value)
