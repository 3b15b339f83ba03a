"""The envelopes of Kafka Connect's JSON converter and of Debezium."""

from base64 import b64decode
from datetime import timedelta
from typing import Any

from stream_risk.schema.inputs.spellings import EPOCH

DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
"""Both are days since 1970. Time stamps need no such list: their size gives their unit."""
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_DECIMAL = "org.apache.kafka.connect.data.Decimal"


def payload(item: Any) -> Any:
    """Return what a `{"schema", "payload"}` envelope holds, or any other item as it is."""
    if not isinstance(item, dict) or item.keys() != {"schema", "payload"}:
        return item
    try:
        return _typed(item["payload"], item["schema"] or {})
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise ValueError("payload: does not fit the Kafka Connect schema beside it") from None


def operation(item: Any) -> Any:
    """Return the `op` of a Debezium change event, or None for any other item."""
    is_event = isinstance(item, dict) and item.keys() & {"before", "after", "source"}
    return item.get("op") if is_event else None


def row(item: Any) -> Any:
    """Return the row of a Debezium change event, or any other item as it is.

    A deleted row is marked with `__deleted`, as Debezium's own flattening marks it.
    """
    if not isinstance(item, dict) or "op" not in item or not item.keys() & {"before", "after"}:
        return item
    if item["op"] not in ("c", "r", "u", "d"):
        raise ValueError("op: only the Debezium events c, r, u and d can be read")
    side = "before" if item["op"] == "d" else "after"
    if not isinstance(found := item.get(side), dict):
        raise ValueError(f"{side}: the Debezium event does not have the row")
    return found | {"__deleted": "true"} if side == "before" else found


def decimal(unscaled: bytes, scale: int) -> float:
    """Return a big-endian two's complement integer divided by 10 to the power of `scale`."""
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _typed(value: Any, schema: dict[str, Any]) -> Any:
    """Convert decimals and dates. Connect writes null for a field that is left out."""
    name = schema.get("name")
    if name == _DECIMAL and isinstance(value, str):
        return decimal(b64decode(value, validate=True), int(schema["parameters"]["scale"]))
    if name == VARIABLE_DECIMAL:
        return decimal(b64decode(value["value"], validate=True), int(value["scale"]))
    if name in DATES and type(value) is int:
        return (EPOCH + timedelta(days=value)).date().isoformat()
    if isinstance(value, list):
        return [_typed(one, schema.get("items", {})) for one in value]
    if isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields", ())}
        other = schema.get("values", {})
        return {k: _typed(v, fields.get(k, other)) for k, v in value.items() if v is not None}
    return value
