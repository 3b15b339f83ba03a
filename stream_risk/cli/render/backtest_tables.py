"""Backtests as columns of text, which the terminal and the HTML report share."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rich.console import Group
from rich.table import Table
from rich.text import Text

from stream_risk.cli.render import tables
from stream_risk.cli.render.tables import listed
from stream_risk.schema.outputs.backtests import Backtest, Verdict

SIGNIFICANCE = 0.05

# With fewer exceedances expected than this, a test would pass almost any model.
_FEW_EXPECTED = 5

_SKIPPED = {
    "unpriced": "a holding had no price or FX rate",
    "no_history": "a holding had no history",
    "short_history": "a holding's history was shorter than the warm-up",
    "stale": "a holding's price was stale",
    "no_close": "nothing in the book closed",
}
_NOTED = {
    "jump": "Jump that may be a bad price or an undeclared split",
    "fit_failed": "The fit failed, so a simpler forecast stood in for",
    "proxied": "History filled from a proxy",
    "remapped": "Price at or below zero, so differences were used",
    "expired": "Expired during the test",
    "estimated": "Estimated fixing or curve node, or undated terms after a split",
}


class Cell(NamedTuple):
    text: str
    colour: str = ""
    """A zone of the traffic light, which is also a colour; or empty."""


def _number(value: float | None, form: str) -> Cell:
    return Cell("-" if value is None else format(value, form))


def _money(value: float | None) -> Cell:
    return _number(value, ",.0f" if abs(value or 0) >= 1000 else "#.4g")


def p_value(verdict: Verdict | None) -> Cell:
    if verdict is None:
        return Cell("-")
    text = "<0.001" if verdict.p_value < 0.001 else f"{verdict.p_value:.3f}"
    return Cell(text, "red" if verdict.p_value < SIGNIFICANCE else "")


def _light(record: Backtest) -> Cell:
    light = record.traffic_light
    return (
        Cell(f"{light.zone} {light.exceedances}/{light.days}", light.zone) if light else Cell("-")
    )


Columns = dict[str, Callable[[Backtest], Cell]]

COVERAGE: Columns = {
    "Days": lambda r: _number(r.days, ","),
    "Exceeded": lambda r: _number(r.exceedances, ","),
    "Rate": lambda r: _number(r.rate, ".2%"),
    "Latest\nlight": _light,
    "Kupiec\np": lambda r: p_value(r.kupiec),
    "Indep.\np": lambda r: p_value(r.independence),
    "Both\np": lambda r: p_value(r.conditional_coverage),
    "ES\np": lambda r: p_value(r.acerbi_szekely),
}
SCORES: Columns = {
    "Mean\nVaR": lambda r: _money(r.mean_var),
    "Quantile\nloss": lambda r: _money(r.quantile_loss),
    "Residual\nvariance": lambda r: _number(r.residual_variance, ".2f"),
    "d0": lambda r: _number(r.probtile_curve.d0 if r.probtile_curve else None, ".2%"),
    "d32": lambda r: _number(r.probtile_curve.d32 if r.probtile_curve else None, ".2%"),
    "Rolling\nerror": lambda r: _number(r.rolling_error, ".2%"),
    "Tail\ncorr.": lambda r: _number(r.tail_autocorrelation, "z.3f"),
    "Bunching\np": lambda r: p_value(r.bunching),
}


def by_measure(records: Iterable[Backtest]) -> dict[str, list[Backtest]]:
    """The records of each confidence and horizon, under a heading."""
    groups: dict[str, list[Backtest]] = {}
    for r in records:
        groups.setdefault(f"{tables.level(r.confidence)} VaR, {r.horizon}-day", []).append(r)
    return groups


def period(records: Sequence[Backtest]) -> str:
    days = [day for record in records for day in (record.first, record.last) if day]
    return f"forecasts from {min(days)} to {max(days)}" if days else "no day could be counted"


def report(records: Sequence[Backtest]) -> Group:
    parts: list[Text | Table] = []
    for measure, group in by_measure(records).items():
        parts.append(Text(f"{measure}, in {group[0].currency}: {period(group)}", "bold"))
        parts += [_table(group, COVERAGE), Text(), _table(group, SCORES), Text()]
    parts.append(Text(f"A p-value under {SIGNIFICANCE} is evidence against the model."))
    styled = (Text(note, "bold red" if note[0] == "!" else "yellow") for note in notes(records))
    return Group(*parts, *styled)


def _table(records: Sequence[Backtest], columns: Columns) -> Table:
    rows, last = tables.table("Book", "Model", *columns), None
    rows.columns[1].justify = "left"
    for record in records:
        cells = (Text(*cell(record)) for cell in columns.values())
        rows.add_row(Text(record.book if record.book != last else ""), record.model, *cells)
        last = record.book
    return rows


def notes(records: Sequence[Backtest]) -> list[str]:
    """What the figures leave out or rest on. Those that start with `!` matter most."""

    def named(flaw: str) -> str:
        return listed(name for record in records for name in record.quality.get(flaw, ()))

    lines = []
    if untested := listed(r.book for r in records if not r.days):
        lines.append(f"! NOT TESTED, as no day could be counted: {untested}")
    skipped = tables.worded(_SKIPPED, (why for r in records for why in r.skipped))
    for why, meaning in skipped.items():
        if counts := {r.skipped[why] for r in records if why in r.skipped}:
            days = f"{'Up to ' * (len(counts) > 1)}{max(counts):,} day{'s' * (max(counts) > 1)}"
            names = named(why) or listed(r.book for r in records if why in r.skipped)
            lines.append(
                f"{'!' if why == 'unpriced' else '*'} {days} not counted, as {meaning}: {names}"
            )
    if hidden := listed(r.book for r in records if r.skipped_exceedances):
        lines.append(f"! VaR was also exceeded on days not counted for a stale price, in: {hidden}")
    noted = tables.worded(_NOTED, (f for r in records for f in r.quality if f not in skipped))
    lines += [f"* {meaning}: {named(flaw)}" for flaw, meaning in noted.items() if named(flaw)]
    for horizon in sorted({r.horizon for r in records if r.horizon > 1 and r.days}):
        most = max(r.independent_days for r in records if r.horizon == horizon)
        lines.append(
            f"* {horizon}-day periods overlap, so the light, the p-values, the rolling error and "
            f"the tail correlation use only those that do not: at most {most:,}"
        )
    weak = (r for r in records if 0 < r.independent_days * (1 - r.confidence) < _FEW_EXPECTED)
    if measures := "; ".join(by_measure(weak)):
        lines.append(
            f"* A pass says little where under {_FEW_EXPECTED} exceedances are expected: {measures}"
        )
    return lines
