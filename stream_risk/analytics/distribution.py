"""One book's largest contributors and its P&L histogram. This reads a stepped engine."""

import math

import numpy as np

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Floats
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.var import SimulatedVar
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.models.var.base import Pricing
from stream_risk.schema.errors import InputError
from stream_risk.schema.limits import Contributor
from stream_risk.schema.outputs.web import Distribution, Profile

_CONTRIBUTORS, _BINS = 8, 40
_ROUND = (1.0, 1.5, 2.0, 2.5, 4.0, 5.0, 7.5)


def profile(engine: Engine, book: str, spec: VarSpec) -> Profile:
    """Unlike `explain`, this does not walk the ledger, so a screen may ask for it often."""
    model = SIMULATION.get(spec.model)
    if model and model.pricing is Pricing.FULL and not model.cacheable:
        raise InputError(f"model: {spec.model} is too slow for a profile; ask explain")
    inspector, rollup, market = engine.inspector, engine.whole(), engine.market
    if book not in rollup.tree.numbers:
        raise InputError(f"book: there is no book {book}")
    figure = MeasureKey("var", spec)
    measure = inspector.measure(figure).for_book(rollup, book)
    total = inspector.vector(figure, rollup, book)
    numbers, shares = measure.contributions(rollup, rollup.tree.numbers[book], total)
    order = np.argsort(-np.abs(shares), kind="stable")[: np.count_nonzero(shares)]
    return Profile(
        book=book,
        currency=market.settings.base_currency,
        as_of=market.timestamp(market.clock),
        **spec._asdict(),
        var=measure.value(total),
        contributors=[
            Contributor(symbol=market.universe.symbols[numbers[i]], amount=shares[i])
            for i in sorted(order[:_CONTRIBUTORS], key=lambda i: -shares[i])
        ],
        others=shares[order[_CONTRIBUTORS:]].sum(),
        distribution=_distribution(engine, book, spec) if market.history.lags else None,
        problems=inspector.book_problems(figure, rollup, book) | measure.fit_problems(total),
    )


def _distribution(engine: Engine, book: str, spec: VarSpec) -> Distribution:
    source = SIMULATION[spec.model].source if spec.model in SIMULATION else "historical"
    figure = MeasureKey("var", spec._replace(model=source))
    total = engine.inspector.vector(figure, engine.whole(), book)
    measure = engine.inspector.measure(figure).for_book(engine.whole(), book)
    assert isinstance(measure, SimulatedVar)
    (pnl,) = measure.scenarios(total[None]).pnl
    counts, edges = np.histogram(pnl, _edges(pnl))
    return Distribution(
        model=source,
        edges=edges.tolist(),
        counts=counts.tolist(),
        worst=pnl.min(),
        var=measure.value(total),
    )


def _edges(pnl: Floats) -> Floats:
    """Multiples of a round width, so that the bins hold still as prices tick, and 0 is an edge."""
    low, high = min(pnl.min(), 0.0), max(pnl.max(), 0.0)
    least = max((high - low) / _BINS, 1e-9)
    decade = 10.0 ** math.floor(math.log10(least))
    width = decade * next((step for step in _ROUND if step * decade >= least), 10.0)
    # A spare bin at each end, so that rounding cannot leave a scenario out.
    return np.arange(math.floor(low / width) - 1, math.ceil(high / width) + 2) * width
