"""Describes a flat Avro tick as a table of numbers, which the compiled scanner can follow."""

import re
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from stream_risk.kernels.arrays import Ints
from stream_risk.schema.inputs.prices import VOID

Layout: TypeAlias = Ints
"""A row for each field, or for each branch of a union.

It has the number of branches or 0, the `Wire`, the `Role`, the size, and a decimal's most digits.
"""


class Wire(IntEnum):
    """How a value is written, and what the size in its row means."""

    NULL = 0
    WHOLE = 1
    STAMP = 2
    """The size is its count of one second."""
    ENUM = 3
    """The size is the number of its symbols."""
    FLOAT = 4
    FIXED = 5
    """For these two the size is in bytes."""
    TEXT = 6
    DECIMAL = 7
    """The size is its number of decimal places."""


class Role(IntEnum):
    NONE = 0
    SYMBOL = 1
    TIME = 2
    PRICE = 3
    BID = 4
    ASK = 5
    STATUS = 6


_ROLES = {role.name.lower(): role for role in Role if role}
_PRICES = {Wire.WHOLE, Wire.FLOAT, Wire.TEXT, Wire.DECIMAL}
_WIRES = {
    Role.SYMBOL: {Wire.TEXT},
    Role.TIME: {Wire.WHOLE, Wire.STAMP, Wire.TEXT},
    Role.STATUS: {Wire.TEXT},
} | dict.fromkeys((Role.PRICE, Role.BID, Role.ASK), _PRICES)
_PLAIN = {
    "null": (Wire.NULL, 0),
    "boolean": (Wire.FIXED, 1),
    "int": (Wire.WHOLE, 0),
    "long": (Wire.WHOLE, 0),
    "float": (Wire.FLOAT, 4),
    "double": (Wire.FLOAT, 8),
    "string": (Wire.TEXT, 0),
}
_PER_SECOND = {"timestamp-millis": 10**3, "timestamp-micros": 10**6}
# These mark an envelope or a deleted row.
_OF_CONNECT = {"payload", "op", "__deleted"}
_EXACT_DIGITS = 15


def layout_of(schema: Any) -> Layout | None:
    """Return None for a parsed schema that is nested, or that needs the careful decoder."""
    if not isinstance(schema, dict) or "fields" not in schema:
        return None
    rows = []
    for field in schema["fields"]:
        union = field["type"] if isinstance(field["type"], list) else []
        for kind in union or [field["type"]]:
            role = _ROLES.get(field["name"], Role.NONE)
            if field["name"] in _OF_CONNECT or (written := _written(kind)) is None:
                return None
            wire, size = written
            is_phase = role == Role.STATUS and wire == Wire.ENUM
            if is_phase and not any(re.match(VOID, symbol) for symbol in kind["symbols"]):
                role = Role.NONE
            if role and wire and wire not in _WIRES[role]:
                return None
            digits = min(kind["precision"], _EXACT_DIGITS) if wire == Wire.DECIMAL else 0
            rows.append((len(union), wire, role, size, digits))
    return np.array(rows, np.int64).reshape(-1, 5)


def _written(kind: Any) -> tuple[Wire, int] | None:
    if not isinstance(kind, dict):
        return _PLAIN.get(kind) if isinstance(kind, str) else None
    name, logical = kind["type"], kind.get("logicalType")
    if name == "long" and logical in _PER_SECOND:
        return Wire.STAMP, _PER_SECOND[logical]
    if name == "bytes" and logical == "decimal":
        precision, scale = kind.get("precision"), kind.get("scale", 0)
        exact = type(precision) is int and type(scale) is int and precision > 0
        return (Wire.DECIMAL, scale) if exact and 0 <= scale <= _EXACT_DIGITS else None
    if name == "enum":
        return Wire.ENUM, len(kind["symbols"])
    return None if logical else _written(name)
