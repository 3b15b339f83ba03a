"""The tests of series as one HTML page with plots."""

from collections.abc import Sequence
from html import escape

import numpy as np

from stream_risk.cli.render import html_page
from stream_risk.cli.render.backtest_charts import Plot
from stream_risk.cli.render.diagnosis_tables import LEGEND, notes, period, sections, series_in
from stream_risk.schema.outputs.diagnoses import Correlogram, Diagnosis, QuantilePlot

# A symbol's plots take about 20 kB. Later symbols keep their rows in the tables.
_MOST_PLOTTED = 200
_WIDTH, _HEIGHT = 290, 200

_TERMS = {
    "Plain": "The autocorrelation of the series. If there is some, risk does not grow with the "
    "root of the horizon. Clusters of volatility make this p-value too small.",
    "Squared, Absolute": "That of the size of each move. In returns it shows that volatility "
    "comes in clusters. In residuals it shows what the forecast misses.",
    "Skew, Kurtosis": "A normal distribution has 0 and 3. With a negative skew, falls are larger "
    "than rises. A high kurtosis means heavy tails.",
    "Normal p": "Jarque and Bera's test of the skew and the kurtosis together.",
    "Quantile corr.": "How nearly the quantile plot is a straight line, which would give 1.",
    "Mixture": "The share of hectic days, and their volatility over that of quiet days, in the "
    "mix of two normal distributions that fits best.",
}
_KEY = (
    '<p class="key"><span class="var">What independent, normal days would give, with a 95% band '
    'for correlations</span><span class="hit">Outside the band</span></p>'
)


def page(records: Sequence[Diagnosis]) -> str:
    """Some record must have been tested."""
    parts = ["<h1>Tests of returns</h1>", f'<p class="lead">{period(records)}. {LEGEND}</p>']
    parts.append(html_page.notes(notes(records)))
    for title, headings, rows in sections(records):
        parts.append(f"<h3>{title}</h3>{html_page.table(headings, rows)}")
    tested = [record for record in records if record.returns]
    for place, record in enumerate(tested[:_MOST_PLOTTED]):
        heading = f"<summary><h2>{escape(record.symbol)}</h2></summary>"
        lead = f'<p class="lead">{period([record])}.</p>'
        parts.append(f"<details{' open' * (place < 3)}>{heading}{lead}{_plots(record)}</details>")
    if len(tested) > _MOST_PLOTTED:
        parts.append('<p class="lead">For the plots of other symbols, name them with --symbol.</p>')
    parts.append(html_page.terms(_TERMS))
    return html_page.document("Tests of returns", parts, "diagnosis_report.css")


def _plots(record: Diagnosis) -> str:
    """All of a symbol's correlograms have one scale, so that they can be compared."""
    rows, every = [], series_in(record)
    drawn = [
        value
        for series in every.values()
        for one in (series.plain, series.squared, series.absolute)
        for value in (*one.correlations, series.band, -series.band)
    ]
    margin = (max(drawn) - min(drawn)) / 20
    limits = min(drawn) - margin, max(drawn) + margin
    for name, series in every.items():
        kinds = {"": series.plain, "Squared ": series.squared, "Absolute ": series.absolute}
        plots = {
            f"{kind}{name}, by lag".capitalize(): _correlogram(one, series.band, limits)
            for kind, one in kinds.items()
        }
        plots[f"{name.capitalize()} against normal, in σ"] = _quantiles(series.quantiles)
        figures = (f"<figure><figcaption>{k}</figcaption>{v}</figure>" for k, v in plots.items())
        rows.append(f'<div class="plots">{"".join(figures)}</div>')
    return _KEY + "".join(rows)


def _correlogram(found: Correlogram, band: float, limits: tuple[float, float]) -> str:
    values, lags = np.array(found.correlations), np.arange(1.0, len(found.correlations) + 1)
    plot = Plot((0.0, max(len(lags) + 1.0, 6.0)), limits, _WIDTH, _HEIGHT)
    zero, *edges = plot.y(np.array([0, band, -band]))
    left, right = plot.x(np.array([-np.inf, np.inf]))
    width, drawn = min(max(0.6 * (right - left) / len(lags), 0.7), 9.0), ""
    for kind, chosen in (("pnl", np.abs(values) <= band), ("hit", np.abs(values) > band)):
        ends = zip(plot.x(lags[chosen]), plot.y(values[chosen]), strict=True)
        bars = "".join(f"M{x:.1f} {zero:.1f}V{y:.1f}" for x, y in ends)
        drawn += f'<path class="{kind}" stroke-width="{width:.1f}" d="{bars}"/>'
    lines = "".join(f"M{left:.0f} {y:.1f}H{right:.0f}" for y in edges)
    return plot.svg("Autocorrelations", f'{drawn}<path class="var" d="{lines}"/>')


def _quantiles(found: QuantilePlot) -> str:
    normal, observed = np.array(found.normal), np.array(found.observed)
    wide = 1.08 * normal[-1]
    up = min(1.08 * observed[0], -wide), max(1.08 * observed[-1], wide)
    plot, ends = Plot((-wide, wide), up, _WIDTH, _HEIGHT), np.array([-wide, wide])
    (left, right), (bottom, top) = plot.x(ends), plot.y(ends)
    points = zip(plot.x(normal), plot.y(observed), strict=True)
    dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points)
    line = f'<path class="var" d="M{left:.1f} {bottom:.1f}L{right:.1f} {top:.1f}"/>'
    return plot.svg("Normal quantile plot", f'<path class="dots" d="{dots}"/>{line}')
