"""For `load --replace`: tables of holdings as snapshots of whole books."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.positions import (
    PlacedRecords,
    Position,
    PositionRecord,
    Snapshot,
    summed_lots,
)

_Files = Sequence[tuple[Path, PlacedRecords]]

LOADED = "load"
"""The `snapshot_id` of parts that are yet to be given one of their own."""

# Well inside the limit on a record, even if every character takes four bytes.
_PART_CHARACTERS = 100_000


def as_snapshots(files: _Files) -> _Files:
    """Turn each book's quantities, from all the files, into one snapshot. Trades follow it."""
    rows = summed_lots(row for _, own in files for row in own)
    held: defaultdict[str, list[tuple[str, Position]]] = defaultdict(list)
    for place, record in rows:
        if _is_quantity(record) and isinstance(record, Position):
            held[record.book].append((place, record))
    whole = held.keys() | {record.book for _, record in rows if isinstance(record, Snapshot)}
    for place, record in rows:
        if isinstance(record, Position) and record.book not in whole:
            raise InputError(
                f"{place}: --replace needs the holdings of {record.book}, and there are only "
                "trades; load those without it"
            )
    snapshots = [row for own in held.values() for row in _snapshot(own)]
    rest = [(path, [row for row in own if not _is_quantity(row[1])]) for path, own in files]
    return [(files[0][0], snapshots), *rest] if files else []


def _is_quantity(record: PositionRecord) -> bool:
    return isinstance(record, Position) and record.quantity is not None and not record.cancel


def _snapshot(rows: list[tuple[str, Position]]) -> PlacedRecords:
    (origin, first), size = rows[0], 0
    parts: list[dict[str, float]] = [{}]
    seen: set[str] = set()
    for place, position in rows:
        if (position.time, position.date) != (first.time, first.date) or position.symbol in seen:
            raise InputError(
                f"{place}: --replace sends {first.book} as it was at one time, so its rows must "
                f"share the time of {origin}, and give each symbol once"
            )
        if size > _PART_CHARACTERS:
            parts, size = [*parts, {}], 0
        seen.add(position.symbol)
        parts[-1][position.symbol], size = position.quantity or 0.0, size + len(position.symbol) + 8
    said = first.model_dump(include={"book", "time", "date"})
    said |= {"parts": len(parts), "snapshot_id": LOADED if len(parts) > 1 else None}
    return [(origin, Snapshot(holdings=own, part=n, **said)) for n, own in enumerate(parts, 1)]
