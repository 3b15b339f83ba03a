"""Results as tables for a terminal. Users' names are shown as text, never as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from stream_risk.schema.outputs.reports import Explanation, StressReport
from stream_risk.schema.outputs.results import Measure, Result

Qualified = Result | Explanation | StressReport

_FLAWS = {
    "unpriced": "NOT COUNTED, for want of a price or an FX rate",
    "no_history": "RISK NOT COUNTED, for want of a history",
    "refused_terms": "TERMS REFUSED",
    "outside_model": "WRONG VALUE, as the volatility does not fit the rate or price",
    "unmodelled_volatility": "VOLATILITY RISK NOT COUNTED, for want of a surface or a history",
    "unmodelled_spread": "SPREAD RISK NOT COUNTED, for want of a spread curve or a history",
    "no_close": "No close of its own, so day P&L runs from the model's price",
    "non_linear": "NOT LINEAR, so use delta-gamma or a simulation; the convexity is in",
    "higher_order": "TOO CURVED FOR DELTA-GAMMA, so use monte-carlo; the error is in",
    "model_input": "A state, implied volatility or long-run level is missing, stale or implausible",
    "few_scenarios": "Confidence beyond the worst scenario of",
    "fit_failed": "The fit failed, so a simpler figure stands in for",
    "pending": "Not yet recomputed",
    "expired": "Expired",
    "estimated": "Estimated fixing or curve node, or undated terms after a split",
    "gaps": "Many missing closes",
    "stale": "Stale price",
    "suspect": "Last tick held as suspect",
    "jump": "Jump that may be a bad price or an undeclared split",
    "short_history": "Short history",
    "proxied": "History filled from a proxy",
    "remapped": "Price at or below zero, so differences are used",
}
_INCOMPLETE = ("unpriced", "no_history", "refused_terms", "outside_model")
_NAMES_SHOWN = 12


def report(results: Sequence[Result]) -> Group:
    """Every measure of every book, a line each, with the data problems underneath."""
    rows = table("Book", "Value", "Day P&L")
    rows.add_column("Model", no_wrap=True)
    for heading in ("Conf.", "Days", "VaR", "ES"):
        rows.add_column(heading, justify="right", no_wrap=True)
    digits = _digits(results)
    for result in results:
        lead: list[Text | str] = [book(result)]
        lead += [amount(result.value, digits), amount(result.day_pnl, digits)]
        for m in result.measures:
            figures = [amount(m.var, digits), amount(m.es, digits)]
            rows.add_row(*lead, m.model, level(m.confidence), str(m.horizon), *figures)
            lead = ["", "", ""]
    return Group(_title(results), rows, *notes(results))


def board(results: Sequence[Result]) -> Group:
    """A line per book, with the VaR of each measure side by side."""
    headings = list(dict.fromkeys(_heading(m) for result in results for m in result.measures))
    rows = table("Book", "Day P&L", *headings)
    for result in results:
        figures = {_heading(m): amount(m.var, 0) for m in result.measures}
        rows.add_row(
            book(result), amount(result.day_pnl, 0), *(figures.get(h, "") for h in headings)
        )
    return Group(_title(results), rows, *notes(results))


def limits(results: Sequence[Result]) -> Group:
    rows, problems = table("Limit", "Book", "Measure", "Figure", "Amount", "State"), []
    for result in results:
        for use in result.limits:
            state = use.state + " !" * bool(use.problems)
            amounts = amount(use.value), amount(use.limit)
            rows.add_row(Text(use.id), Text(result.book), use.measure, *amounts, state)
            for kind, names in use.problems.items():
                problems.append(Text(f"! {use.id}: {kind}: {', '.join(names)}"))
    return Group(Text(), rows, *problems)


def show(content: Group) -> None:
    """Print at the width that the tables need: a cut number is a wrong number."""
    console = Console()
    wide = console.options.update_width(10_000)
    needed = [
        console.measure(t, options=wide).maximum
        for t in content.renderables
        if isinstance(t, Table)
    ]
    Console(width=max(console.width, *needed, 0), highlight=False).print(content)


def table(first: str, *amounts: str) -> Table:
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    made.add_column(Text(first), no_wrap=True)
    for heading in amounts:
        made.add_column(Text(heading), justify="right", no_wrap=True)
    return made


def _title(results: Sequence[Result]) -> Text:
    first, times = results[0], [result.as_of for result in results if result.as_of]
    moment = f", as of {max(times):%Y-%m-%d %H:%M} UTC" if times else ""
    return Text(f"In {first.currency}, closes to {first.close_date or 'no date'}{moment}", "bold")


def book(result: Qualified, depth: int = 0) -> Text:
    *parents, name = result.book.split("/")[depth:]
    mark = (
        " !" if any(flaw in result.quality for flaw in _INCOMPLETE) else " *" * bool(result.quality)
    )
    return Text("  " * len(parents) + name + mark, "" if parents else "bold")


def _heading(measure: Measure) -> str:
    return f"{measure.model}\nVaR {level(measure.confidence)} {measure.horizon}d"


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def _digits(results: Sequence[Result]) -> int:
    """Cents are shown unless every VaR is large."""
    sizes = [m.var for result in results for m in result.measures if m.var]
    return 0 if sizes and min(sizes) >= 1000 else 2


def amount(number: float | None, digits: int = 2) -> str:
    return "-" if number is None else f"{number:z,.{digits}f}"


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:_NAMES_SHOWN]) + ", and more" * (len(distinct) > _NAMES_SHOWN)


def worded(meanings: dict[str, str], found: Iterable[str]) -> dict[str, str]:
    """The meanings, and then any problem found that has none, under its own name."""
    return meanings | {name: name.replace("_", " ") for name in found if name not in meanings}


def notes(results: Sequence[Qualified], only_omissions: bool = False) -> list[Text]:
    lines = []
    for flaw, meaning in worded(_FLAWS, (flaw for r in results for flaw in r.quality)).items():
        names = [name for r in results for name in r.quality.get(flaw, ())]
        if names and (flaw in _INCOMPLETE or not only_omissions):
            mark, style = ("!", "bold red") if flaw in _INCOMPLETE else ("*", "yellow")
            lines.append(Text(f"{mark} {meaning}: {listed(names)}", style))
    return lines
