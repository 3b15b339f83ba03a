"""`explain`, `stress` and `pretrade`, which ask a question of files or of a running worker."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from pydantic import TypeAdapter
from rich.console import Group
from rich.text import Text

from stream_risk.cli import options
from stream_risk.cli.client import ask
from stream_risk.cli.reading import finish_reading, reads_files
from stream_risk.cli.render import answers, tables
from stream_risk.cli.render.output import print_json, print_records
from stream_risk.files.settings import read_settings
from stream_risk.schema.decoding import SCENARIOS
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.reports import ExplainRequest, Explanation, StressReport, StressRequest

_SHOCK_HELP = "SPX=-10%, a change such as USD=+0.5, or a level such as WTI=@40. May be repeated."

_TRADE_HELP = "IBM=+500, or IBM=-200@101.5 with a price. May be repeated."
_VERDICTS = {
    "fits": ("FITS: no limit would break.", "bold green", 0),
    "breaks": ("BREAKS a limit.", "bold red", 3),
    "unknown": ("UNKNOWN: not every limit can be judged.", "bold yellow", 4),
}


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
        tables.show(answers.explanation(found))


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
    trade: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL=CHANGE", help=_TRADE_HELP)
    ] = None,
    hedge: Annotated[
        str | None, typer.Option(metavar="SYMBOL", help="Give the best hedge in this instrument.")
    ] = None,
    worker: options.Worker = None,
    prices: options.MaybePrices = None,
    positions: options.MaybePositions = None,
    instruments: options.Instruments = None,
    ticks: options.Ticks = None,
    limits: options.Limits = None,
    scenarios: options.Scenarios = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="For VaR and the hedge.")] = "ewma",
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="A fraction.")] = 0.99,
    horizon: Annotated[int, typer.Option(metavar="DAYS", help="From 1 to 260.")] = 1,
    as_of: options.AsOf = None,
    base_currency: options.BaseCurrency = None,
    json: options.Json = False,
    config: options.Config = None,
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
    if worker:
        files = prices or positions or instruments or ticks or limits or scenarios
        reply = ask(worker, "/pretrade", request, files or as_of or base_currency)
        check = PretradeCheck.model_validate_json(reply)
    else:
        from stream_risk.api.checks import check_trades
        from stream_risk.cli.offline import read_batch
        from stream_risk.files.records.reader import read_limits, read_scenarios

        settings = read_settings(config, base_currency=base_currency)
        saved, bounds = read_scenarios(scenarios or []), read_limits(limits or [])
        batch = read_batch(settings, prices, positions, instruments, ticks, as_of)
        check = check_trades(batch, request, bounds, saved)
    if json:
        print_records([check])
    else:
        tables.show(_report(check, request))
    raise typer.Exit(_VERDICTS[check.verdict][2])


def _trade(text: str) -> dict[str, object]:
    symbol, _, terms = text.rpartition("=")
    change, _, price = terms.partition("@")
    with suppress(ValueError):
        if symbol:
            return {
                "symbol": symbol,
                "change": float(change),
                "price": float(price) if price else None,
            }
    raise InputError(f"--trade {text}: write {_TRADE_HELP.removesuffix(' May be repeated.')}")


def _report(check: PretradeCheck, request: PretradeRequest) -> Group:
    measure = f"{check.model} VaR {100 * check.confidence:.10g}% {check.horizon}d"
    books = tables.table("Book", "Before", "After", "Change")
    for book in check.books:
        figures = book.var_before, book.var_after, book.var_after - book.var_before
        books.add_row(Text(book.book), *map(_amount, figures))
    limits = tables.table("Limit", "Book", "Measure", "Amount", "Before", "After", "State")
    for one in check.limits:
        amounts = map(_amount, (one.limit, one.before, one.after))
        state = "BREAKS" if one.breaks else one.state
        limits.add_row(Text(one.id), Text(one.book), one.measure, *amounts, state)
    lines = []
    if request.trades:
        lines.append(Text(*_VERDICTS[check.verdict][:2]))
        lines.append(Text(_largest(check, request)))
    if best := check.hedge:
        effect = f"VaR goes from {_amount(best.var_before)} to {_amount(best.var_after)}"
        lines.append(Text(f"Best hedge: {best.change:+,.2f} of {best.symbol}. {effect}."))
    for problems in (check.quality, *(one.problems for one in check.limits)):
        notes = (Text(f"! {kind}: {', '.join(names)}") for kind, names in problems.items())
        lines += [note for note in notes if note not in lines]
    shown = [table for table in (books, limits) if table.row_count]
    return Group(Text(f"{measure}, in {check.currency}", "bold"), *shown, *lines)


def _largest(check: PretradeCheck, request: PretradeRequest) -> str:
    if check.max_changes is None:
        return "No limit bounds the size." if check.limits else "! No limit covers this book."
    # Cut towards zero, since a size that was rounded up would not fit.
    sizes = ", ".join(
        f"{trade.symbol} {int(100 * change) / 100:+,.2f}"
        for trade, change in zip(request.trades, check.max_changes, strict=True)
    )
    return f"Largest size that fits {check.binding_limit}: {sizes}"


def _amount(number: float | None) -> str:
    return "-" if number is None else tables.amount(number, 2)
