"""What each kind of record expects of a table. The fields' types come from the schema."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic import AwareDatetime, BaseModel

from stream_risk.pricing.catalogue import TYPES
from stream_risk.schema.inputs.positions import Position
from stream_risk.schema.inputs.prices import Tick
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.limits import Limit

Form = Literal["text", "number", "date", "time", "nested"]

_FORMS: dict[object, Form] = {
    float: "number",
    int: "number",
    date: "date",
    datetime: "time",
    AwareDatetime: "time",
    dict: "nested",
    list: "nested",
    tuple: "nested",
}


@dataclass(frozen=True)
class Kind:
    name: str
    forms: Mapping[str, Form]
    words: Mapping[str, Mapping[str, str]]
    """For fields with a fixed set of values, each by its lower case."""
    key: str
    """The field that every record has."""
    amounts: tuple[str, ...]
    """A header must have one of these, if there are any."""
    strict: bool
    """Whether an unknown column is refused, since it may be a misspelt term."""
    is_quote: bool
    """Whether a row is a market price. Its time then needs a clock, its percent sign is read in the
    units of its symbol, and a row with a price that is no number is refused, not passed over."""


def _leaves(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin in _FORMS:
        yield origin
    elif origin is None:
        yield annotation
    else:
        for part in get_args(annotation):
            yield from _leaves(part)


def _kind(
    name: str,
    models: Iterable[type],
    key: str,
    amounts: tuple[str, ...] = (),
    extra: tuple[str, ...] = (),
    *,
    strict: bool = True,
    is_quote: bool = False,
) -> Kind:
    """`extra` names the columns of text that a file may have and the record has not."""
    forms: dict[str, Form] = {}
    words: dict[str, dict[str, str]] = {}
    for model in models:
        if issubclass(model, BaseModel):
            hints = {field: info.annotation for field, info in model.model_fields.items()}
        else:
            hints = get_type_hints(model)
        for field, annotation in hints.items():
            leaves = list(_leaves(annotation))
            found = (_FORMS[leaf] for leaf in leaves if isinstance(leaf, type) and leaf in _FORMS)
            forms[field] = next(found, "text")
            if fixed := {leaf.lower(): leaf for leaf in leaves if isinstance(leaf, str)}:
                words.setdefault(field, {}).update(fixed)
    forms.update(dict.fromkeys(extra, "text"))
    return Kind(name, forms, words, key, amounts, strict, is_quote)


_AMOUNTS, _PRICES = ("quantity", "change"), ("price", "bid", "ask")

POSITIONS = _kind(
    "positions", [Position], "symbol", _AMOUNTS, ("side", "date", "currency"), strict=False
)
TICKS = _kind("ticks", [Tick], "symbol", _PRICES, ("date",), strict=False, is_quote=True)
INSTRUMENTS = _kind("instruments", TYPES.values(), "symbol")
SCENARIOS = _kind("scenarios", [Scenario], "name")
LIMITS = _kind("limits", [Limit], "id")
