"""The rejected records of each book, which may therefore hold the wrong amounts."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter

from stream_risk.portfolio.posting import Posting
from stream_risk.schema.fields import Amount, BookPath, Name, Time
from stream_risk.schema.inputs.position_spellings import VOID, plain
from stream_risk.schema.inputs.positions import Id
from stream_risk.schema.paths import ancestry

# A book keeps this many apart. Any further ones count as one, named "more".
_KEPT = 100
_NAMES = 20
_CANCEL = 1 << 31

_READERS: dict[str, TypeAdapter[Any]] = {
    "book": TypeAdapter(BookPath),
    "symbol": TypeAdapter(Name),
    "tradeid": TypeAdapter(Id),
    "revision": TypeAdapter(int),
    "time": TypeAdapter(Time),
    **dict.fromkeys(("quantity", "change", "price"), TypeAdapter(Amount)),
}
_BOOK_RECORDS = {
    "holdings": "snapshot",
    "moveto": "move",
    "delete": "delete",
    "acknowledge": "acknowledge",
}


class Refusal(BaseModel):
    """What could be read of a rejected record, by which its correction is recognised."""

    model_config = ConfigDict(frozen=True)

    book: str
    name: str
    """Its trade id, or else its symbol, or else the kind of record."""
    symbol: str | None = None
    trade_id: str | None = None
    rank: int = 0
    """The revision that it claimed, or more than any if it was a cancel."""
    amount: float | None = None
    price: float | None = None
    moment: float | None = None
    """The `time` that it gave."""
    covered_from: float | None = None
    """A quantity with an earlier time does not correct it."""

    @classmethod
    def of(cls, item: object, now: float) -> "Refusal | None":
        """Read what can be read of a record. None if it names no book, or changes no holding.

        Args:
            item: The record as parsed JSON.
            now: The latest time that it may claim, in seconds since 1970.
        """
        raw = {plain(k): v for k, v in item.items()} if isinstance(item, Mapping) else {}
        read = {}
        for field in raw.keys() & _READERS.keys():
            with suppress(ValueError):
                read[field] = _READERS[field].validate_python(raw[field])
        kind = next((name for f, name in _BOOK_RECORDS.items() if f in raw), "record")
        name = read.get("tradeid") or read.get("symbol") or kind
        # A book that could not be deleted, or acknowledged, holds just what it should.
        if "book" not in read or (name == kind and kind in ("delete", "acknowledge")):
            return None
        amount = read.get("change", read.get("quantity"))
        moment = read["time"].timestamp() if "time" in read else math.inf
        cancels = raw.get("cancel") or plain(str(raw.get("status"))) in VOID
        is_trade = "change" in raw or "side" in raw or "tradeid" in raw
        return cls(
            book=read["book"],
            name=name,
            symbol=read.get("symbol"),
            trade_id=read.get("tradeid"),
            rank=_CANCEL if cancels else min(max(read.get("revision", 0), 0), _CANCEL),
            amount=None if amount is None else abs(amount),
            price=read.get("price"),
            moment=moment if moment <= now else None,
            covered_from=moment if moment <= now else None if is_trade else 0.0,
        )

    def is_corrected_by(self, position: Posting) -> bool:
        """By its id, or without one by a trade that agrees with all that could be read of it."""
        if self.trade_id is not None:
            rank = _CANCEL if position.cancel else max(position.revision or 1, 1)
            return position.trade_id == self.trade_id and rank >= self.rank
        amount = position.quantity if position.change is None else position.change
        ours = self.symbol, self.amount, self.price, self.moment
        theirs = (
            position.symbol,
            amount and abs(amount),
            position.price,
            position.time and position.time.timestamp(),
        )
        identifiable = self.symbol is not None or self.amount is not None
        return identifiable and all(a is None or a == b for a, b in zip(ours, theirs, strict=True))


class Rejected:
    def __init__(self, on_change: Callable[[str], None]) -> None:
        self.by_book: dict[str, list[Refusal]] = {}
        self.revision = 0
        self._on_change = on_change
        self._names: dict[str, list[str]] | None = None

    def add(self, refusal: Refusal) -> None:
        own = self.by_book.get(refusal.book, [])
        if len(own) >= _KEPT:
            times = [one.covered_from or 0.0 for one in (*own[_KEPT:], refusal)]
            own, refusal = (
                own[:_KEPT],
                Refusal(book=refusal.book, name="more", covered_from=max(times)),
            )
        if refusal not in own:
            self.set(refusal.book, [*own, refusal])

    def clear(self, book: str, settled: Callable[[Refusal], bool]) -> None:
        if own := self.by_book.get(book):
            self.set(book, [refusal for refusal in own if not settled(refusal)])

    def restated(self, book: str, symbol: str | None, moment: float) -> None:
        """A quantity corrects all before it in its symbol, and a snapshot all in its book."""
        self.clear(
            book,
            lambda one: (
                symbol in (None, one.symbol)
                and (one.covered_from or 0.0) <= moment
                and one.name != "move"
            ),
        )

    def set(self, book: str, refusals: list[Refusal]) -> None:
        if refusals != self.by_book.get(book, []):
            self.by_book[book] = refusals
            if not refusals:
                del self.by_book[book]
            self._on_change(book)
            self.revision, self._names = self.revision + 1, None

    def names(self, node: str) -> list[str]:
        """Those of a book, and of its descendants, each of which has its book's path in front."""
        if self._names is None:
            found: defaultdict[str, dict[str, None]] = defaultdict(dict)
            for book, own in sorted(self.by_book.items()):
                for above in ancestry(book):
                    prefix = "" if above == book else f"{book}: "
                    found[above].update(dict.fromkeys(prefix + one.name for one in own))
            self._names = {above: _cut(list(names)) for above, names in found.items()}
        return self._names.get(node, [])


def _cut(names: list[str]) -> list[str]:
    return names if len(names) <= _NAMES else [*names[:_NAMES], f"+{len(names) - _NAMES} more"]
