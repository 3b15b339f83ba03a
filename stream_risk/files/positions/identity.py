"""Which security a row is. An option, a bond or another firm may be listed under a ticker."""

import re
from collections import defaultdict

from stream_risk.files.cells import headings
from stream_risk.files.cells.dates import as_date
from stream_risk.files.cells.numbers import currency_code
from stream_risk.files.positions.occ import contract
from stream_risk.files.positions.statement import Row, Statement
from stream_risk.files.positions.vocabulary import words
from stream_risk.files.reports import quoted
from stream_risk.pricing.family import Derived

_TICKER = re.compile(
    r"(?!.*(CALL|PUT|OPT))[/^]?([A-Z&]{1,12}|\d{4,6}|[A-Z]{1,3}[FGHJKMNQUVXZ]\d\d?)"
    r"([-./ ][A-Z]{1,2})?( Equity| Index)?"
)
"""Too plain to be the name of one contract."""
_RIGHTS = {"c": "call", "call": "call", "ce": "call", "p": "put", "put": "put", "pe": "put"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DESCRIBED = re.compile(
    rf"(?=.*(\b(call|put)s?\b|\d ?[cp]$))(?=.*(\d[-/]\d|\$\d|{_MONTH} ?'?\d))|.*\d{{6}}[cp]\d",
    re.IGNORECASE,
)
"""An option's description has a right, and a date or a strike."""
_SHORT_TICKER = 5


def name_rows(statement: Statement) -> None:
    """A row with no ticker goes by its identifier or its name, so that results can list it."""
    renamed = []
    classed = (row for row in statement.rows if statement.text(row, "class"))
    shares = {row.symbol for row in classed if not statement.asset_class(row)}
    for row in statement.rows:
        if row.amount is None or row.is_cancelled:
            continue
        if contract(row.symbol):
            continue
        if not row.symbol:
            name = statement.text(row, "identifier") or statement.text(row, "name")
        elif isinstance(statement.terms.get(row.symbol), Derived):
            continue
        elif row.symbol in shares and statement.asset_class(row) == "future":
            name = f"{row.symbol} {_expiry(statement, row)} future"
        elif listed := _occ_symbol(statement, row):
            name = listed
        else:
            name = _contract(statement, row)
        if name:
            row.symbol = " ".join(name.split())[:100]
            renamed.append(f"{statement.table.grid.unit} {row.line} {quoted(row.symbol)}")
    statement.report.note_each("with no symbol of their own, these need prices or terms", renamed)
    _separate_listings(statement)


def is_option(statement: Statement, row: Row) -> bool:
    return bool(
        statement.asset_class(row) == "option"
        or contract(row.symbol)
        or statement.number(row, "strike")
        or words(statement.text(row, "right")) in _RIGHTS
        or _DESCRIBED.match(statement.text(row, "name")[:200])
    )


def _occ_symbol(statement: Statement, row: Row) -> str:
    """One that stands beside the underlying's ticker."""
    beside = (statement.text(row, clue) for clue in ("identifier", "name"))
    return next(filter(contract, beside), "") if _TICKER.fullmatch(row.symbol) else ""


def _contract(statement: Statement, row: Row) -> str:
    """The name of an option or a bond that is listed under the ticker of a share."""
    if is_option(statement, row):
        underlying = statement.text(row, "underlying")
        if not (row.symbol == underlying if underlying else _TICKER.fullmatch(row.symbol)):
            return ""
        said = words(f"{statement.text(row, 'right')} {statement.text(row, 'class')}").split()
        right = next((_RIGHTS[word] for word in said if word in _RIGHTS), "option")
        if strike := statement.number(row, "strike"):
            return f"{row.symbol} {_expiry(statement, row)} {strike:.10g} {right}"
        name = statement.text(row, "name")
        if not _DESCRIBED.match(name[:200]):
            return f"{row.symbol} {_expiry(statement, row)} {right}"
        return name if name.startswith(f"{row.symbol} ") else f"{row.symbol} {name}"
    is_ticker = row.symbol.isalpha() and len(row.symbol) <= _SHORT_TICKER
    if is_ticker and statement.asset_class(row) == "bond" and (due := _expiry(statement, row)):
        return f"{row.symbol} {statement.text(row, 'coupon')} {due}"
    return ""


def _expiry(statement: Statement, row: Row) -> str:
    cell = statement.text(row, "expiry")
    found = as_date(cell)
    days = set(found.days.values()) if found and not found.short_year else set()
    return str(days.pop()) if len(days) == 1 else cell


def _separate_listings(statement: Statement) -> None:
    """The listing in the symbol's own currency keeps the symbol, since the closes are in that."""
    groups = defaultdict(list)
    for row in statement.rows:
        groups[row.symbol].append(row)
    for symbol, rows in groups.items():
        if not symbol or len(rows) < 2 or not (clue := _difference(statement, rows)):
            continue
        listings = defaultdict(list)
        for row in rows:
            listings[statement.text(row, clue)].append(row)
        terms = statement.terms.get(symbol)
        home = getattr(terms, "currency", None) or statement.settings.base_currency
        at_home = [
            label
            for label, own in listings.items()
            if currency_code(statement.text(own[0], "listed_in")) in (home, None)
        ]
        if len(at_home) > 1:
            raise _two_securities(statement, listings[at_home[0]][0], listings[at_home[1]][0], clue)
        for label in (label for label in listings if label not in at_home):
            for row in listings[label]:
                row.symbol = f"{symbol} {label}"[:100].strip()
            statement.report.note(
                f"{symbol} names several securities, so {statement.table.grid.unit} "
                f"{listings[label][0].line} is held as {quoted(listings[label][0].symbol)}"
            )


def _difference(statement: Statement, rows: list[Row]) -> str | None:
    """The clue that tells the securities apart. Lots may differ in name, and trades in venue."""

    def differs(clue: str) -> bool:
        return len({words(statement.text(row, clue)) for row in rows} - {""}) > 1

    if differs("identifier") and not (differs("venue") or differs("listed_in")):
        pairs = {(statement.text(row, "identifier"), row.field) for row in rows}
        # A corporate action among transactions gives the same shares a new identifier.
        return None if any(field == "change" for _, field in pairs) else "identifier"
    if differs("expiry") and any(statement.asset_class(row) == "future" for row in rows):
        return "expiry"
    if all(row.field == "quantity" for row in rows):
        signs = ("identifier", "listed_in", "venue", "name")
        is_other = differs("listed_in") or sum(map(differs, signs)) > 1
        is_other |= differs("name") and _marks_differ(statement, rows)
    else:
        is_other = differs("identifier") or (differs("listed_in") and differs("venue"))
    clues = ("venue", "identifier", "listed_in", "name")
    return next(filter(differs, clues)) if is_other else None


def _marks_differ(statement: Statement, rows: list[Row]) -> bool:
    """A price may be a lot's cost, so it counts only beside names of different firms."""
    values = ((statement.number(row, "value"), row.amount) for row in rows)
    units = [abs(value / amount) for value, amount in values if value and amount]
    names = sorted(re.sub(r"\d|\blot\b", "", words(statement.text(row, "name"))) for row in rows)
    is_firm = "description" not in statement.keys[statement.clues["name"][0]]
    if not units and is_firm and not names[-1].startswith(names[0].strip()):
        units = [abs(mark) for row in rows if (mark := statement.number(row, "mark"))]
    return bool(units) and max(units) > 1.1 * min(units)


def _two_securities(statement: Statement, first: Row, second: Row, clue: str) -> Exception:
    one, other = (statement.text(row, clue) for row in (first, second))
    advice = "Give one of them a symbol of its own"
    if clue != "listed_in":
        advice += f", or leave this one out with --rows {headings.answer('ignore', other)}"
    return statement.fault(
        second,
        f"{second.symbol} names two securities: {quoted(other)} here, and {quoted(one)} on "
        f"{statement.table.grid.unit} {first.line}. {advice}",
    )
