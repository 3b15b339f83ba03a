"""Sets the metrics that are read off a worker's state once a second."""

from itertools import product
from typing import get_args

import numpy as np

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Ints
from stream_risk.limits.tracker import state_of
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.schema.limits import Limited
from stream_risk.schema.outputs.results import LimitState
from stream_risk.streaming.runtime.admin import policies
from stream_risk.streaming.runtime.parts import Parts


def take_readings(parts: Parts) -> None:
    metrics, engine = parts.metrics, parts.state.engine
    _declare_counters(parts)
    flaws = _flaws(engine)
    for flaw in map(int, Flaw):
        metrics.flawed.labels(flaw_names(flaw)[0]).set(int(np.count_nonzero(flaws & flaw)))
    metrics.books.set(len(engine.books))
    metrics.symbols.set(len(engine.market.universe))
    metrics.silence.set(engine.market.silence[1])

    states, highest = dict.fromkeys(get_args(LimitState), 0), dict.fromkeys(get_args(Limited), 0.0)
    for tracker in engine.monitor.trackers.by_id.values():
        states[state_of(tracker.level, tracker.problems)] += 1
        measure = tracker.limit.measure
        highest[measure] = max(highest[measure], (tracker.shown[1] or 0.0) / tracker.amount)
    for state, limits in states.items():
        metrics.limits.labels(state).set(limits)
    for measure, use in highest.items():
        metrics.limit_use.labels(measure).set(use)


def _flaws(engine: Engine) -> Ints:
    """Return each symbol's flaws. A curve, cash or a derived instrument needs no mark."""
    universe, flaws = engine.market.universe, engine.market.flaws.copy()
    if hasattr(engine, "inspector"):  # from the first pass on
        priced = engine.inspector.priced
        valued = np.flatnonzero(priced.pricer.cash | priced.pricer.is_derived)
        unpriced = np.isnan(priced.unit.price[valued])
        flaws[valued] = np.where(unpriced, int(Flaw.UNPRICED), priced.pricer.derived.flaws[valued])
    flaws = np.pad(flaws, (0, len(universe) - len(flaws)))  # for those new since the last pass
    flaws[[universe.numbers[curve.symbol] for curve, _ in universe.nodes.values()]] = 0
    flaws[list(universe.refused)] |= int(Flaw.REFUSED_TERMS)
    return flaws


def _declare_counters(parts: Parts) -> None:
    """Prometheus sees no increase in a series that first appears at 1, so rare ones start at 0."""
    metrics, topics = parts.metrics, parts.topics
    for topic in {*parts.reader.topics, topics.positions} - {topics.journal}:
        metrics.rejected.labels(topic)
    for topic in (*policies(topics), *(name for name, _ in topics.feeds)):
        metrics.truncations.labels(topic)
        metrics.write_failures.labels(topic)
    for kind, state in product(("limit", "data"), get_args(LimitState)):
        metrics.alerts.labels(kind, state)
    for outcome in ("delivered", "failed", "dropped"):
        metrics.webhooks.labels(outcome)
