"""Applies a snapshot, a move, a deletion or an acknowledgement to the ledger."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from stream_risk.portfolio.booking import Booking
from stream_risk.portfolio.books import Relocation
from stream_risk.portfolio.holding import NOTHING, Holding
from stream_risk.portfolio.postings import moment_of, put_stated, restated, stated_deal
from stream_risk.portfolio.trades import NO_ROW
from stream_risk.schema.errors import explain
from stream_risk.schema.fields import BookPath
from stream_risk.schema.inputs.positions import Clearance, Deletion, Move, Snapshot
from stream_risk.schema.paths import is_within

if TYPE_CHECKING:
    from stream_risk.portfolio.ledger import Ledger

_PATH = TypeAdapter[str](BookPath)


def apply(
    ledger: "Ledger", record: Snapshot | Move | Deletion | Clearance, booking: Booking, origin: str
) -> bool:
    """Apply a record about a whole book, as `Ledger.apply` describes."""
    if isinstance(record, Snapshot):
        return _replace(ledger, record, booking, origin)
    target = record.move_to if isinstance(record, Move) else ""
    if record.book not in ledger.tree.nodes:
        if record.book in ledger.tree.departed and target in (
            "",
            ledger.tree.departed[record.book],
        ):
            return False
        raise ValueError(f"book: there is no book {record.book}")
    if isinstance(record, Clearance):
        return _acknowledge(ledger, record)
    relocation = Relocation(record.book, target, moment_of(booking), ledger.tree.relocated + 1)
    paths = ledger.tree.paths(relocation)
    held = [
        (book, number, own[book])
        for number, own in ledger.holdings.items()
        for book in sorted(own.keys() & paths.keys())
    ]
    if isinstance(record, Move):
        _move(ledger, relocation, paths, held)
    else:
        _delete(ledger, relocation, paths, held, booking)
    return True


def _replace(ledger: "Ledger", snapshot: Snapshot, booking: Booking, origin: str) -> bool:
    book, universe = snapshot.book, ledger.universe
    time = moment_of(booking) if snapshot.time or snapshot.date else None
    if time is not None and time < ledger.stated.get(book, time):
        ledger.snapshots.pieces.pop(origin, None)
        return False
    ledger.tree.admit(book)
    if (amounts := ledger.snapshots.whole(snapshot, origin, time)) is None:
        ledger.open(book, booking)
        ledger.touch(book)
        return book in ledger.snapshots.unfinished
    universe.admit(*amounts)
    wanted = defaultdict[int, float](float)
    for symbol, amount in amounts.items():  # two may be names of one symbol
        wanted[universe.number(symbol)] += amount
    held = [n for n, own in ledger.holdings.items() if book in own] if book in ledger.books else []
    after = {
        n: restated(ledger, book, n, booking, stated_deal(booking, wanted[n]), time)
        for n in sorted({*wanted, *held})
    }
    ledger.open(book, booking)
    ledger.touch(book)
    for number, holding in after.items():
        if holding is not None:
            is_empty = not (holding.size or holding.fills) and holding.last == NO_ROW
            is_covered = time is not None or holding.stated is None
            put_stated(ledger, book, number, NOTHING if is_empty and is_covered else holding, None)
    if time is not None:
        ledger.stated[book] = time
        ledger.tree.revision += 1
    ledger.snapshots.abandon(book, math.inf if time is None else time)
    ledger.rejected.restated(book, None, math.inf if time is None else time)
    return True


_Held = list[tuple[str, int, Holding]]


def _move(ledger: "Ledger", relocation: Relocation, paths: dict[str, str], held: _Held) -> None:
    for new in paths.values():
        if new in ledger.books and new not in paths:
            raise ValueError(f"move_to: there is a book {new} already, and books are not merged")
        try:
            _PATH.validate_python(new)
        except ValidationError as error:
            raise ValueError(f"move_to: {new[:300]}: {explain(error)}") from None
    ledger.tree.admit(relocation.target)
    ledger.rejected.clear(relocation.book, lambda refusal: refusal.name == "move")
    _relocate(ledger, relocation, paths, held)
    for book, number, holding in held:
        put_stated(ledger, paths[book], number, holding, None)


def _delete(
    ledger: "Ledger", relocation: Relocation, paths: dict[str, str], held: _Held, booking: Booking
) -> None:
    """What the books made today goes to the parent, whose day P&L must not change."""
    for book, number, holding in held:
        if quantity := holding.quantity(ledger.factor(number)):
            symbol = ledger.universe.symbols[number]
            raise ValueError(f"delete: {book} is not flat, for it holds {quantity:g} {symbol}")
    _relocate(ledger, relocation, paths, held)
    parent = relocation.book.rpartition("/")[0]
    for _, number, holding in held if parent else ():
        if today := tuple(fill for fill in holding.trades() if fill.day >= booking.day):
            ledger.open(parent, booking)
            joined = ledger.holding(parent, number).joined(
                Holding(fills=today), ledger.factor(number)
            )
            ledger.put(parent, number, joined)


def _relocate(ledger: "Ledger", relocation: Relocation, paths: dict[str, str], held: _Held) -> None:
    """Empty the old books, and give all else that is kept by book its new path."""
    for book, number, _ in held:
        put_stated(ledger, book, number, NOTHING, None)
    ledger.tree.relocate(relocation)
    ledger.trades.move(paths)
    snapshots, rejected = ledger.snapshots, ledger.rejected
    tables: list[dict[str, Any]] = [
        ledger.first_days,
        ledger.stated,
        snapshots.unfinished,
        snapshots.finished,
    ]
    for table in tables:
        taken = {new: table.pop(old) for old, new in paths.items() if old in table}
        table.update((new, value) for new, value in taken.items() if new)
    snapshots.revision += 1
    doubted = {
        b: own for b, own in rejected.by_book.items() if b not in ledger.tree.nodes or b in paths
    }
    for book in doubted:
        rejected.set(book, [])
    for book, refusals in doubted.items():
        for refusal in refusals if (new := relocation.path_of(book)) else ():
            rejected.add(refusal.model_copy(update={"book": new}))
    for book in (*paths, *filter(None, paths.values())):
        ledger.touch(book)


def _acknowledge(ledger: "Ledger", clearance: Clearance) -> bool:
    """A name is as the book's quality gives it, so a descendant's has its path in front."""
    rejected, name = ledger.rejected, clearance.acknowledge
    before = rejected.revision, ledger.snapshots.revision
    for book in [book for book in rejected.by_book if is_within(book, clearance.book)]:
        prefixes = [f"{book}: ", *([""] if book == clearance.book else [])]
        own = rejected.by_book[book]
        rejected.set(book, [r for r in own if name not in (True, *(p + r.name for p in prefixes))])
    for book in list(ledger.snapshots.unfinished):
        if is_within(book, clearance.book) and name in (True, book):
            ledger.snapshots.abandon(book, math.inf)
            ledger.touch(book)
    return (rejected.revision, ledger.snapshots.revision) != before
