"""Light twins of the published models, which are made and encoded many times as fast.

A twin has its model's fields in the same order, and checks nothing. Tests hold the two encodings
equal.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec
from pydantic import BaseModel

from stream_risk.schema import results

Twin = Any
"""One record, of any of the twin classes."""

M = TypeVar("M", bound=BaseModel)


def _twin(model: type[BaseModel]) -> Any:
    fields = [(n, Any, None) if f.exclude_if else n for n, f in model.model_fields.items()]
    return msgspec.defstruct(f"{model.__name__}Record", fields, omit_defaults=True, gc=False)


ResultRecord, MeasureRecord = _twin(results.Result), _twin(results.Measure)
LimitUseRecord = _twin(results.LimitUse)
VolatilityRecord, ForecastRecord = _twin(results.Volatility), _twin(results.Forecast)

encode = msgspec.json.Encoder(enc_hook=vars).encode


def from_columns(twin: Any, **columns: Iterable[object]) -> list[Twin]:
    """As many records as the shortest column has entries."""
    return list(map(twin, *(columns[name] for name in twin.__struct_fields__)))


def checked(model: type[M], record: Twin) -> M:
    return model.model_validate(record, from_attributes=True)
