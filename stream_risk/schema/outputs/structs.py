"""Unchecked forms of the published records, which are made and encoded many times as fast.

Each struct has the fields of its Pydantic model in `results`, in the same order.
"""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import TypeVar

import msgspec
from pydantic import BaseModel

from stream_risk.schema.outputs import results


class Struct(msgspec.Struct, omit_defaults=True, gc=False):
    pass


class MeasureStruct(Struct):
    model: str
    confidence: float
    horizon: int
    var: float
    es: float
    interval: tuple[float, float] | None = None
    as_of: datetime | None = None
    fit_failed: bool | None = None


class LimitUseStruct(Struct):
    id: str
    measure: str
    value: float | None
    limit: float
    use: float | None
    state: results.LimitState
    problems: dict[str, list[str]]


class ResultStruct(Struct):
    format: int
    book: str
    version: int
    currency: str
    as_of: datetime | None
    close_date: date | None
    value: float
    day_pnl: float
    gross_exposure: float
    net_exposure: float
    measures: Sequence[MeasureStruct]
    stress: list[results.Stress]
    limits: list[LimitUseStruct]
    backtest: list[results.LiveBacktest]
    quality: dict[str, list[str]]


class ForecastStruct(Struct):
    model: str
    horizon: int
    close: float
    live: float


class VolatilityStruct(Struct):
    format: int
    symbol: str
    version: int
    as_of: datetime | None
    close_date: date | None
    mark: float | None
    mapping: str
    returns: int
    forecasts: Sequence[ForecastStruct]
    quality: Sequence[str]


for _struct in Struct.__subclasses__():
    _model = getattr(results, _struct.__name__.removesuffix("Struct"))
    if _struct.__struct_fields__ != tuple(_model.model_fields):
        raise TypeError(f"{_struct.__name__} does not have the fields of {_model.__name__}")

S = TypeVar("S", bound=Struct)
M = TypeVar("M", bound=BaseModel)

encode = msgspec.json.Encoder(enc_hook=vars).encode


def from_columns(struct: type[S], **columns: Iterable[object]) -> list[S]:
    """As many structs as the shortest column has entries."""
    return list(map(struct, *(columns[name] for name in struct.__struct_fields__)))


def checked(model: type[M], struct: Struct) -> M:
    """The struct as its Pydantic model, with every field validated."""
    return model.model_validate(struct, from_attributes=True)
