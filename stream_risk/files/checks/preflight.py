"""What a worker would reject in well-formed records, found before any is sent."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from stream_risk.api.batch import Batch, Data
from stream_risk.market.market import Market
from stream_risk.pricing.catalogue import in_declaration_order
from stream_risk.schema.errors import InputError, at
from stream_risk.schema.fields import FIRST_TIME, TIME_HINT
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.positions import PlacedRecords, Position, Snapshot
from stream_risk.schema.inputs.prices import Tick
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.limits import Limit
from stream_risk.schema.settings import Settings


def check_terms(settings: Settings, instruments: Iterable[tuple[str, Instrument]]) -> None:
    """Terms that name a symbol from outside this input are left for the worker to judge."""
    market = Market(settings)
    for place, terms in in_declaration_order(instruments):
        try:
            market.declare(terms)
        except ValueError as error:
            if all(map(market.universe.terms, terms.references())):
                raise InputError(f"{place}: {error}") from None


def check_books(
    settings: Settings,
    positions: PlacedRecords,
    scenarios: Iterable[tuple[str, Scenario]],
    limits: Iterable[tuple[str, Limit]],
) -> None:
    latest = _latest(settings)
    for place, position in positions:
        if position.time and position.time > latest:
            raise InputError(f"{place}: time: {position.time.isoformat()} is in the future")
    # Only the worker knows whether a book from an earlier load can be moved or deleted.
    positions = [row for row in positions if isinstance(row[1], Position | Snapshot)]
    engine = Batch(settings, Data({}, positions, limits=limits)).engine
    for place, scenario in scenarios:
        with at(place):
            engine.save(scenario)


def timely(settings: Settings, ticks: Iterable[tuple[str, Tick]]) -> Iterator[Tick]:
    latest = _latest(settings)
    for place, tick in ticks:
        if (time := tick["time"]) > latest:
            raise InputError(f"{place}: time: {time.isoformat()} is in the future")
        if time < FIRST_TIME or time.year == 1970:
            raise InputError(f"{place}: time: {TIME_HINT}")
        yield tick


def _latest(settings: Settings) -> datetime:
    return datetime.now(UTC) + timedelta(seconds=settings.future_tolerance)
