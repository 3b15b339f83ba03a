"""Which rows of positions an earlier `load` has sent, so that none counts twice.

Each record is sent with its `origin`, which workers ignore. The topic is then the log of loads.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import Any, Literal

from stream_risk.files.cells.dates import NO_CLOCK
from stream_risk.files.positions.whole_books import LOADED
from stream_risk.schema.decoding import POSITION_RECORDS
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.positions import (
    Clearance,
    PlacedRecords,
    Position,
    PositionRecord,
    Snapshot,
    summed_lots,
)

Overlap = Literal["skip", "send"]

_DERIVED = "load-"


@dataclass(frozen=True)
class _Row:
    place: str
    position: PositionRecord
    identity: str
    version: str
    """A digest of all the records of its file."""
    file: str

    @property
    def holding(self) -> tuple[str, str]:
        """The symbol is empty for a whole book."""
        return self.position.book, getattr(self.position, "symbol", "")

    @property
    def trade_id(self) -> str | None:
        return getattr(self.position, "trade_id", None)

    @property
    def is_trade(self) -> bool:
        return getattr(self.position, "change", None) is not None

    @property
    def is_statement(self) -> bool:
        """A quantity or a snapshot with no time or id holds until another is sent."""
        return _states(self.position) and not (self.position.time or self.trade_id)


def _states(record: PositionRecord) -> bool:
    if isinstance(record, Position):
        return record.quantity is not None and not record.cancel
    return isinstance(record, Snapshot)


def _named(position: Position) -> tuple[str, str, int]:
    """What names one version of a trade. A cancel is version -1."""
    revision = 1 if position.revision is None else position.revision
    return position.book, position.trade_id or "", -1 if position.cancel else revision


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=10).hexdigest()


def _terms(position: Position) -> tuple[object, ...]:
    """What a worker compares under one trade id."""
    if position.cancel:
        return ("cancel",)
    return position.symbol, position.quantity, position.change, position.price


def _content(position: PositionRecord) -> str:
    if not isinstance(position, Position):
        return _digest(position.model_dump_json())
    moment = position.time and position.time.timestamp()
    later = [field for field in (position.date, position.revision) if field is not None]
    return _digest(position.book, _terms(position), position.fx_rate, moment, *later)


def _rows(files: Iterable[tuple[Path, PlacedRecords]]) -> list[_Row]:
    placed: list[tuple[str, PositionRecord]] = []
    sources: dict[str, tuple[str, str]] = {}
    for path, records in files:
        version = _digest([(_content(one), getattr(one, "trade_id", None)) for _, one in records])
        sources |= {place: (version, path.name) for place, _ in records}
        placed += records
    rows, counts = [], Counter[str]()
    for place, position in summed_lots(placed):
        version, name = sources[place]
        is_timed = position.time is not None and position.time.time() != NO_CLOCK
        # A time of day or an id tells a trade from its like in other files. Nothing else does.
        scope = getattr(position, "trade_id", None) or ("" if is_timed else version)
        same = _digest(scope, _content(position))
        counts[same] += 1
        rows.append(_Row(place, position, _digest(same, counts[same]), version, name))
    return rows


class Repeats:
    """Show it all that the positions topic holds, oldest first, and then ask what is `unsent`."""

    def __init__(self, files: Iterable[tuple[Path, PlacedRecords]], trade_id_memory: int) -> None:
        self._rows = _rows(files)
        self._memory, self._ids_seen = trade_id_memory, 0
        self._sent = dict.fromkeys((row.identity for row in self._rows), 0)
        self._order = {row.identity: number for number, row in enumerate(self._rows)}
        self._symbols: defaultdict[str, set[str]] = defaultdict(set)
        for book, symbol in (row.holding for row in self._rows):
            self._symbols[book].add(symbol)
        self._ids = {(row.position.book, row.trade_id) for row in self._rows}
        self._versions = {row.version for row in self._rows}
        self._known_ids: dict[tuple[str, str, int], tuple[tuple[object, ...], int]] = {}
        self._stated: dict[tuple[str, str], tuple[str, float | None]] = {}
        self._earlier: dict[str, defaultdict[str, Counter[str]]] = {
            row.file: defaultdict(Counter) for row in self._rows
        }

    def __len__(self) -> int:
        return len(self._rows)

    def see(self, item: object) -> None:
        try:
            position = POSITION_RECORDS.parse(item, "")
        except InputError:
            return  # no worker applied it
        origin = item.get("origin") if isinstance(item, dict) else None
        identity, version, name, *_ = [*str(origin).split("/", 2), "", ""]
        if identity in self._sent:
            self._sent[identity] += 1
        book, symbols = position.book, self._symbols.get(position.book, set())
        if not isinstance(position, Position):
            if not isinstance(position, Clearance):
                self._stated |= {(book, symbol): (identity, None) for symbol in symbols}
            return
        for symbol in symbols & {position.symbol, ""} if _states(position) else ():
            self._stated[book, symbol] = identity, position.quantity
        if trade_id := position.trade_id:
            self._ids_seen += 1
            if (book, trade_id) in self._ids:
                self._known_ids.setdefault(_named(position), (_terms(position), self._ids_seen))
            is_other = name in self._earlier and version not in self._versions
            if is_other and trade_id.startswith(_DERIVED):
                self._earlier[name][version][_content(position)] += 1

    def unsent(self, overlap: Overlap | None, again: bool) -> list[dict[str, Any]]:
        """The records to send. With `again`, a row counts anew unless it has an id of its own."""
        repeated = {row.identity for row in self._rows if self._has_known_id(row)}
        if not again:
            repeated |= {row.identity for row in self._rows if self._was_sent(row)}
            if overlap != "send":
                repeated |= self._overlap(repeated, overlap)
        repeated |= self._superseded(repeated)
        return [self._record(row) for row in self._rows if row.identity not in repeated]

    def _was_sent(self, row: _Row) -> bool:
        if row.is_statement:
            latest = self._stated.get(row.holding, ("",))[0]
            return self._order.get(latest, -1) >= self._order[row.identity]
        return self._sent[row.identity] > 0

    def _has_known_id(self, row: _Row) -> bool:
        if not (isinstance(row.position, Position) and (trade_id := row.trade_id)):
            return False
        terms, serial = self._known_ids.get(_named(row.position), ((), 0))
        if terms and terms != _terms(row.position) and self._ids_seen - serial < self._memory:
            raise InputError(
                f"{row.place}: trade_id: {trade_id} was sent before for a different trade; to "
                "amend it, give a higher revision"
            )
        return terms == _terms(row.position)

    def _overlap(self, repeated: set[str], overlap: Overlap | None) -> set[str]:
        """A file with most of the trades that it had before may have grown, or be a new day's."""
        found: list[_Row] = []
        by_file: defaultdict[str, list[tuple[_Row, str]]] = defaultdict(list)
        for row in self._rows:
            if row.is_trade and not row.trade_id:
                by_file[row.file].append((row, _content(row.position)))
        for name, trades in by_file.items():
            now, shared = Counter(content for _, content in trades), Counter[str]()
            for before in self._earlier[name].values():
                if 2 * (before & now).total() >= before.total():
                    shared += before & now
            for row, content in trades:
                shared[content] -= 1
                if shared[content] >= 0 and row.identity not in repeated:
                    found.append(row)
        if found and overlap is None:
            raise InputError(
                f"{found[0].place}: this trade has no trade_id, and was loaded from an earlier "
                f"{found[0].file} ({len(found):,} such in all). Give --overlap skip if the file "
                "has grown, or --overlap send if they are new trades"
            )
        return {row.identity for row in found}

    def _superseded(self, repeated: set[str]) -> set[str]:
        """Setting a quantity again would undo the later trades that are not sent again."""
        traded: dict[tuple[str, str], _Row] = {}
        found = set()
        for row in reversed(self._rows):
            if row.is_trade:
                if row.identity in repeated:
                    traded[row.holding] = traded[row.position.book, ""] = row
            elif not _states(row.position) or not (trade := traded.pop(row.holding, None)):
                continue
            elif (row.position.time or getattr(row.position, "date", None)) and trade.position.time:
                continue  # their times say which comes first
            elif row.identity not in repeated:
                stated = self._stated.get(row.holding, ("", None))[1]
                if not isinstance(row.position, Position) or stated != row.position.quantity:
                    raise InputError(
                        f"{row.place}: this quantity would undo the trade at {trade.place}, which "
                        "was loaded before and counts once; load the holding as it stands now"
                    )
                found.add(row.identity)
        return found

    def _record(self, row: _Row) -> dict[str, Any]:
        record = row.position.model_dump(exclude_none=True)
        if isinstance(row.position, Snapshot) and row.position.snapshot_id == LOADED:
            # The parts that finish a run share its id, and a new run's are not taken for repeats.
            parts = (other for other in self._rows if other.holding == row.holding)
            runs = min(self._sent[part.identity] for part in parts)
            record["snapshot_id"] = f"{_DERIVED}{row.version}-{runs}"
        if row.is_trade:
            # With an id, the workers drop a repeat even if two loads race.
            record.setdefault("trade_id", f"{_DERIVED}{row.identity}-{self._sent[row.identity]}")
        return record | {"origin": f"{row.identity}/{row.version}/{row.file}"}
