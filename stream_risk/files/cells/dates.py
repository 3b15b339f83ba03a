"""The dates and times of one table. It has one order of day and month, which its cells prove."""

from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from stream_risk.files.accounts import quoted
from stream_risk.files.cells.spellings import ORDERS, Spelt, is_month, spelt
from stream_risk.files.choices import chosen
from stream_risk.files.formats.grid import Grid, Line

NO_CLOCK = time(12)
"""Stands in for the time of a trade that has only a date."""

_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SUNDAY = 6


class Dates:
    """`evidence` gives all the table's date cells. Methods raise ValueError with the cause."""

    def __init__(self, grid: Grid, evidence: Callable[[], Iterator[tuple[Line, str]]]) -> None:
        self._grid, self._evidence = grid, evidence
        self._order = self._reason = ""
        self._known: dict[str, date] = {}
        zone = chosen("time-zone", grid.account.path)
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
        self._grid.account.facts["time zone"] = str(zone)
        return moment

    def _read(self, cell: str) -> tuple[date, time | None]:
        if (found := spelt(cell)) is None:
            if is_month(cell):
                raise ValueError(f"{quoted(cell)} names a month or a quarter, and days are needed")
            raise ValueError(f"{quoted(cell)} is not a date such as 2026-01-31")
        if found.is_count:
            self._grid.account.facts["dates"] = "counted from 1900, or from 1970 in UTC"
        if "" in found.days:
            return found.days[""], found.clock
        if not self._order:
            self._settle(cell, found)
        if self._order not in found.days:
            raise ValueError(f"{quoted(cell)} is not {_NAMES[self._order]}, {self._reason}")
        return found.days[self._order], found.clock

    def _settle(self, cell: str, first: Spelt) -> None:
        account = self._grid.account
        asked = chosen("date-order", account.path)
        readings = self._readings(first)
        if account.facts["read as"] == "prices" and any(map(_monthly, readings.values())):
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
                account.note(f"--date-order {asked} does not apply: it is {_NAMES[self._order]}")
        account.facts["dates"] = f"{_NAMES[self._order]}, {self._reason}"

    def _readings(self, first: Spelt) -> dict[str, list[date]]:
        """The dates under each order that fits them all, read until only one does."""
        readings: dict[str, list[date]] = {o: [] for o in ORDERS if o != "ymd" or first.short_year}
        seen: set[str] = set()
        self._reason = "as the other dates are"
        for line, cell in self._evidence():
            if cell in seen:
                continue
            seen.add(cell)
            found = spelt(cell)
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
            self._grid.account.note("dates with dots were read day first; see --date-order")
            return
        days = (spelt(cell) or Spelt({})).days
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
