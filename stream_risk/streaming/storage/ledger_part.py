"""The ledger, as parts of a checkpoint. The names and the contents are stored format.

These are little-endian: `trades/N` has rows of `portfolio.trades.Trade`, `trade-ids/N` has pairs of
64-bit digests, and `forgotten/N` has the bits of a filter. The rest are JSON. Format 1 had only
`books`, `trade-ids/N`, and in place of the columns of `held/N` the rows of `holdings/N`.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, groupby, islice
from operator import attrgetter

import msgspec
import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from stream_risk.engine.engine import Engine
from stream_risk.portfolio.books import Relocation
from stream_risk.portfolio.holding import Fill, Holding, Lot
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rejected import Refusal
from stream_risk.portfolio.snapshots import Snapshots
from stream_risk.portfolio.trades import NO_ROW, Names
from stream_risk.streaming.storage.snapshot import Encode, Part, StatePart, numbered

_BUCKETS = 256


class _Columns(msgspec.Struct, array_like=True):
    """The holdings of some symbols, one symbol after another, with a list for each field."""

    counts: dict[int, int]
    """How many each symbol has."""
    names: list[str]
    books: list[int]
    """Places in `names`."""
    date: list[int]
    size: list[float]
    earlier: list[tuple[Lot, ...]]
    fills: list[tuple[Fill, ...]]
    newest: list[float | None]
    last: list[int]
    stated: list[float | None]
    since: list[int]
    cut: list[int]


class _Row(msgspec.Struct, array_like=True, gc=False):
    number: int
    book: str
    lots: list[Lot]
    fills: tuple[Fill, ...]
    newest: float | None
    last: int = NO_ROW
    stated: float | None = None
    since: int = 0
    cut: int = 0


class _Tree(msgspec.Struct):
    stated: dict[str, float]
    departed: dict[str, str]
    relocations: list[Relocation]


class _Log(msgspec.Struct):
    books: list[str]
    pairs: list[str]
    former: dict[str, list[str]]
    forgotten: int
    unfiltered: int


_HELD, _HOLDINGS = msgspec.json.Decoder(_Columns), msgspec.json.Decoder(list[_Row])
_REJECTED = TypeAdapter(list[Refusal])


class LedgerPart(StatePart):
    def dump(self, engine: Engine, offsets: object) -> Iterator[Part]:
        ledger = engine.ledger
        tree, log, rejected = ledger.tree, ledger.trades, ledger.rejected
        yield "books", tree.revision, lambda: partial(to_json, dict(ledger.first_days))
        yield "tree", tree.revision, partial(_tree, ledger)
        counts = len(log.books.names), len(log.pairs.names), log.forgotten.count, log.unfiltered
        yield "trade-log", (tree.relocated, counts), partial(_log, ledger)
        yield "snapshots", ledger.snapshots.revision, partial(_snapshots, ledger.snapshots)
        refusals = (one for own in rejected.by_book.values() for one in own)
        yield "rejected", rejected.revision, lambda: partial(_REJECTED.dump_json, list(refusals))
        buckets: dict[int, list[int]] = {}
        for number in ledger.revisions:
            buckets.setdefault(number % _BUCKETS, []).append(number)
        for bucket, numbers in buckets.items():
            revision = sum(ledger.revisions[number] for number in numbers)
            yield f"held/{bucket}", revision, partial(_holdings, ledger, numbers)
        for number, rows in log.segments.items():
            yield f"trades/{number}", (len(rows), log.edits.get(number)), partial(_copy, rows)
        for number, ids in log.ids.items():
            yield (
                f"trade-ids/{number}",
                int(ids[0, 0]),
                partial(_copy, ids.astype("<u8", copy=False).data),
            )
        for number, bits in log.forgotten.filters.items():
            yield f"forgotten/{number}", hash(bits), partial(_copy, bits)

    def restore(self, engine: Engine, stored: Mapping[str, bytes]) -> None:
        ledger, log = engine.ledger, engine.ledger.trades
        ledger.first_days = from_json(stored["books"])
        for book in ledger.first_days:
            ledger.tree.add(book)
        books = ledger.books
        for _, value in numbered(stored, "held/"):
            _restore_holdings(ledger, _HELD.decode(value))
        for _, value in numbered(stored, "holdings/"):
            for number, rows in groupby(_HOLDINGS.decode(value), attrgetter("number")):
                ledger.restore(
                    number,
                    {
                        books.get(r.book) or ledger.tree.add(r.book): Holding.of(
                            r.lots, r.fills, r.newest, r.last, r.stated, r.since, r.cut
                        )
                        for r in rows
                    },
                )
        ids = {n: np.frombuffer(v, "<u8").reshape(-1, 2) for n, v in numbered(stored, "trade-ids/")}
        log.restore_ids(ids)
        if "tree" not in stored:
            # Format 1 kept no trace of the ids that it forgot, which were in the segments before.
            log.unfiltered = max(ids) if ids and min(ids) else -1
            return
        tree = msgspec.json.decode(stored["tree"], type=_Tree)
        ledger.stated, ledger.tree.departed = tree.stated, tree.departed
        ledger.tree.relocations = tree.relocations
        head = msgspec.json.decode(stored["trade-log"], type=_Log)
        log.books, log.pairs, log.former = Names(head.books), Names(head.pairs), head.former
        log.forgotten.count, log.unfiltered = head.forgotten, head.unfiltered
        log.forgotten.filters = dict(numbered(stored, "forgotten/"))
        log.restore(numbered(stored, "trades/"))
        ledger.snapshots = msgspec.json.decode(stored["snapshots"], type=Snapshots)
        for refusal in _REJECTED.validate_json(stored["rejected"]):
            ledger.rejected.add(refusal)


def _encoder(captured: object) -> Encode:
    return partial(msgspec.json.encode, captured)


def _tree(ledger: Ledger) -> Encode:
    tree = ledger.tree
    return _encoder(_Tree({**ledger.stated}, {**tree.departed}, [*tree.relocations]))


def _log(ledger: Ledger) -> Encode:
    log = ledger.trades
    names = [*log.books.names], [*log.pairs.names], {**log.former}
    return _encoder(_Log(*names, log.forgotten.count, log.unfiltered))


def _snapshots(own: Snapshots) -> Encode:
    """What these hold is replaced and never changed, so shallow copies will do."""
    return _encoder(Snapshots({**own.unfinished}, {**own.finished}, {**own.pieces}))


def _holdings(ledger: Ledger, numbers: list[int]) -> Encode:
    held = {number: dict(ledger.holdings[number]) for number in numbers}

    def encode() -> bytes:
        books = list(chain.from_iterable(held.values()))
        holdings = list(chain.from_iterable(own.values() for own in held.values()))
        places = {book: place for place, book in enumerate(dict.fromkeys(books))}
        fields = (list(map(attrgetter(name), holdings)) for name in Holding.__struct_fields__)
        counts = {number: len(own) for number, own in held.items()}
        columns = _Columns(counts, [*places], list(map(places.__getitem__, books)), *fields)
        return msgspec.json.encode(columns)

    return encode


def _restore_holdings(ledger: Ledger, columns: _Columns) -> None:
    names = [ledger.books.get(name) or ledger.tree.add(name) for name in columns.names]
    for name in ("date", "stated", "since"):  # one object for the many that have the same
        own = getattr(columns, name)
        setattr(columns, name, map({value: value for value in set(own)}.get, own))
    holdings = map(Holding, *(getattr(columns, name) for name in Holding.__struct_fields__))
    rows = zip(map(names.__getitem__, columns.books), holdings, strict=True)
    for number, count in columns.counts.items():
        ledger.restore(number, dict(islice(rows, count)))


def _copy(data: bytes | bytearray | memoryview) -> Encode:
    return partial(bytes, bytes(data))
