"""The work of `check`: read every file, even after one fails, and gather what is doubtful."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from stream_risk.api.batch import Batch, Data
from stream_risk.cli.offline import Files, Paths, future_dates
from stream_risk.cli.render.progress import counted, progress
from stream_risk.files.accounts import Account, keeping_accounts
from stream_risk.files.checks import findings, preflight
from stream_risk.files.formats.sources import files_in
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records import reader as records
from stream_risk.schema.errors import InputError
from stream_risk.schema.positions import summed_lots
from stream_risk.schema.prices import Tick
from stream_risk.schema.settings import Settings

T = TypeVar("T")


@dataclass
class Checkup:
    accounts: list[Account]
    errors: list[str] = field(default_factory=list)
    found: list[findings.Finding] = field(default_factory=list)

    def read(self, reader: Callable[[list[Path]], T], paths: Paths) -> T:
        """If the files fail together, each is tried alone, so that every fault is told at once."""
        before = len(self.accounts)
        with self.noting_errors():
            return reader(paths or [])
        del self.accounts[before:]
        with self.noting_errors():
            for path in files_in(paths or []):
                with self.noting_errors():
                    reader([path])
        return reader([])

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error) not in self.errors:
                self.errors.append(str(error))


def examine(settings: Settings, files: Files) -> Checkup:
    with keeping_accounts() as accounts, progress() as bars:
        checkup = Checkup(accounts)
        bars.add_task("Checking", total=None)
        terms = checkup.read(records.read_instruments, files.instruments)
        holdings = summed_lots(checkup.read(records.read_positions, files.positions))
        history = checkup.read(
            lambda paths: read_prices(paths, holdings, iter, terms), files.prices
        )

        def last_ticks(paths: list[Path]) -> dict[str, Tick]:
            ticks = preflight.timely(settings, records.read_ticks(paths, terms))
            return {tick["symbol"]: tick for tick in counted(bars, "Reading ticks", ticks)}

        marks = checkup.read(last_ticks, files.ticks)
        scenarios = checkup.read(records.read_scenarios, files.scenarios)
        limits = checkup.read(records.read_limits, files.limits)
        if checkup.errors:
            return checkup
        if complaint := future_dates(history):
            checkup.errors.append(complaint)
        with checkup.noting_errors():
            preflight.check_terms(settings, terms)
            preflight.check_books(settings, holdings, scenarios, limits)
            ticks = [(f"the last tick of {symbol}", tick) for symbol, tick in marks.items()]
            data = Data(history, holdings, terms, ticks)
            checkup.found += findings.currency_findings(accounts, data, settings.base_currency)
            checkup.found += findings.limit_findings(replace(data, limits=limits))
            if history:
                checkup.found += _doubts(settings, data)
    return checkup


def _doubts(settings: Settings, data: Data) -> Iterator[findings.Finding]:
    batch = Batch(settings, data)
    market = batch.engine.market
    priced = {market.universe.symbols[number] for number in market.closes.latest}
    yield from findings.unpriced_findings(batch.unpriced(), priced)
    yield from findings.price_findings(data.prices, market.universe, settings)
