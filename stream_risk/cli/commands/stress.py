"""`stress`."""

from datetime import datetime
from typing import Annotated

import typer
from pydantic import TypeAdapter

from stream_risk.cli import options
from stream_risk.cli.client import ask
from stream_risk.cli.notes import finish_reading
from stream_risk.cli.reading import reads_files
from stream_risk.cli.render import explanation_tables, tables
from stream_risk.cli.render.output import print_json
from stream_risk.files.settings import read_settings
from stream_risk.schema.decoding import SCENARIOS
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.reports import StressReport, StressRequest

_SHOCK_HELP = "SPX=-10%, a change such as USD=+0.5, or a level such as WTI=@40. May be repeated."


@reads_files
def stress(
    prices: options.MaybePrices = None,
    positions: options.MaybePositions = None,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    worker: options.Worker = None,
    scenarios: options.Scenarios = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            "--from", formats=["%Y-%m-%d"], metavar="DATE", help="A period's first close."
        ),
    ] = None,
    end: Annotated[
        datetime | None,
        typer.Option("--to", formats=["%Y-%m-%d"], metavar="DATE", help="Its last close."),
    ] = None,
    shock: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL=MOVE", help=_SHOCK_HELP)
    ] = None,
    predictive: Annotated[
        bool, typer.Option("--predictive", help="Move all else as the shocks predict.")
    ] = False,
    book: options.Book = None,
    by: options.By = None,
    as_of: options.AsOf = None,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Reprice every book under a historical period or your own shocks.

    To have a scenario's P&L published live, send it with `load --scenarios`.
    """
    from stream_risk.cli.offline import read_batch
    from stream_risk.files.records.reader import read_scenarios

    chosen = [scenario for _, scenario in read_scenarios(scenarios or [])]
    if start or end:
        period = {"start": start and start.date(), "end": end and end.date()}
        name = f"{period['start']} to {period['end']}"
        chosen.append(SCENARIOS.parse({"name": name, **period}, "--from and --to"))
    if shock or predictive:
        moves = {"shocks": dict(map(_shock, shock or [])), "predictive": predictive}
        chosen.append(SCENARIOS.parse({"name": "shocks", **moves}, "--shock"))
    if not chosen:
        raise InputError("give --from and --to, --shock, or --scenarios")
    request = validated(StressRequest, scenarios=chosen, book=book, by=by or [])
    if worker:
        local = prices or positions or instruments or ticks or as_of or base_currency
        reports = TypeAdapter(list[StressReport]).validate_json(
            ask(worker, "/stress", request, local)
        )
    else:
        settings = read_settings(config, base_currency=base_currency)
        batch = read_batch(settings, prices, positions, instruments, ticks, as_of)
        finish_reading()
        reports = batch.stress(request)
    if json:
        print_json(reports)
    else:
        tables.show(explanation_tables.stress(reports))


def _shock(text: str) -> tuple[str, dict[str, str]]:
    symbol, _, move = text.rpartition("=")
    if symbol and move.endswith("%"):
        return symbol, {"percent": move[:-1]}
    if symbol and move.startswith(("@", "+", "-")):
        return symbol, {"level": move[1:]} if move[0] == "@" else {"change": move}
    raise InputError(f"--shock {text}: write {_SHOCK_HELP.removesuffix(' May be repeated.')}")
