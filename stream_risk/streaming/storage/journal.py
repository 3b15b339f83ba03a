"""The journal holds completed position records, in the order in which all workers apply them."""

from typing import Annotated, Any, NamedTuple

import msgspec
from pydantic import Field, TypeAdapter

from stream_risk.portfolio.booking import Bookable, Booking
from stream_risk.portfolio.ledger import Ledger
from stream_risk.schema.inputs.positions import Position, Snapshot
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


class Item(NamedTuple):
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
            self.booking._replace(position=record.model_copy(update={"holdings": p})) for p in parts
        )
        return [self._replace(booking=one, piece=(n, len(parts))) for n, one in enumerate(cut)]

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


_RECORDS = TypeAdapter(list[Annotated[Bookable, Field(union_mode="left_to_right")]])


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
    return seal(msgspec.json.encode(entry, enc_hook=_fields))


def decode(value: bytes | None) -> Entry:
    """The rest is read as it stands, since only `encode` wrote it. Older formats have less."""
    partition, start, end, rows, *more = msgspec.json.decode(unseal(value, "a journal entry"))
    records = _RECORDS.validate_python([row[2][0] for row in rows])
    items = []
    for row, record in zip(rows, records, strict=True):
        row[2][0], piece = record, row[3] if len(row) > 3 else None
        items.append(Item(row[0], row[1], Booking(*row[2]), piece and tuple(piece)))
    return Entry(partition, tuple(start), tuple(end), items, *more)


def _fields(record: Bookable) -> dict[str, Any]:
    if isinstance(record, Position) and record.symbol and not record.__pydantic_extra__:
        return {name: value for name, value in vars(record).items() if value is not None}
    return record.model_dump(mode="json", exclude_none=True)
