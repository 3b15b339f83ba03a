"""The records on the positions topic: a `Position`, or a record about a whole book."""

import datetime
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from stream_risk.schema.errors import explain
from stream_risk.schema.fields import MAX_MAGNITUDE, Amount, BookPath, Day, Name, Time
from stream_risk.schema.inputs import position_spellings as spellings
from stream_risk.schema.limits import Comment
from stream_risk.schema.paths import is_within

MAX_PARTS = 1000

_DAY = TypeAdapter[datetime.date](Day)
# A snapshot that said one of these in vain would wipe out the rest of its book.
_PARTIAL = spellings.words(
    "part parts partial page pages chunk chunks incremental delta snapshotid acknowledge"
)
_KEPT = (*spellings.TERMS, spellings.TIME_FROM)
_PROBE = {"book": "any", "symbol": "any", "quantity": 0}


def _id_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _date_unless_timed(value: Any, info: ValidationInfo) -> datetime.date | None:
    """Beside a time, a date says nothing, so it need not even be readable."""
    if value is None or info.data.get("time"):
        return None
    try:
        return _DAY.validate_python(value)
    except ValidationError:
        raise ValueError("write a date such as 2026-01-02, or give a time") from None


def _describe(schema: dict[str, Any]) -> None:
    """Add to a `Position`'s JSON Schema what only its validator knows."""
    schema["properties"] |= {
        "side": {"type": "string", "examples": ["buy", "sell", "long", "short"]},
        "status": {"type": "string", "examples": ["filled", "cancelled"]},
    }
    needed = ["symbol", "quantity"], ["symbol", "change"], ["trade_id"]
    schema["anyOf"] = [{"required": names} for names in needed]


Id = Annotated[Name, BeforeValidator(_id_as_text)]
Date = Annotated[datetime.date | None, BeforeValidator(_date_unless_timed)]


class Position(BaseModel):
    """Sets a holding with `quantity`, adjusts it with `change`, or cancels a trade.

    A side, a status, and other spellings of these fields are read as `spellings` describes, so a
    validated record has a signed amount and no side. Of the other fields, only `spellings.TERMS`
    and `spellings.TIME_FROM` are kept, in `model_extra`.
    """

    model_config = ConfigDict(frozen=True, extra="allow", json_schema_extra=_describe)

    book: BookPath
    symbol: Annotated[Name, Field(exclude_if=lambda symbol: not symbol)] = ""
    """It is required, except to cancel."""
    quantity: Amount | None = None
    change: Amount | None = None
    trade_id: Id | None = None
    price: Amount | None = None
    fx_rate: Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)] | None = None
    time: Time | None = None
    date: Date = None
    """Without a time: the day of a trade, or the day that a holding is for."""
    revision: Annotated[int, Field(ge=0, lt=1 << 31)] | None = None
    """Of the trades with one id, the highest counts. None means 1."""
    cancel: bool | None = None

    @property
    def symbols(self) -> Iterable[str]:
        return (self.symbol,) if self.symbol else ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (extra := self.__pydantic_extra__) and self._rewritten(extra):
            return self
        if self.cancel:
            if self.trade_id is None:
                raise ValueError("cancel: give the trade_id of the trade to cancel")
        elif not self.symbol:
            raise ValueError("symbol: Field required")
        elif (self.quantity is None) == (self.change is None):
            raise ValueError("give either quantity (the holding) or change (a trade)")
        elif self.revision and self.revision > 1 and self.change and self.trade_id is None:
            raise ValueError("revision: give the trade_id of the trade that it replaces")
        return self

    def _rewritten(self, extra: dict[str, Any]) -> bool:
        """Drop the extra fields. True if the record has been checked again with what they said."""
        said = spellings.noteworthy(extra)
        self.__pydantic_fields_set__.difference_update(extra)
        extra.clear()
        if not said:
            return False
        own = {name: value for name, value in vars(self).items() if value not in (None, "")}
        fields, names = spellings.respelt(own, said)
        terms = {name: fields.pop(name) for name in _KEPT if name in fields}
        extra.update({name: str(value)[:32] for name, value in terms.items()})
        if fields == own:
            return False
        if names.keys() <= {"side"} and fields.keys() <= own.keys() | {"change"}:
            # A side only moves an amount that is valid already.
            vars(self).update(quantity=fields.get("quantity"), change=fields.get("change"))
            self.__pydantic_fields_set__.update(fields)
            return False
        vars(self).update(vars(_revalidated(fields, names)))
        self.__pydantic_fields_set__.update(fields)
        return True


def _revalidated(fields: dict[str, Any], names: dict[str, str]) -> Position:
    """A fault is reported under the name that the sender used."""
    try:
        return Position.model_validate(fields)
    except ValidationError as error:
        field, colon, reason = explain(error).partition(": ")
        # Feeds put all manner of things in a stamp, so one that cannot be read is not a fault.
        if field == "time" and spellings.plain(names.get(field, "")) in spellings.STAMPS:
            return _revalidated({k: v for k, v in fields.items() if k != field}, names)
        raise ValueError(f"{names.get(field, field)}{colon}{reason}") from None


class _BookRecord(BaseModel):
    """Unknown fields are ignored, unless they would mean something in some other record."""

    model_config = ConfigDict(frozen=True, extra="allow")

    book: BookPath
    time: Time | None = None

    @property
    def symbols(self) -> Iterable[str]:
        """The symbols that the record names."""
        return ()

    def _goes_without_saying(self, value: Any) -> bool:
        word = spellings.plain(value) if isinstance(value, str) else ""
        if isinstance(self, Snapshot) and word in ("long", "l"):
            return min(self.holdings.values(), default=0) >= 0
        return value in (None, "", False) or (isinstance(self, Deletion) and "delete" in word)

    @model_validator(mode="after")
    def _nothing_unread(self) -> Self:
        extra = self.__pydantic_extra__ or {}
        for name, value in extra.items():
            fields = {} if self._goes_without_saying(value) else _meaning(name, value)
            if fields.keys() - {"currency", "time", "date"}:
                raise ValueError(f"{name}: it has no place in this record about a whole book")
            if fields.keys() - {"currency"} and isinstance(self, Snapshot) and not self.time:
                probe = Position.model_validate(_PROBE | {name: value})
                vars(self).update(time=probe.time, date=self.date or probe.date)
        self.__pydantic_fields_set__.difference_update(extra)
        extra.clear()
        return self


def _meaning(name: str, value: Any) -> dict[str, Any]:
    """The fields of some other position record that an extra field would set."""
    if spellings.plain(name) not in _PARTIAL:
        with suppress(ValueError):
            fields, names = spellings.respelt({}, spellings.noteworthy({name: value}))
            return fields | names
    return {name: value}


class Snapshot(_BookRecord):
    """All that a book itself holds. It may come in `parts`, which count once all have arrived."""

    holdings: dict[Name, Amount]
    date: Date = None
    part: Annotated[int, Field(ge=1)] = 1
    parts: Annotated[int, Field(ge=1, le=MAX_PARTS)] = 1
    snapshot_id: Id | None = None
    """Tells its parts from those of another snapshot with the same time, or with none."""

    @property
    def symbols(self) -> Iterable[str]:
        return self.holdings

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.part > self.parts or len({"part", "parts"} & self.model_fields_set) == 1:
            raise ValueError("part, parts: give both, and count the parts from 1")
        if self.parts > 1 and not (self.time or self.date or self.snapshot_id):
            raise ValueError("parts: give each part the same time or snapshot_id")
        return self


class Move(_BookRecord):
    """Gives a book and its descendants a new path."""

    move_to: BookPath

    @model_validator(mode="after")
    def _elsewhere(self) -> Self:
        if is_within(self.move_to, self.book):
            raise ValueError("move_to: a book cannot move into itself")
        return self


class Deletion(_BookRecord):
    """Removes a flat book and its descendants."""

    delete: Literal[True]


class Clearance(_BookRecord):
    """Says that a book is right in spite of a rejected record, or of all of them."""

    acknowledge: Id | Literal[True]
    """A name from the book's `quality`."""
    by: Name | None = None
    comment: Comment | None = None


PositionRecord = Position | Snapshot | Move | Deletion | Clearance

_KINDS = {"holdings": Snapshot, "move_to": Move, "delete": Deletion, "acknowledge": Clearance}


def _tag(item: Any) -> str:
    if not isinstance(item, dict):
        return f"<{type(item).__name__}>" if isinstance(item, _BookRecord) else "<Position>"
    if item.get("symbol") is None and item.get("trade_id") is None:
        for field, kind in _KINDS.items():
            if item.get(field) not in (None, False):
                return f"<{kind.__name__}>"
    return "<Position>"


TaggedRecord = Annotated[
    Annotated[Position, Tag("<Position>")]
    | Annotated[Snapshot, Tag("<Snapshot>")]
    | Annotated[Move, Tag("<Move>")]
    | Annotated[Deletion, Tag("<Deletion>")]
    | Annotated[Clearance, Tag("<Clearance>")],
    Discriminator(_tag),
]
"""A `PositionRecord` whose kind is told from its fields, so that a fault names only its own."""

Placed = Sequence[tuple[str, Position]]
"""Each with its place in the input, for error messages."""
PlacedRecords = Sequence[tuple[str, PositionRecord]]

R = TypeVar("R", bound=PositionRecord)


def summed_lots(rows: Iterable[tuple[str, R]]) -> list[tuple[str, R]]:
    """Add up the rows of a holdings table that name the same book, symbol and date.

    On a topic a second quantity replaces the first. In a table it is a second lot, unless the rows
    have a time or another record comes between them. A lot's price is its cost or a mark, not a
    trade's of today, so it is dropped. Each row is given with its place in the input.
    """
    summed: list[tuple[str, Any]] = []
    open_lots: dict[tuple[str, str], int] = {}
    for place, position in rows:
        if not isinstance(position, Position):
            open_lots.clear()
            summed.append((place, position))
            continue
        key = position.book, position.symbol
        if position.quantity is None or position.time or position.trade_id:
            open_lots.pop(key, None)
            summed.append((place, position))
        elif key in open_lots and summed[open_lots[key]][1].date == position.date:
            first, lot = summed[open_lots[key]]
            total = (lot.quantity or 0.0) + position.quantity
            summed[open_lots[key]] = first, lot.model_copy(update={"quantity": total})
        else:
            open_lots[key] = len(summed)
            summed.append((place, position.model_copy(update={"price": None})))
    return summed
