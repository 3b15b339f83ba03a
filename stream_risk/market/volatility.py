"""Each symbol's volatility forecasts, at the last close and live."""

import math
from functools import lru_cache
from itertools import product, repeat
from typing import get_args

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.quality import flaw_names
from stream_risk.models.var import PARAMETRIC
from stream_risk.models.volatility import recursion
from stream_risk.models.volatility.live import DayWeights
from stream_risk.models.volatility.weights import Ewma, LmArch, Weighting
from stream_risk.schema.fields import Model, VarianceModel
from stream_risk.schema.outputs.results import Volatility
from stream_risk.schema.outputs.structs import (
    ForecastStruct,
    VolatilityStruct,
    checked,
    from_columns,
)

_DEFAULT_MODELS: list[Model] = ["ewma", "lm-arch"]


def volatilities(market: Market, numbers: Ints) -> list[Volatility]:
    """Records for the given symbols of a refreshed market. Only quoted symbols have one."""
    return [checked(Volatility, record) for record in volatility_records(market, numbers, 0)]


def volatility_records(
    market: Market, numbers: Ints, version: int, sums: Floats | None = None
) -> list[VolatilityStruct]:
    """The same, unchecked. `sums` has a row for each symbol, and is by default the history's."""
    settings, history, universe = market.settings, market.history, market.universe
    quoted = np.array([universe.has_returns(number) for number in numbers.tolist()], np.bool_)
    numbers, sums = numbers[quoted], (history.sums[numbers] if sums is None else sums)[quoted]
    models = [m for m in settings.models if m in get_args(VarianceModel)] or _DEFAULT_MODELS
    columns, counts = [], history.counts[numbers].tolist()
    for model, horizon in product(models, settings.horizons):
        variances = _variances(
            market, numbers, sums, PARAMETRIC[model].weighting(horizon, settings)
        )
        close, live = (np.sqrt(horizon * daily).tolist() for daily in variances)
        columns.append(map(ForecastStruct, repeat(model), repeat(horizon), close, live))
    times = np.maximum(market.tick_times()[numbers], market.minute).tolist()
    return from_columns(
        VolatilityStruct,
        format=repeat(1),
        symbol=[universe.symbols[number] for number in numbers.tolist()],
        version=repeat(version),
        as_of=map(market.timestamp, times),
        close_date=repeat(market.close_date),
        mark=map(market.quote, numbers.tolist()),
        mapping=map(_mapping_name, history.shifts[numbers].tolist()),
        returns=counts,
        forecasts=[own if count else () for count, *own in zip(counts, *columns, strict=True)],
        quality=map(flaw_names, market.flaws[numbers].tolist()),
    )


def _variances(market: Market, numbers: Ints, sums: Floats, model: Weighting) -> list[Floats]:
    history = market.history
    counts = history.counts[numbers]
    squares = np.square(history.on_own_days(numbers, history.returns[numbers]))
    distinct, rows = np.unique(counts, return_inverse=True)
    weights = _weights(model, tuple(distinct.tolist()), squares.shape[1], market.settings.window)
    if isinstance(model, Ewma | LmArch):
        close = recursion.variance(model, sums, counts, history.oldest(numbers))
    else:
        close = np.einsum("ij,ij->i", squares, weights.closing[rows])
    if not market.settings.live_volatility:
        return [close, close]
    elapsed = market.elapsed[market.timetable.markets[numbers], None]
    blended = (1.0 - elapsed) * weights.closing[rows] + elapsed * weights.next[rows]
    past = np.einsum("ij,ij->i", squares, blended)
    return [close, past + weights.today[rows] * np.square(market.live_return[numbers])]


@lru_cache(maxsize=16)
def _weights(model: Weighting, counts: tuple[int, ...], lags: int, window: int) -> DayWeights:
    return DayWeights.of(model, np.array(counts, np.int64), lags, window)


def _mapping_name(shift: float) -> str:
    return "difference" if math.isnan(shift) else "shifted-log" if shift else "log"
