"""Numbers as people write them. A file has one decimal mark, which its own cells must prove."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from stream_risk.files.choices import chosen, chosen_by_name
from stream_risk.files.formats.grid import Grid, Line, Stored
from stream_risk.files.reports import quoted
from stream_risk.schema.fields import MAX_MAGNITUDE

_MISSING = frozenset(
    [
        *("", ".", "..", "...", "-", "--", "---", "–", "—", "na", "n/a", "n.a.", "n.a", "nd"),
        *("nan", "null", "none", "nat", "<na>", "\\n", "#na", "#nv", "#n/d", "#n/b", "k.a."),
    ]
)
_CODES = (
    "AED|ARS|AUD|BRL|CAD|CHF|CLP|CNH|CNY|COP|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|"
    "MYR|NOK|NZD|PHP|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|USD|ZAR"
)
_CURRENCY = rf"(?:[A-Z]{{0,3}}[$£¥€₹₩₽₺₪₫฿₱₴￥]|{_CODES}|kr\.?|zł|Kč|Ft|S?Fr\.?|Rs\.?|円|元)"
_FORMATTED = re.compile(
    rf"([-+(]?) ?(?:{_CURRENCY} ?)?([-+(]?) ?([\d.,](?:[\d.,' ]*[\d.,])?)([eE][-+]?\d{{1,3}})?"
    rf" ?(%?)([-)]?) ?(?:{_CURRENCY}|(%))? ?([-)]?)",
    re.ASCII,
)
_ACCOUNTING_DASH = re.compile(rf"{_CURRENCY}\s*-+|-+\s*{_CURRENCY}")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")
_TYPOGRAPHY |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF3B)}  # full-width forms
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other} '])(?:\d{{3}}\2)*\d{{3}}|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, other in (".,", ",.")
}
_NAMES = {".": "point", ",": "comma"}
_LONGEST = 64


class NumberCell(NamedTuple):
    values: dict[str, float]
    """By each decimal mark under which the cell is a number."""
    is_percent: bool


def is_missing(cell: str) -> bool:
    lower = cell.lower()
    return lower in _MISSING or lower.startswith("#n/a") or bool(_ACCOUNTING_DASH.fullmatch(cell))


def as_number(cell: str) -> NumberCell | None:
    """None if the cell is no number under either mark."""
    text = " ".join(cell.translate(_TYPOGRAPHY).split())
    if len(text) > _LONGEST or not (match := _FORMATTED.fullmatch(text)):
        return None
    lead, inner, digits, exponent, percent, close, late_percent, tail = match.groups("")
    signs = f"{lead}{inner}|{close}{tail}"
    if signs not in ("|", "+|", "-|", "|-", "(|)") or not digits.strip(".,' "):
        return None
    sign, values = "-" * (signs not in ("|", "+|")), {}
    for mark in "." if isinstance(cell, Stored) else ".,":
        if (parts := _DIGITS[mark].fullmatch(digits)) and mark not in parts[1]:
            whole = re.sub(r"\D", "", parts[1])
            values[mark] = float(f"{sign}{whole or 0}.{parts[3] or 0}{exponent}")
    return NumberCell(values, bool(percent or late_percent)) if values else None


def currency_of(cell: str) -> str | None:
    """Only a sign that one currency has. Many have a dollar or a crown."""
    found = re.search(f"{_CODES}|[€£₹₩]", cell)
    return (
        {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW"}.get(found[0], found[0]) if found else None
    )


def currency_code(cell: str) -> str | None:
    """From a currency column. London's pence are written GBp."""
    return cell.replace("GBp", "GBX").upper() if re.fullmatch("[A-Za-z]{3}", cell) else None


def as_fraction(percent: float) -> float:
    """Exactly the number that the user would have typed: 5.1 / 100 is not 0.051."""
    return float(Decimal(repr(percent)).scaleb(-2))


class Percent(ValueError):
    """A number with a percent sign, whose meaning depends on what it is a number of."""

    def __init__(self, cell: str, value: float) -> None:
        super().__init__(f"{quoted(cell)} is a percentage, and an amount is needed")
        self.value = value


class Numbers:
    """Reads the numbers of one table. `evidence` gives all its numeric cells, from the top."""

    def __init__(self, grid: Grid, evidence: Callable[[], Iterator[tuple[Line, str]]]) -> None:
        self._grid, self._evidence = grid, evidence
        self._mark = self._reason = ""

    def read(self, cell: str) -> float | None:
        """None if it is missing. Raises ValueError with the cause."""
        if not cell:
            return None
        mark = self._mark
        if mark == "." or type(cell) is Stored or cell.isdigit():
            plain = cell
        elif mark and "." not in cell:
            plain = cell.replace(",", ".")
        else:
            return self._read_formatted(cell)
        try:
            value = float(plain)
        except ValueError:
            return self._read_formatted(cell)
        if -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE and "_" not in cell:
            return value
        return self._read_formatted(cell)

    def mark_of(self, cells: Iterable[str]) -> str:
        """The decimal mark, if reading these first cells of the table settles it."""
        with suppress(ValueError):
            for cell in takewhile(lambda _: not self._mark, cells):
                self.read(cell)
        return self._mark

    def _read_formatted(self, cell: str) -> float | None:
        if is_missing(cell):
            return None
        if (number := as_number(cell)) is None:
            raise ValueError(f"{quoted(cell)} is not a number")
        values = number.values
        if isinstance(cell, Stored) or values.get(".") == values.get(","):
            value = values["."]
        else:
            if not self._mark:
                self._settle(cell)
            if self._mark not in values:
                raise ValueError(
                    f"{quoted(cell)} does not fit the decimal {_NAMES[self._mark]} {self._reason}"
                )
            value = values[self._mark]
        if abs(value) > MAX_MAGNITUDE:
            raise ValueError(f"{cell} is beyond ±{MAX_MAGNITUDE:g}")
        if number.is_percent:
            raise Percent(cell, value)
        return value

    def _settle(self, cell: str) -> None:
        grid, report = self._grid, self._grid.report
        asked = chosen("decimal", report.path)
        for line, proof in self._evidence():
            if type(proof) is Stored or ("." not in proof and "," not in proof):
                continue
            if (number := as_number(proof)) and len(number.values) == 1:
                (self._mark,) = number.values
                self._reason = f"of {quoted(proof)} on {grid.unit} {line}"
                if asked and asked != _NAMES[self._mark]:
                    report.note(f"--decimal {asked} does not apply, because {self._reason}")
                break
        else:
            usual = "." in cell and (grid.separator == "," or grid.keyed)
            # An answer that was meant for another file must not make thousands of a clean one.
            if usual and asked == "comma" and not chosen_by_name("decimal", report.path):
                raise _ambiguous(cell, f"{report.path.name}=")
            if not asked and not usual:
                raise _ambiguous(cell, "")
            self._mark = "," if asked == "comma" else "."
            self._reason = "of --decimal" if asked else "that is usual in this format"
        report.facts["decimal mark"] = f"the {_NAMES[self._mark]} {self._reason}"


def _ambiguous(cell: str, scope: str) -> ValueError:
    return ValueError(
        f"{quoted(cell)} could have a decimal mark or a thousands mark, and no other number in the "
        f"file shows which; give --decimal {scope}point or --decimal {scope}comma"
    )
