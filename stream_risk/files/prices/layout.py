"""Which cells of a table are closes, and of what: wide, long, or one series."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from itertools import islice

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import as_number
from stream_risk.files.cells.table import REMARK, TOTAL, Role, Table, as_name, cell_at
from stream_risk.files.choices import all_chosen, chosen, chosen_by_name
from stream_risk.files.formats.grid import Grid
from stream_risk.files.formats.reader import NoHeader
from stream_risk.files.formats.sources import EXTENSIONS
from stream_risk.files.prices.header import CLOSES, FIELDS, Header, find_header, spread
from stream_risk.files.prices.unnamed import bar_names, is_text
from stream_risk.files.reports import quoted
from stream_risk.schema.decoding import NAMES
from stream_risk.schema.errors import InputError

_JOINED = re.compile(r"\('(.+)', '(.+)'\)|(.+?)[._ ]((?:adj[._ ]*)?[a-z]+)", re.IGNORECASE)
_NO_CLOSE = re.compile("|".join([*headings.BESIDE_CLOSE, r"\w*returns?(pct)?", "ret"]))
_WORDS = (*headings.REMARKS, "day", "weekday", "time", "currency")
_MOST_FIELDS = 30
_ROW_NUMBERS = ("", "index", "unnamed0")

_STATISTIC = re.compile(r"(average|avg|mean|median|min|max|highest|lowest|count|std)\w*", re.I)


@dataclass
class Layout:
    table: Table
    date: int
    columns: dict[int, str]
    """The symbol of each column of closes. In a long table there is one, with no symbol."""
    symbol: int | None
    beside: list[int]
    """Other columns of numbers."""
    currency: int | None


def lay_out(held: Collection[str], grid: Grid) -> Layout:
    header = _named_by_content(grid, find_header(grid), held)
    place, report = grid.place(header.line), grid.report
    given = headings.chosen_columns(header.names, report.path, ["symbol", "price"])
    keys = {
        column: headings.key(name)
        for column, name in enumerate(header.names)
        if column != header.date and given.get(column) != headings.IGNORE
    }
    keys = {c: key for c, key in keys.items() if c > header.date or key not in _ROW_NUMBERS}
    for column, key in keys.items():
        is_date = re.fullmatch(r"dates?\d*", key) and header.names[column] not in held
        if is_date and header.date < column < len(header.names) - 1:
            raise InputError(
                f"{place}: column {column + 1} has dates of its own; save a file for each series"
            )
    symbol = None
    if pairs := _pairs(header, keys, held):
        shape, columns = "a group of columns for each symbol", _grouped(grid, header, pairs)
        keys = {column: headings.key(field) for column, (_, field) in pairs.items()}
    elif (symbol := _symbol_column(header, keys, given, held)) is not None:
        del keys[symbol]
        shape, columns = "long", {_close(grid, header, {c: header.names[c] for c in keys}): ""}
        _check_field_column(grid, header, keys)
        report.facts["symbols"] = f"from {quoted(header.names[symbol])}"
    elif "price" in given.values() or _is_one_series(grid, header, keys, held):
        close = _close(grid, header, {column: header.names[column] for column in keys})
        shape, columns = "one series", {close: _series_name(grid, held)}
    else:
        names = {column: as_name(header.names[column]) for column in keys}
        shape, columns = "wide", _without_remarks(grid, header, names, held)
    renamed = chosen_by_name("series-name", report.path)
    if renamed and len(columns) == 1 and symbol is None:
        columns = dict.fromkeys(columns, renamed[-1])
    if not columns:
        raise NoHeader(f"{place}: expected a column of prices beside the dates")
    for column, name in columns.items():
        if symbol is None:
            NAMES.parse(name, f"{place}, column {column + 1}")
    if (twice := Counter(columns.values()).most_common(1)[0])[1] > 1:
        raise InputError(f"{place}: two columns are named {twice[0]!r}")
    report.facts |= {"layout": shape, "header": f"{grid.unit} {header.line or 1}"}
    width = max(len(header.names), len(header.symbols or ()))
    role = partial(_text_role, header.date, list(columns), shape in ("wide", "long"))
    table = Table(
        grid,
        header.names + [""] * (width - len(header.names)),
        header.line,
        header.start,
        _keyed_role(header) if grid.keyed else role,
        max(header.date, symbol or 0, *columns) + 1,
        evenly=True,
    )
    beside = [column for column, key in keys.items() if key in FIELDS and column not in columns]
    currency = next((c for c, key in keys.items() if key in headings.FIELDS["currency"]), None)
    currency = currency if shape in ("long", "one series") else None
    return Layout(table, header.date, columns, symbol, beside, currency)


def _named_by_content(grid: Grid, header: Header, held: Collection[str]) -> Header:
    """Under unknown headings, find the column of symbols, and the close among a day's prices."""
    names, when, path = list(header.names), header.date, grid.report.path
    rows = [cells for _, cells in grid.head[header.start :]]
    keys = {c: headings.key(name) for c, name in enumerate(names[:_MOST_FIELDS]) if c != when}
    is_settled = chosen("price-column", path) or all_chosen("column", path)
    if header.symbols or len(names) > _MOST_FIELDS or is_settled or any(n in held for n in names):
        return header
    texts = [c for c, key in keys.items() if key not in (*_WORDS, *FIELDS) and is_text(rows, c)]
    has_close = any(key in CLOSES for key in keys.values())
    symbol = _symbol_column(header, keys, {}, held)
    is_named = bool(chosen("series-name", path)) or path.stem in held
    if symbol is None:
        listing = [c for c in texts if any(cell_at(cells, c) in held for cells in rows)]
        is_long = len(keys) == 2 and len(texts) == 1 and cell_at(rows[0], texts[0]).isupper()
        if listing or (is_long and not is_named):
            symbol = (listing or texts)[0]
            grid.report.note(f"the symbols are from the column {quoted(names[symbol])}")
            names[symbol] = "symbol"
    is_one = symbol is not None or is_named
    first = next((c for c in keys if c > when and c != symbol and not is_text(rows, c)), 0)
    if is_one and not has_close and first + 4 <= len(names) and (bar := bar_names(rows, first)):
        close = quoted(names[first + bar.index("close")])
        grid.report.note(f"{close} lies between a high and a low, so it was read as the close")
        names[first : first + len(bar)] = bar
    return header._replace(names=names)


def _check_field_column(grid: Grid, header: Header, keys: dict[int, str]) -> None:
    """A long table may say in a column what each value is."""
    for column in (c for c, key in keys.items() if key in ("field", "attribute", "variable")):
        for line, cells in islice(grid.rows(), header.start, None):
            if _NO_CLOSE.fullmatch(headings.key(cell := cell_at(cells, column))):
                raise InputError(
                    f"{grid.place(line)}: {quoted(cell)} is no close; keep only closes"
                )


def _pairs(
    header: Header, keys: dict[int, str], held: Collection[str]
) -> dict[int, tuple[str, str]]:
    """Each column's symbol and field, if the header gives both: in two rows, or as `IBM.Close`."""
    if header.symbols:
        fields = spread(header.names, header.date, len(header.symbols))
        used = (c for c, name in enumerate(header.symbols) if name and fields[c])
        return {
            c: (as_name(header.symbols[c]), fields[c])
            for c in used
            if cell_at(header.names, c) or header.symbols[c] != header.symbols[c - 1]
        }
    pairs = {}
    for column, key in keys.items():
        match = _JOINED.fullmatch(header.names[column][:200])
        if not match or key in FIELDS or header.names[column] in held:
            return {}
        parts = [part for part in match.groups() if part]
        symbol, field = sorted(parts, key=lambda part: headings.key(part) in FIELDS)
        if headings.key(field) not in FIELDS:
            return {}
        pairs[column] = symbol, field
    # "IBM Close" alone might be the user's own name for a symbol.
    symbols = {symbol for symbol, _ in pairs.values()}
    return pairs if len(symbols) < len(pairs) or not symbols.isdisjoint(held) else {}


def _grouped(grid: Grid, header: Header, pairs: dict[int, tuple[str, str]]) -> dict[int, str]:
    groups: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for column, (symbol, field) in pairs.items():
        groups[symbol][column] = field
    return {_close(grid, header, fields): symbol for symbol, fields in groups.items()}


def _symbol_column(
    header: Header, keys: dict[int, str], given: dict[int, str], held: Collection[str]
) -> int | None:
    names = headings.SYMBOL[:-2]  # SYM and TIC are tickers too
    if any(key in CLOSES for key in keys.values()):
        names = (*headings.SYMBOL, *headings.IDENTIFIER, "name", "id")
    found = [column for column, field in given.items() if field == "symbol"]
    found += [c for name in names for c, key in keys.items() if key == name]
    return next((c for c in found if c in keys and header.names[c] not in held), None)


def _is_one_series(grid: Grid, header: Header, keys: dict[int, str], held: Collection[str]) -> bool:
    asked = chosen("price-column", grid.report.path)
    if asked and headings.find(asked, header.names) in keys:
        return True
    closes = [header.names[column] for column, key in keys.items() if key in CLOSES]
    if {"open", "high", "low"} <= set(keys.values()):
        return True
    if not closes or any(name in held for name in closes):
        return False
    others = (*headings.REMARKS, *headings.FIELDS["currency"], *headings.DATE)
    rows = [cells for _, cells in grid.head[header.start :]]
    known = sum(key in FIELDS or key in others or is_text(rows, c) for c, key in keys.items())
    return 2 * known > len(keys) or {"open", "close"} <= set(keys.values())


def _close(grid: Grid, header: Header, fields: dict[int, str]) -> int:
    """The column to take among those of one symbol."""
    report, names = grid.report, list(fields.values())
    keys = [headings.key(name) for name in names]
    given = headings.chosen_columns(names, report.path, ["price"])
    asked = next((names[c] for c, field in given.items() if field == "price"), None)
    asked = asked or chosen("price-column", report.path)
    found = headings.find(asked, names) if asked else headings.first_of(CLOSES, keys)
    if found is None and len(names) == 1 and not _NO_CLOSE.fullmatch(keys[0]):
        found = 0
        report.note(f"the closes are from the column {quoted(names[0])}")
    place, shown = grid.place(header.line), ", ".join(map(quoted, names[:12])) or "none"
    if found is None:
        cause = f"no column is named {asked!r}" if asked else "no column is named price or close"
        raise NoHeader(f"{place}: {cause}; give --price-column, from {shown}")
    if keys.count(keys[found]) > 1 and (names.count(names[found]) > 1 or asked != names[found]):
        raise InputError(f"{place}: two columns could be the close, of {shown}; see --price-column")
    report.facts["closes"] = f"from {quoted(names[found])}"
    if sum(key in FIELDS for key in keys) > 1 and not asked:
        report.note(f"the closes are from the column {quoted(names[found])}")
    return list(fields)[found]


def _without_remarks(
    grid: Grid, header: Header, names: dict[int, str], held: Collection[str]
) -> dict[int, str]:
    """Leave out the empty columns between others, and columns of words."""
    for column, name in list(names.items()):
        is_remark = headings.key(name) in _WORDS and name not in held
        if is_remark or not name:
            rows = grid.rows() if not name else grid.head
            below = (
                cell_at(cells, column) for n, (_, cells) in enumerate(rows) if n >= header.start
            )
            if not any(as_number(cell) for cell in below if cell):
                del names[column]
                if name:
                    grid.report.note(f"left out the column {quoted(name)}")
            elif not name:
                raise InputError(f"{grid.place(header.line)}: column {column + 1} has no heading")
    return names


def _text_role(when: int, closes: list[int], names_symbols: bool, cells: list[str]) -> Role:
    """Tells a row of prices from the totals, remarks and footers around it."""
    if when < len(cells) and as_date(cells[when]):
        return "data"
    filled = [cell for cell in cells if cell]
    if TOTAL.fullmatch(filled[0]) or REMARK.fullmatch(filled[0]) or _STATISTIC.fullmatch(filled[0]):
        return (
            "aside" if names_symbols or filled[0][0] == "#" or TOTAL.match(filled[0]) else "footer"
        )
    if any(as_number(cell_at(cells, column)) for column in closes):
        return "data"
    # Over a series with no name of its own, a heading may start another symbol's rows.
    return "aside" if len(filled) == 1 and names_symbols else "footer"


def _keyed_role(header: Header) -> Callable[[list[str]], Role]:
    """A dump of the closes topic has `end_of_day` records among the closes."""
    end = header.names.index("end_of_day") if "end_of_day" in header.names else None
    return lambda cells: "aside" if cell_at(cells, end) and not cells[header.date] else "data"


def _series_name(grid: Grid, held: Collection[str]) -> str:
    """The symbol of a table that names none."""
    path = grid.report.path
    if name := chosen("series-name", path):
        return name
    while path.suffix.lower() in EXTENSIONS:
        path = path.with_suffix("")
    name = path.name.removesuffix(" Historical Data")
    if grid.sheet and (grid.sheet in held or "*" in all_chosen("sheet", grid.report.path)):
        name = grid.sheet
    alike = [symbol for symbol in held if symbol.casefold() == name.casefold()]
    name = alike[0] if len(alike) == 1 else name
    grid.report.facts["symbols"] = f"{name}, from the name of the file or sheet (see --series-name)"
    return name
