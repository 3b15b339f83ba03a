"""The daily report as one HTML page that is fit to print. The workbook has what it leaves out."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime
from html import escape
from itertools import groupby
from typing import Any

from stream_risk.cli.render import backtest_charts as charts
from stream_risk.cli.render.daily.layout import Kind, Section, Value, measure_name, top_levels
from stream_risk.cli.render.daily.sections import UNSIGNED, Sections, charted, coverage
from stream_risk.cli.render.html_page import document
from stream_risk.cli.render.output import printable
from stream_risk.history.day import Day
from stream_risk.schema.outputs.backtests import Daily

# The page shows whole levels of the tree, while they have no more than this many books.
_TREE_BOOKS, _TABLE_BOOKS, _DETAILED_BOOKS = 200, 30, 9
_MOST_ROWS, _MOST_NAMES = 60, 12

_SHORT_TEXT = 12
_COLOURS = {"breach": "red", "warning": "yellow", "unknown": "yellow", "ok": "", UNSIGNED: "red"}
_COLOURS |= {"signed off": "green", "red": "red", "yellow": "yellow", "green": "green"}


def page(day: Day, parts: Sections) -> str:
    return _Page(day).write(parts)


class _Page:
    def __init__(self, day: Day) -> None:
        self._day, self._books = day, [row.book for row in day.closes]
        # All amounts have the same decimals, so that they line up. Cents show in a small firm.
        self._decimals = 0 if max((m.var for m in day.measures), default=0) >= 10_000 else 2

    def write(self, parts: Sections) -> str:
        day, title = self._day, f"Risk report, {self._day.date}"
        currency = ", ".join(sorted({row.currency for row in day.closes}))
        later = " The latest figures are at the end." * bool(parts.latest.rows)
        troubled = max(
            sum(row[-2] != "ok" for row in one.rows) for one in (parts.limits, parts.latest_limits)
        )
        body = [
            f"<h1>{title}</h1>",
            f'<p class="lead">As at the close of {day.date:%A} {day.date.day} {day.date:%B %Y}. '
            f"Amounts are in {_text(currency)}, and times are UTC. {coverage(day)}{later}</p>",
            self._headline(parts),
            self._tree(parts.risk),
            self._section(parts.limits, most=max(_MOST_ROWS, troubled)),
            self._section(parts.breaches),
            self._section(parts.changes, most=_MOST_ROWS, newest=True),
            self._contributors(parts.contributors),
            self._of_books(parts.stress),
            self._of_books(parts.backtest) + "".join(self._charts()),
            self._section(_by_problem(parts.problems)),
            self._section(parts.data_alerts, most=_MOST_ROWS, newest=True),
            self._tree(parts.latest),
            self._section(parts.latest_limits, most=max(_MOST_ROWS, troubled)),
            self._of_books(parts.latest_stress),
        ]
        return document(title, body, "daily/page.css")

    def _headline(self, parts: Sections) -> str:
        day, tiles = self._day, []
        tops = [m for m in day.measures if m.place == 0 and "/" not in m.book]
        for m in tops if len(tops) <= 2 else ():
            row = next(row for row in parts.risk.rows if row[0] == m.book)
            said = dict(zip(parts.risk.columns, row, strict=True))
            change = self._shown(said["Change"], "change")
            note = f"{measure_name(m)}, {change} on the day" if day.previous else measure_name(m)
            tiles.append((f"VaR of {m.book}", self._shown(m.var, "amount"), note, ""))
            tiles.append((f"Day P&L of {m.book}", self._shown(said["Day P&L"], "change"), "", ""))
            for latest in [row for row in parts.latest.rows if row[0] == m.book][:1]:
                note = f"{self._shown(latest[6], 'change')} since the close"
                tiles.append(
                    (f"Latest VaR of {m.book}", self._shown(latest[4], "amount"), note, "")
                )
        over = sum(row.state == "breach" for row in day.limits)
        doubted = sum(row.state == "unknown" for row in day.limits)
        note = f"of {len(day.limits):,}" + f", and {doubted:,} unknown" * bool(doubted)
        tiles.append(("Limits exceeded at the close", f"{over:,}", note, "red" * bool(over)))
        unsigned = sum(not breach.signatures for breach in day.breaches)
        note = f"{unsigned:,} {UNSIGNED}" * bool(day.breaches)
        tiles.append(("Breaches", f"{len(day.breaches):,}", note, "red" * bool(unsigned)))
        flagged, note = len({row.book for row in day.problems}), f"of {len(day.closes):,}"
        tiles.append(("Books with data problems", f"{flagged:,}", note, "yellow" * bool(flagged)))
        cells = (
            f'<div><span>{_text(name)}</span><b class="{colour}">{figure}</b>'
            f"<span>{_text(note)}</span></div>"
            for name, figure, note, colour in tiles
        )
        return f'<div class="tiles">{"".join(cells)}</div>'

    def _tree(self, section: Section) -> str:
        """A table for each measure."""
        shown, tables = top_levels({row[0] for row in _rows(section)}, _TREE_BOOKS), []
        for name in dict.fromkeys(row[1] for row in _rows(section)):
            rows = [row for row in section.rows if row[1] == name and row[0] in shown]
            table = self._table(section._replace(rows=rows), without={"Measure"})
            tables.append(f"<h3>{_text(name)}</h3>{table}" * bool(rows))
        return _framed(section, "".join(tables) + self._left_out(section, shown))

    def _of_books(self, section: Section) -> str:
        shown = top_levels(self._books, _TABLE_BOOKS)
        rows = [row for row in section.rows if row[0] in shown or "red" in row[2:5]]
        table = self._table(section._replace(rows=rows))
        return _framed(section, table + self._left_out(section, {row[0] for row in rows}))

    def _contributors(self, section: Section) -> str:
        shown, figures = top_levels(self._books, _DETAILED_BOOKS), []
        for (book, name, by), rows in groupby(_rows(section), lambda row: row[:3]):
            if book in shown:
                own = section._replace(rows=list(rows))
                figures.append(
                    f"<figure><figcaption>{_text(book)} <span>by {_text(by)}, {_text(name)}</span>"
                    f"</figcaption>{self._table(own, without={'Book', 'Measure', 'By'})}</figure>"
                )
        grid = f'<div class="columns">{"".join(figures)}</div>'
        return _framed(section, grid + self._left_out(section, shown))

    def _section(self, section: Section, most: int | None = None, newest: bool = False) -> str:
        rows = section.rows[-most:] if most and newest else section.rows[:most]
        more = len(section.rows) - len(rows)
        note = f'<p class="lead">The workbook has {more:,} more.</p>' * bool(more)
        return _framed(section, self._table(section._replace(rows=rows)) + note)

    def _left_out(self, section: Section, shown: Collection[Value]) -> str:
        more = len({row[0] for row in section.rows if row[0] not in shown})
        return f'<p class="lead">The workbook has {more:,} more books.</p>' * bool(more)

    def _charts(self) -> Iterator[str]:
        for book, measure, days in charted(self._day):
            dates, var, pnl = map(list, zip(*days, strict=True))
            daily = Daily(dates=dates, var=var, pnl=pnl, es=[], probtiles=[])
            yield (
                f'<figure class="wide"><figcaption>{_text(book)} <span>{_text(measure)}: '
                "P&amp;L as bars, VaR as a line, and exceedances as dots</span></figcaption>"
                f"{charts.pnl_against_var(daily, *charts.bounds([daily]))}</figure>"
            )

    def _table(self, section: Section, without: Collection[str] = ()) -> str:
        """A column of text that is empty all the way down is left out."""
        columns = [
            (place, name, kind)
            for place, (name, kind) in enumerate(section.columns.items())
            if name not in without and (kind != "text" or any(row[place] for row in section.rows))
        ]
        books = {row[0] for row in section.rows}
        head = "".join(f'<th class="{kind}">{escape(name)}</th>' for _, name, kind in columns)
        body = "".join(
            f"<tr>{''.join(self._cell(row[place], kind, books) for place, _, kind in columns)}</tr>"
            for row in section.rows
        )
        return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{body}</table></div>'

    def _cell(self, value: Any, kind: Kind, books: Collection[Value]) -> str:
        if kind == "tree":
            parent, _, name = value.rpartition("/")
            depth, name = (value.count("/"), name) if parent in books else (0, value)
            style = f'style="padding-left:{depth}.0em" title="{_text(value)}"'
            return f'<td class="tree{" top" * (not depth)}" {style}>{_text(name)}</td>'
        colour = f" {_COLOURS[value]}" if kind == "state" else ""
        # A table squeezes any column whose words may be broken, so only long ones may be.
        short = " short" * (kind == "text" and len(str(value)) <= _SHORT_TEXT)
        bar = ""
        if kind == "use" and value is not None:
            bar = f'<i><i style="width:{100 * min(max(value, 0), 1):.0f}%"></i></i>'
        return f'<td class="{kind}{colour}{short}">{self._shown(value, kind)}{bar}</td>'

    def _shown(self, value: Value, kind: Kind) -> str:
        if value is None:
            return "" if kind == "text" else "–"
        if isinstance(value, str):
            return "<br>".join(map(_text, value.split("\n")))
        if isinstance(value, date):
            return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else str(value)
        if kind in ("use", "count"):
            return f"{value:z,.1%}" if kind == "use" else f"{value:,}"
        sign = "+" * (kind == "change" and round(value, self._decimals) > 0)
        return f"{sign}{value:z,.{self._decimals}f}"


def _rows(section: Section) -> Sequence[Any]:
    return section.rows


def _framed(section: Section, content: str) -> str:
    if not section.rows:
        return f'<h2>{section.title}</h2><p class="lead">{section.empty}</p>' * bool(section.empty)
    return f'<h2>{section.title}</h2><p class="lead">{escape(section.lead)}</p>{content}'


def _by_problem(section: Section) -> Section:
    """A parent has its children's problems, so each is said once, with the books that have it."""
    books: dict[tuple[str, str], list[str]] = {}
    for book, kind, names in _rows(section):
        books.setdefault((kind, names), []).append(book)
    rows = []
    for (kind, names), own in books.items():
        more = f" and {len(own) - _MOST_NAMES:,} more" * (len(own) > _MOST_NAMES)
        rows.append((kind, names, ", ".join(own[:_MOST_NAMES]) + more))
    columns: dict[str, Kind] = {"Problem": "text", "Names": "text", "Books": "text"}
    if (more_rows := len(rows) - _MOST_ROWS) > 0:  # the first of each kind is its topmost book's
        firsts = {row[0]: row for row in reversed(rows)}
        rows = list(dict.fromkeys([*firsts.values(), *rows]))[:_MOST_ROWS]
        section = section._replace(lead=f"{section.lead} The workbook has {more_rows:,} more.")
    return section._replace(columns=columns, rows=sorted(rows))


def _text(value: object) -> str:
    return escape(printable(str(value)))
