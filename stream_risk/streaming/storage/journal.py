"""The journal holds completed position records, in the order in which all workers apply them."""

from typing import NamedTuple

from pydantic import TypeAdapter

from stream_risk.portfolio.booking import Booking
from stream_risk.streaming.storage.formats import seal, unseal

Cursor = tuple[int, int]
"""The next item to take from a partition of the positions topic: an offset, and a place in it."""

START: Cursor = (0, 0)


class Item(NamedTuple):
    offset: int
    place: int | None
    """Its index in the record's array, or None for a lone object."""
    booking: Booking

    @property
    def cursor(self) -> Cursor:
        return self.offset, self.place or 0


class Entry(NamedTuple):
    """All the valid items of one partition from `start` up to `end`."""

    partition: int
    start: Cursor
    end: Cursor
    items: list[Item]
    more: bool = False
    """Whether the router had a backlog still to go, so that books may be half loaded."""


_ENTRY = TypeAdapter(Entry)


def encode(entry: Entry) -> bytes:
    return seal(_ENTRY.dump_json(entry, exclude_none=True))


def decode(value: bytes | None) -> Entry:
    return _ENTRY.validate_json(unseal(value, "a journal entry"))
