"""Stress tests on demand. They read the engine's market and ledger, and change nothing."""

from functools import partial

import numpy as np
from scipy.sparse import csc_array

from stream_risk.market.shocks import Shocked
from stream_risk.models.arrays import Flags, Floats, Ints
from stream_risk.portfolio import drilldown
from stream_risk.portfolio.engine import Engine
from stream_risk.portfolio.explain import only_root
from stream_risk.portfolio.quality import qualities
from stream_risk.portfolio.rollup import Rollup
from stream_risk.portfolio.stress import Stresses
from stream_risk.portfolio.view import View
from stream_risk.schema.errors import InputError
from stream_risk.schema.reports import StressReport, StressRequest


def stress_reports(engine: Engine, request: StressRequest) -> list[StressReport]:
    """One for the book and each descendant, parents first. Only the first has drill-downs."""
    view, ledger = View(engine.forecasts, engine.pricer()), engine.ledger
    top = request.book or (only_root(ledger) if request.by else None)
    rollup = Rollup.within(top, view.market, ledger, view.pricer)
    if not len(rollup.tree):
        raise InputError(f"book: there is no book {top}" if top else "there are no books")
    if len({scenario.name for scenario in request.scenarios}) < len(request.scenarios):
        raise InputError("scenarios: two have the same name")

    stresses = Stresses(view, (s for s in request.scenarios if not s.delete))
    outcomes, drilldowns = stresses.outcomes(), {}
    for name, (shocked, _, _) in outcomes.items():
        if shocked.unusable:
            raise InputError(
                f"scenario {name}: {shocked.unusable[0]} has no price, or cannot predict"
            )
    if top and request.by:
        rows = drilldown.holdings(view, ledger, top)
        numbers = np.unique(np.array([row.number for row in rows], dtype=np.int64))
        for name, (shocked, unknown, _) in outcomes.items():
            covered = np.asarray(~unknown[numbers].any(axis=1))
            pnl = partial(_pnl, view, numbers, covered, shocked)
            parts = {by: drilldown.split(view, top, rows, numbers, by, pnl) for by in request.by}
            drilldowns[name] = {by: {k: float(v[0]) for k, v in parts[by].items()} for by in parts}

    books, names = np.arange(len(rollup.tree)), rollup.tree.names
    flaws, symbols = view.pricer.flaws(view.unit), view.market.universe.symbols
    quality = qualities(books, [rollup.quantities], view.pricer.factors, flaws, symbols)
    reports = [
        StressReport(
            book=name,
            currency=view.pricer.base,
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
    view: View,
    numbers: Ints,
    covered: Flags,
    shocked: Shocked,
    held: csc_array,
    moving: Flags | None,
) -> Floats:
    marks = view.market.marks.price
    levels = shocked.levels if moving is None else np.where(moving, shocked.levels, marks)
    rows = view.revaluation().pnl(numbers, np.arange(len(marks)), levels[:, None])
    return np.asarray(held @ (rows * covered[:, None]))
