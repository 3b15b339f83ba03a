"""The record of one book under one measure."""

from datetime import date
from typing import Any

import numpy as np

from stream_risk.backtest.distributions import Forecast
from stream_risk.backtest.outcomes import Outcomes
from stream_risk.backtest.subject import Subject
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.measures.quality import Quality
from stream_risk.models.statistics import exceedances, scores, tail_events
from stream_risk.models.statistics.coverage import BASEL_DAYS, traffic_light
from stream_risk.models.statistics.shortfall import acerbi_szekely
from stream_risk.models.var import VarSpec
from stream_risk.schema.outputs.backtests import (
    Backtest,
    Daily,
    ProbtileCurve,
    TrafficLight,
    Verdict,
)


def summarise(
    subject: Subject,
    book: int,
    spec: VarSpec,
    forecast: Forecast,
    outcomes: Outcomes,
    quality: Quality,
    daily: bool,
) -> Backtest:
    pnl, days = outcomes.pnl[book], np.flatnonzero(outcomes.counted[book])
    hits, fields = -pnl > forecast.var, {}
    if len(days):
        fields = statistics(spec, days, forecast, pnl)
        fields["first"], fields["last"] = map(date.fromordinal, subject.calendar[days[[0, -1]]])
    if failed := int(forecast.fit_failed[days].sum()):
        quality = quality | {"fit_failed": [f"{spec.model} on {failed:,} of {len(days):,} days"]}
    if daily:
        fields["daily"] = Daily(
            dates=list(map(date.fromordinal, subject.calendar[days].tolist())),
            var=forecast.var[days].tolist(),
            es=forecast.es[days].tolist(),
            pnl=pnl[days].tolist(),
            probtiles=forecast.probtile[days].tolist(),
        )
    return Backtest(
        book=subject.books[book],
        **spec._asdict(),
        currency=subject.settings.base_currency,
        days=len(days),
        exceedances=int(hits[days].sum()),
        skipped={why: n for why, on in outcomes.skipped.items() if (n := int(on[book].sum()))},
        skipped_exceedances=int((hits & outcomes.skipped["stale"][book]).sum()),
        quality=quality,
        **fields,
    )


def statistics(spec: VarSpec, days: Ints, forecast: Forecast, pnl: Floats) -> dict[str, Any]:
    """Averages take all the sorted `days`. Tests take only periods that do not overlap."""
    rate, apart = 1 - spec.confidence, _not_overlapping(days, spec.horizon)
    every, tested = (Forecast(*(field[chosen] for field in forecast)) for chosen in (days, apart))
    hits, residuals = -pnl[apart] > tested.var, every.residual[~np.isnan(every.residual)]
    lagged = tail_events.autocorrelations(hits)
    tests = {
        "kupiec": exceedances.kupiec(hits, rate),
        "independence": exceedances.independence(hits),
        "conditional_coverage": exceedances.conditional_coverage(hits, rate),
        "acerbi_szekely": acerbi_szekely(pnl[apart], *tested[:3], rate),
        "bunching": tail_events.autocorrelation_test(hits),
    }
    return {
        "rate": float((-pnl[days] > every.var).mean()),
        "mean_var": float(every.var.mean()),
        "quantile_loss": scores.quantile_loss(pnl[days], every.var, rate),
        "residual_variance": float(np.square(residuals).mean()) if len(residuals) else None,
        "probtile_curve": ProbtileCurve(
            levels=scores.PROBTILE_LEVELS.tolist(),
            excess=scores.relative_exceedances(every.probtile, scores.PROBTILE_LEVELS).tolist(),
            d0=scores.probtile_error(every.probtile, 0),
            d32=scores.probtile_error(every.probtile, 32),
        ),
        "independent_days": len(hits),
        "independent_exceedances": int(hits.sum()),
        "traffic_light": _light(hits, spec.confidence),
        "tail_autocorrelation": None if lagged is None else float(lagged[0]),
        "rolling_error": tail_events.rolling_error(hits, rate),
        **{name: found and Verdict(**found._asdict()) for name, found in tests.items()},
    }


def _not_overlapping(days: Ints, horizon: int) -> Ints:
    """The first day, and then each first day after the last one's horizon has ended."""
    chosen = [int(days[0])]
    for day in days.tolist():
        if day >= chosen[-1] + horizon:
            chosen.append(day)
    return np.array(chosen)


def _light(hits: Flags, confidence: float) -> TrafficLight:
    days = min(len(hits), BASEL_DAYS)
    counts = tail_events.rolling_counts(hits, days).tolist()
    zones = [traffic_light(count, days, confidence) for count in counts]
    return TrafficLight(
        zone=zones[-1],
        days=days,
        exceedances=counts[-1],
        yellow_share=zones.count("yellow") / len(zones),
        red_share=zones.count("red") / len(zones),
    )
