"""The ways to spell a date, with or without a time. One cell at a time, so nothing is decided."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from stream_risk.schema.fields import FIRST_TIME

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
_CLOCK = re.compile(
    r"(?:[T\s,]+|^)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([AP])\.?M\.?)?"
    r"\s*(Z|UTC|GMT)?\s*([-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_TOKENS = re.compile(r"[0-9]+|[^\W0-9]+|[^-/.,\s']")
_SERIAL = re.compile(r"[1-7]\d{4}(\.\d+)?", re.ASCII)
_EPOCH = re.compile(r"\d{9,10}(\.\d+)?|\d{12,13}|\d{16}|\d{19}", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_LONGEST = 64


class Spelt(NamedTuple):
    days: dict[str, date]
    """By each order under which it is a date, or under "" if the spelling fixes the order."""
    clock: time | None = None
    is_count: bool = False
    """A spreadsheet's day number or a Unix time, which only a heading tells from a number."""
    short_year: bool = False


@lru_cache(maxsize=1 << 15)
def spelt(cell: str) -> Spelt | None:
    """None if it is no date. The result is shared, so only read it."""
    if len(cell) > _LONGEST:
        return None
    try:
        if _SERIAL.fullmatch(cell):
            moment = _SERIAL_ZERO + timedelta(seconds=round(float(cell) * 86_400, 3))
            return Spelt({"": moment.date()}, moment.time() if "." in cell else None, True)
        if _EPOCH.fullmatch(cell):
            per_second = 1000 ** ((len(cell.partition(".")[0]) - 8) // 3)
            moment = datetime.fromtimestamp(float(cell) / per_second, UTC)
            return Spelt({"": moment.date()}, moment.timetz(), True)
        clock = _CLOCK.search(cell)
        tokens = _tokens(cell[: clock.start()] if clock else cell)
        days = _days(tokens)
        short_year = len(tokens) == 3 and all(len(t) < 3 for t in tokens if t.isdigit())
        return Spelt(days, _time(clock) if clock else None, False, short_year) if days else None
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
    hour, minute, second, fraction, half, utc, offset = clock.groups("")
    if half and int(hour) > 12:
        raise ValueError(hour)
    hours = int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)
    zone = offset or ("Z" if utc else "")
    return time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{fraction or 0}{zone}")
