"""One run of the engine over validated data."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec.structs import replace

from stream_risk.analytics.explain import explain
from stream_risk.analytics.pretrade import pretrade
from stream_risk.analytics.stress_report import stress_reports
from stream_risk.engine.engine import Engine
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.market.volatility import volatilities
from stream_risk.portfolio.booking import Booking
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.posting import Posting
from stream_risk.pricing.catalogue import in_declaration_order
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.pricer import Pricer
from stream_risk.schema.errors import InputError, at
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.positions import Move, PlacedRecords, Snapshot
from stream_risk.schema.inputs.prices import PriceHistory, Tick
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.limits import Limit
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.reports import (
    ExplainRequest,
    Explanation,
    Price,
    StressReport,
    StressRequest,
)
from stream_risk.schema.outputs.results import Result, Volatility
from stream_risk.schema.paths import ancestry
from stream_risk.schema.settings import RiskSettings

# These say nothing against a price.
_OF_RISK = int(Flaw.UNMODELLED_VOLATILITY | Flaw.UNMODELLED_SPREAD)


@dataclass(frozen=True)
class Data:
    """Each record comes with its place in the input, for error messages."""

    prices: PriceHistory
    positions: PlacedRecords = ()
    instruments: Iterable[tuple[str, Instrument]] = ()
    ticks: Iterable[tuple[str, Tick]] = ()
    limits: Iterable[tuple[str, Limit]] = ()


class Batch:
    """Takes data in the order of `stream-risk load`, and leaves out all that is after `as_of`.

    It keeps every close, so a stress period or an earlier date may lie anywhere in the history.
    """

    def __init__(self, settings: RiskSettings, data: Data, as_of: date | None = None) -> None:
        kept = max(settings.history, len(data.prices))
        self._engine = engine = Engine(settings.model_copy(update={"history": kept}))
        last_day = (as_of or date.max).toordinal()
        market = engine.market
        market.declarations.is_held = lambda number: True  # the positions are yet to come
        for place, instrument in in_declaration_order(data.instruments):
            with at(place):
                market.declare(instrument)
        days = sorted(day for day in data.prices if day.toordinal() <= last_day)
        if data.prices and not days:
            raise InputError(
                f"as of {as_of} there are no prices: the first are on {min(data.prices)}"
            )
        for day in days:
            ordinal = day.toordinal()
            for symbol, price in data.prices[day].items():
                market.set_close(symbol, ordinal, price)
        if days:
            market.add_close({"end_of_day": days[-1]})
        for place, tick in data.ticks:
            try:
                if as_of is None or market.session.date_of(tick["time"].timestamp()) <= last_day:
                    market.add_tick(tick)
            except (ValueError, OverflowError) as error:
                raise InputError(f"{place}: {error}") from None
        self._bookings = [
            (p, b) for p, b in self._book(data.positions) if not _is_dated(b) or b.date <= last_day
        ]
        _apply(engine.ledger, self._bookings)
        self._limits = [(place, _followed(limit, engine.ledger)) for place, limit in data.limits]
        for place, limit in self._limits:
            with at(place):
                engine.set_limit(limit)

    @property
    def engine(self) -> Engine:
        """The engine, with all the data taken in."""
        self._engine.step()
        return self._engine

    def results(self, scenarios: Iterable[tuple[str, Scenario]] = ()) -> list[Result]:
        """A result for each node of the book tree, parents before their children."""
        _save(self._engine, scenarios)
        self._engine.step()
        books, limits = set(self._engine.books), self._engine.limits.by_id
        for place, limit in self._limits:
            if limits.get(limit.id) is limit and limit.book not in books:  # no result would show it
                raise InputError(f"{place}: book: there is no book {limit.book}")
        results = self._engine.results(np.arange(len(self._engine.books)))
        return sorted(results, key=lambda result: result.book.split("/"))

    def explain(
        self, request: ExplainRequest, positions_before: PlacedRecords | None = None
    ) -> Explanation:
        """Explain one book's risk.

        Without `positions_before`, the books of `request.since` are today's without the later
        trades and those that have no time.
        """
        earlier = Ledger(self._engine.market.universe, self._engine.settings.trade_id_memory)
        if request.since is not None:
            day = request.since.toordinal()
            if positions_before is not None:
                before = self._book(positions_before)
                _apply(earlier, [(p, replace(b, date=min(b.date, day))) for p, b in before])
            else:
                for _, booking in self._bookings:
                    # Each applied once, so one fails only by moving a book that came later.
                    with suppress(ValueError):
                        if _was_held(booking, day):
                            earlier.apply(booking)
        return explain(self._engine, request, earlier)

    def stress(self, request: StressRequest) -> list[StressReport]:
        """A report for each book under the scenarios of the request."""
        return stress_reports(self._engine, request)

    def volatilities(self) -> list[Volatility]:
        """The volatility forecasts of every symbol."""
        market = self._engine.market
        market.refresh()
        return volatilities(market, np.arange(len(market.universe)))

    def prices(self) -> list[Price]:
        """The price of every instrument that is priced from other symbols."""
        pricer = self._engine.pricer()
        derived, flaws = pricer.derived, _flaws(self._engine, pricer)
        parameters = np.where(derived.block_of >= 0, derived.own.parameters(), np.nan)
        return [
            Price(
                symbol=self._engine.market.universe.symbols[number],
                currency=pricer.currencies[number],
                price=_or_none(derived.price[number] - derived.accrued[number]),
                accrued=derived.accrued[number],
                parameter=_or_none(parameters[number]),
                quality=list(flaw_names(flaws[number] & ~_OF_RISK)),
            )
            for number in np.flatnonzero(pricer.is_derived).tolist()
        ]

    def unpriced(self) -> list[str]:
        """The symbols that are held and count for nothing, however many there are."""
        engine = self.engine
        flaws = _flaws(engine, engine.pricer())
        return [
            engine.market.universe.symbols[number]
            for number, holders in engine.ledger.holdings.items()
            if holders and flaws[number] & Flaw.UNPRICED
        ]

    def _book(self, positions: PlacedRecords) -> list[tuple[str, Booking]]:
        market = self._engine.market
        market.refresh()
        now = 0.0 if market.clock == NO_TIME else market.clock
        bookings = self._engine.book((position, now) for _, position in positions)
        return [(place, booking) for (place, _), booking in zip(positions, bookings, strict=True)]


def check_trades(
    batch: Batch,
    request: PretradeRequest,
    limits: Iterable[tuple[str, Limit]],
    scenarios: Iterable[tuple[str, Scenario]],
) -> PretradeCheck:
    """Check proposed trades against limits, which may be on books that the trades would open."""
    engine = batch.engine
    _save(engine, scenarios)
    books = {*engine.books, *(book for trade in request.trades for book in ancestry(trade.book))}
    for place, limit in limits:
        with at(place):
            if not limit.delete and limit.book not in books:  # it would let every trade fit
                raise ValueError(f"book: there is no book {limit.book}")
            engine.set_limit(limit)
    engine.step()
    return pretrade(engine, request)


def _save(engine: Engine, scenarios: Iterable[tuple[str, Scenario]]) -> None:
    for place, scenario in scenarios:
        with at(place):
            engine.save(scenario)


def _flaws(engine: Engine, pricer: Pricer) -> list[int]:
    """The `Flaw` bits of each instrument, joined over all its risk factors."""
    by_factor = pricer.flaws(PricedMarket(engine.forecasts, pricer).unit)
    return list(map(int, np.bitwise_or.reduce(by_factor, axis=1)))


def _apply(ledger: Ledger, bookings: Iterable[tuple[str, Booking]]) -> None:
    for place, booking in bookings:
        with at(place):
            ledger.apply(booking)


def _followed(limit: Limit, ledger: Ledger) -> Limit:
    """A limit goes with its book, unless a new book has taken the old path."""
    book = limit.book
    for relocation in ledger.tree.relocations if book not in ledger.tree.nodes else ():
        if (path := relocation.path_of(book)) == "":
            return Limit(id=limit.id, delete=True)
        book = path or book
    return limit if book == limit.book else limit.model_copy(update={"book": book})


def _is_dated(booking: Booking) -> bool:
    """Whether it counts only from some day on. A cancel holds from the start."""
    record = booking.position
    if isinstance(record, Posting):
        return not record.cancel and bool(record.time or (record.date and record.quantity is None))
    return isinstance(record, Snapshot) and record.time is not None


def _was_held(booking: Booking, day: int) -> bool:
    record = booking.position
    if isinstance(record, Posting | Snapshot) and _is_dated(booking):
        return booking.day <= day
    return isinstance(record, Snapshot | Move) or (
        isinstance(record, Posting) and (record.change is None or bool(record.cancel))
    )


def _or_none(number: float) -> float | None:
    return None if np.isnan(number) else float(number)
