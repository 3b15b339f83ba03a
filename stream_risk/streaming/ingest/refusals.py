"""Makes out which books a rejected position record was meant for, so that they can be flagged."""

import re
from contextlib import suppress

from stream_risk.portfolio.rejected import Refusal
from stream_risk.schema.decoding import loose_json

_BOOK = re.compile(rb'"book"\s*:\s*"([^"\\]{1,256})"')
_MAX_BOOKS = 100


def refusals(
    value: bytes | None, places: list[int | None], now: float
) -> list[tuple[int | None, Refusal]]:
    """Read the items at these places of a record, where None is the whole of it.

    Args:
        value: The record, which need not be valid JSON.
        places: The items that were rejected.
        now: The latest time that one may claim, in seconds since 1970.

    Returns:
        What could be read of those that name a book, each with its place.
    """
    parsed = None
    with suppress(ValueError):
        parsed = loose_json(value or b"")
    if meant := getattr(value, "meant", ()):
        items: list[tuple[int | None, object]] = list(enumerate(meant))
    elif isinstance(parsed, dict):
        items = [(None, parsed)]
    elif isinstance(parsed, list) and None not in places:
        items = [(place, parsed[place or 0]) for place in places]
    else:
        books = list(dict.fromkeys(_BOOK.findall(getattr(value, "sent", value) or b"")))[
            :_MAX_BOOKS
        ]
        items = [(n, {"book": book.decode(errors="replace")}) for n, book in enumerate(books)]
    return [(place, one) for place, item in items if (one := Refusal.of(item, now))]
