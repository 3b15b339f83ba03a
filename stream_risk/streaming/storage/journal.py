"""The journal holds completed position records, in the order in which all workers apply them."""

from typing import Annotated, NamedTuple

import msgspec
from msgspec.structs import astuple, replace
from pydantic import Field, TypeAdapter

from stream_risk.portfolio.booking import Booked, Booking, fields_of
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.posting import Posting
from stream_risk.portfolio.rejected import Refusal
from stream_risk.schema.inputs.positions import Clearance, Deletion, Move, Snapshot
from stream_risk.streaming.storage.formats import seal, unseal

Cursor = tuple[int, int | float]
"""The next item to take from a partition of the positions topic: an offset, and a place in it.

The place has a fraction if it lies between two pieces of a snapshot.
"""

# Even with names of the greatest length, an entry of this many items fits in a Kafka record. Two
# holdings of a snapshot count as one item.
ENTRY_ITEMS = 400
_PIECE_HOLDINGS = 200

START: Cursor = (0, 0)


class Item(msgspec.Struct, array_like=True, gc=False):
    offset: int
    place: int | None
    """Its index in the record's array, or None for a lone object."""
    booking: Booking
    piece: tuple[int, int] | None = None
    """If it has only some of a snapshot's holdings: which piece it is, from 0, and of how many."""

    @property
    def cursor(self) -> Cursor:
        place = self.place or 0
        return self.offset, place + self.piece[0] / self.piece[1] if self.piece else place

    def pieces(self) -> list["Item"]:
        """Cut up a snapshot that may be too long for one entry."""
        record = self.booking.position
        if not isinstance(record, Snapshot) or len(record.holdings) <= _PIECE_HOLDINGS:
            return [self]
        held, step = list(record.holdings.items()), _PIECE_HOLDINGS
        parts = [dict(held[start : start + step]) for start in range(0, len(held), step)]
        cut = (
            replace(self.booking, position=record.model_copy(update={"holdings": p})) for p in parts
        )
        return [replace(self, booking=one, piece=(n, len(parts))) for n, one in enumerate(cut)]

    def apply(self, ledger: Ledger, partition: int) -> bool:
        """Give the booking to `Ledger.apply`. A piece waits there for the last of its record."""
        record = self.booking.position
        if not (self.piece and isinstance(record, Snapshot)):
            return ledger.apply(self.booking)
        origin = f"{partition}/{self.offset}/{self.place}"
        if self.piece[0] + 1 == self.piece[1]:
            return ledger.apply(self.booking, origin)
        ledger.snapshots.add_piece(origin, record.holdings, self.piece[0] == 0)
        return True


class Entry(NamedTuple):
    """All the valid items of one partition from `start` up to `end`."""

    partition: int
    start: Cursor
    end: Cursor
    items: list[Item]
    more: bool = False
    """Whether the router had a backlog still to go, so that books may be half loaded."""
    rewinds: int = 0
    """How often the partition's cursor had gone back before this entry. See `chain`."""
    epoch: int = -1
    """The leader epoch of the partition at `end`, or -1 if it is not known."""


class _StoredBooking(Booking):
    position: msgspec.Raw  # type: ignore[assignment]


class _StoredItem(Item):
    booking: _StoredBooking


_FIELDS, _ITEMS = msgspec.json.Decoder(list[msgspec.Raw]), msgspec.json.Decoder(list[_StoredItem])
_POSTING = msgspec.json.Decoder(Posting)
_OTHER: TypeAdapter[Booked] = TypeAdapter(
    Annotated[Snapshot | Move | Deletion | Clearance | Refusal, Field(union_mode="left_to_right")]
)


def entries(
    partition: int, start: Cursor, end: Cursor, items: list[Item], more: bool
) -> list[Entry]:
    """Pack the items from `start` on into entries that chain from there to `end`."""
    packed: list[Entry] = []
    own: list[Item] = []
    size = 0
    for whole in items:
        is_snapshot = type(whole.booking.position) is Snapshot
        for item in whole.pieces() if is_snapshot else (whole,):
            if item.offset <= start[0] and item.cursor < start:
                continue
            if size >= ENTRY_ITEMS:
                begins = packed[-1].end if packed else start
                packed.append(Entry(partition, begins, item.cursor, own, more))
                own, size = [], 0
            own.append(item)
            record = item.booking.position
            size += 1 + len(record.holdings) // 2 if type(record) is Snapshot else 1
    return [*packed, Entry(partition, packed[-1].end if packed else start, end, own, more)]


def encode(entry: Entry) -> bytes:
    return seal(msgspec.json.encode(entry, enc_hook=fields_of))


def decode(value: bytes | None) -> Entry:
    """Older formats have fewer fields."""
    fields = _FIELDS.decode(unseal(value, "a journal entry"))
    items = []
    for item in _ITEMS.decode(fields.pop(3)):
        record, *rest = astuple(item.booking)
        items.append(Item(item.offset, item.place, Booking(_record(record), *rest), item.piece))
    partition, start, end, *more = map(msgspec.json.decode, fields)
    return Entry(partition, tuple(start), tuple(end), items, *more)


def _record(raw: msgspec.Raw) -> Booked:
    try:
        return _POSTING.decode(raw)
    except msgspec.ValidationError:
        return _OTHER.validate_python(msgspec.json.decode(raw))
