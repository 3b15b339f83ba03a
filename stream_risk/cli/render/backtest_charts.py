"""The charts of the HTML reports, as SVG. No user's text passes through here."""

import math
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.schema.outputs.backtests import Daily, ProbtileCurve

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 1080, 200, 56, 16, 8, 22

# A line is broken where more than this many calendar days have no forecast.
_GAP_DAYS = 12

# The scale reaches at most this many times the VaR that only one day in a hundred is above.
_HEADROOM = 2.0

Scale = Callable[[Floats], Floats]


class Plot:
    """Two linear axes with round ticks. `x` and `y` give the places of values within them."""

    def __init__(
        self, across: tuple[float, float], up: tuple[float, float], width: int, height: int
    ) -> None:
        self.x, self.y = _scale(*across, _LEFT, width - _RIGHT), _scale(*up, height - _BOTTOM, _TOP)
        self._size, self._ticks = (width, height), (_ticks(*across), _ticks(*up))

    def svg(self, label: str, content: str) -> str:
        across, up = (
            list(zip(place(ticks), map(_short, ticks), strict=True))
            for place, ticks in zip((self.x, self.y), self._ticks, strict=True)
        )
        return _svg(label, *self._size, _axes(across, up, *self._size) + content)


def bounds(series: Sequence[Daily]) -> tuple[float, float]:
    """One range for the charts of several models. A few outliers would flatten all other days."""
    drawn = np.array([[daily.pnl, np.negative(daily.var)] for daily in series])
    usual = _HEADROOM * float(np.quantile(np.abs(drawn[:, 1]), 0.99, axis=1).max()) or math.inf
    low, high = np.clip([drawn.min(initial=0), drawn.max(initial=0)], -usual, usual).tolist()
    margin = (high - low) / 40 or 1.0
    return low - margin, high + margin


def pnl_against_var(daily: Daily, low: float, high: float) -> str:
    """Days that share a pixel are drawn as their range. What is off the scale is at its edge."""
    days = np.array([day.toordinal() for day in daily.dates], dtype=float)
    pnl, floor = np.array(daily.pnl), -np.array(daily.var)
    to_x = _scale(days[0] - 1, days[-1] + 1, _LEFT, _WIDTH - _RIGHT)
    to_y = _scale(low, high, _HEIGHT - _BOTTOM, _TOP)
    columns, starts = np.unique(np.round(to_x(days)).astype(int), return_index=True)

    def ranges(values: Floats) -> tuple[Floats, Floats]:
        return to_y(np.minimum.reduceat(values, starts)), to_y(np.maximum.reduceat(values, starts))

    zero = float(to_y(np.zeros(1))[0])
    bars = "".join(
        f"M{x} {max(bottom, zero):.0f}V{min(top, zero):.0f}"
        for x, bottom, top in zip(columns, *ranges(pnl), strict=True)
    )
    joined = np.diff(days, prepend=-np.inf)[starts] <= _GAP_DAYS
    line = "".join(
        f"{'L' if join else 'M'}{x} {top:.1f}V{bottom:.1f}"
        for x, join, bottom, top in zip(columns, joined, *ranges(floor), strict=True)
    )
    hits = np.flatnonzero(pnl < floor)
    dots = "".join(
        f'<circle class="{"beyond" if pnl[n] < low else "hit"}" cx="{x:.1f}" cy="{y:.1f}" r="2.6">'
        f"<title>{daily.dates[n]}: loss {-pnl[n]:,.2f}, VaR {-floor[n]:,.2f}</title></circle>"
        for n, x, y in zip(hits, to_x(days[hits]), to_y(pnl[hits]), strict=True)
    )
    dates = _date_ticks(daily.dates[0], daily.dates[-1])
    across = zip(
        to_x(np.array([day.toordinal() for day in dates], float)), dates.values(), strict=True
    )
    levels = _ticks(low, high)
    axes = _axes(
        list(across), list(zip(to_y(levels), map(_short, levels), strict=True)), _WIDTH, _HEIGHT
    )
    width = min(max(0.6 * (_WIDTH - _LEFT) / (days[-1] - days[0] + 2), 1.0), 6.0)
    drawn = (
        f'<path class="pnl" stroke-width="{width:.1f}" d="{bars}"/><path class="var" d="{line}"/>'
    )
    return _svg("P&amp;L against VaR", _WIDTH, _HEIGHT, axes + drawn + dots)


def probtile_curves(curves: dict[str, ProbtileCurve]) -> str:
    """A line for each model, which the style sheet colours by its name."""
    width, height = 520, 250
    excess = [0.0, *(value for curve in curves.values() for value in curve.excess)]
    low, high = min(excess) - 0.002, max(excess) + 0.002
    to_x = _scale(0, 1, _LEFT, width - _RIGHT - 4)
    to_y = _scale(low, high, height - _BOTTOM, _TOP)
    across, up = np.linspace(0, 1, 5), _ticks(low, high)
    drawn = _axes(
        [(x, f"{z:.0%}") for x, z in zip(to_x(across), across, strict=True)],
        [(y, f"{100 * z:zg}%") for y, z in zip(to_y(up), up, strict=True)],
        width,
        height,
    )
    for model, curve in curves.items():
        xs, ys = to_x(np.array([0, *curve.levels, 1])), to_y(np.array([0, *curve.excess, 0]))
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
        drawn += (
            f'<polyline class="curve {model}" points="{points}"><title>{model}</title></polyline>'
        )
    return _svg("Probtile curves", width, height, drawn)


def _svg(label: str, width: int, height: int, content: str) -> str:
    return f'<svg role="img" aria-label="{label}" viewBox="0 0 {width} {height}">{content}</svg>'


def _axes(
    across: list[tuple[float, str]], up: list[tuple[float, str]], width: int, height: int
) -> str:
    grid = "".join(f"M{x:.0f} {_TOP}V{height - _BOTTOM}" for x, _ in across)
    grid += "".join(f"M{_LEFT} {y:.0f}H{width - _RIGHT}" for y, _ in up)
    labels = [f'<text x="{x:.0f}" y="{height - 6}" class="x">{text}</text>' for x, text in across]
    labels += [f'<text x="{_LEFT - 8}" y="{y + 4:.0f}" class="y">{text}</text>' for y, text in up]
    return f'<path class="grid" d="{grid}"/>{"".join(labels)}'


def _scale(low: float, high: float, start: float, end: float) -> Scale:
    return lambda values: (
        start + (np.clip(values, low, high) - low) * ((end - start) / (high - low))
    )


def _ticks(low: float, high: float) -> Floats:
    """Up to six round numbers."""
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * n for n in (1, 2, 5, 10) if (high - low) / (unit * n) <= 6)
    return np.asarray(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step, float)


def _date_ticks(first: date, last: date) -> dict[date, str]:
    span = (last - first).days
    if span < 90:
        days = (first + timedelta(n) for n in range(0, span + 1, span // 8 + 1))
        return {day: f"{day:%d %b}" for day in days}
    months = next((n for n in (1, 3, 6, 12, 24, 60, 120) if span / 30.4 / n <= 13), 600)
    places = range(first.year * 12 // months * months, (last.year + 1) * 12, months)
    starts = (date(place // 12, place % 12 + 1, 1) for place in places)
    return {d: f"{d:%b %Y}" if months < 12 else str(d.year) for d in starts if first <= d <= last}


def _short(amount: float) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:g}{suffix}"
    return f"{amount:zg}"
