"""The books that exist, and those that have been moved or deleted."""

import math
from typing import NamedTuple

from stream_risk.schema.paths import ancestry, is_within

# This many former books are remembered, so that a new owner removes their results again.
_DEPARTED = 20_000


class Relocation(NamedTuple):
    """A move or a deletion, which the books' limits must follow."""

    book: str
    target: str
    """Empty for a deletion."""
    sent: float
    number: int
    """Counts them from 1."""

    def path_of(self, book: str) -> str | None:
        """The new path of a book; empty if it is deleted, and None if it is not affected."""
        if not is_within(book, self.book):
            return None
        return self.target and self.target + book[len(self.book) :]


class Books:
    def __init__(self, capacity: float = math.inf) -> None:
        self._capacity = capacity
        self.named: dict[str, str] = {}
        """Those that records have named, each mapped to itself so that holdings share a string."""
        self.nodes: set[str] = set()
        """The same with their ancestors."""
        self.departed: dict[str, str] = {}
        """The nodes that have ceased to exist, each with its new path if it moved."""
        self.relocations: list[Relocation] = []
        """The latest, oldest first."""
        self.revision = 0

    @property
    def relocated(self) -> int:
        """How many relocations there have been."""
        return self.relocations[-1].number if self.relocations else 0

    def admit(self, book: str) -> None:
        """Raises ValueError if the book is new and there is no room for it."""
        if book not in self.nodes:
            new = sum(node not in self.nodes for node in ancestry(book))
            if len(self.nodes) + new > self._capacity:
                raise ValueError(f"book: no room for {book}: max_books is {self._capacity:,}")

    def add(self, book: str) -> str:
        self.nodes.update(ancestry(book))
        for node in ancestry(book) if self.departed else ():
            self.departed.pop(node, None)
        self.revision += 1
        return self.named.setdefault(book, book)

    def path_now(self, book: str, time: float) -> str:
        """Where the book that had this path at `time` is, if nothing else has the path now.

        It is empty if the book has since been deleted.
        """
        if book not in self.departed:
            return book
        for relocation in self.relocations:
            if time <= relocation.sent and (path := relocation.path_of(book)) is not None:
                book = path
        return book

    def paths(self, relocation: Relocation) -> dict[str, str]:
        """The new path of each named book that a relocation affects."""
        return {b: path for b in self.named if (path := relocation.path_of(b)) is not None}

    def relocate(self, relocation: Relocation) -> None:
        """An ancestor that is left with no books goes too."""
        before, paths = self.nodes, self.paths(relocation)
        for old in paths:
            del self.named[old]
        self.nodes = {node for book in self.named for node in ancestry(book)}
        for new in filter(None, paths.values()):
            self.add(new)
        gone = {node: relocation.path_of(node) or "" for node in sorted(before - self.nodes)}
        self.departed = dict(list((self.departed | gone).items())[-max(_DEPARTED, len(gone)) :])
        self.relocations = [*self.relocations, relocation][-_DEPARTED:]
        self.revision += 1
