"""Other ways in which producers write a value: a number as text, and a time as a number.

They are tried only after a record has failed as it stands, so plain records pay nothing for them.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json, to_json

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

FIRST_SECOND, LAST_SECOND = 315_532_800, 7_258_118_400
"""The years 1980 to 2199. Within them the size of a number gives its unit, and a date written as
digits, such as 20240306 or 202403061500, is not a time in any unit."""
PER_SECOND = (1, 10**3, 10**6, 10**9)

# A comma could be a decimal point or a separator of thousands, so a number may have none.
_NUMBER = re.compile(r"[+-]?([0-9]{1,40}(\.[0-9]{0,40})?|\.[0-9]{1,40})([eE][+-]?[0-9]{1,3})?")
_COUNT = re.compile(r"[0-9]{9,19}(\.[0-9]{1,9})?")


def microseconds(count: float) -> int | None:
    """Read a count of seconds, milliseconds, microseconds or nanoseconds since 1970.

    Whole nanoseconds are cut to the microsecond, and a fraction is rounded to it. Returns None if
    the count is in the years 1980 to 2199 in none of these units.
    """
    for unit in PER_SECOND:
        if FIRST_SECOND * unit <= count < LAST_SECOND * unit:
            if isinstance(count, int):
                return count * 10**6 // unit
            return round(count * (1e6 / unit))
    return None


def moment(value: object) -> str | None:
    """Return in ISO 8601 a time that is written as a count, even in quotes, or else None."""
    if isinstance(value, str) and _COUNT.fullmatch(value):
        value = float(value) if "." in value else int(value)
    if isinstance(value, int | float) and (micro := microseconds(value)) is not None:
        return (EPOCH + timedelta(microseconds=micro)).isoformat()
    return None


def number(value: object) -> float | None:
    """Return a number that is written as text, or else None."""
    return float(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else None


def respelled(value: bytes, error: ValidationError) -> bytes | None:
    """Return the JSON with the values put right that `error` refuses only for their spelling.

    Returns None if there are none.
    """
    faults = error.errors(include_url=False, include_context=False)
    faults = [fault for fault in faults if _plain(fault["input"], fault["type"]) is not None]
    item, changed = from_json(value) if faults else None, False
    for fault in faults:
        holder: Any = None
        found: Any = item
        for part in fault["loc"]:  # which also has the tags of unions
            if part in (range(len(found)) if isinstance(found, list) else _keys(found)):
                holder, step, found = found, part, found[part]
        if holder is not None and (plain := _plain(found, fault["type"])) is not None:
            holder[step], changed = plain, True
    return to_json(item) if changed else None


def _keys(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _plain(value: object, fault: str) -> float | str | None:
    if fault == "float_type":
        return number(value)
    if fault == "int_type" and isinstance(value, str) and re.fullmatch("-?[0-9]{1,18}", value):
        return int(value)
    return moment(value) if fault.startswith("datetime_") else None
