"""A finished day's P&L. Once its closes are in the model, day P&L starts again from zero."""

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.market.terms.dividends import paid
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.own.closing import closing_prices
from stream_risk.pricing.priced_market import PricedMarket


class LastPass:
    """The prices of one pass, kept so that closes which come before the next can be judged."""

    def __init__(self, priced: PricedMarket) -> None:
        self._market, self._unit, self._revaluation = (
            priced.market,
            priced.unit,
            priced.revaluation(),
        )
        self._day, self._splits = priced.market.history.day, dict(priced.market.universe.splits)
        self._today, self._dates = priced.market.today, priced.market.futures.dates
        self._gone = priced.market.ex_dates.gone

    def day_has_ended(self) -> bool:
        """With new splits the closes are in other shares, and say nothing beside these prices."""
        market = self._market
        return market.history.days[-2:-1] == [self._day] and market.universe.splits == self._splits

    def final_pnl(self, rollup: Rollup, books: list[str]) -> dict[str, Floats]:
        """By book, the day's P&L in each instrument. The roll-up must still be that of the pass."""
        numbers = np.arange(len(self._unit.value))
        history, futures = self._market.history, self._market.futures
        closes = futures.in_contracts_of(self._today, history.day, history.close, self._dates)
        closes = closes[numbers, None]
        universe = self._market.universe
        for number in filter(len(numbers).__gt__, universe.dividends):
            # A dividend that left the price only with this close is no loss.
            gone, closed = max(self._gone.get(number, 0), self._day), history.close_day[number]
            closes[number] += paid(universe, number, gone, closed)
        levels, derived = (
            self._revaluation.filled(closes),
            closing_prices(self._market, numbers, self._day),
        )
        to_close = self._revaluation.pnl(numbers, numbers, levels, derived)[:, 0]
        found = {}
        for book in books:
            node = rollup.tree.numbers[book]
            held, quantities = rollup.row(node)
            found[book] = rollup.day_pnl_parts(node, self._unit)
            found[book][held] += quantities * to_close[held]
        return found
