"""The frame of an HTML report: one file, which has no script and loads nothing."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files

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
