"""`backtest` and `decay`, which judge a model by its past forecasts."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Group
from rich.text import Text

from stream_risk.cli import options
from stream_risk.cli.reading import reads_files
from stream_risk.cli.render import backtest_tables, tables
from stream_risk.cli.render.output import print_records, progress, warn
from stream_risk.cli.render.targets import check_target, write_target
from stream_risk.files.settings import read_settings
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.outputs.backtests import BacktestRequest, DecayChoice, DecayRequest

Start = Annotated[datetime | None, options.day("--from", "The first close to forecast on.")]
WarmUp = Annotated[
    int | None,
    typer.Option(
        "--warm-up",
        metavar="DAYS",
        min=1,
        help="The returns that a symbol needs before its forecasts count.",
        show_default="250",
    ),
]
Html = Annotated[
    Path | None, typer.Option("--html", metavar="FILE", help="Also write a report with charts.")
]
Daily = Annotated[
    bool, typer.Option("--daily", help="With --json, add each day's VaR, ES and P&L.")
]

_DECAY_NOTES = {
    "short_history": "Left out, for too short a history",
    "flat": "Left out, as the price has stopped moving",
    "jump": "A jump that may be a bad price or an undeclared split decides the fit of",
    "remapped": "Price at or below zero, so differences are used",
    "at_bound": "The best decay is at an end of the range tried, 0.7 to 0.995",
    "dominant": "Over half the weight, as its returns are the smallest, goes to",
}


@reads_files
def backtest(
    prices: options.Prices,
    positions: options.Positions,
    measures: options.Measures,
    instruments: options.Instruments = None,
    book: options.Book = None,
    start: Start = None,
    as_of: options.AsOf = None,
    warm_up: WarmUp = None,
    html: Html = None,
    json: options.Json = False,
    daily: Daily = False,
) -> None:
    """Test each past day's VaR against what the positions would then have made.

    The holdings stay fixed, and each forecast is what `risk --as-of` gives for that day.
    """
    from stream_risk.cli.offline import read_backtester

    if daily and not json:
        raise InputError("--daily adds to the records of --json, so give that too")
    if html:
        check_target("--html", html, [*prices, *positions, *(instruments or [])])
    settings, files = measures.settings(), options.Files(prices, positions, instruments)
    first, with_days = start and start.date(), daily or html is not None
    request = validated(BacktestRequest, book=book, start=first, warm_up=warm_up, daily=with_days)
    tester = read_backtester(settings, files, as_of)
    with progress() as bars:
        task = bars.add_task("Replaying days", total=None)
        records = tester.backtests(request, lambda days: bars.advance(task, days))
    if json:
        print_records(records, set() if daily else {"daily"})
        warn(backtest_tables.notes(records))
    else:
        tables.show(backtest_tables.report(records))
    if html:
        from stream_risk.cli.render.backtest_report import page

        write_target("--html", html, page(records).encode())


@reads_files
def decay(
    prices: options.Prices,
    instruments: options.Instruments = None,
    horizon: Annotated[
        int, typer.Option(metavar="DAYS", help="1 for daily use; 25 is the 1996 month.")
    ] = 1,
    as_of: options.AsOf = None,
    warm_up: WarmUp = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Choose the EWMA decay that best forecasts the variance of your prices.

    Each symbol's best decay is weighted by its accuracy, as in the 1996 RiskMetrics document.
    """
    from stream_risk.cli.offline import read_backtester

    request = validated(DecayRequest, horizon=horizon, warm_up=warm_up)
    files = options.Files(prices, instruments=instruments)
    tester = read_backtester(read_settings(config), files, as_of)
    with progress() as bars:
        bars.add_task("Trying decays", total=None)
        choice = tester.decay(request)
    notes = [
        f"* {_DECAY_NOTES[why]}: {tables.listed(names)}" for why, names in choice.quality.items()
    ]
    if json:
        print_records([choice])
        warn(notes)
    else:
        tables.show(_decay_table(choice, notes))


def _decay_table(choice: DecayChoice, notes: list[str]) -> Group:
    current = f"RMSE at {choice.current_decay:g}"
    rows = tables.table("Symbol", "Returns", "Best decay", "Its RMSE", current, "Weight")
    for fit in choice.symbols:
        errors = f"{fit.rmse:.3e}", f"{fit.current_rmse:.3e}"
        rows.add_row(
            Text(fit.symbol), f"{fit.returns:,}", f"{fit.decay:.3f}", *errors, f"{fit.weight:.1%}"
        )
    advice = (
        f"To use it, set decay = {choice.decay:.3f}, or STREAM_RISK_DECAY={choice.decay:.3f}. "
        "Backtest it first: the best variance forecast is not always the best VaR."
    )
    title = Text(f"Best decay for a {choice.horizon}-day horizon: {choice.decay:.3f}", "bold")
    return Group(rows, *(Text(note, "yellow") for note in notes), title, Text(advice))
