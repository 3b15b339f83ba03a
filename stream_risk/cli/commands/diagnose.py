"""`diagnose`, which tests what the models assume of each series of returns."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.cli.reading import finish_reading, reads_files
from stream_risk.cli.render import diagnosis_tables, tables
from stream_risk.cli.render.output import print_records, warn
from stream_risk.cli.render.targets import check_target, write_target
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import validated
from stream_risk.schema.outputs.diagnoses import DiagnosisRequest


@reads_files
def diagnose(
    prices: options.Prices,
    instruments: options.Instruments = None,
    symbol: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this one. May be repeated.")
    ] = None,
    lags: Annotated[int, typer.Option(metavar="DAYS", help="Of each test, up to 260.")] = 15,
    start: Annotated[datetime | None, options.day("--from", "The first return to test.")] = None,
    as_of: options.AsOf = None,
    html: Annotated[
        Path | None, typer.Option("--html", metavar="FILE", help="Also write a page with plots.")
    ] = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Test each symbol's returns for autocorrelation, volatility clusters and heavy tails.

    The residuals of the LM-ARCH forecast are tested too, to show how much of that it accounts for.
    """
    from stream_risk.cli.offline import read_backtester

    if html:
        check_target("--html", html, [*prices, *(instruments or [])])
    request = validated(
        DiagnosisRequest, only=symbol or [], start=start and start.date(), lags=lags
    )
    files = options.Files(prices, instruments=instruments)
    tester = read_backtester(read_settings(config), files, as_of)
    finish_reading()
    records = tester.diagnoses(request)
    if json:
        print_records(records)
        warn(diagnosis_tables.notes(records))
    else:
        tables.show(diagnosis_tables.report(records))
    if html:
        from stream_risk.cli.render.diagnosis_report import page

        write_target("--html", html, page(records).encode())
