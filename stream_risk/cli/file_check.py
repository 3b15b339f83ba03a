"""The work of `check`: read every file, even after one fails, and print what was found."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from stream_risk.api.batch import Batch, Data
from stream_risk.cli.offline import future_dates
from stream_risk.cli.options import Files, Paths
from stream_risk.cli.render.output import counted, progress
from stream_risk.files.checks import findings, preflight
from stream_risk.files.formats.sources import files_in
from stream_risk.files.positions.listed import with_listed_options
from stream_risk.files.positions.reader import read_positions
from stream_risk.files.positions.sizes import with_stated_sizes
from stream_risk.files.prices.reader import read_prices
from stream_risk.files.records import reader as records
from stream_risk.files.reports import FileReport, keeping_reports
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.positions import summed_lots
from stream_risk.schema.inputs.prices import Tick
from stream_risk.schema.settings import Settings

T = TypeVar("T")

_FACTS = ("read as", "format", "compression", "encoding", "sheet", "header", "layout")
_MOST_FILES, _MOST_FINDINGS = 20, 20


@dataclass
class FileCheck:
    reports: list[FileReport]
    errors: list[str] = field(default_factory=list)
    found: list[findings.Finding] = field(default_factory=list)

    def read(self, reader: Callable[[list[Path]], T], paths: Paths) -> T:
        """If the files fail together, each is tried alone, so that every fault is told at once."""
        before = len(self.reports)
        with self.noting_errors():
            return reader(paths or [])
        del self.reports[before:]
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


def examine(settings: Settings, files: Files) -> FileCheck:
    with keeping_reports() as reports, progress() as bars:
        check = FileCheck(reports)
        bars.add_task("Checking", total=None)
        terms = check.read(records.read_instruments, files.instruments)
        rows = check.read(lambda paths: read_positions(paths, terms, settings), files.positions)
        holdings = summed_lots(rows)
        history = check.read(lambda paths: read_prices(paths, holdings, iter, terms), files.prices)

        def last_ticks(paths: list[Path]) -> dict[str, Tick]:
            ticks = preflight.timely(settings, records.read_ticks(paths, terms))
            return {tick["symbol"]: tick for tick in counted(bars, "Reading ticks", ticks)}

        marks = check.read(last_ticks, files.ticks)
        scenarios = check.read(records.read_scenarios, files.scenarios)
        limits = check.read(records.read_limits, files.limits)
        if check.errors:
            return check
        if complaint := future_dates(history):
            check.errors.append(complaint)
        with check.noting_errors():
            terms = with_listed_options(terms, reports, history, settings)
            terms = with_stated_sizes(terms, reports, history)
            preflight.check_terms(settings, terms)
            preflight.check_books(settings, holdings, scenarios, limits)
            ticks = [(f"the last tick of {symbol}", tick) for symbol, tick in marks.items()]
            data = Data(history, holdings, terms, ticks)
            check.found += findings.currency_findings(reports, data, settings.base_currency)
            check.found += findings.limit_findings(replace(data, limits=limits))
            if history:
                check.found += _market_findings(settings, data)
    return check


def _market_findings(settings: Settings, data: Data) -> Iterator[findings.Finding]:
    batch = Batch(settings, data)
    market = batch.engine.market
    priced = {market.universe.symbols[number] for number in market.closes.latest}
    yield from findings.unpriced_findings(batch.unpriced(), priced)
    yield from findings.price_findings(data.prices, market.universe, settings)


def print_lines(check: FileCheck) -> None:
    for report in check.reports:
        facts = {name.replace(" ", "_"): fact for name, fact in report.facts.items()}
        entry = {"kind": "file", "file": str(report.path), **facts, "notes": report.untold()}
        print(json.dumps(entry))
    for finding in check.found:
        print(json.dumps(finding._asdict() | {"kind": finding.kind.name}))
    for error in check.errors:
        print(json.dumps({"kind": "error", "detail": error}))


def print_report(check: FileCheck) -> None:
    shown: defaultdict[str, int] = defaultdict(int)
    for report in check.reports:
        kind = report.facts.get("read as", "")
        shown[kind] += 1
        if shown[kind] <= _MOST_FILES:
            _print_file(report)
    for kind, count in shown.items():
        if count > _MOST_FILES:
            print(f"and {count - _MOST_FILES:,} more files of {kind or 'no use'}; see --json\n")
    for problem in findings.Problem:
        if found := [finding for finding in check.found if finding.kind is problem]:
            print(f"{problem.value}: {len(found):,}")
            width = max(len(finding.symbol) for finding in found[:_MOST_FINDINGS])
            for finding in found[:_MOST_FINDINGS]:
                print(f"  {finding.symbol:{width}}  {finding.detail}")
            if len(found) > _MOST_FINDINGS:
                print(f"  and {len(found) - _MOST_FINDINGS:,} more; see --json")
            print()
    if not check.errors:
        print(f"Every file can be read. Findings: {len(check.found):,}")


def _print_file(report: FileReport) -> None:
    print(report.path)
    names = [name for name in dict.fromkeys([*_FACTS, *report.facts]) if name in report.facts]
    for name in names:
        print(f"  {name:14}{report.facts[name]}")
    for note in report.untold():
        print(f"  {'note':14}{note}")
    print()
