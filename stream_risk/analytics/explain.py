"""Where one book's risk comes from. This reads the engine, and changes nothing."""

import math
from collections import defaultdict
from collections.abc import Callable
from copy import copy
from datetime import date
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from stream_risk.analytics import drilldown
from stream_risk.analytics.drilldown import Held, holdings, quantities
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.book_days import BookDays
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.plans import measure_records
from stream_risk.measures.quality import Flawed, Quality, merged
from stream_risk.measures.var import VarMeasure, beyond_rounding
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.inputs import Quotes
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.pricer import Pricer
from stream_risk.schema.errors import InputError
from stream_risk.schema.outputs.reports import (
    Change,
    Contribution,
    Correlations,
    Drilldown,
    ExplainRequest,
    Explanation,
    Relative,
    Sensitivity,
)
from stream_risk.schema.outputs.results import Measure
from stream_risk.schema.outputs.structs import checked
from stream_risk.schema.paths import is_within

_Split = Callable[[Callable[[csc_array, Flags | None], Floats]], dict[str, Floats]]
"""Gives the parts of a drill-down, from a function that makes vectors."""

# Each set of days costs the whole drill-down again. With more, parts are taken on the book's days.
_MAX_OTHER_DAYS = 32


def explain(engine: Engine, request: ExplainRequest, earlier: Ledger | None = None) -> Explanation:
    """`earlier` holds the books as of `request.since`. Without it, the later trades are undone."""
    market, book = engine.market, request.book or only_root(engine.ledger)
    spec = VarSpec(request.model, request.confidence, request.horizon)
    market.refresh()
    priced = PricedMarket(engine.forecasts, Pricer(market))
    rows = holdings(priced, engine.ledger, book)
    if request.benchmark and request.benchmark not in engine.ledger.tree.nodes:
        raise InputError(f"benchmark: there is no book {request.benchmark}")
    benchmark = holdings(priced, engine.ledger, request.benchmark) if request.benchmark else []
    before = _held_before(priced, engine.ledger, earlier, book, request.since)
    numbers = np.unique(np.array([row.number for row in (*rows, *benchmark, *before)], np.int64))

    own = _held(quantities(rows, numbers), numbers)
    calculator = _calculator(priced)
    measure = calculator.var(spec).on(own)
    total = _vector(priced, measure, numbers, quantities(rows, numbers))
    risk = measure.var_es(total)
    split = partial(drilldown.split, priced, book, rows, numbers)
    at_risk = priced.pricer.derived.own.at_risk
    drilldowns = {
        by: _drilldown(measure, numbers, partial(split, by, moved=at_risk), total)
        for by in request.by
    }
    quality = quality_of(priced, [*rows, *benchmark]) | measure.problems(own)
    quality |= measure.warnings(own) | measure.fit_problems(total[0])
    for name in filter(None, (book, request.benchmark)):
        quality = merged(quality, engine.ledger.problems(name))
    held = quantities(rows, np.arange(len(priced.unit.value))).tocsr()
    convexity = calculator.omissions.convexity(calculator.omissions.held(held), [spec])
    quality |= convexity.material({spec: risk}).get(0, {})
    return Explanation(
        book=book,
        currency=market.settings.base_currency,
        as_of=market.timestamp(market.clock),
        measure=checked(Measure, *measure_records(spec, risk, [None])),
        drilldowns=drilldowns,
        sensitivities=sensitivities(priced, rows),
        relative=_relative(priced, measure, numbers, rows, benchmark, request.benchmark),
        change=_change(priced, spec, numbers, before, rows, request.since, float(risk[0, 0])),
        correlations=_correlations(priced, spec, request.correlate),
        quality=quality,
    )


def only_root(ledger: Ledger) -> str:
    roots = sorted({book.split("/")[0] for book in ledger.books})
    if len(roots) != 1:
        raise InputError(
            f"book: choose one; the top-level books are: {', '.join(roots[:20]) or 'none'}"
        )
    return roots[0]


def quality_of(priced: PricedMarket, rows: list[Held]) -> Quality:
    held = quantities(
        [row._replace(quantity=1.0) for row in rows], np.arange(len(priced.unit.value))
    )
    flaws, symbols = priced.pricer.flaws(priced.unit), priced.market.universe.symbols
    return Flawed(priced.pricer.factors, flaws, symbols).of(np.array([0]), [held])[0]


def _calculator(priced: PricedMarket) -> Calculator:
    """One that is given its holdings with each call, and so keeps the vector of no book."""
    no_books = Rollup(priced.market, Ledger(priced.market.universe, 1), lambda book: False)
    return Calculator(priced, no_books)


def _held(held: csc_array, numbers: Ints) -> Ints:
    """The instruments of which one row has a net quantity."""
    return numbers[np.flatnonzero(held.toarray())]


def _vector(
    priced: PricedMarket,
    measure: VarMeasure,
    numbers: Ints,
    held: csc_array,
    sizes: csc_array | None = None,
) -> Floats:
    """That of a perfect hedge is zero, and not the rounding error that would be split among it."""
    gross = abs(held if sizes is None else sizes) @ np.abs(priced.unit.exposure[numbers])
    return beyond_rounding(measure.vectors(numbers, held), gross)


def _drilldown(measure: VarMeasure, numbers: Ints, split: _Split, total: Floats) -> Drilldown:
    parts = split(partial(measure.vectors, numbers))
    own, rest = _with_rest(list(parts.values()), total)
    var, components = measure.var_es(total)[0, 0], own @ measure.gradient(total[0]).T
    alone, without = figures = np.array([measure.var_es(rows)[:, 0] for rows in (own, rest)])
    # A part on its own, and the book without it, have days of their own.
    for days, places in _other_days(measure, numbers, split, list(parts)).items():
        other = measure.on_days(days)
        again = split(partial(other.vectors, numbers))
        whole = np.sum([*again.values()], axis=0, keepdims=True)
        sides = _with_rest([again.get(name, 0 * whole[0]) for name in parts], whole)
        chosen = np.array([sides[side][row] for side, row in places])
        figures[tuple(np.transpose(places))] = other.var_es(chosen)[:, 0]
    contributions = [
        Contribution(
            name=name,
            component_var=components[row, 0],
            component_es=components[row, 1],
            standalone_var=alone[row],
            removal_var=without[row] - var,
        )
        for row, name in enumerate(parts)
    ]
    real = [part.standalone_var for part in contributions if part.name != drilldown.INTERACTION]
    contributions.sort(key=lambda part: -part.component_var)
    return Drilldown(parts=contributions, diversification=sum(real) - var)


def _with_rest(parts: list[Floats], total: Floats) -> tuple[Floats, Floats]:
    """The vector of each part, and of the book without it. Either can be a perfect hedge."""
    vectors = np.array(parts).reshape(len(parts), total.shape[1])
    largest = np.full(len(vectors), 100 * np.abs(vectors).max(initial=0.0))
    return beyond_rounding(vectors, largest), beyond_rounding(total - vectors, largest)


def _other_days(
    measure: VarMeasure, numbers: Ints, split: _Split, names: list[str]
) -> dict[BookDays, list[tuple[int, int]]]:
    """The parts (side 0) and the rests (side 1) whose days are not the book's, by those days."""
    if measure.same_for_all:
        return {}
    kinds = split(partial(measure.parts_days, numbers))
    whole, found = sum(kinds.values()), defaultdict(list)
    for row, name in enumerate(names):
        for side, counts in enumerate((kinds[name], whole - kinds[name]) if name in kinds else ()):
            if np.any(counts) and (days := measure.days_of(counts)) is not measure.days:
                found[days].append((side, row))
    return dict(found) if len(found) <= _MAX_OTHER_DAYS else {}


def _relative(
    priced: PricedMarket,
    measure: VarMeasure,
    numbers: Ints,
    rows: list[Held],
    benchmark: list[Held],
    name: str | None,
) -> Relative | None:
    if name is None:
        return None
    ours, theirs = quantities(rows, numbers), quantities(benchmark, numbers)
    values = [float((held @ priced.unit.value[numbers])[0]) for held in (ours, theirs)]
    scale = values[0] / values[1] if min(values) > 0 else 1.0
    measure = measure.on(_held(ours - scale * theirs, numbers))
    difference = _vector(priced, measure, numbers, ours - scale * theirs, abs(ours))
    var, es = measure.var_es(difference)[0, :2]
    error = measure.deviation(difference[0])
    return Relative(benchmark=name, scale=scale, var=var, es=es, tracking_error=error)


def _held_before(
    priced: PricedMarket, ledger: Ledger, earlier: Ledger | None, book: str, since: date | None
) -> list[Held]:
    if since is None:
        return []
    calendar, day = priced.market.closes.calendar, since.toordinal()
    if not calendar or not calendar[0] <= day <= priced.market.history.day:
        raise InputError(
            f"since: {since} is outside the history, which ends {priced.market.close_date}"
        )
    if earlier is not None:
        known = any(is_within(name, book) for name in earlier.books)
        return holdings(priced, earlier, book) if known else []
    if day != priced.market.history.day:
        raise InputError(
            f"since: a worker knows the holdings only as of {priced.market.close_date}"
        )
    return holdings(priced, ledger, book, before=day)


def _change(
    priced: PricedMarket,
    spec: VarSpec,
    numbers: Ints,
    before: list[Held],
    rows: list[Held],
    since: date | None,
    var: float,
) -> Change | None:
    if since is None:
        return None
    market = priced.market.at_close(since.toordinal())
    market.refresh()
    then = PricedMarket(Forecasts(market), Pricer(market))
    lacking = quality_of(then, [*before, *rows])
    unrolled = copy(priced)  # today's prices, under the model of then
    unrolled.forecasts = then.forecasts
    at_old_prices, at_new_prices = (_calculator(one).var(spec) for one in (then, unrolled))
    start, traded, moved = (
        _value(measure, numbers, quantities(held, numbers))
        for measure, held in ((at_old_prices, before), (at_old_prices, rows), (at_new_prices, rows))
    )
    return Change(
        since=since,
        var_before=start,
        trades=traded - start,
        prices=moved - traded,
        volatility=var - moved,
        missing=[*lacking.get("unpriced", ()), *lacking.get("no_history", ())],
    )


def _value(measure: VarMeasure, numbers: Ints, held: csc_array) -> float:
    measure = measure.on(_held(held, numbers))
    return float(measure.values(measure.vectors(numbers, held))[0])


def _correlations(priced: PricedMarket, spec: VarSpec, symbols: list[str]) -> Correlations | None:
    """A simulation model has no covariances, so those of `ewma` stand in."""
    if not symbols:
        return None
    market = priced.market
    numbers = np.array([market.universe.numbers.get(symbol, -1) for symbol in symbols])
    for symbol, number in zip(symbols, numbers.tolist(), strict=True):
        if number < 0 or not market.history.counts[number]:
            raise InputError(f"correlate: {symbol} has no returns")
    model = PARAMETRIC.get(spec.model, PARAMETRIC["ewma"])
    loadings = priced.forecasts.loadings(numbers, model.weighting(spec.horizon, market.settings))
    sigmas = np.linalg.norm(loadings, axis=1).tolist()
    matrix = [
        [
            max(-1.0, min(1.0, product / (a * b))) if a * b else None
            for product, b in zip(row, sigmas, strict=True)
        ]
        for row, a in zip((loadings @ loadings.T).tolist(), sigmas, strict=True)
    ]
    volatilities = [sigma * math.sqrt(spec.horizon) for sigma in sigmas]
    return Correlations(symbols=symbols, volatilities=volatilities, matrix=matrix)


def sensitivities(priced: PricedMarket, rows: list[Held]) -> list[Sensitivity]:
    totals: dict[int, float] = {}
    for row in rows:
        totals[row.number] = totals.get(row.number, 0.0) + row.quantity
    deltas, symbols = priced.deltas(), priced.market.universe.symbols
    flows = _flow_per_delta(priced)
    deltas.sum_duplicates()
    found = []
    for number, quantity in totals.items():
        own = slice(deltas.indptr[number], deltas.indptr[number + 1])
        for factor, delta in zip(
            deltas.indices[own].tolist(), deltas.data[own] * quantity, strict=True
        ):
            flow = delta * flows[factor] if factor in flows else None
            found.append(
                Sensitivity(
                    position=symbols[number], factor=symbols[factor], delta=delta, cash_flow=flow
                )
            )
    return found


def _flow_per_delta(priced: PricedMarket) -> dict[int, float]:
    """A present value `W` at a node of time `t` moves by `-W t` per unit of its zero rate.

    So the map of Mina and Xiao (2001), eq. 5.5, is the flow that has the same sensitivity.
    """
    market = priced.market
    per_delta: dict[int, float] = {}
    quotes = Quotes(lambda numbers: market.marks.price[numbers, None])
    # Instruments in two markets can read a curve on two dates. The later is taken.
    blocks = sorted(priced.pricer.derived.blocks, key=lambda block: block.inputs.today)
    for curve in dict.fromkeys(c for block in blocks for c in block.inputs.curves):
        if curve.terms.quotes == "zero" and curve.terms.type == "curve":
            slopes = np.diag(quotes.jacobian(curve)) * market.sensitivity[curve.nodes] * curve.times
            per_delta |= {n: -1 / s for n, s in zip(curve.nodes.tolist(), slopes, strict=True) if s}
    return per_delta
