"""Backtests as one HTML page, which has no script and loads nothing."""

from collections.abc import Sequence
from html import escape
from itertools import groupby
from statistics import geometric_mean

from stream_risk.cli.render import backtest_charts as charts
from stream_risk.cli.render import html_page
from stream_risk.cli.render.backtest_tables import (
    COVERAGE,
    SCORES,
    SIGNIFICANCE,
    Cell,
    by_measure,
    notes,
    period,
)
from stream_risk.schema.outputs.backtests import Backtest, Daily
from stream_risk.schema.paths import is_within

# Each chart takes about 40 kB. Later books keep their tables.
_MOST_CHARTS = 300
_WORST_SHOWN = 8

_TERMS = {
    "Rate": "The share of days on which the loss was beyond VaR. At 99% it should be near 1%.",
    "Latest light": "The Basel zone, with the exceedances in the latest 250 independent periods.",
    "Kupiec": "Tests the rate. A model fails for too few exceedances as well as for too many.",
    "Indep., Both": "Christoffersen's tests: that one exceedance does not make the next more "
    "likely, and that together with the rate.",
    "ES": "Acerbi and Szekely's test that expected shortfall was not too small.",
    "Quantile loss": "Charges for exceedances and for needless VaR alike. Lower is better.",
    "Residual variance": "Of P&L over its forecast volatility. Above 1, risk was understated.",
    "d0, d32": "The mean distance of the probtile curve from zero: overall, and in the tails.",
    "Rolling error": "The mean gap between the rate over 100 periods and the stated rate.",
    "Tail corr., Bunching": "The correlation of one exceedance with the next, and a test of the "
    "first five lags.",
}


def page(records: Sequence[Backtest]) -> str:
    """The records must have their days, and those of one book must be together."""
    books = {book: list(group) for book, group in groupby(records, lambda record: record.book)}
    parts = [
        "<h1>VaR backtest</h1>",
        f'<p class="lead">Fixed holdings in {escape(records[0].currency)}; {period(records)}. '
        f"A p-value under {SIGNIFICANCE}, in red, is evidence against the model.</p>",
        html_page.notes(notes(records)),
    ]
    if len(books) > 1:
        parts.append("<h2>Models compared</h2>")
        parts += [f"<h3>{name}</h3>{_compared(of)}" for name, of in by_measure(records).items()]
    drawn = 0
    for place, (book, own) in enumerate(books.items()):
        charted = not place or drawn + len(own) <= _MOST_CHARTS
        drawn += len(own)
        parts.append(f"<details{' open' * (place < 3)}><summary><h2>{escape(book)}</h2></summary>")
        parts.append(
            "" if all(is_within(other, book) for other in books) else html_page.notes(notes(own))
        )
        parts += [_measure(name, of, charted) for name, of in by_measure(own).items()]
        parts.append("</details>")
    parts.append(html_page.terms(_TERMS))
    return html_page.document("VaR backtest", parts)


def _compared(records: Sequence[Backtest]) -> str:
    """Each model over all the books. Losses are compared book by book, since their sizes differ."""
    tested = [record for record in records if record.days]
    least: dict[str, float] = {}
    for r in tested:
        least[r.book] = min(least.get(r.book, float("inf")), r.quantile_loss or 0.0)
    rows = []
    for model in dict.fromkeys(record.model for record in tested):
        own = [record for record in tested if record.model == model]
        cells = [model, f"{sum(r.exceedances for r in own) / sum(r.days for r in own):.2%}"]
        for test in ("kupiec", "conditional_coverage", "acerbi_szekely"):
            verdicts = [verdict for r in own if (verdict := getattr(r, test))]
            cells.append(f"{sum(v.p_value >= SIGNIFICANCE for v in verdicts)} of {len(verdicts)}")
        green = sum(r.traffic_light is not None and r.traffic_light.zone == "green" for r in own)
        ratios = [(r.quantile_loss or 0.0) / least[r.book] for r in own if least[r.book] > 0]
        cells += [f"{green} of {len(own)}", f"{geometric_mean(ratios):.3f}" if ratios else "-"]
        rows.append(list(map(Cell, cells)))
    passing = ["Books passing\nKupiec", "Books passing\nboth", "Books passing\nES"]
    return html_page.table(
        ["Model", "Rate", *passing, "Books now\ngreen", "Quantile loss\nover the best"], rows
    )


def _measure(name: str, records: Sequence[Backtest], charted: bool) -> str:
    """One book's models at one confidence and horizon."""
    columns = COVERAGE | SCORES
    rows = ([Cell(r.model), *(cell(r) for cell in columns.values())] for r in records)
    parts = [f"<h3>{name}</h3>", html_page.table(["Model", *columns], rows)]
    series = {r.model: r.daily for r in records if r.daily and r.days}
    if series and not charted:
        parts.append('<p class="lead">For the charts of this book, run again with --book.</p>')
    elif series:
        low, high = charts.bounds(list(series.values()))
        parts.append(
            '<p class="key"><span class="pnl">P&amp;L after each close</span>'
            '<span class="var">VaR, as a loss</span><span class="hit">Exceedance</span>'
            '<span class="beyond">Exceedance off the scale</span></p>'
        )
        parts += [
            f'<figure class="wide"><figcaption>{model}</figcaption>'
            f"{charts.pnl_against_var(daily, low, high)}</figure>"
            for model, daily in series.items()
        ]
        curves = {r.model: r.probtile_curve for r in records if r.probtile_curve}
        key = "".join(f'<span class="{model}">{model}</span>' for model in curves)
        parts.append(
            '<div class="pair"><figure><figcaption>Probtile curve</figcaption>'
            '<p class="lead">The share of outcomes below each forecast quantile, less its level. '
            "Above zero at the far left, losses were understated.</p>"
            f'{charts.probtile_curves(curves)}<p class="key">{key}</p></figure>'
            f"<figure><figcaption>Worst exceedances</figcaption>{_worst(series)}</figure></div>"
        )
    return "".join(parts)


def _worst(series: dict[str, Daily]) -> str:
    """The days on which the loss was the largest multiple of some model's VaR."""
    first = next(iter(series.values()))
    multiples = {
        day: [-pnl / var if var > 0 else float("inf") if -pnl > var else 0.0 for var in forecasts]
        for day, (pnl, *forecasts) in enumerate(
            zip(first.pnl, *(daily.var for daily in series.values()), strict=True)
        )
        if -pnl > min(forecasts)
    }
    if not multiples:
        return '<p class="lead">There were none.</p>'
    rows = (
        [Cell(str(first.dates[day])), Cell(f"{-first.pnl[day]:,.2f}")]
        + [Cell(f"{times:.1f}×", "red" if times > 1 else "") for times in multiples[day]]
        for day in sorted(multiples, key=lambda day: -max(multiples[day]))[:_WORST_SHOWN]
    )
    lead = '<p class="lead">The loss after each close, and its multiple of each VaR.</p>'
    return lead + html_page.table(["Close", "Loss", *series], rows)
