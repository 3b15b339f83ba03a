"""The memory of recent trade ids."""

from array import array
from bisect import bisect_left
from hashlib import blake2b
from typing import Literal

import numpy as np

from stream_risk.schema.positions import Position

# Ids are forgotten, and checkpointed, this many at a time.
SEGMENT = 8192


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little")


class TradeIds:
    """At least the newest `memory` ids, as 64-bit digests of the id and of the trade's terms.

    Only the last segment is looked up in a dict, which takes four times the memory of an array.
    """

    def __init__(self, memory: int) -> None:
        self.segments: dict[int, array[int]] = {}
        self._last: dict[int, int] = {}
        self._keys, self._terms = np.zeros(0, np.uint64), np.zeros(0, np.uint64)
        """Those of the other segments, sorted by key."""
        self._memory = memory

    def register(self, position: Position) -> Literal["new", "repeat", "conflict"]:
        """Remember a trade. An id is unique within its book."""
        key = _digest(f"{position.book}\n{position.trade_id}")
        terms = _digest(repr((position.symbol, position.quantity, position.change, position.price)))
        known = self._find(key)
        if known is not None:
            return "repeat" if known == terms else "conflict"
        number = next(reversed(self.segments), -1)
        if number < 0 or len(self._last) >= SEGMENT:
            number += 1
            self.restore(number, [])
            while len(self._keys) - SEGMENT >= self._memory:
                self._forget(self.segments.pop(next(iter(self.segments))))
        self.segments[number].extend((key, terms))
        self._last[key] = terms
        return "new"

    def restore(self, number: int, digests: list[int]) -> None:
        """Begin a segment with what was stored of it. Segments must come oldest first."""
        keys, terms = np.array(sorted(self._last.items()), np.uint64).reshape(-1, 2).T
        places = np.searchsorted(self._keys, keys)
        self._keys = np.insert(self._keys, places, keys)
        self._terms = np.insert(self._terms, places, terms)
        self.segments[number] = array("Q", digests)
        self._last = dict(zip(digests[::2], digests[1::2], strict=True))

    def _find(self, key: int) -> int | None:
        keys = self._keys.data
        place = bisect_left(keys, key)
        if place < len(keys) and keys[place] == key:
            return int(self._terms[place])
        return self._last.get(key)

    def _forget(self, segment: "array[int]") -> None:
        places = np.searchsorted(self._keys, np.asarray(segment, np.uint64)[::2])
        self._keys, self._terms = np.delete(self._keys, places), np.delete(self._terms, places)
