"""`decay`."""

from typing import Annotated

import typer
from rich.console import Group
from rich.text import Text

from stream_risk.cli import options
from stream_risk.cli.commands.backtest import WarmUp
from stream_risk.cli.reading import reads_files
from stream_risk.cli.render import tables
from stream_risk.cli.render.output import print_records, warn
from stream_risk.files.settings import read_settings
from stream_risk.schema.backtests import DecayChoice, DecayRequest
from stream_risk.schema.errors import validated

_NOTES = {
    "short_history": "Left out, for too short a history",
    "flat": "Left out, as the price has stopped moving",
    "jump": "A jump that may be a bad price or an undeclared split decides the fit of",
    "remapped": "Price at or below zero, so differences are used",
    "at_bound": "The best decay is at an end of the range tried, 0.7 to 0.995",
    "dominant": "Over half the weight, as its returns are the smallest, goes to",
}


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
    from stream_risk.cli.render.progress import progress

    request = validated(DecayRequest, horizon=horizon, warm_up=warm_up)
    tester = read_backtester(read_settings(config), prices, None, instruments, as_of)
    with progress() as bars:
        bars.add_task("Trying decays", total=None)
        choice = tester.decay(request)
    notes = [f"* {_NOTES[why]}: {tables.listed(names)}" for why, names in choice.quality.items()]
    if json:
        print_records([choice])
        warn(notes)
    else:
        tables.show(_table(choice, notes))


def _table(choice: DecayChoice, notes: list[str]) -> Group:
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
