"""The papers' tests of each symbol's returns, and of what the LM-ARCH forecast leaves of them."""

import math
from datetime import date

import numpy as np

from stream_risk.backtest.series import Series, series_of, with_returns
from stream_risk.backtest.subject import adjusted_closes
from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.models.statistics import series as tests
from stream_risk.models.var import PARAMETRIC
from stream_risk.models.volatility import filtering
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.backtests import Verdict
from stream_risk.schema.outputs.diagnoses import (
    Correlogram,
    Diagnosis,
    DiagnosisRequest,
    QuantilePlot,
    SeriesTests,
    TailCount,
)

# The tests are asymptotic. They need this many days, and a few days for each lag.
_FEWEST_DAYS, _DAYS_PER_LAG = 50, 4
_TAILS = np.array([1.65, 2.33, 3.0, 4.0])
# A quantile plot keeps this many points at each end, and as many between.
_POINTS = 60


def diagnoses(market: Market, request: DiagnosisRequest) -> list[Diagnosis]:
    numbers, needed = _chosen(market, request.only), max(_FEWEST_DAYS, _DAYS_PER_LAG * request.lags)
    closes = adjusted_closes(market, numbers)
    market.futures.adjust(numbers, np.broadcast_to(market.closes.calendar, closes.shape), closes)
    found = [
        _diagnosis(series, request, needed, market.settings.window)
        for series in series_of(market, numbers, closes)
    ]
    if not any(one.returns for one in found):
        since = f" from {request.start}" if request.start else ""
        raise InputError(
            f"prices: no symbol moves and has the {needed} returns{since} that {request.lags} lags "
            f"need, after the first {filtering.WARM_UP} of its history"
        )
    return found


def _chosen(market: Market, names: list[str]) -> Ints:
    known, numbers = with_returns(market), market.universe.numbers
    for name in names:
        if numbers.get(name) not in known:
            raise InputError(f"symbol {name}: it has no returns of its own in these prices")
    return np.array(list(dict.fromkeys(numbers[name] for name in names))) if names else known


def _diagnosis(series: Series, request: DiagnosisRequest, needed: int, window: int) -> Diagnosis:
    """Returns from before the start still feed the forecasts."""
    count = len(series.returns)
    first = int(np.searchsorted(series.days, request.start.toordinal())) if request.start else 0
    returns, warm = series.returns[first:], max(first, filtering.WARM_UP)
    days = [date.fromordinal(day) for day in series.days[first:].tolist()]
    flags = {
        "short_history": count - warm < needed,
        "flat": count - warm >= needed and _is_constant(series.returns[warm:]),
        "jump": series.jumps[first:].any(),
        "remapped": series.remapped,
    }
    tested: list[SeriesTests | None] = [None, None]
    if not (flags["short_history"] or flags["flat"]):
        residuals = filtering.residuals(series.returns[None, ::-1], window, count, math.inf)
        residuals = residuals[0, ::-1][warm:] / PARAMETRIC["lm-arch"].scale(1)
        tested = [
            None if _is_constant(x) else _tests(x, request.lags) for x in (returns, residuals)
        ]
    return Diagnosis(
        symbol=series.symbol,
        first=days[0] if days else None,
        last=days[-1] if days else None,
        returns=tested[0],
        residuals=tested[1],
        quality=[name for name, applies in flags.items() if applies],
    )


def _is_constant(values: Floats) -> bool:
    return bool(values.std() <= 1e-9 * np.abs(values).max())


def _tests(values: Floats, lags: int) -> SeriesTests:
    (skew, kurtosis), (share, ratio) = tests.skew_and_kurtosis(values), tests.normal_mixture(values)
    counts = (column.tolist() for column in tests.tail_counts(values, _TAILS))
    return SeriesTests(
        count=len(values),
        mean=values.mean(),
        deviation=values.std(),
        skew=skew,
        kurtosis=kurtosis,
        jarque_bera=Verdict(**tests.jarque_bera(values)._asdict()),
        tails=[
            TailCount(deviations=deviations, below=below, above=above, expected=expected)
            for deviations, below, above, expected in zip(_TAILS, *counts, strict=True)
        ],
        quantiles=_quantile_plot(values),
        mixture_share=share,
        mixture_ratio=ratio,
        band=1.96 / math.sqrt(len(values)),
        plain=_correlogram(values, lags),
        squared=_correlogram(np.square(values), lags),
        absolute=_correlogram(np.abs(values), lags),
    )


def _correlogram(values: Floats, lags: int) -> Correlogram:
    correlations = tests.autocorrelations(values, lags)
    verdict = Verdict(**tests.box_ljung(correlations, len(values))._asdict())
    return Correlogram(correlations=correlations.tolist(), box_ljung=verdict)


def _quantile_plot(values: Floats) -> QuantilePlot:
    normal, observed = tests.normal_quantiles(values)
    kept = np.arange(len(values))
    if len(kept) > 3 * _POINTS:
        between = np.searchsorted(normal, np.linspace(normal[_POINTS], normal[-_POINTS], _POINTS))
        kept = np.unique(np.concatenate([kept[:_POINTS], between, kept[-_POINTS:]]))
    return QuantilePlot(
        normal=normal[kept].tolist(),
        observed=observed[kept].tolist(),
        correlation=np.corrcoef(normal, observed)[0, 1],
    )
