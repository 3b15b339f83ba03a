"""The tests of series as columns of text, which the terminal and the HTML page share."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rich.console import Group, RenderableType
from rich.text import Text

from stream_risk.cli.render import tables
from stream_risk.cli.render.backtest_tables import SIGNIFICANCE, Cell, p_value
from stream_risk.schema.outputs.diagnoses import Diagnosis, SeriesTests

Columns = dict[str, Callable[[SeriesTests], Cell]]

_NOTES = {
    "short_history": "! NOT TESTED, for too short a history",
    "flat": "! NOT TESTED, as the returns do not vary",
    "jump": "* A jump that may be a bad price or an undeclared split is in the figures of",
    "remapped": "* Price at or below zero, so differences are used",
}
LEGEND = (
    f"A p-value under {SIGNIFICANCE} is evidence against independent or normal days. "
    "Residuals are returns over their LM-ARCH forecast."
)

_SHAPE: Columns = {
    "Days": lambda s: Cell(f"{s.count:,}"),
    "Mean": lambda s: Cell(f"{s.mean:z.2g}"),
    "Std. dev.": lambda s: Cell(f"{s.deviation:#.3g}"),
    "Skew": lambda s: Cell(f"{s.skew:z.2f}"),
    "Kurtosis": lambda s: Cell(f"{s.kurtosis:,.1f}"),
    "Normal\np": lambda s: p_value(s.jarque_bera),
    "Quantile\ncorr.": lambda s: Cell(f"{s.quantiles.correlation:.3f}"),
    "Mixture\nshare": lambda s: Cell(f"{s.mixture_share:.2g}"),
    "Mixture\nratio": lambda s: Cell(f"{s.mixture_ratio:.1f}"),
}


def _dependence(heading: str, kind: str) -> Columns:
    return {
        f"{heading}\nlag 1": lambda s: Cell(f"{getattr(s, kind).correlations[0]:z.3f}"),
        f"{heading}\nBL": lambda s: Cell(f"{getattr(s, kind).box_ljung.statistic:,.1f}"),
        f"{heading}\np": lambda s: p_value(getattr(s, kind).box_ljung),
    }


def _tail(place: int, series: SeriesTests) -> Cell:
    tail = series.tails[place]
    return Cell(f"{tail.below:,} / {tail.above:,} ({tail.expected:,.1f})")


def series_in(record: Diagnosis) -> dict[str, SeriesTests]:
    named = {"returns": record.returns, "residuals": record.residuals}
    return {name: series for name, series in named.items() if series}


def sections(records: Sequence[Diagnosis]) -> Iterator[tuple[str, list[str], list[list[Cell]]]]:
    """The title, the headings and the rows of each table. Some record must have been tested."""
    first = next(record.returns for record in records if record.returns)
    lags = len(first.plain.correlations)
    parts: dict[str, Columns] = {
        f"Autocorrelation, and Box-Ljung (BL) on {lags} lag{'s' * (lags > 1)}": (
            _dependence("Plain", "plain")
            | _dependence("Squared", "squared")
            | _dependence("Absolute", "absolute")
        ),
        "Distribution": _SHAPE,
        "Days in the tails: below / above (expected on each side if normal)": {
            f"Over {tail.deviations:g} σ": partial(_tail, n) for n, tail in enumerate(first.tails)
        },
    }
    for title, columns in parts.items():
        rows = [
            [Cell(record.symbol * (name == "returns")), Cell(name)]
            + [cell(series) for cell in columns.values()]
            for record in records
            for name, series in series_in(record).items()
        ]
        yield title, ["Symbol", "Series", *columns], rows


def period(records: Sequence[Diagnosis]) -> str:
    days = [day for r in records if r.returns for day in (r.first, r.last) if day]
    return f"Daily returns from {min(days)} to {max(days)}"


def notes(records: Sequence[Diagnosis]) -> list[str]:
    """Those that start with `!` matter most."""
    names = {flaw: tables.listed(r.symbol for r in records if flaw in r.quality) for flaw in _NOTES}
    return [f"{_NOTES[flaw]}: {listed}" for flaw, listed in names.items() if listed]


def report(records: Sequence[Diagnosis]) -> Group:
    shown: list[RenderableType] = [Text(period(records), "bold")]
    for title, headings, rows in sections(records):
        table = tables.table(*headings)
        table.columns[1].justify = "left"
        for row in rows:
            table.add_row(*(Text(*cell) for cell in row))
        shown += ["", Text(title, "bold"), table]
    styled = (Text(note, "bold red" if note[0] == "!" else "yellow") for note in notes(records))
    return Group(*shown, "", Text(LEGEND), *styled)
