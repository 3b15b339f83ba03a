"""A position record once it has been validated."""

import datetime
from operator import itemgetter

from msgspec import Struct

from stream_risk.schema.inputs.position_spellings import TERMS
from stream_risk.schema.inputs.positions import Position


class Posting(Struct, frozen=True, gc=False, omit_defaults=True, forbid_unknown_fields=True):
    """The fields of a `Position`, which take a tenth of its time to store and to read back.

    Their names are stored format.
    """

    book: str
    symbol: str = ""
    quantity: float | None = None
    change: float | None = None
    trade_id: str | None = None
    price: float | None = None
    fx_rate: float | None = None
    time: datetime.datetime | None = None
    date: datetime.date | None = None
    revision: int | None = None
    cancel: bool | None = None
    time_from: str | None = None
    """It is set if the time is only that of a stamp."""
    strike: str | None = None
    expiry: str | None = None
    right: str | None = None
    multiplier: str | None = None
    currency: str | None = None

    @staticmethod
    def of(position: Position) -> "Posting":
        if extra := position.__pydantic_extra__:
            return Posting(**vars(position), **extra)
        return Posting(*_declared(position.__dict__))

    def terms(self) -> dict[str, str]:
        """What it says of its instrument."""
        return {name: text for name in TERMS if (text := getattr(self, name)) is not None}


_declared = itemgetter(*Posting.__struct_fields__[: len(Position.model_fields)])
