"""Exchanges' trading days and hours. A day is a date's ordinal; a time is seconds since 1970.

They come from the rules in the `exchange_calendars` package, which is imported on first use.
"""

from bisect import bisect_left
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from stream_risk.market.terms.universe import Universe
from stream_risk.schema.markets import days_of, market_code
from stream_risk.schema.settings import RiskSettings

Spans = tuple[tuple[float, float], ...]
"""The start and the end of each stretch of trading in a day. A lunch break makes two."""

# A calendar takes about as long to build for this many years as for one.
_YEARS = 50
# The usual week of a market is read from this many of its sessions.
_USUAL_OF = 40
_EPOCH = date(1970, 1, 1).toordinal()
_NEW_YORK = ZoneInfo("America/New_York")


class _Schedule(NamedTuple):
    zone: ZoneInfo
    known: range
    """The days for which the package has the holidays."""
    days: list[int]
    spans: dict[int, Spans]


class Calendar:
    """One market. Beyond the years that the package knows, it has its usual week and no holiday."""

    def __init__(self, code: str, closed: frozenset[int], opened: frozenset[int]) -> None:
        self.code, self._closed, self._opened = code, closed, opened
        self.spans = lru_cache(4096)(self._spans)

    def trades(self, day: int) -> bool:
        """Whether the market has a session on this day."""
        return bool(self.spans(day))

    def local_day(self, moment: float) -> int:
        """The date where the market is."""
        zone = _schedule(self.code, datetime.fromtimestamp(moment, UTC).year // _YEARS).zone
        return datetime.fromtimestamp(moment, zone).toordinal()

    def _spans(self, day: int) -> Spans:
        if day in self._closed:
            return ()
        schedule = _schedule(self.code, date.fromordinal(day).year // _YEARS)
        if day in schedule.known and (day in schedule.spans or day not in self._opened):
            spans = schedule.spans.get(day, ())
        else:
            spans = _usual(schedule, day, any_weekday=day in self._opened)
        if self.code == "24/5" and spans and date.fromordinal(day).weekday() == 4:
            # Currencies stop for the week at 17:00 in New York, some hours before midnight UTC.
            ends = datetime.combine(date.fromordinal(day), time(17), _NEW_YORK).timestamp()
            return ((spans[0][0], ends),)
        return spans


def calendar(name: str, settings: RiskSettings | None = None) -> Calendar:
    """The calendar of a market, with the closures and openings that the settings add.

    Raises ValueError, with the nearest names, if there is no such market.
    """
    code = market_code(name)
    tables = (settings.market_closures, settings.market_openings) if settings else ({}, {})
    return _calendar(code, *(days_of(table, code) for table in tables))


def market_of(number: int, universe: Universe) -> str | None:
    """The code of a symbol's market, or None if the session in the settings applies.

    With none of its own, a node takes its curve's. A derived instrument takes its underlying's,
    or else its curve's.
    """
    terms = universe.declared.get(number)
    for _ in range(4):  # terms may be replaced so that they name each other
        if terms is None or terms.market:
            break
        source = getattr(terms, "underlying", None) or getattr(terms, "curve", None)
        if source is None:
            break
        number = universe.numbers[source]
        terms = universe.declared.get(number)
    name = terms.market if terms else None
    if name is None and number in universe.nodes:
        name = universe.nodes[number][0].market
    return name and market_code(name)


_calendar = lru_cache(256)(Calendar)


@cache
def _schedule(code: str, block: int) -> _Schedule:
    """The sessions of a block of years, or the nearest that the package has."""
    import exchange_calendars

    # pandas holds no times beyond these years, and has no holidays outside them.
    block = min(max(block, 1950 // _YEARS), 2199 // _YEARS)
    first, last = date(max(block * _YEARS, 1970), 1, 1), date((block + 1) * _YEARS - 1, 12, 31)
    try:
        built = exchange_calendars.get_calendar(code, start=first, end=last)
    except ValueError:  # its holidays are recorded for some years only
        bounded = exchange_calendars.get_calendar(code)
        least, most = bounded.bound_min(), bounded.bound_max()
        least, most = least.date() if least else date.min, most.date() if most else date.max
        year = timedelta(365)
        first, last = max(min(first, most - year), least), min(max(last, least + year), most)
        built = exchange_calendars.get_calendar(code, start=first, end=last)
    table = built.schedule
    days = (table.index.to_numpy("datetime64[D]").astype(np.int64) + _EPOCH).tolist()
    columns = (table[name].dt.tz_localize(None) for name in _COLUMNS)
    seconds = [(c.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s") for c in columns]
    spans: dict[int, Spans] = {
        day: ((opens, pauses), (resumes, closes))
        if opens < pauses < resumes < closes
        else ((opens, closes),)
        for day, (opens, pauses, resumes, closes) in zip(
            days, np.column_stack(seconds).tolist(), strict=True
        )
    }
    known = range(first.toordinal(), last.toordinal() + 1)
    return _Schedule(ZoneInfo(str(built.tz)), known, days, spans)


_COLUMNS = "open", "break_start", "break_end", "close"


def _usual(schedule: _Schedule, day: int, any_weekday: bool) -> Spans:
    """The commonest hours of the nearest sessions, on a day of the week that they trade."""
    start = max(bisect_left(schedule.days, day) - _USUAL_OF, 0)
    near, zone = schedule.days[start : start + _USUAL_OF], schedule.zone
    if not any_weekday and sum(other % 7 == day % 7 for other in near) < 3:
        return ()

    def midnight(of: int) -> datetime:
        return datetime.combine(date.fromordinal(of), time(), zone)

    def on_the_clock(of: int) -> tuple[tuple[timedelta, ...], ...]:
        spans = schedule.spans[of]
        return tuple(
            tuple(datetime.fromtimestamp(t, zone) - midnight(of) for t in s) for s in spans
        )

    ((hours, _),) = Counter(map(on_the_clock, near)).most_common(1)
    return tuple(
        ((midnight(day) + opens).timestamp(), (midnight(day) + closes).timestamp())
        for opens, closes in hours
    )
