"""The frame of an HTML report: one file, which has no script and loads nothing."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

from stream_risk.cli.render.backtest_tables import Cell

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def document(title: str, parts: Iterable[str], *styles: str) -> str:
    """`parts` are HTML. `styles` name style sheets in this package, beyond the shared one."""
    sheets = (files(__package__).joinpath(name) for name in ("backtest_report.css", *styles))
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}</style>'
        "</head>\n<body><main>" + "\n".join(parts) + "</main></body></html>\n"
    )


def table(headings: Iterable[str], rows: Iterable[Iterable[Cell]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(
        "<tr>" + "".join(f'<td class="{c.colour}">{escape(c.text)}</td>' for c in row) + "</tr>"
        for row in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>{body}</table></div>'


def notes(lines: Iterable[str]) -> str:
    """Each line starts with `! ` if it is grave, or with `* `."""
    items = (
        f'<li class="{"grave" if line[0] == "!" else "minor"}">{escape(line[2:])}</li>'
        for line in lines
    )
    return f'<ul class="notes">{"".join(items)}</ul>'


def terms(meanings: dict[str, str]) -> str:
    listed = "".join(f"<dt>{term}</dt><dd>{escape(text)}</dd>" for term, text in meanings.items())
    return f"<h2>The columns</h2><dl>{listed}</dl>"
