"""Compact collections of 64-bit digests, in which trade ids are remembered."""

from bisect import bisect_left
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

Digests = NDArray[np.uint64]

# At 16 bits for each key, 8 probes mistake about one key in 1,700.
_BITS_PER_KEY, _PROBES = 16, 8
_FILTER_KEYS, _FILTERS = 1 << 17, 64
_FILTER_BITS = _BITS_PER_KEY * _FILTER_KEYS
# Digests are spread evenly, so their first bits say nearly where they are in a sorted array.
_SHIFT = 50
_BUCKETS = np.arange(1 << (64 - _SHIFT), dtype=np.uint64) << np.uint64(_SHIFT)


def digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little")


class DigestIndex:
    """A map from digests to whole numbers.

    New keys go in the dict `recent`, which takes four times the memory of the sorted arrays that
    `settle` moves them to.
    """

    def __init__(self) -> None:
        self.recent: dict[int, int] = {}
        self._store(np.zeros(0, np.uint64), np.zeros(0, np.uint64))

    def __len__(self) -> int:
        return len(self._keys) + len(self.recent)

    def get(self, key: int) -> int | None:
        found = self.recent.get(key)
        if found is None:
            keys, bucket = self._sorted, key >> _SHIFT
            place = bisect_left(keys, key, self._starts[bucket], end := self._starts[bucket + 1])
            if place < end and keys[place] == key:
                return int(self._values[place])
        return found

    def settle(self) -> None:
        self.add(*(np.fromiter(own, np.uint64) for own in (self.recent, self.recent.values())))
        self.recent = {}

    def add(self, keys: Digests, values: Digests) -> None:
        """Of two values for one key, the later stays."""
        keys, last = np.unique(keys[::-1], return_index=True)
        values, (places, known) = values[::-1][last], self._places(keys)
        self._values[places[known]] = values[known]
        places, keys, values = places[~known], keys[~known], values[~known]
        self._store(np.insert(self._keys, places, keys), np.insert(self._values, places, values))

    def remove(self, keys: Digests, values: Digests) -> NDArray[np.bool_]:
        """Remove those settled keys that have these values, and tell which they were."""
        places, known = self._places(keys)
        known[known] = self._values[places[known]] == values[known]
        self._store(np.delete(self._keys, places[known]), np.delete(self._values, places[known]))
        return known

    def _store(self, keys: Digests, values: Digests) -> None:
        self._keys, self._values, self._sorted = keys, values, keys.data
        self._starts = np.append(np.searchsorted(keys, _BUCKETS), len(keys)).astype(np.int32).data

    def _places(self, keys: Digests) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        places = np.searchsorted(self._keys, keys)
        known = places < len(self._keys)
        known[known] = self._keys[places[known]] == keys[known]
        return places, known


class Forgotten:
    """Bloom filters (Bloom 1970) of the keys that were forgotten, at two bytes for each.

    They never miss such a key. Past eight million keys they stop growing, and ever more often take
    a new key for a forgotten one.
    """

    def __init__(self) -> None:
        self.count = 0
        self.filters: dict[int, bytes] = {}

    def add(self, keys: Digests) -> None:
        if len(keys):
            number = self.count // _FILTER_KEYS % _FILTERS
            before = self.filters.get(number, bytes(_FILTER_BITS // 8))
            bits = np.unpackbits(np.frombuffer(before, np.uint8), bitorder="little")
            bits[_probes(keys)] = 1
            self.filters[number] = np.packbits(bits, bitorder="little").tobytes()
            self.count += len(keys)

    def __contains__(self, key: int) -> bool:
        probes = _probes(np.array([key], np.uint64))[0].tolist() if self.filters else []
        return any(all(f[n >> 3] >> (n & 7) & 1 for n in probes) for f in self.filters.values())


def _probes(keys: Digests) -> NDArray[np.int64]:
    """The bits of each key, by double hashing, of shape (keys, probes)."""
    low, high = (half.astype(np.int64)[:, None] for half in (keys & 0xFFFFFFFF, keys >> 32))
    return np.asarray((low + (high | 1) * np.arange(_PROBES)) % _FILTER_BITS)
