"""Results as of one pass, whose vectors are made in another thread while later passes run."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_risk.models.arrays import Ints
from stream_risk.portfolio.vectors import Order, PnlVectors, Vectors
from stream_risk.schema.twins import Twin


class Draft(NamedTuple):
    work: Callable[[], None] | None
    """For another thread. If there is none, call `finish` before the engine changes."""
    finish: Callable[[], list[Twin] | None]
    """None if a change in the history or the terms has spoilt the work."""


class Orders:
    """The vectors that some figures need. Without `place`, each is made when it is read."""

    def __init__(self) -> None:
        self._asked: defaultdict[PnlVectors, list[Ints]] = defaultdict(list)
        self._placed: dict[PnlVectors, tuple[Ints, Order]] = {}
        self._made: dict[PnlVectors, tuple[Ints, Vectors]] = {}

    def ask(self, source: PnlVectors, books: Ints) -> Callable[[], Vectors]:
        self._asked[source].append(books)
        return partial(self._read, source, books)

    def place(self) -> bool:
        """Fix the vectors as they are now, if making them is worth another thread."""
        asked = {source: _union(parts) for source, parts in self._asked.items()}
        for source, books in asked.items():
            if order := source.order(books):
                self._placed[source] = books, order
        for source, books in asked.items() if self._placed else ():
            if source not in self._placed:
                pnl, rows = source.of(books)
                self._made[source] = books, Vectors(pnl[rows], np.arange(len(rows)))
        return bool(self._placed)

    def make(self) -> None:
        for source, (books, order) in self._placed.items():
            self._made[source] = books, order.make()

    def close(self) -> bool:
        """Call this once the vectors have been read. False if they are not to be used."""
        sound = [order.close() for _, order in self._placed.values()]
        return all(sound)

    def _read(self, source: PnlVectors, books: Ints) -> Vectors:
        if source not in self._made:
            return source.of(books)
        made, (pnl, rows) = self._made[source]
        return Vectors(pnl, rows[np.searchsorted(made, books)])


def _union(parts: list[Ints]) -> Ints:
    return np.flatnonzero(np.bincount(np.concatenate(parts)))
