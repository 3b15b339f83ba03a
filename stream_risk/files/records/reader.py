"""Files of records. Each record comes with its place, such as "book.csv, line 7"."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from stream_risk.files.cells.numbers import currency_of
from stream_risk.files.cells.rates import rate_units
from stream_risk.files.cells.table import Table
from stream_risk.files.formats.reader import tables
from stream_risk.files.records import kinds
from stream_risk.files.records.fields import Fields
from stream_risk.files.records.layout import Layout, lay_out
from stream_risk.pricing.catalogue import INSTRUMENTS
from stream_risk.schema.decoding import LIMITS, SCENARIOS, TICKS, Decoder
from stream_risk.schema.errors import InputError, at
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.prices import Tick, tick_price
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.limits import Limit

T = TypeVar("T")


def read_instruments(paths: Iterable[Path]) -> list[tuple[str, Instrument]]:
    return _records(paths, kinds.INSTRUMENTS, INSTRUMENTS)


def read_scenarios(paths: Iterable[Path]) -> list[tuple[str, Scenario]]:
    return _records(paths, kinds.SCENARIOS, SCENARIOS)


def read_limits(paths: Iterable[Path]) -> list[tuple[str, Limit]]:
    """On the topic a repeated id replaces a limit. In files it is a slip that would drop one."""
    found: dict[str, tuple[str, Limit]] = {}
    for layout in _layouts(paths, kinds.LIMITS):
        if stated := _stated_currency(layout.table, layout.columns.get("limit")):
            note = f"limits are in the base currency, and {stated} is not converted"
            layout.table.grid.report.note(note)
        for place, item in Fields(kinds.LIMITS, layout):
            limit = LIMITS.parse(item, place)
            first, other = found.setdefault(limit.id, (place, limit))
            if other.model_dump() != limit.model_dump():
                raise InputError(f"{place}: id: {limit.id} already names the limit of {first}")
    return list(found.values())


def read_ticks(
    paths: Iterable[Path], instruments: Iterable[tuple[str, Instrument]] = ()
) -> Iterator[tuple[str, Tick]]:
    """They are checked as they are asked for. The terms say what a percent sign means."""
    units = rate_units(terms for _, terms in instruments)
    for layout in _layouts(paths, kinds.TICKS):
        fields = Fields(kinds.TICKS, layout, units)
        for place, item in fields:
            if "time" not in item and "date" in item:
                with at(f"{place}, date"):
                    item["time"] = fields.moment(item["date"], "date")
            tick = TICKS.parse(item, place)
            try:
                tick_price(tick)
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            yield place, tick


def _stated_currency(table: Table, column: int | None) -> str | None:
    """The first that the column's heading or cells name."""
    cells = [] if column is None else [table.header[column], *(c for _, c in table.cells([column]))]
    return next(filter(None, map(currency_of, cells)), None)


def _layouts(paths: Iterable[Path], kind: kinds.Kind) -> Iterator[Layout]:
    return tables(paths, kind.name, partial(lay_out, kind))


def _records(paths: Iterable[Path], kind: kinds.Kind, decoder: Decoder[T]) -> list[tuple[str, T]]:
    rows = (row for layout in _layouts(paths, kind) for row in Fields(kind, layout))
    return [(place, decoder.parse(item, place)) for place, item in rows]
