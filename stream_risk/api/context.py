"""From the arguments that the API's functions share to validated data."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple, TypedDict

from stream_risk.api import inputs
from stream_risk.api.batch import Data
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.decoding import LIMITS, POSITION_RECORDS, TICKS
from stream_risk.schema.errors import validated
from stream_risk.schema.inputs.positions import PlacedRecords, summed_lots
from stream_risk.schema.inputs.prices import check_daily
from stream_risk.schema.settings import RiskSettings


class DailyContext(TypedDict, total=False):
    """The keyword arguments of `risk` that apply to closes alone."""

    instruments: Any
    as_of: date | str | None
    symbols: Sequence[str] | None
    dates: Iterable[Any] | None
    settings: RiskSettings | None


class Context(DailyContext, total=False):
    """The keyword arguments that all functions of prices share. See `risk`."""

    ticks: Any


class Prepared(NamedTuple):
    settings: RiskSettings
    data: Data
    as_of: date | None
    symbols: list[str]
    """In the order of the columns of the prices."""


def prepared(
    prices: Any,
    positions: Any,
    context: Mapping[str, Any],
    allowed: frozenset[str],
    limits: Any = (),
    **changes: Any,
) -> Prepared:
    """Validate a public function's arguments.

    Args:
        prices, positions, limits: As in `risk`.
        context: The keyword arguments that the function was given.
        allowed: The keywords that it accepts. Any other raises TypeError.
        changes: Settings to override. Those that are None are ignored.

    Returns:
        The settings and the data for a `Batch`.
    """
    if unknown := sorted(context.keys() - allowed):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    base, as_of = context.get("settings"), context.get("as_of")
    kept = base.model_dump(include=set(RiskSettings.model_fields)) if base else {}
    settings = validated(RiskSettings, **kept | {k: v for k, v in changes.items() if v is not None})
    history, names = inputs.price_history(prices, context.get("symbols"), context.get("dates"))
    check_daily(history, "prices")
    data = Data(
        history,
        holdings(positions, names),
        inputs.records(context.get("instruments", ()), INSTRUMENTS, "instruments"),
        inputs.records(context.get("ticks", ()), TICKS, "ticks"),
        inputs.records(limits, LIMITS, "limits"),
    )
    last = None if as_of is None else inputs.as_date(as_of, "as_of")
    return Prepared(settings, data, last, names)


def holdings(positions: Any, symbols: list[str]) -> PlacedRecords:
    """Validate positions in any accepted form. `symbols` names a plain list of quantities."""
    items = inputs.position_items(positions, symbols)
    return summed_lots(inputs.records(items, POSITION_RECORDS, "positions"))
