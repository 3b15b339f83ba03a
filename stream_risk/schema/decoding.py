"""Bytes to records. A value is one JSON object or an array, and each item stands or falls alone."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from types import GenericAlias
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from stream_risk.schema.errors import InputError, explain
from stream_risk.schema.fields import Day, Name
from stream_risk.schema.inputs.positions import Position, PositionRecord, TaggedRecord
from stream_risk.schema.inputs.prices import Close, CloseItem, EndOfDay, Tick
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.inputs.spellings import respelled
from stream_risk.schema.limits import (
    Acknowledgement,
    AcknowledgementRecord,
    Alert,
    Limit,
    LimitRecord,
    TaggedAcknowledgementRecord,
    TaggedLimitRecord,
)
from stream_risk.schema.outputs.closings import Closing
from stream_risk.schema.outputs.outcomes import DayTested, Outcome

MAX_RECORD_BYTES = 1 << 20
MAX_ITEMS = 50_000

T = TypeVar("T")


class Fault(NamedTuple):
    """Why a value or an item was refused."""

    reason: str


class Translated(bytes):
    """Plain JSON that stands for a value which was sent in another form."""

    sent: bytes
    fault: str
    """Why the value could not be translated, if this is empty."""
    meant: Sequence[object] = ()
    """What could then be made out of its items."""
    is_one_position: bool = False
    """Whether what was sent is one row of positions, and so tells of no other book."""

    @classmethod
    def of(cls, sent: bytes, plain: bytes) -> "Translated":
        value = cls(plain)
        value.sent = sent
        return value

    @classmethod
    def refusal(cls, sent: bytes, fault: str, meant: Sequence[object] = ()) -> "Translated":
        value = cls.of(sent, b"")
        value.fault, value.meant = fault, meant
        return value


def loose_json(value: bytes) -> Any:
    """Parse JSON in which a byte that is not UTF-8 spoils only the text that it is in."""
    return from_json(value.decode(errors="replace"))


class Decoder(Generic[T]):
    """Validates one kind of record. If that is a union, `usual` is the member to be quick for."""

    def __init__(self, kind: Any, usual: Any = None) -> None:
        self.kind = kind
        self._one: TypeAdapter[T] = TypeAdapter(kind)
        items: Any = GenericAlias(list, usual or kind)
        self._many: TypeAdapter[list[T]] = TypeAdapter(
            Annotated[items, Field(max_length=MAX_ITEMS, fail_fast=True)]
        )
        self._validate_json = self._one.validator.validate_json
        self._usual = TypeAdapter(usual).validator.validate_json if usual else None

    def decode(self, value: bytes | None) -> Sequence[tuple[int | None, T | Fault]]:
        """Each item with its place in the array, or None for a lone object.

        JSON types are strict: `"price": true` is a fault, not a price of 1. The exceptions are in
        `spellings`.
        """
        if not value:
            return [(None, Fault(getattr(value, "fault", "the record has no value")))]
        if len(value) > MAX_RECORD_BYTES:
            return [(None, Fault(f"the record is over {MAX_RECORD_BYTES:,} bytes"))]
        if value[0] == 0x7B or value.lstrip()[:1] != b"[":  # 0x7B is "{": skip the copy
            return [(None, self._item(value))]
        with suppress(ValidationError):
            return list(enumerate(self._many.validate_json(value, strict=True)))
        try:
            items = loose_json(value)
        except ValueError as error:
            return [(None, Fault(f"Invalid JSON: {error}"))]
        if len(items) > MAX_ITEMS:
            return [(None, Fault(f"the array has over {MAX_ITEMS:,} items"))]
        return [(i, self._item(to_json(item))) for i, item in enumerate(items)]

    def parse(self, item: object, place: str) -> T:
        """Validate a Python value or a row of text, or raise an error that names `place`."""
        try:
            return self._one.validate_python(item)
        except ValidationError as error:
            raise InputError(f"{place}: {explain(error)}") from None

    def _item(self, value: bytes) -> T | Fault:
        item: T
        if self._usual:
            try:
                item = self._usual(value, strict=True)
                return item
            except ValidationError:
                pass  # the whole union gives the reason
        try:
            item = self._validate_json(value, strict=True)
        except ValidationError as error:
            plain = respelled(value, error)
            return Fault(explain(error)) if plain is None else self._item(plain)
        return item


TICKS: Decoder[Tick] = Decoder(Tick)
CLOSES: Decoder[Close | EndOfDay] = Decoder(CloseItem, usual=Close)
POSITIONS: Decoder[Position] = Decoder(Position)
"""The rows of a table. The topic has `POSITION_RECORDS`, which may also be about a whole book."""
POSITION_RECORDS: Decoder[PositionRecord] = Decoder(TaggedRecord, usual=Position)
SCENARIOS: Decoder[Scenario] = Decoder(Scenario)
LIMITS: Decoder[Limit] = Decoder(Limit)
LIMIT_RECORDS: Decoder[LimitRecord] = Decoder(TaggedLimitRecord, usual=Limit)
"""All that the limits topic holds. Only workers write its requests and decisions."""
ALERTS: Decoder[Alert] = Decoder(Alert)
ACKNOWLEDGEMENTS: Decoder[Acknowledgement] = Decoder(Acknowledgement)
ACKNOWLEDGEMENT_RECORDS: Decoder[AcknowledgementRecord] = Decoder(TaggedAcknowledgementRecord)
"""All that the acknowledgements topic holds. Only workers write those of rejected records."""
OUTCOMES: Decoder[Outcome | DayTested] = Decoder(Outcome | DayTested, usual=Outcome)
CLOSINGS: Decoder[Closing] = Decoder(Closing)
NAMES: Decoder[str] = Decoder(Name)
DAYS: Decoder[date] = Decoder(Day)
