"""Stress tests on demand. They read the engine's market and ledger, and change nothing."""

from functools import partial

import numpy as np
from scipy.sparse import csc_array

from stream_risk.analytics import drilldown
from stream_risk.analytics.explain import only_root
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.shocks import Shocked
from stream_risk.measures.quality import qualities
from stream_risk.measures.stress import Stresses
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.reports import StressReport, StressRequest


def stress_reports(engine: Engine, request: StressRequest) -> list[StressReport]:
    """One for the book and each descendant, parents first. Only the first has drill-downs."""
    priced, ledger = PricedMarket(engine.forecasts, engine.pricer()), engine.ledger
    top = request.book or (only_root(ledger) if request.by else None)
    rollup = Rollup.within(top, priced.market, ledger, priced.pricer)
    if not len(rollup.tree):
        raise InputError(f"book: there is no book {top}" if top else "there are no books")
    if len({scenario.name for scenario in request.scenarios}) < len(request.scenarios):
        raise InputError("scenarios: two have the same name")

    stresses = Stresses(priced, (s for s in request.scenarios if not s.delete))
    outcomes, drilldowns = stresses.outcomes(), {}
    for name, (shocked, _, _) in outcomes.items():
        if shocked.unusable:
            raise InputError(
                f"scenario {name}: {shocked.unusable[0]} has no price, or cannot predict"
            )
    if top and request.by:
        rows = drilldown.holdings(priced, ledger, top)
        numbers = np.unique(np.array([row.number for row in rows], dtype=np.int64))
        for name, (shocked, unknown, _) in outcomes.items():
            covered = np.asarray(~unknown[numbers].any(axis=1))
            pnl = partial(_pnl, priced, numbers, covered, shocked)
            moved = ~priced.pricer.is_derived | (shocked.levels != priced.market.marks.price)
            split = partial(drilldown.split, priced, top, rows, numbers)
            parts = {by: split(by, pnl, moved) for by in request.by}
            drilldowns[name] = {by: {k: float(v[0]) for k, v in parts[by].items()} for by in parts}

    books, names = np.arange(len(rollup.tree)), rollup.tree.names
    flaws, symbols = priced.pricer.flaws(priced.unit), priced.market.universe.symbols
    quality = qualities(books, [rollup.quantities], priced.pricer.factors, flaws, symbols)
    reports = [
        StressReport(
            book=name,
            currency=priced.pricer.base,
            stress=stress,
            drilldowns=drilldowns if name == top else {},
            quality=own,
        )
        for name, stress, own in zip(
            names, stresses.of(rollup.quantities, books), quality, strict=True
        )
    ]
    return sorted(reports, key=lambda report: report.book.split("/"))


def _pnl(
    priced: PricedMarket,
    numbers: Ints,
    covered: Flags,
    shocked: Shocked,
    held: csc_array,
    moving: Flags | None,
) -> Floats:
    marks = priced.market.marks.price
    levels = shocked.levels if moving is None else np.where(moving, shocked.levels, marks)
    rows = priced.revaluation().pnl(numbers, np.arange(len(marks)), levels[:, None])
    return np.asarray(held @ (rows * covered[:, None]))
