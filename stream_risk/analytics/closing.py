"""What the daily report says of each book at a close.

It is worked out from the stored closes and the dated holdings, as the live backtest is. So it does
not matter which worker had a book at the time, or what has ticked or traded since.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_risk.analytics import drilldown
from stream_risk.engine.closed_day import DayMove, day_move, engine_at_close
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats
from stream_risk.limits.tracker import state_of, thresholds_passed
from stream_risk.market.quality import Flaw
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Blame
from stream_risk.measures.var import VarMeasure, beyond_rounding
from stream_risk.models.var import VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.errors import InputError
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.closings import BookClose, ClosingLimit, ClosingMeasure, Share
from stream_risk.schema.outputs.results import LimitUse, Measure, Result

_POSITIONS = 10
_UNCOUNTED = int(Flaw.UNPRICED | Flaw.NO_HISTORY)


class _Day(NamedTuple):
    """What needs the close before. Books are given by their numbers in `Engine.books`."""

    pnl: dict[int, float]
    var: dict[tuple[int, VarSpec], list[float]]
    """In the market of the close before: of its holdings, and of this close's."""
    uncounted: dict[int, list[str]]
    """Symbols whose risk that market could not count."""


def closing_figures(
    engine: Engine, day: int, before: int | None, limits: Iterable[Limit], edition: int
) -> Callable[[], list[BookClose]]:
    """Copy what a close needs, and return the work, which any thread may do.

    Args:
        engine: With all books' holdings. It is not changed.
        day, before: The ordinals of the close, and of the one before it if there is one.
        limits: With no temporary increases. Their states take no account of delay or hysteresis.
        edition: The number that the records carry.
    """
    make, definitions = engine_at_close(engine, day), {limit.id: limit for limit in limits}
    move = day_move(engine.market, before, day) if before else None

    def run() -> list[BookClose]:
        closed = make()
        for limit in definitions.values():
            with suppress(ValueError):  # deleted limits and their successors overfill a book
                closed.set_limit(limit)
        closed.step()
        results = closed.results(np.arange(len(closed.books)))
        since = _since(closed, results, move(), before) if move and before else _Day({}, {}, {})
        return [
            BookClose(
                **result.model_dump(
                    include={"book", "currency", "value", "gross_exposure", "net_exposure"}
                ),
                date=date.fromordinal(day),
                edition=edition,
                day_pnl=since.pnl.get(node),
                measures=[_split(m, since.var.get((node, _spec(m)))) for m in result.measures],
                stress=result.stress,
                limits=[_used(definitions[u.id], u, since.pnl.get(node)) for u in result.limits],
                shares=_shares(closed, node, result.measures[0]),
                quality=result.quality
                | ({"newly_counted": since.uncounted[node]} if node in since.uncounted else {}),
                former=[],
            )
            for node, result in enumerate(results)
        ]

    return run


def _spec(measure: Measure) -> VarSpec:
    return VarSpec(measure.model, measure.confidence, measure.horizon)  # type: ignore[arg-type]


def _since(closed: Engine, results: list[Result], move: DayMove, before: int) -> _Day:
    priced, books, now = move.priced, np.arange(len(results)), closed.inspector.priced
    rollups = [Rollup(priced.market, closed.ledger, bool, until) for until in (before, None)]
    for rollup in rollups:
        for name in closed.books:
            rollup.tree.lineage(name)
        rollup.update(np.array(sorted(closed.ledger.holdings), np.int64), priced.pricer)

    groups: defaultdict[tuple[VarSpec, ...], list[int]] = defaultdict(list)
    for node, result in enumerate(results):
        groups[tuple(map(_spec, result.measures))].append(node)
    var: defaultdict[tuple[int, VarSpec], list[float]] = defaultdict(list)
    for rollup in rollups:
        calculator = Calculator(priced, rollup)
        for specs, nodes in groups.items():
            sizes = rollup.sums(np.array(nodes), priced.unit.exposure, gross=True)
            for spec, table in calculator.figures(list(specs), np.array(nodes)).items():
                figures = beyond_rounding(table, sizes)[:, 0].tolist()
                for node, figure in zip(nodes, figures, strict=True):
                    var[node, spec].append(figure)

    # What was held gains the day's move. What was traded gains its closing value less its cost.
    unit = replace(now.unit, day_pnl=move.gains, opening=now.unit.opening - move.gains)
    pnl = rollups[1].day_pnl(books, unit)
    was, still = (
        np.asarray((one.pricer.flaws(one.unit) & _UNCOUNTED).any(axis=1, keepdims=True))
        for one in (priced, now)
    )
    own, symbols = np.arange(len(was))[:, None], priced.market.universe.symbols
    uncounted = Blame(own, was & ~still, symbols).of(books, [rollups[1].by_book])
    return _Day(dict(enumerate(pnl.tolist())), dict(var), uncounted)


def _split(measure: Measure, earlier: list[float] | None) -> ClosingMeasure:
    """The holdings change first, and then the market, as in `explain`."""
    figures = measure.model_dump(include={"model", "confidence", "horizon", "var", "es"})
    if earlier is None:
        return ClosingMeasure(**figures, var_before=None, trades=None, market=None)
    start, traded = earlier
    return ClosingMeasure(
        **figures, var_before=start, trades=traded - start, market=measure.var - traded
    )


def _used(limit: Limit, use: LimitUse, pnl: float | None) -> ClosingLimit:
    """At a close the engine's day P&L has started again, so a limit on it takes the ended day's."""
    if limit.measure == "day_loss" and pnl is not None:
        state = state_of(thresholds_passed(limit, use.limit, -pnl), use.problems)
        loss = 0.0 - pnl
        use = use.model_copy(update={"value": loss, "use": loss / use.limit, "state": state})
    return ClosingLimit(definition=limit, use=use)


def _shares(closed: Engine, node: int, first: Measure) -> list[Share]:
    """The largest positions of either sign, and a top-level book's kinds of risk."""
    if not first.var:
        return []
    inspector, book, key = closed.inspector, closed.books[node], MeasureKey("var", _spec(first))
    priced, rollup = inspector.priced, inspector.calculator.rollup
    measure = inspector.measure(key).for_book(rollup, book)
    assert isinstance(measure, VarMeasure)
    numbers, amounts = measure.contributions(rollup, node, inspector.vector(key, rollup, book))
    symbols = priced.market.universe.symbols
    found = [
        Share(by="position", name=symbols[numbers[row]], var=amounts[row])
        for row in np.argsort(-np.abs(amounts), kind="stable")[:_POSITIONS].tolist()
        if amounts[row]
    ]
    if "/" in book:
        return found
    numbers, sizes = rollup.row(node)
    rows = [drilldown.Held(book, *held) for held in zip(numbers.tolist(), sizes, strict=True)]
    vectors, at_risk = partial(measure.vectors, numbers), priced.pricer.derived.own.at_risk
    slopes: Floats = measure.gradient(vectors(drilldown.quantities(rows, numbers))[0])[0]
    for by in ("risk-type", "currency"):
        with suppress(InputError):  # too many parts
            parts = drilldown.split(priced, book, rows, numbers, by, vectors, at_risk)
            found += [Share(by=by, name=name, var=part @ slopes) for name, part in parts.items()]
    return found
