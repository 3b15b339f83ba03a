"""`explain`, `stress` and `pretrade`, which ask a question of files or of a running worker."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from stream_risk.cli import options
from stream_risk.cli.client import ask
from stream_risk.cli.reading import finish_reading, reads_files
from stream_risk.cli.render import answers, tables
from stream_risk.cli.render.output import print_json, print_records
from stream_risk.schema.decoding import SCENARIOS
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.fields import VarianceModel
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.reports import (
    ExplainRequest,
    Explanation,
    StressReport,
    StressRequest,
)

_SHOCK_HELP = "SPX=-10%, a change such as USD=+0.5, or a level such as WTI=@40. May be repeated."
_TRADE_HELP = "IBM=+500, or IBM=-200@101.5 with a price. May be repeated."
_EXIT_STATUS = {"fits": 0, "breaks": 3, "unknown": 4}


def _region(flag: str, metavar: str, text: str, default: str | bool = False) -> Any:
    panel = "The region that --maximum-loss searches"
    return typer.Option(
        flag, metavar=metavar, help=text, show_default=default, rich_help_panel=panel
    )


@reads_files
def explain(
    source: options.Source,
    book: options.Book = None,
    by: options.By = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="Any one model.")] = "ewma",
    confidence: options.Confidence = 0.99,
    horizon: options.Horizon = 1,
    benchmark: Annotated[
        str | None, typer.Option(metavar="BOOK", help="Give relative VaR and tracking error.")
    ] = None,
    correlate: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL", help="Give volatilities and correlations. May be repeated."),
    ] = None,
    since: Annotated[
        datetime | None, options.day("--since", "Split the change in VaR since then.")
    ] = None,
    positions_before: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The holdings as of --since.")
    ] = None,
    json: options.Json = False,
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
    if source.worker:
        found = ask(source, "/explain", request, Explanation, positions_before)
    else:
        from stream_risk.cli.offline import read_holdings, read_source

        batch = read_source(source)
        before = read_holdings(positions_before) if positions_before else None
        finish_reading()
        found = batch.explain(request, before)
    if json:
        print_json([found])
    else:
        tables.show(answers.explanation(found))


@reads_files
def stress(
    source: options.Source,
    scenarios: options.Scenarios = None,
    start: Annotated[datetime | None, options.day("--from", "A period's first close.")] = None,
    end: Annotated[datetime | None, options.day("--to", "Its last close.")] = None,
    shock: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL=MOVE", help=_SHOCK_HELP)
    ] = None,
    predictive: Annotated[
        bool, typer.Option("--predictive", help="Move all else as the shocks predict.")
    ] = False,
    maximum_loss: Annotated[
        bool, typer.Option("--maximum-loss", help="Find the scenario that costs the book most.")
    ] = False,
    confidence: Annotated[
        float | None, _region("--confidence", "LEVEL", "The probability of the region.", "0.99")
    ] = None,
    radius: Annotated[
        float | None, _region("--radius", "SIGMAS", "Or its size, in standard deviations.")
    ] = None,
    horizon: Annotated[int | None, _region("--horizon", "DAYS", "From 1 to 260.", "1")] = None,
    model: Annotated[
        str | None, _region("--model", "NAME", f"{', '.join(get_args(VarianceModel))}.", "ewma")
    ] = None,
    book: options.Book = None,
    by: options.By = None,
    json: options.Json = False,
) -> None:
    """Reprice every book under a historical period or your own shocks, or find the worst case.

    To have a scenario's P&L published live, send it with `load --scenarios`.
    """
    from stream_risk.cli.offline import read_source
    from stream_risk.files.records.reader import read_scenarios

    chosen = [scenario for _, scenario in read_scenarios(scenarios or [])]
    if start or end:
        period = {"start": start and start.date(), "end": end and end.date()}
        name = f"{period['start']} to {period['end']}"
        chosen.append(SCENARIOS.parse({"name": name, **period}, "--from and --to"))
    if shock or predictive:
        moves = {"shocks": dict(map(_shock, shock or [])), "predictive": predictive}
        chosen.append(SCENARIOS.parse({"name": "shocks", **moves}, "--shock"))
    given = {"confidence": confidence, "radius": radius, "horizon": horizon, "model": model}
    region = {name: value for name, value in given.items() if value is not None}
    if region and not maximum_loss:
        raise InputError(f"--{next(iter(region))} is for --maximum-loss, so give that too")
    if not (chosen or maximum_loss):
        raise InputError("give --from and --to, --shock, --scenarios or --maximum-loss")
    request = validated(
        StressRequest,
        scenarios=chosen,
        book=book,
        by=by or [],
        maximum_loss=region if maximum_loss else None,
    )
    if source.worker:
        reports = ask(source, "/stress", request, list[StressReport])
    else:
        batch = read_source(source)
        finish_reading()
        reports = batch.stress(request)
    if json:
        print_json(reports)
    else:
        tables.show(answers.stress(reports))


def _shock(text: str) -> tuple[str, dict[str, str]]:
    symbol, _, move = text.rpartition("=")
    if symbol and move.endswith("%"):
        return symbol, {"percent": move[:-1]}
    if symbol and move.startswith(("@", "+", "-")):
        return symbol, {"level": move[1:]} if move[0] == "@" else {"change": move}
    raise InputError(f"--shock {text}: write {_SHOCK_HELP.removesuffix(' May be repeated.')}")


@reads_files
def pretrade(
    book: Annotated[str, typer.Option(metavar="PATH", help="The book that would trade.")],
    source: options.Source,
    trade: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL=CHANGE", help=_TRADE_HELP)
    ] = None,
    hedge: Annotated[
        str | None, typer.Option(metavar="SYMBOL", help="Give the best hedge in this instrument.")
    ] = None,
    limits: options.Limits = None,
    scenarios: options.Scenarios = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="For VaR and the hedge.")] = "ewma",
    confidence: options.Confidence = 0.99,
    horizon: options.Horizon = 1,
    json: options.Json = False,
) -> None:
    """Show what trades would do to VaR and to limits, and the largest size that fits.

    Nothing is changed. The exit status is 3 if a limit would break, and 4 if that is not known.
    """
    request = validated(
        PretradeRequest,
        trades=[{"book": book} | _trade(text) for text in trade or []],
        hedge={"symbol": hedge, "book": book} if hedge else None,
        model=model,
        confidence=confidence,
        horizon=horizon,
    )
    if source.worker:
        check = ask(source, "/pretrade", request, PretradeCheck, limits, scenarios)
    else:
        from stream_risk.api.batch import check_trades
        from stream_risk.cli.offline import read_source
        from stream_risk.files.records.reader import read_limits, read_scenarios

        saved, bounds = read_scenarios(scenarios or []), read_limits(limits or [])
        check = check_trades(read_source(source), request, bounds, saved)
    if json:
        print_records([check])
    else:
        tables.show(answers.pretrade(check, request))
    raise typer.Exit(_EXIT_STATUS[check.verdict])


def _trade(text: str) -> dict[str, object]:
    symbol, _, terms = text.rpartition("=")
    change, _, price = terms.partition("@")
    with suppress(ValueError):
        if symbol:
            paid = float(price) if price else None
            return {"symbol": symbol, "change": float(change), "price": paid}
    raise InputError(f"--trade {text}: write {_TRADE_HELP.removesuffix(' May be repeated.')}")
