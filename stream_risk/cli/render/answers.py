"""The answers of `explain`, `stress` and `pretrade`, as tables."""

from collections.abc import Sequence
from functools import partial

from rich.console import Group, RenderableType
from rich.text import Text

from stream_risk.cli.render import tables
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.reports import (
    Correlations,
    Drilldown,
    Explanation,
    MaximumLoss,
    StressReport,
)

_PARTS_SHOWN = 25
_WITHHELD = {
    "breaks": "A limit on a parent book would break.",
    "unknown": "A limit on a parent book cannot be judged.",
    "bounds": "A limit on a parent book bounds the size.",
}
_VERDICTS = {
    "fits": ("FITS: no limit would break.", "bold green"),
    "breaks": ("BREAKS a limit.", "bold red"),
    "unknown": ("UNKNOWN: not every limit can be judged.", "bold yellow"),
}


def explanation(found: Explanation) -> Group:
    m, digits = found.measure, 0 if found.measure.var >= 1000 else 2
    amount = partial(tables.amount, digits=digits)
    title = (
        f"{found.book}: {m.model} {tables.level(m.confidence)} {m.horizon}d, in {found.currency}"
    )
    shown: list[RenderableType] = [Text(f"{title}. VaR {amount(m.var)}, ES {amount(m.es)}", "bold")]
    for by, drilldown in found.drilldowns.items():
        shown += ["", *_drilldown(by, drilldown, m.var, digits)]
    if relative := found.relative:
        figures = (
            f"relative VaR {amount(relative.var)}, tracking error {amount(relative.tracking_error)}"
        )
        shown += ["", Text(f"Against {relative.scale:.4g} × {relative.benchmark}: {figures}")]
    if change := found.change:
        table = tables.table(f"Since {change.since}", "VaR")
        steps = ("Before", "Trades", "Prices", "Volatility", "Now")
        amounts = (change.var_before, change.trades, change.prices, change.volatility, m.var)
        for step, number in zip(steps, amounts, strict=True):
            table.add_row(step, amount(number))
        shown += ["", table]
        if change.missing:
            shown.append(Text(f"! Not counted before: {', '.join(change.missing)}", "bold red"))
    if found.correlations:
        shown += ["", _correlations(found.correlations)]
    return Group(*shown, *tables.notes([found]))


def stress(reports: Sequence[StressReport]) -> Group:
    first, outcomes = reports[0], [s for report in reports for s in report.stress]
    digits = 0 if max((abs(s.covered_pnl) for s in outcomes), default=0) >= 10_000 else 2
    table = tables.table("Book", *(s.scenario for s in first.stress))
    for report in reports:
        cells = [
            tables.amount(s.covered_pnl, digits) + (" ?" if s.missing else "  ")
            for s in report.stress
        ]
        table.add_row(tables.book(report, first.book.count("/")), *cells)
    shown: list[RenderableType] = [Text(f"P&L in {first.currency}", "bold"), table]
    if first.maximum_loss:
        shown += ["", *_maximum_loss(first.book, first.maximum_loss, digits)]
    for scenario, drilldowns in first.drilldowns.items():
        for by, parts in drilldowns.items():
            table = tables.table(by, scenario)
            for name, pnl in sorted(parts.items(), key=lambda part: part[1]):
                table.add_row(Text(name), tables.amount(pnl, digits))
            shown += ["", table]
    if missing := dict.fromkeys(name for s in outcomes for name in s.missing):
        said = "? PARTIAL: it leaves out all that depends on these, whose moves are not known"
        shown.append(Text(f"{said}: {', '.join(missing)}", "bold red"))
    return Group(*shown, *tables.notes(reports))


def _maximum_loss(book: str, found: MaximumLoss, digits: int) -> list[RenderableType]:
    chance = f", which is {tables.level(found.confidence)} of outcomes" if found.confidence else ""
    shown: list[RenderableType] = [
        Text(f"Maximum loss of {book}: {tables.amount(found.loss, digits)}", "bold"),
        f"Searched: {found.model} {found.horizon}d, {found.dimensions:,} independent "
        f"factor{'s' * (found.dimensions != 1)}, within {found.radius:.2f} standard deviations"
        f"{chance}. The worst case is {found.distance:.2f} away.",
    ]
    if found.time_decay:
        shown.append(f"Its P&L includes {tables.amount(found.time_decay, digits)} of time decay.")
    table = tables.table("Factor", "Now", "Worst case", "Move", "Std. dev.", "P&L alone")
    largest = sorted(found.moves, key=lambda move: -abs(move.pnl))[:_PARTS_SHOWN]
    for move in sorted(largest, key=lambda move: move.pnl):
        table.add_row(
            Text(move.symbol + " (implied)" * move.implied),
            f"{move.mark:,.6g}",
            f"{move.level:,.6g}",
            f"{move.level - move.mark:+z,.4g}"
            if move.percent is None
            else f"{move.percent:+z.2f}%",
            f"{move.deviations:+z.2f}",
            tables.amount(move.pnl, digits),
        )
    if rest := len(found.moves) - len(largest):
        table.add_row(f"({rest} more)")
    return [*shown, table] if largest else shown


def _drilldown(by: str, drilldown: Drilldown, var: float, digits: int) -> list[RenderableType]:
    table = tables.table(
        by, "Component\nVaR", "Share", "Component\nES", "Stand-alone\nVaR", "Removal"
    )
    largest = sorted(drilldown.parts, key=lambda part: -abs(part.component_var))[:_PARTS_SHOWN]
    for part in sorted(largest, key=lambda part: -part.component_var):
        figures = (part.component_var, part.component_es, part.standalone_var, part.removal_var)
        cells = [tables.amount(figure, digits) for figure in figures]
        table.add_row(
            Text(part.name), cells[0], f"{part.component_var / var:z.0%}" if var else "", *cells[1:]
        )
    if rest := len(drilldown.parts) - len(largest):
        remainder = var - sum(part.component_var for part in largest)
        table.add_row(f"({rest} more)", tables.amount(remainder, digits))
    return [table, f"Diversification: {tables.amount(drilldown.diversification, digits)}"]


def _correlations(found: Correlations) -> RenderableType:
    table = tables.table("Correlations", "Volatility", *found.symbols)
    for symbol, volatility, row in zip(
        found.symbols, found.volatilities, found.matrix, strict=True
    ):
        table.add_row(
            Text(symbol), f"{volatility:.4g}", *("" if c is None else f"{c:z.2f}" for c in row)
        )
    return table


def pretrade(check: PretradeCheck, request: PretradeRequest) -> Group:
    measure = f"{check.model} VaR {tables.level(check.confidence)} {check.horizon}d"
    books = tables.table("Book", "Before", "After", "Change")
    for book in check.books:
        figures = book.var_before, book.var_after, book.var_after - book.var_before
        books.add_row(Text(book.book), *map(tables.amount, figures))
    limits = tables.table("Limit", "Book", "Measure", "Amount", "Before", "After", "State")
    for one in check.limits:
        amounts = map(tables.amount, (one.limit, one.before, one.after))
        state = "BREAKS" if one.breaks else one.state
        limits.add_row(Text(one.id), Text(one.book), one.measure, *amounts, state)
    lines = []
    if request.trades:
        lines.append(Text(*_VERDICTS[check.verdict]))
        lines += [Text(_WITHHELD[check.withheld])] if check.withheld else []
        lines.append(Text(_largest(check, request)))
    if best := check.hedge:
        effect = (
            f"VaR goes from {tables.amount(best.var_before)} to {tables.amount(best.var_after)}"
        )
        lines.append(Text(f"Best hedge: {best.change:+,.2f} of {best.symbol}. {effect}."))
    for problems in (check.quality, *(one.problems for one in check.limits)):
        notes = (Text(f"! {kind}: {', '.join(names)}") for kind, names in problems.items())
        lines += [note for note in notes if note not in lines]
    shown = [table for table in (books, limits) if table.row_count]
    return Group(Text(f"{measure}, in {check.currency}", "bold"), *shown, *lines)


def _largest(check: PretradeCheck, request: PretradeRequest) -> str:
    if check.withheld and check.binding_limit is None:
        fits = " This size fits, and a larger one may not." * (check.verdict == "fits")
        return f"You may not see the figures of that limit.{fits * bool(check.max_scale)}"
    if check.max_changes is None:
        return "No limit bounds the size." if check.limits else "! No limit covers this book."
    # Cut towards zero, since a size that was rounded up would not fit.
    sizes = ", ".join(
        f"{trade.symbol} {int(100 * change) / 100:+,.2f}"
        for trade, change in zip(request.trades, check.max_changes, strict=True)
    )
    return f"Largest size that fits {check.binding_limit}: {sizes}"
