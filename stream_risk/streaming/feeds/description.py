"""A JSON Schema for each topic's records and an AsyncAPI document, made from the models."""

from typing import Any, NamedTuple

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema import decoding
from stream_risk.schema.errors import InputError
from stream_risk.schema.fields import NAME_PATTERN
from stream_risk.schema.outputs.results import Rejection, Result, Volatility
from stream_risk.schema.topics import Topics

Json = dict[str, Any]

# The same as NAME_PATTERN, in the syntax that every dialect of regular expressions has.
_UNPRINTABLE = r"\u0000-\u001f\u007f-\u009f\ufffd"
_PORTABLE_NAME = rf"^[^\s{_UNPRINTABLE}](?:[^{_UNPRINTABLE}]*[^\s{_UNPRINTABLE}])?$"


class _Channel(NamedTuple):
    kind: Any
    summary: str
    is_input: bool = True
    arrays: bool = True
    """Whether a value may be an array of items."""
    key: str | None = None
    """The field that an output's key holds."""

    @property
    def mode(self) -> JsonSchemaMode:
        return "validation" if self.is_input else "serialization"


CHANNELS = {
    "ticks": _Channel(decoding.TICKS.kind, "Intraday prices."),
    "closes": _Channel(decoding.CLOSES.kind, "End-of-day prices, and the end of a day."),
    "positions": _Channel(decoding.POSITION_RECORDS.kind, "Holdings, trades and changes to books."),
    "instruments": _Channel(INSTRUMENTS.kind, "The terms of symbols."),
    "scenarios": _Channel(decoding.SCENARIOS.kind, "Stress scenarios."),
    "limits": _Channel(decoding.LIMITS.kind, "Limits on books."),
    "acknowledgements": _Channel(decoding.ACKNOWLEDGEMENTS.kind, "Answers to alerts."),
    "results": _Channel(Result, "Each book's figures.", False, False, "book"),
    "volatility": _Channel(Volatility, "Each symbol's forecasts.", False, False, "symbol"),
    "alerts": _Channel(decoding.ALERTS.kind, "Changes in the state of limits.", False, False),
    "backtests": _Channel(decoding.OUTCOMES.kind, "Each day's VaR beside its P&L.", False),
    "reports": _Channel(decoding.CLOSINGS.kind, "Each book's figures at each close.", False),
    "rejected": _Channel(Rejection, "Input that could not be used.", False, False),
}
if _unmatched := sorted(CHANNELS.keys() ^ set(Topics.public_names())):
    raise TypeError(f"each of {_unmatched} needs a name in schema.topics and a channel")


def json_schema(name: str) -> Json:
    """Return the JSON Schema (2020-12) of a value on one of the topics, such as `ticks`."""
    if name not in CHANNELS:
        raise InputError(f"there is no record {name[:64]!r}; choose from {', '.join(CHANNELS)}")
    channel = CHANNELS[name]
    item = TypeAdapter(channel.kind).json_schema(mode=channel.mode)
    shared = item.pop("$defs", {}) | {"item": item}
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": name}
    value = _value(channel, {"$ref": "#/$defs/item"})
    return dict(portable(head | {"description": channel.summary, **value, "$defs": shared}))


def field_names(name: str) -> set[str]:
    """Return the fields that an item of this input may have."""
    kinds = json_schema(name)["$defs"].values()
    return {field for kind in kinds for field in kind.get("properties", ())}


def asyncapi(prefix: str) -> Json:
    """Return the AsyncAPI 3.0 document of a worker's public topics."""
    topics = Topics.of(prefix)
    items, shared = TypeAdapter.json_schemas(
        [(name, channel.mode, TypeAdapter(channel.kind)) for name, channel in CHANNELS.items()],
        ref_template="#/components/schemas/{model}",
    )
    channels, operations = {}, {}
    for name, channel in CHANNELS.items():
        message: Json = {"name": name, "payload": _value(channel, items[name, channel.mode])}
        if channel.key:
            key = {"type": "string", "description": f"The {channel.key}, in UTF-8."}
            message["bindings"] = {"kafka": {"key": key}}
        channels[name] = {
            "address": getattr(topics, name),
            "description": channel.summary,
            "messages": {name: message},
        }
        action = "receive" if channel.is_input else "send"
        operations[f"{action}_{name}"] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{name}"},
        }
    about = "The Kafka topics that a worker receives and sends."
    document = {
        "asyncapi": "3.0.0",
        "info": {"title": "stream-risk", "version": "1", "description": about},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": shared["$defs"]},
    }
    return dict(portable(document))


def portable(node: Any) -> Any:
    """Return Pydantic's JSON Schema in a form that other languages' validators take."""
    if isinstance(node, list):
        return [portable(item) for item in node]
    if not isinstance(node, dict):
        return _PORTABLE_NAME if node == NAME_PATTERN else node
    # A default that its own field would refuse only stands for "left out".
    default = node.get("default")
    unset = (default == "" and "pattern" in node) or (default == 0 and node.get("minimum", 0) > 0)
    # Pydantic tells the members of a union apart by rules that their schemas do not have.
    names = {} if "discriminator" in node else {"oneOf": "anyOf"}
    kept = ((k, v) for k, v in node.items() if not (unset and k == "default"))
    return {names.get(key) or portable(key): portable(value) for key, value in kept}


def _value(channel: _Channel, item: Json) -> Json:
    many = {"type": "array", "items": item, "maxItems": decoding.MAX_ITEMS}
    return {"anyOf": [item, many]} if channel.arrays else item
