"""The nodes of the book tree, each of which is a portfolio of its own."""

from collections import defaultdict
from collections.abc import Callable
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Ints
from stream_risk.schema.paths import ancestry


class Summed(NamedTuple):
    """The `parents` hold only what some of the `others` hold. `parts` has a row for each."""

    parents: Ints
    others: Ints
    parts: csr_array


class BookTree:
    """Numbers the nodes that this engine owns."""

    def __init__(self, owns: Callable[[str], bool]) -> None:
        self.names: list[str] = []
        self.numbers: dict[str, int] = {}
        self.owns = owns
        self._lineages: dict[str, tuple[int, ...]] = {}
        self._summed: Summed | None = None
        self.leaves: dict[str, int] = {}
        """For each book that `lineage` was asked about, its place in `ancestors`, or -1."""
        self._ancestors: tuple[Ints, Ints] | None = None

    def __len__(self) -> int:
        return len(self.names)

    def lineage(self, book: str) -> tuple[int, ...]:
        """The owned nodes that a holding of `book` counts in: its ancestors and itself."""
        lineage = self._lineages.get(book)
        if lineage is None:
            owned = filter(self.owns, ancestry(book))
            lineage = self._lineages[book] = tuple(map(self._number, owned))
            self.leaves[book] = len(self.leaves) if lineage else -1
            self._summed = self._ancestors = None
        return lineage

    def ancestors(self) -> tuple[Ints, Ints]:
        """The lineages of the `leaves` end to end, and where each starts."""
        if self._ancestors is None:
            lineages = self._lineages.values()
            nodes = np.fromiter(chain.from_iterable(lineages), np.int64)
            self._ancestors = nodes, np.cumsum([0, *map(len, lineages)])
        return self._ancestors

    def summed(self) -> Summed:
        if self._summed is None:
            children: defaultdict[int, set[int | None]] = defaultdict(set)
            for book in self._lineages:
                nodes = [*map(self.numbers.get, ancestry(book)), None]
                for parent, child in pairwise(nodes):
                    if parent is not None:
                        children[parent].add(child)
            parts: dict[int, list[int]] = {}
            for parent in sorted(children, reverse=True):  # children come first
                if None not in children[parent]:
                    own = (child for child in children[parent] if child is not None)
                    parts[parent] = sorted(part for n in own for part in parts.get(n, [n]))
            parents, starts = (
                np.array(list(parts), np.int64),
                np.cumsum([0, *map(len, parts.values())]),
            )
            entries = np.ones(starts[-1]), np.fromiter(chain(*parts.values()), np.int64), starts
            self._summed = Summed(
                parents,
                np.setdiff1d(np.arange(len(self)), parents),
                csr_array(entries, shape=(len(parents), len(self))),
            )
        return self._summed

    def _number(self, path: str) -> int:
        if path not in self.numbers:
            self.numbers[path] = len(self.names)
            self.names.append(path)
        return self.numbers[path]
