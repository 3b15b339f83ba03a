"""The record on the positions topic."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stream_risk.schema.fields import MAX_MAGNITUDE, Amount, BookPath, Name, Time


def _id_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


class Position(BaseModel):
    """Sets a holding with `quantity`, or adjusts it with `change`. Unknown fields are ignored."""

    model_config = ConfigDict(frozen=True)

    book: BookPath
    symbol: Name
    quantity: Amount | None = None
    change: Amount | None = None
    trade_id: Annotated[Name, BeforeValidator(_id_as_text)] | None = None
    price: Amount | None = None
    fx_rate: Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)] | None = None
    time: Time | None = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.quantity is None) == (self.change is None):
            raise ValueError("give either quantity (the holding) or change (a trade)")
        return self


Placed = Sequence[tuple[str, Position]]
"""Each with its place in the input, for error messages."""


def summed_lots(rows: Iterable[tuple[str, Position]]) -> list[tuple[str, Position]]:
    """Add up the rows of a holdings table that name the same book and symbol.

    On a topic a second quantity replaces the first. In a table it is a second lot, unless the rows
    have a time or a trade comes between them. A lot's price is its cost or a mark, not a trade's
    of today, so it is dropped. Each row is given with its place in the input.
    """
    summed: list[tuple[str, Position]] = []
    open_lots: dict[tuple[str, str], int] = {}
    for place, position in rows:
        key = position.book, position.symbol
        if position.quantity is None or position.time or position.trade_id:
            open_lots.pop(key, None)
            summed.append((place, position))
        elif key in open_lots:
            first, lot = summed[open_lots[key]]
            total = (lot.quantity or 0.0) + position.quantity
            summed[open_lots[key]] = first, lot.model_copy(update={"quantity": total})
        else:
            open_lots[key] = len(summed)
            summed.append((place, position.model_copy(update={"price": None})))
    return summed
