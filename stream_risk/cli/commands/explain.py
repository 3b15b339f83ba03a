"""`explain`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.cli.client import ask
from stream_risk.cli.notes import finish_reading
from stream_risk.cli.reading import reads_files
from stream_risk.cli.render import explanation_tables, tables
from stream_risk.cli.render.output import print_json
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import validated
from stream_risk.schema.reports import ExplainRequest, Explanation


@reads_files
def explain(
    prices: options.MaybePrices = None,
    positions: options.MaybePositions = None,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    worker: options.Worker = None,
    book: options.Book = None,
    by: options.By = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="Any one model.")] = "ewma",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="A fraction.")] = 0.99,
    horizon: Annotated[int, typer.Option(metavar="DAYS", help="From 1 to 260.")] = 1,
    benchmark: Annotated[
        str | None, typer.Option(metavar="BOOK", help="Give relative VaR and tracking error.")
    ] = None,
    correlate: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL", help="Give volatilities and correlations. May be repeated."),
    ] = None,
    since: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="Split the change in VaR since then."
        ),
    ] = None,
    positions_before: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The holdings as of --since.")
    ] = None,
    as_of: options.AsOf = None,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Show where a book's risk comes from, from files or from a running worker.

    Components add up to the book's VaR and ES. Stand-alone is a part's own VaR, and removal is
    how VaR would change without it.
    """
    request = validated(
        ExplainRequest,
        book=book,
        model=model,
        confidence=confidence,
        horizon=horizon,
        by=by or ["position", "book", "risk-type"],
        benchmark=benchmark,
        correlate=correlate or [],
        since=since.date() if since else None,
    )
    if worker:
        local = (
            prices
            or positions
            or instruments
            or ticks
            or positions_before
            or as_of
            or base_currency
        )
        found = Explanation.model_validate_json(ask(worker, "/explain", request, local))
    else:
        from stream_risk.cli.offline import read_batch, read_holdings

        settings = read_settings(config, base_currency=base_currency)
        batch = read_batch(settings, prices, positions, instruments, ticks, as_of)
        before = read_holdings(positions_before) if positions_before else None
        finish_reading()
        found = batch.explain(request, before)
    if json:
        print_json([found])
    else:
        tables.show(explanation_tables.explanation(found))
