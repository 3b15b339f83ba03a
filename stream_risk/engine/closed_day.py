"""Copies of the market and the holdings as of a close, for work in another thread."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.market.forecasts import Forecasts
from stream_risk.market.hours.session import next_weekday
from stream_risk.market.market import Market
from stream_risk.market.terms.dividends import paid_between
from stream_risk.portfolio.rollup import split_factor
from stream_risk.pricing.own.closing import closing_prices
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.pricer import Pricer


class DayMove(NamedTuple):
    """The market at one close, and its move to the next. Arrays have a row for each symbol."""

    priced: PricedMarket
    gains: Floats
    """The P&L of one unit in the base currency, with what it paid meanwhile."""
    shut: Flags
    """Whether it lacks either close."""


def day_move(market: Market, before: int, day: int) -> Callable[[], DayMove]:
    """Copy what the move between two closes needs, and return the work of pricing it."""
    everything, earlier = np.arange(len(market.universe)), market.at_close(before)
    later = market.at_close(day) if market.universe.implied else None
    last_days, levels = market.history.prices_on(everything, day)
    levels = market.futures.in_contracts_of(before, day, levels)
    levels += paid_between(market.universe, everything, before, last_days)
    shut = (last_days != day) | (market.history.prices_on(everything, before)[0] != before)

    def run() -> DayMove:
        earlier.refresh()
        priced, derived = PricedMarket(Forecasts(earlier), Pricer(earlier)), None
        if later is not None:
            later.refresh()
            derived = closing_prices(later, everything, before)
        gains = priced.revaluation().pnl(everything, everything, levels[:, None], derived)[:, 0]
        return DayMove(priced, gains, shut)

    return run


def engine_at_close(engine: Engine, day: int) -> Callable[[], Engine]:
    """Copy what a close needs, and return the work of making an engine that has nothing later.

    That engine has the scenarios, and no limits.
    """
    market, ledger, scenarios = engine.market.at_close(day), engine.ledger, {**engine.scenarios}
    held = {number: dict(own) for number, own in ledger.holdings.items()}
    opened = [book for book, first in ledger.first_days.items() if first <= day]
    opens = market.session.opens(next_weekday(day))
    unfinished, rejected = dict(ledger.snapshots.unfinished), dict(ledger.rejected.by_book)

    def run() -> Engine:
        market.refresh()
        closed = Engine(engine.settings, market)
        closed.scenarios, then = scenarios, closed.ledger
        for book in opened:
            then.tree.add(book)
        for number, own in held.items():
            factor = split_factor(market, number)
            for book, holding in own.items():
                if (holding := holding.until(day, factor)).size or holding.fills:
                    then.put(book, number, holding)
        then.snapshots.unfinished = unfinished
        for book in rejected.keys() & then.tree.nodes:
            then.rejected.set(book, [r for r in rejected[book] if (r.covered_from or 0.0) < opens])
        return closed

    return run
