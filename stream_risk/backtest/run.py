"""A backtest from end to end."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from stream_risk.backtest.forecasts import Forecasts
from stream_risk.backtest.linear import LinearMarket
from stream_risk.backtest.linear_forecasts import LinearForecasts, has_arrays
from stream_risk.backtest.outcomes import Outcomes
from stream_risk.backtest.subject import Subject, warm_up_days
from stream_risk.backtest.summary import summarise
from stream_risk.backtest.valuation import ValuationHistory, write_by_engine
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.backtests import Backtest, BacktestRequest


def run(
    subject: Subject,
    request: BacktestRequest,
    progress: Callable[[int], None] = lambda days: None,
    *,
    fast: bool = True,
) -> list[Backtest]:
    """A record for each book and measure. Without `fast`, the engine takes every day."""
    settings, days = subject.settings, np.arange(len(subject.calendar))
    warm_up = warm_up_days(request.warm_up, settings)
    first = _first_day(subject, request.start, warm_up)

    # 1. Value every holding at every close.
    valued = ValuationHistory(len(subject.held), len(days))
    regular, linear = np.zeros(len(days), np.bool_), None
    if fast and len(subject.held) and not subject.pricer.is_derived[subject.held].any():
        linear = LinearMarket(subject)
        linear.write(valued)
        regular = linear.regular
    if len(subject.held):
        write_by_engine(subject, valued, _told(days[(days >= first) & ~regular].tolist(), progress))

    # 2. Find what each book went on to make, and the days that are a fair test.
    outcomes = {h: Outcomes(subject, valued, h, first, warm_up) for h in settings.horizons}
    judged = np.logical_or.reduce([found.judged for found in outcomes.values()])

    # 3. Forecast on those days. The arrays need full histories, and lack some models.
    wanted = judged.any(axis=0)
    if linear is not None:
        regular = regular & ~(subject.holdings(judged) & linear.short()).any(axis=0)
    forecasts, models = Forecasts(subject, outcomes), list(settings.models)
    forecasts.by_engine(models, days[wanted & ~regular], progress)
    if linear is not None:
        quick = list(filter(has_arrays, models))
        source, left = LinearForecasts(subject, linear, valued), days[wanted & regular]
        forecasts.by_arrays(source, quick, left, progress)
        forecasts.by_engine([model for model in models if model not in quick], left, progress)

    # 4. Score them.
    records = []
    for book in range(len(subject.books)):
        quality = {horizon: found.quality(book) for horizon, found in outcomes.items()}
        for spec in forecasts.specs:
            forecast, found = forecasts.of(spec, book), outcomes[spec.horizon]
            notes = quality[spec.horizon]
            records.append(summarise(subject, book, spec, forecast, found, notes, request.daily))
    return records


def _told(days: list[int], progress: Callable[[int], None]) -> Iterator[int]:
    for day in days:
        yield day
        progress(1)


def _first_day(subject: Subject, start: date | None, warm_up: int) -> int:
    calendar, horizon = subject.calendar, max(subject.settings.horizons)
    if warm_up + horizon >= len(calendar):
        raise InputError(
            f"prices: there are {len(calendar)} days, and a backtest needs "
            f"{warm_up + horizon + 1}: a first close, {warm_up} returns to warm up, and a horizon "
            f"of {horizon}. Give more history, or lower the warm-up (--warm-up, or warm_up=)"
        )
    first = max(warm_up, int(np.searchsorted(calendar, start.toordinal())) if start else 0)
    if first + horizon >= len(calendar):
        latest = date.fromordinal(calendar[-1 - horizon])
        raise InputError(
            f"the backtest cannot start on {start}: the last close with {horizon} more to follow "
            f"is {latest}"
        )
    return first
