"""From the files that a command is given to an engine that has taken them in."""

import sys
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import partial

from rich.progress import Progress

from stream_risk.api.backtests import Backtester
from stream_risk.api.batch import Batch, Data
from stream_risk.cli.options import Files, Paths, Source
from stream_risk.cli.reading import say_notes
from stream_risk.cli.render.output import counted, progress
from stream_risk.files.checks.findings import currency_findings
from stream_risk.files.positions.listed import with_listed_options
from stream_risk.files.positions.reader import Rows, read_positions
from stream_risk.files.positions.sizes import Terms, with_stated_sizes
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records.reader import (
    read_instruments,
    read_limits,
    read_ticks,
)
from stream_risk.files.reports import FileReport, keeping_reports
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.instruments import Instrument
from stream_risk.schema.inputs.positions import summed_lots
from stream_risk.schema.inputs.prices import PriceHistory
from stream_risk.schema.settings import Settings


def read_holdings(
    paths: Paths, terms: Iterable[tuple[str, Instrument]] = (), settings: Settings | None = None
) -> Rows:
    return with_lots_summed(read_positions(paths or [], terms, settings))


def with_lots_summed(rows: Rows) -> Rows:
    summed = summed_lots(rows)
    say_notes()
    if repeats := len(rows) - len(summed):
        print(f"note: rows that repeat a book and symbol were added up: {repeats}", file=sys.stderr)
    return summed


def read_history(
    paths: Paths,
    holdings: Rows,
    bars: Progress,
    instruments: Iterable[tuple[str, Instrument]] = (),
) -> PriceHistory:
    """With `instruments`, a yield such as 5.25% is read in the units of its curve."""
    watch = partial(counted, bars, "Reading closes")
    history = read_prices(paths or [], holdings, watch, instruments)
    say_notes()
    return history


def future_dates(history: PriceHistory) -> str | None:
    """A complaint, if the prices go past the latest date in any time zone."""
    if history and max(history) > (datetime.now(UTC) + timedelta(hours=14)).date():
        return f"the prices run to {max(history)}, which is in the future"
    return None


def read_source(source: Source) -> Batch:
    settings = read_settings(source.config, base_currency=source.base_currency)
    if not source.prices or not source.positions:
        raise InputError("give --prices and --positions, or --worker")
    files = Files(source.prices, source.positions, source.instruments, source.ticks)
    return read_batch(settings, files, source.as_of)


def read_batch(settings: Settings, files: Files, as_of: datetime | None) -> Batch:
    with keeping_reports() as reports:
        bounds = read_limits(files.limits or [])
        with progress() as bars:
            history, holdings, terms = _read_books(settings, files, reports, bars)
            bars.add_task("Computing", total=None)
            intraday = counted(bars, "Reading ticks", read_ticks(files.ticks or [], terms))
            data = Data(history, holdings, terms, intraday, bounds)
            batch = Batch(settings, data, as_of.date() if as_of else None)
        say_notes()
    _warn_of_findings(settings, reports, data, as_of)
    return batch


def read_backtester(settings: Settings, files: Files, as_of: datetime | None) -> Backtester:
    with keeping_reports() as reports, progress() as bars:
        data = Data(*_read_books(settings, files, reports, bars))
    _warn_of_findings(settings, reports, data, as_of)
    return Backtester(settings, data, as_of.date() if as_of else None)


def _read_books(
    settings: Settings, files: Files, reports: list[FileReport], bars: Progress
) -> tuple[PriceHistory, Rows, Terms]:
    terms = read_instruments(files.instruments or [])
    holdings = read_holdings(files.positions, terms, settings)
    history = read_history(files.prices, holdings, bars, terms)
    terms = with_listed_options(terms, reports, history, settings)
    terms = with_stated_sizes(terms, reports, history)
    say_notes()
    return history, holdings, terms


def _warn_of_findings(
    settings: Settings, reports: list[FileReport], data: Data, as_of: datetime | None
) -> None:
    if foreign := list(currency_findings(reports, data, settings.base_currency)):
        more = f"; so do {len(foreign) - 1:,} more" * (len(foreign) > 1)
        print(f"warning: {foreign[0].symbol}: {foreign[0].detail}{more}", file=sys.stderr)
    if as_of is None and (complaint := future_dates(data.prices)):
        print(f"warning: {complaint}", file=sys.stderr)
