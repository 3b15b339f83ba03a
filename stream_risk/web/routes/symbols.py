"""Routes for the volatility of symbols."""

import numpy as np

from stream_risk.market.volatility import volatilities
from stream_risk.schema.outputs.results import Volatility
from stream_risk.schema.outputs.web import SearchQuery, SymbolQuery
from stream_risk.streaming.runtime.worker import Worker
from stream_risk.web.routing import BUSY, Refusal, Routes, Throttle

_NO_SYMBOL = {404: "There is no such symbol, or its price is derived from others."}


def declare(routes: Routes, worker: Worker) -> None:
    throttle = Throttle(share=0.1, places=64)

    @routes.add("GET", "/volatility", role="viewer", books="none", statuses=BUSY)
    async def list_volatilities(query: SearchQuery) -> list[Volatility]:
        """A page of volatility records, in the order of their symbols. `version` is 0."""
        async with throttle.turn():
            market, part = worker.current().market, query.search.casefold()
            matches = sorted(
                (symbol, number)
                for symbol, number in market.universe.numbers.items()
                if part in symbol.casefold() and market.universe.has_returns(number)
            )
            page = [number for _, number in matches[query.offset : query.offset + query.count]]
            return volatilities(market, np.array(page)) if page else []

    @routes.add("GET", "/volatility/{symbol}", role="viewer", books="none", statuses=_NO_SYMBOL)
    async def get_volatility(query: SymbolQuery) -> Volatility:
        """One symbol's volatility record. `version` is 0."""
        market = worker.current().market
        number = market.universe.numbers.get(query.symbol)
        if number is None or not market.universe.has_returns(number):
            raise Refusal(404, f"symbol: there is no quoted symbol {query.symbol}")
        return volatilities(market, np.array([number]))[0]
