"""Tests each book's VaR at one close against its P&L to the next.

The forecast is made again from the stored closes and the dated holdings. So it does not matter
which worker had the book at the time, or whether any was running.
"""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from datetime import date
from hashlib import blake2b

import numpy as np

from stream_risk.engine.closed_day import day_move
from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.plans import plan
from stream_risk.models.var import VarSpec
from stream_risk.portfolio.holding import DAYS_BACK
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.schema.outputs.outcomes import DayTested, Outcome
from stream_risk.schema.paths import ancestry

Job = Callable[[], list[Outcome | DayTested]]

_UNCOUNTED = int(Flaw.UNPRICED | Flaw.NO_HISTORY)


def next_test(engine: Engine) -> Job | None:
    """The work for the oldest day that is due, on copies, so it can run in another thread."""
    market, tested = engine.market, engine.backtests.tested
    market.refresh()
    days = market.history.days[-DAYS_BACK - 1 :]
    last = tested.end_of_day.toordinal() if tested else NO_DAY
    corrected = (
        tested and len(days) > 1 and days[-1] == last and tested.closes != _digest(market, last)
    )
    due = [n for n, day in enumerate(days) if n and (day > last or (corrected and day == last))]
    if not due or not engine.ledger.books:
        return None
    before, day = days[due[0] - 1 : due[0] + 1]
    # A book that came before any prices has no known first day. A load of history is not its past.
    unbroken = tested is not None and last >= before
    first_days = engine.ledger.first_days
    if not unbroken:
        day = max(day, min((d for d in first_days.values() if d), default=days[-1]))
        day = next((later for later in days if later >= day), days[-1])
        before = days[days.index(day) - 1]
    books = [book for book, first in first_days.items() if first <= day and (first or unbroken)]
    marker = DayTested(end_of_day=date.fromordinal(day), closes=_digest(market, day))
    if not books:
        return lambda: [marker]

    move = day_move(market, before, day)
    ledger = copy(engine.ledger)
    held = {number: dict(own) for number, own in ledger.holdings.items()}
    # A book's opening quantities are no part of what an older ancestor held at the close before.
    older = {book for book in books if first_days[book] < day}
    nodes = {node for book in older for node in ancestry(book)}

    def run() -> list[Outcome | DayTested]:
        priced, gains, shut = move()
        found: list[Outcome | DayTested] = []
        for chosen, is_old in ((older, True), ({*books} - older, False)):
            ledger.holdings = defaultdict(
                dict,
                {n: {b: one for b, one in own.items() if b in chosen} for n, own in held.items()},
            )
            if chosen:
                owns = nodes.__contains__ if is_old else lambda book: book not in nodes
                rollup = Rollup(priced.market, ledger, owns, until=before)
                rollup.update(np.array(sorted(held), np.int64), priced.pricer)
                found += _outcomes(priced, rollup, gains, shut, marker.end_of_day)
        return [*found, marker]

    return run


def _outcomes(
    priced: PricedMarket, rollup: Rollup, gains: Floats, shut: Flags, day: date
) -> list[Outcome]:
    """A book has none if its risk was not all counted, or too much of it lacks either close."""
    calculator, settings = Calculator(priced, rollup), priced.market.settings
    pricer, books = priced.pricer, np.arange(len(rollup.tree))
    sizes, totals = pricer.sizes(priced.unit, np.arange(len(gains)))
    unclosed = (sizes * (shut & pricer.derived.own.needed)[pricer.factors]).sum(axis=1)
    whole, missed = (rollup.sums(books, part, gross=True) for part in (totals, unclosed))
    counted = (whole > 0) & (missed <= settings.doubtful_share * whole)
    uncounted = (priced.pricer.flaws(priced.unit) & _UNCOUNTED).any(axis=1)
    counted &= ~rollup.holders(np.flatnonzero(uncounted))
    pnl = rollup.sums(books, gains)

    groups: dict[VarSpec, list[int]] = {}
    for node in np.flatnonzero(counted).tolist():
        for spec in plan(rollup.tree.names[node], settings):
            if spec.horizon == 1:
                groups.setdefault(spec, []).append(node)
    return [
        Outcome(
            book=rollup.tree.names[node],
            date=day,
            model=spec.model,
            confidence=spec.confidence,
            var=var,
            pnl=pnl[node],
        )
        for spec, own in groups.items()
        for node, var in zip(
            own, calculator.figures([spec], np.array(own))[spec][:, 0], strict=True
        )
    ]


def _digest(market: Market, day: int) -> str:
    """Of the prices that make the day's returns: those at its close and at the one before.

    These are as sent, or divided by a split, so every processor has the same digits. They go by
    name, since each worker numbers the symbols in its own way.
    """
    symbols = market.universe.symbols
    closed = np.flatnonzero(~np.isnan(market.closes.on(day, len(symbols))))
    new, old = (_as_sent(market, closed, end) for end in (day, day - 1))
    moves = sorted(zip((symbols[n] for n in closed.tolist()), new, old, strict=True))
    return blake2b(repr(moves).encode(), digest_size=8).hexdigest()


def _as_sent(market: Market, numbers: Ints, day: int) -> list[float]:
    """Unlike the history's prices, a derived instrument's are not what they imply."""
    days, prices = market.closes.at_or_before(day, numbers, len(market.universe))
    market.universe.adjust(numbers, days, prices)
    return list(prices.tolist())
