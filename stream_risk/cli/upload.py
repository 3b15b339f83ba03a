"""The work of `load`: check everything, find what is new, and send it."""

import asyncio
import logging
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import IO

from aiokafka.errors import KafkaError
from rich.progress import Progress

from stream_risk.cli.logs import configure_logging
from stream_risk.cli.offline import future_dates, read_history, with_lots_summed
from stream_risk.cli.options import Files
from stream_risk.cli.reading import finish_reading, say_notes
from stream_risk.cli.render.output import counted, progress
from stream_risk.files.checks import preflight
from stream_risk.files.checks.repeats import Overlap, Repeats
from stream_risk.files.positions.listed import with_listed_options
from stream_risk.files.positions.reader import read_position_files
from stream_risk.files.positions.sizes import Terms, with_stated_sizes
from stream_risk.files.positions.whole_books import as_snapshots
from stream_risk.files.records import reader as records
from stream_risk.files.reports import keeping_reports
from stream_risk.market.terms.amendments import folded
from stream_risk.pricing.catalogue import INSTRUMENTS, in_declaration_order
from stream_risk.schema.errors import InputError, ServiceError
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.prices import PriceHistory
from stream_risk.schema.settings import Settings
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.producer import Producer, publish
from stream_risk.streaming.kafka.reader import read_back
from stream_risk.streaming.runtime.admin import create_missing

_Loads = dict[str, tuple[int, Iterable[object]]]
"""By the kind of record, which names its topic: how many there are, and the records."""


def upload(
    settings: Settings,
    files: Files,
    end_day: bool,
    overlap: Overlap | None,
    again: bool,
    replace: bool = False,
) -> None:
    configure_logging(logging.WARNING, settings)
    with keeping_reports() as reports, progress() as bars, tempfile.TemporaryFile() as spool:
        loads, repeats, terms, history = _checked(settings, files, end_day, replace, bars, spool)
        asyncio.run(create_missing(settings))
        if any(report.stated for report in reports):
            live = _live_terms(settings)
            terms = with_listed_options(terms, reports, history, settings, live)
            terms = with_stated_sizes(terms, reports, history, live)
            loads["closes"] = sum(map(len, history.values())), _closes(history, end_day)
            loads["instruments"] = len(terms), [one for _, one in in_declaration_order(terms)]
            say_notes()
        if repeats:
            asyncio.run(read_back(settings, Topics.of(settings.prefix).positions, repeats.see))
        unsent = repeats.unsent(overlap, again)
        loads["positions"] = len(unsent), unsent
        loads = {kind: load for kind, load in loads.items() if load[0]}
        asyncio.run(_publish(settings, loads, bars))
    for kind, (count, _) in loads.items():
        print(f"{count:>12,} to {settings.prefix}.{kind}")
    if left_out := len(repeats) - len(unsent):
        print(f"{left_out:>12,} positions were loaded before, and are left out (see --again)")


def _checked(
    settings: Settings, files: Files, end_day: bool, replace: bool, bars: Progress, spool: IO[bytes]
) -> tuple[_Loads, Repeats, Terms, PriceHistory]:
    terms = in_declaration_order(records.read_instruments(files.instruments or []))
    scenarios = records.read_scenarios(files.scenarios or [])
    limits = records.read_limits(files.limits or [])
    by_file = read_position_files(files.positions or [], terms, settings)
    holdings = with_lots_summed([row for _, rows in by_file for row in rows])
    preflight.check_terms(settings, terms)
    preflight.check_books(settings, holdings, scenarios, limits)
    history = read_history(files.prices, holdings, bars, terms)
    if complaint := future_dates(history):
        raise InputError(complaint)
    ticks = preflight.timely(settings, records.read_ticks(files.ticks or [], terms))
    loads: _Loads = {
        "instruments": (len(terms), [one for _, one in terms]),
        "closes": (sum(map(len, history.values())), _closes(history, end_day)),
        "ticks": _spooled(counted(bars, "Checking ticks", ticks), spool),
        "scenarios": (len(scenarios), [one for _, one in scenarios]),
        "positions": (0, ()),
        "limits": (len(limits), [one for _, one in limits]),
    }
    finish_reading()
    sent = as_snapshots(by_file) if replace else by_file
    return loads, Repeats(sent, settings.trade_id_memory), terms, history


def _live_terms(settings: Settings) -> dict[str, Instrument]:
    """The terms that were sent before, which a multiplier from a statement must not replace."""
    sent: list[Instrument] = []

    def see(item: object) -> None:
        with suppress(InputError):
            sent.append(INSTRUMENTS.parse(item, ""))

    asyncio.run(read_back(settings, Topics.of(settings.prefix).instruments, see))
    return folded(sent, {})


def _spooled(items: Iterator[object], spool: IO[bytes]) -> tuple[int, Iterator[object]]:
    """Ticks are too many to hold, and their file might have changed at a second reading."""
    sizes = []
    while group := list(islice(items, 5000)):
        pickle.dump(group, spool)
        sizes.append(len(group))
    spool.seek(0)
    return sum(sizes), (item for _ in sizes for item in pickle.load(spool))


def _closes(history: PriceHistory, end_day: bool) -> Iterator[object]:
    for day in sorted(history):
        yield from ({"symbol": s, "date": day, "price": p} for s, p in history[day].items())
    if end_day:
        yield {"end_of_day": max(history)}


async def _publish(settings: Settings, loads: _Loads, bars: Progress) -> None:
    async with Producer(settings) as producer:
        for kind, (count, items) in loads.items():
            topic = getattr(Topics.of(settings.prefix), kind)
            advance = partial(bars.advance, bars.add_task(f"Sending {kind}", total=count))
            try:
                await publish(producer, topic, items, advance)
            except KafkaError as error:
                raise ServiceError(
                    f"{topic} did not take all {count:,} records ({error}); run the load again"
                ) from None
