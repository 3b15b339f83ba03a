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
from stream_risk.schema.decoding import POSITIONS
from stream_risk.schema.errors import InputError
from stream_risk.schema.positions import Placed, Position, summed_lots

Overlap = Literal["skip", "send"]

_DERIVED = "load-"


@dataclass(frozen=True)
class _Row:
    place: str
    position: Position
    identity: str
    version: str
    """A digest of all the records of its file."""
    file: str

    @property
    def holding(self) -> tuple[str, str]:
        return self.position.book, self.position.symbol

    @property
    def is_statement(self) -> bool:
        """A quantity with no time or id holds until another is sent."""
        return self.position.change is None and not (self.position.time or self.position.trade_id)


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=10).hexdigest()


def _terms(position: Position) -> tuple[object, ...]:
    """What a worker compares under one trade id."""
    return position.symbol, position.quantity, position.change, position.price


def _content(position: Position) -> str:
    moment = position.time and position.time.timestamp()
    return _digest(position.book, _terms(position), position.fx_rate, moment)


def _rows(files: Iterable[tuple[Path, Placed]]) -> list[_Row]:
    placed: list[tuple[str, Position]] = []
    sources: dict[str, tuple[str, str]] = {}
    for path, records in files:
        version = _digest([(_content(position), position.trade_id) for _, position in records])
        sources |= {place: (version, path.name) for place, _ in records}
        placed += records
    rows, counts = [], Counter[str]()
    for place, position in summed_lots(placed):
        version, name = sources[place]
        is_timed = position.time is not None and position.time.time() != NO_CLOCK
        # A time of day or an id tells a trade from its like in other files. Nothing else does.
        scope = position.trade_id or ("" if is_timed else version)
        same = _digest(scope, _content(position))
        counts[same] += 1
        rows.append(_Row(place, position, _digest(same, counts[same]), version, name))
    return rows


class Repeats:
    """Show it all that the positions topic holds, oldest first, and then ask what is `unsent`."""

    def __init__(self, files: Iterable[tuple[Path, Placed]], trade_id_memory: int) -> None:
        self._rows = _rows(files)
        self._memory, self._ids_seen = trade_id_memory, 0
        self._sent = dict.fromkeys((row.identity for row in self._rows), 0)
        self._order = {row.identity: number for number, row in enumerate(self._rows)}
        self._holdings = {row.holding for row in self._rows}
        self._ids = {(r.position.book, r.position.trade_id) for r in self._rows}
        self._versions = {row.version for row in self._rows}
        self._known_ids: dict[tuple[str, str], tuple[tuple[object, ...], int]] = {}
        self._stated: dict[tuple[str, str], tuple[str, float | None]] = {}
        self._earlier: dict[str, defaultdict[str, Counter[str]]] = {
            row.file: defaultdict(Counter) for row in self._rows
        }

    def __len__(self) -> int:
        return len(self._rows)

    def see(self, item: object) -> None:
        try:
            position = POSITIONS.parse(item, "")
        except InputError:
            return  # no worker applied it
        origin = item.get("origin") if isinstance(item, dict) else None
        identity, version, name, *_ = [*str(origin).split("/", 2), "", ""]
        if identity in self._sent:
            self._sent[identity] += 1
        if position.change is None and (position.book, position.symbol) in self._holdings:
            self._stated[position.book, position.symbol] = identity, position.quantity
        if trade_id := position.trade_id:
            self._ids_seen += 1
            if (key := (position.book, trade_id)) in self._ids:
                self._known_ids.setdefault(key, (_terms(position), self._ids_seen))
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
        trade_id = row.position.trade_id
        terms, serial = self._known_ids.get((row.position.book, trade_id or ""), ((), 0))
        if terms and terms != _terms(row.position) and self._ids_seen - serial < self._memory:
            raise InputError(
                f"{row.place}: trade_id: {trade_id} was sent before for a different trade"
            )
        return terms == _terms(row.position)

    def _overlap(self, repeated: set[str], overlap: Overlap | None) -> set[str]:
        """A file with most of the trades that it had before may have grown, or be a new day's."""
        found: list[_Row] = []
        by_file: defaultdict[str, list[tuple[_Row, str]]] = defaultdict(list)
        for row in self._rows:
            if row.position.change is not None and not row.position.trade_id:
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
            if row.position.change is not None:
                if row.identity in repeated:
                    traded[row.holding] = row
            elif (trade := traded.pop(row.holding, None)) and row.identity not in repeated:
                if self._stated.get(row.holding, ("", None))[1] != row.position.quantity:
                    raise InputError(
                        f"{row.place}: this quantity would undo the trade at {trade.place}, which "
                        "was loaded before and counts once; load the holding as it stands now"
                    )
                found.add(row.identity)
        return found

    def _record(self, row: _Row) -> dict[str, Any]:
        record = row.position.model_dump(exclude_none=True)
        if row.position.change is not None:
            # With an id, the workers drop a repeat even if two loads race.
            record.setdefault("trade_id", f"{_DERIVED}{row.identity}-{self._sent[row.identity]}")
        return record | {"origin": f"{row.identity}/{row.version}/{row.file}"}
