"""Records that change a symbol's terms in part, or its name."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

from pydantic import ConfigDict, Field, ValidationError, model_serializer, model_validator

from stream_risk.market.terms.universe import Universe
from stream_risk.schema.errors import explain
from stream_risk.schema.fields import Name
from stream_risk.schema.inputs.instruments import KINDS, Instrument, Stock

_SIZE = ("currency", "multiplier")


class Amendment(Instrument):
    """Some of the fields of any kind of instrument. The others stay as they are."""

    model_config = ConfigDict(extra="allow")

    type: str = ""
    update: bool = Field(False)
    renamed_from: Name | None = Field(None)

    @model_validator(mode="after")
    def _known_fields(self) -> Self:
        for field, value in (self.model_extra or {}).items():
            fields = [
                kind.model_fields[field] for kind in KINDS.values() if field in kind.model_fields
            ]
            if not fields:
                raise ValueError(f"{field[:64]}: unknown field")
            if isinstance(value, bool) and not any("bool" in str(f.annotation) for f in fields):
                raise ValueError(f"{field}: cannot be true or false")
        if self.renamed_from == self.symbol:
            raise ValueError("renamed_from: give the symbol's old name")
        return self

    @model_serializer
    def given(self) -> dict[str, Any]:
        """The fields that the record has."""
        own = {
            field: value for field, value in vars(self).items() if field in self.model_fields_set
        }
        return own | (self.model_extra or {})

    def references(self) -> list[str]:
        """The symbol whose terms it starts from."""
        return [self.renamed_from or self.symbol]


def resolved(record: Instrument, universe: Universe) -> tuple[Instrument, str | None] | None:
    """Work out what a record of the instruments topic asks for, and change nothing.

    Returns:
        The symbol's whole terms, and its present name if it is to be renamed. None if the record
        only repeats one from before a rename.

    Raises:
        ValueError: If the terms are not valid, or it would use a former name for something else.
    """
    name, old = universe.present_name(record.symbol), record.renamed_from
    if old and universe.present_name(old) != old:
        if universe.present_name(old) != name:
            raise ValueError(f"renamed_from: {old} is {universe.present_name(old)} now")
        if name != record.symbol:
            return None
        old = None
    if name != record.symbol and old != name and (old or not record.update):
        if record == universe.former[record.symbol] or record == Stock(symbol=record.symbol):
            return None
        raise ValueError(
            f"symbol: {record.symbol} was renamed to {name}. Send its terms under that name, and "
            "give any other security a name of its own"
        )
    if not isinstance(record, Amendment):
        return record, None
    name = record.symbol if old else name
    fields: dict[str, Any] = {"type": "stock"}
    # What was declared under the new name, before the rename arrived, is the newer.
    for terms in filter(None, (universe.terms(old or name), universe.terms(name))):
        same = fields if terms.type == fields["type"] else {}
        fields = same | terms.model_dump(exclude_defaults=True) | {"type": terms.type}
    given = record.given()
    if old and not record.update and record.type not in ("", fields["type"]):
        fields = {}
    fields |= given | {"symbol": name, "update": False, "renamed_from": None}
    if fields["type"] not in KINDS:
        raise ValueError(f"type: must be one of {', '.join(KINDS)}")
    try:
        kept = {field: value for field, value in fields.items() if value is not None}
        return KINDS[fields["type"]].model_validate(kept), old
    except ValidationError as error:
        raise ValueError(explain(error)) from None


def folded(
    records: Iterable[Instrument], before: Mapping[str, Instrument]
) -> dict[str, Instrument]:
    """Return each symbol's whole terms after some records. Those that are not valid are skipped."""
    universe = Universe()
    for record in (*before.values(), *records):
        with suppress(ValueError):
            if found := resolved(record, universe):
                terms, old = found
                if old:
                    universe.number(old)
                    universe.rename(old, terms.symbol)
                universe.declare(terms)
    return {terms.symbol: terms for terms in universe.declared.values()}


def resized(before: Instrument | None, after: Instrument, base: str) -> dict[str, tuple[Any, Any]]:
    """The currency and the multiplier before and after, each only if it has changed."""
    if before is None:
        return {}
    old, new = (
        [
            getattr(terms, field, None) or default
            for field, default in zip(_SIZE, (base, 1.0), strict=True)
        ]
        for terms in (before, after)
    )
    return {field: (a, b) for field, a, b in zip(_SIZE, old, new, strict=True) if a != b}
