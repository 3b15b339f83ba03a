"""What a backtest is run on: the holdings at the last close, and every close up to then."""

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from stream_risk.engine.engine import Engine
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.terms.dividends import paid_between
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.prices import PriceHistory
from stream_risk.schema.settings import RiskSettings

Closes = Mapping[date, Mapping[str, float]]


class Subject:
    """A day is a place in `calendar`, and a holding is a place in `held`."""

    held: Ints
    """The sorted numbers of the instruments that some book holds."""
    quantities: csr_array
    """A row per book and a column per holding: netted, and in the shares left by all splits."""

    def __init__(self, engine: Engine, closes: Closes, book: str | None = None) -> None:
        """`engine` has taken all the closes that count, and all the positions."""
        self.pricer, self.market, self.closes = engine.pricer(), engine.market, closes
        self.settings = engine.settings
        self.calendar: Ints = np.array(self.market.closes.calendar, dtype=np.int64)
        rollup = Rollup.within(book, self.market, engine.ledger, self.pricer)
        self.books = sorted(rollup.tree.names, key=lambda name: name.split("/"))
        if not self.books:
            raise InputError(f"book: there is no book {book}" if book else "no book holds anything")
        quantities = rollup.quantities.tocsr()[[rollup.tree.numbers[name] for name in self.books]]
        self.held = np.unique(quantities.indices).astype(np.int64)
        self.quantities = quantities[:, self.held]
        self._holds = (self.quantities != 0).astype(float)

    def dividends(self, numbers: Ints) -> Floats | float:
        """A row per symbol and a column per day, of the dividends in that day's return."""
        market = self.market
        if market.universe.dividends.keys().isdisjoint(numbers.tolist()):
            return 0.0
        return dividends(market, numbers, adjusted_closes(market, numbers))

    def holders(self, marked: Flags) -> Flags:
        """Given a row per holding, whether each book has any of those that are marked."""
        return np.asarray(self._holds @ marked > 0)

    def holdings(self, books: Flags) -> Flags:
        """Given a row per book, whether any of those that are marked has each holding."""
        return np.asarray(self._holds.T @ books > 0)

    def of_book(self, book: int) -> tuple[Ints, Floats]:
        """One book's holdings and their quantities."""
        row = slice(*self.quantities.indptr[book : book + 2])
        return self.quantities.indices[row], self.quantities.data[row]


def warm_up_days(asked: int | None, settings: RiskSettings) -> int:
    return asked or max(min(settings.min_history, settings.window), 1)


def adjusted_closes(market: Market, numbers: Ints) -> Floats:
    """A row per symbol and a column per day, adjusted for splits; NaN where there is no close."""
    calendar, size = market.closes.calendar, len(market.universe)
    prices = np.empty((len(numbers), len(calendar)))
    for column, day in enumerate(calendar):
        prices[:, column] = market.closes.on(day, size)[numbers]
    market.universe.adjust(numbers, np.broadcast_to(calendar, prices.shape), prices)
    return prices


def dividends(market: Market, numbers: Ints, closes: Floats) -> Floats:
    """In the shape of `adjusted_closes`: what each close has gone ex since the close before."""
    paid = np.zeros(closes.shape)
    if market.universe.dividends:
        days = np.maximum.accumulate(np.where(np.isnan(closes), 0, market.closes.calendar), axis=1)
        paid[:, 1:] = paid_between(market.universe, numbers, days[:, :-1], days[:, 1:])
    return paid


def relevant(closes: Closes, held: Iterable[str], declared: Iterable[Instrument]) -> PriceHistory:
    """Only the closes that can move a holding, and one of any other day, to keep the calendar."""
    wanted = {*held, *(name for terms in declared for name in (terms.symbol, *terms.references()))}
    ordered, kept = sorted(wanted), {}
    for day, row in closes.items():
        if row:
            kept[day] = {s: row[s] for s in ordered if s in row} or dict([next(iter(row.items()))])
    return kept
