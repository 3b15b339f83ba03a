"""Dates and times as people write them.

`Dates` reads those of one table, which has one order of day and month that its cells must prove.
`as_date` looks at one cell alone, and so gives every reading of it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Grid, Line
from stream_risk.files.reports import quoted
from stream_risk.schema.fields import FIRST_TIME

NO_CLOCK = time(12)
"""Stands in for the time of a trade that has only a date."""

_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SUNDAY = 6

ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Dutch and Portuguese. Any clear start of one will do.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|er|[年月日년월일]"
)
_ZONES = {
    "Z": "Z",
    "UTC": "Z",
    "GMT": "Z",
    "CET": "+01",
    "CEST": "+02",
    "JST": "+09",
    "HKT": "+08",
    "EST": "-05",
    "EDT": "-04",
    "CDT": "-05",
    "MDT": "-06",
    "PST": "-08",
    "PDT": "-07",
}
"""CST, IST and BST each name several."""
_CLOCK = re.compile(
    r"(?:[T\s,]+|^)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([AP])\.?M\.?)?"
    rf"\s*({'|'.join(_ZONES)})?\s*([-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_TOKENS = re.compile(r"[0-9]+|[^\W0-9]+|[^-/.,\s']")
_SERIAL = re.compile(r"[1-7]\d{4}(\.\d+)?", re.ASCII)
_EPOCH = re.compile(r"\d{9,10}(\.\d+)?|\d{12,13}|\d{16}|\d{19}", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_LONGEST = 64


class DateCell(NamedTuple):
    days: dict[str, date]
    """By each order under which it is a date, or under "" if the spelling fixes the order."""
    clock: time | None = None
    is_count: bool = False
    """A spreadsheet's day number or a Unix time, which only a heading tells from a number."""
    short_year: bool = False


@lru_cache(maxsize=1 << 15)
def as_date(cell: str) -> DateCell | None:
    """None if it is no date. The result is shared, so only read it."""
    if len(cell) > _LONGEST:
        return None
    cell = cell.rpartition(" as of ")[2]  # booked on one day, with effect from another
    try:
        if _SERIAL.fullmatch(cell):
            moment = _SERIAL_ZERO + timedelta(seconds=round(float(cell) * 86_400, 3))
            return DateCell({"": moment.date()}, moment.time() if "." in cell else None, True)
        if _EPOCH.fullmatch(cell):
            per_second = 1000 ** ((len(cell.partition(".")[0]) - 8) // 3)
            moment = datetime.fromtimestamp(float(cell) / per_second, UTC)
            return DateCell({"": moment.date()}, moment.timetz(), True)
        clock = _CLOCK.search(cell)
        tokens = _tokens(cell[: clock.start()] if clock else cell)
        days = _days(tokens)
        short_year = len(tokens) == 3 and all(len(t) < 3 for t in tokens if t.isdigit())
        return DateCell(days, _time(clock) if clock else None, False, short_year) if days else None
    except ValueError:
        return None


def is_month(cell: str) -> bool:
    """Such as 2024-03, Mar 24 or 2024Q1."""
    tokens = _tokens(cell[:_LONGEST])
    named = len(tokens) == 2 and any(token in _MONTHS for token in tokens)
    return named or bool(re.fullmatch(r"(19|20)\d\d[-/ ]?[MQ]?[01]?\d|\d\d?/\d{4}", cell))


def _tokens(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", text.lower())
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", plain))
    return [token for token in _TOKENS.findall(plain) if not _FILLER.fullmatch(token)]


def _days(tokens: list[str]) -> dict[str, date]:
    if len(tokens) == 1 and len(digits := tokens[0]) == 8 and digits.isdigit():
        tokens = [digits[:4], digits[4:6], digits[6:]]
    if len(tokens) != 3:
        return {}
    if len(tokens[0]) == 4 and tokens[0].isdigit():
        orders = {"": "ymd"}
    elif tokens[0] in _MONTHS:
        orders = {"": "mdy"}
    elif tokens[1] in _MONTHS:
        orders = {"": "dmy"}
    else:
        orders = {order: order for order in ORDERS}
    days = {}
    for key, order in orders.items():
        year, month, day = (tokens[order.index(part)] for part in "ymd")
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        with suppress(ValueError):
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            found = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
            if FIRST_TIME.year <= found.year < 2400:
                days[key] = found
    return days


def _time(clock: re.Match[str]) -> time:
    hour, minute, second, fraction, half, named, offset = clock.groups("")
    if half and int(hour) > 12:
        raise ValueError(hour)
    hours = int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)
    zone = offset or _ZONES.get(named.upper(), "")
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{fraction or 0}{zone}")


class Dates:
    """`evidence` gives all the table's date cells. Methods raise ValueError with the cause."""

    def __init__(self, grid: Grid, evidence: Callable[[], Iterator[tuple[Line, str]]]) -> None:
        self._grid, self._evidence = grid, evidence
        self._order = self._reason = ""
        self._known: dict[str, date] = {}
        zone = chosen("time-zone", grid.report.path)
        self._zone = ZoneInfo(zone) if zone else None

    def day(self, cell: str) -> date:
        """As written, whatever time follows it, unless --time-zone moves a time in UTC."""
        if (day := self._known.get(cell)) is None:
            day, clock = self._read(cell)
            if clock and clock.utcoffset() == timedelta() and (clock.hour or clock.minute):
                if self._zone:
                    day = datetime.combine(day, clock).astimezone(self._zone).date()
                elif day.weekday() == _SUNDAY:
                    raise ValueError(
                        f"{quoted(cell)} is a Sunday in UTC, and may be Monday at the market; "
                        "give the market's --time-zone, or --time-zone UTC"
                    )
            self._known[cell] = day
        return day

    def moment(self, cell: str, zone: tzinfo | None, needs_clock: bool) -> datetime:
        """`zone` is the one that the column's heading states."""
        if cell[-1] == "Z" and cell[4:5] == "-":
            try:
                return datetime.fromisoformat(cell)
            except ValueError:
                pass
        day, clock = self._read(cell)
        if clock is None and needs_clock:
            raise ValueError(f"{quoted(cell)} has no time of day")
        moment = datetime.combine(day, NO_CLOCK if clock is None else clock)
        if moment.tzinfo:
            return moment
        if (zone := zone or self._zone) is None:
            raise ValueError(
                f"{quoted(cell)} has no offset from UTC; give --time-zone, such as Europe/London"
            )
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clocks in {zone} changed at {quoted(cell)}; write its offset")
        self._grid.report.facts["time zone"] = str(zone)
        return moment

    def _read(self, cell: str) -> tuple[date, time | None]:
        if (found := as_date(cell)) is None:
            if is_month(cell):
                raise ValueError(f"{quoted(cell)} names a month or a quarter, and days are needed")
            raise ValueError(f"{quoted(cell)} is not a date such as 2026-01-31")
        if found.is_count:
            self._grid.report.facts["dates"] = "counted from 1900, or from 1970 in UTC"
        if "" in found.days:
            return found.days[""], found.clock
        if not self._order:
            self._settle(cell, found)
        if self._order not in found.days:
            raise ValueError(f"{quoted(cell)} is not {_NAMES[self._order]}, {self._reason}")
        return found.days[self._order], found.clock

    def _settle(self, cell: str, first: DateCell) -> None:
        report = self._grid.report
        asked = chosen("date-order", report.path)
        readings = self._readings(first)
        if report.facts["read as"] == "prices" and any(map(_monthly, readings.values())):
            raise ValueError("the rows are monthly, and daily closes are needed")
        if asked in readings and len(readings) > 1:
            self._order, self._reason = asked, "as --date-order says"
        else:
            # 15/03/24 could be in 2015, but that is rare, and would scatter a file over decades.
            spans = {order: max(days) - min(days) for order, days in readings.items()}
            if (
                len(spans) > 1
                and "ymd" in spans
                and spans["ymd"] >= min(span for order, span in spans.items() if order != "ymd")
            ):
                del readings["ymd"]
            self._order = next(iter(readings))
            if any(days != readings[self._order] for days in readings.values()):
                self._choose_by_custom(cell, readings)
            elif asked and asked != self._order:
                report.note(f"--date-order {asked} does not apply: it is {_NAMES[self._order]}")
        report.facts["dates"] = f"{_NAMES[self._order]}, {self._reason}"

    def _readings(self, first: DateCell) -> dict[str, list[date]]:
        """The dates under each order that fits them all, read until only one does."""
        readings: dict[str, list[date]] = {o: [] for o in ORDERS if o != "ymd" or first.short_year}
        seen: set[str] = set()
        self._reason = "as the other dates are"
        for line, cell in self._evidence():
            if cell in seen:
                continue
            seen.add(cell)
            found = as_date(cell)
            if found is None or not (fits := [order for order in readings if order in found.days]):
                continue
            if len(fits) < len(readings):
                self._reason = f"as {quoted(cell)} on {self._grid.unit} {line} is"
                readings = {order: readings[order] for order in fits}
            for order, days in readings.items():
                days.append(found.days[order])
            if len(readings) == 1:
                break
        return {order: days or [date.min] for order, days in readings.items()}

    def _choose_by_custom(self, cell: str, readings: dict[str, list[date]]) -> None:
        if "." in cell[:3] and list(readings) == ["dmy", "mdy"]:
            self._order, self._reason = "dmy", "as is usual with dots"
            self._grid.report.note("dates with dots were read day first; see --date-order")
            return
        days = (as_date(cell) or DateCell({})).days
        meanings = " or ".join(f"{days[o].day} {days[o]:%B %Y}" for o in readings if o in days)
        flags = " or ".join(f"--date-order {order}" for order in readings)
        raise ValueError(
            f"{quoted(cell)} could be {meanings}, and no other date in the file shows which; "
            f"give {flags}"
        )


def _monthly(days: list[date]) -> bool:
    """The other reading of over a year of such rows is twelve days of each January."""
    ordered = sorted(set(days))
    return len(ordered) > 12 and all(28 <= (b - a).days <= 31 for a, b in pairwise(ordered))
