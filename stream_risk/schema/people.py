"""Who is asking, and the roles that they have on subtrees of books."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

from stream_risk.schema.paths import is_within

Role = Literal["viewer", "risk-manager", "administrator"]
"""Each includes those before it."""
ROLES: tuple[Role, ...] = get_args(Role)
ALL_BOOKS = "*"


class Grant(NamedTuple):
    """A role on a book and its descendants, or on `ALL_BOOKS`."""

    role: Role
    book: str

    def __str__(self) -> str:
        return f"{self.role}:{self.book}"

    def includes(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def covers(self, book: str) -> bool:
        return self.book == ALL_BOOKS or is_within(book, self.book)


@dataclass(frozen=True)
class Caller:
    grants: tuple[Grant, ...]
    name: str | None = None
    """None for a shared token, and where no token is needed."""

    def has(self, role: Role, book: str | None = None) -> bool:
        """Whether they have the role on this book or, if none is given, on any."""
        return any(g.includes(role) and (book is None or g.covers(book)) for g in self.grants)

    def has_everywhere(self, role: Role) -> bool:
        return any(g.includes(role) and g.book == ALL_BOOKS for g in self.grants)

    def subtrees(self, role: Role) -> tuple[str, ...]:
        """The highest books on which they have the role, in order."""
        held = {grant.book for grant in self.grants if grant.includes(role)}
        if ALL_BOOKS in held:
            return (ALL_BOOKS,)
        return tuple(sorted(b for b in held if not any(is_within(b, top) for top in held - {b})))

    @cached_property
    def view(self) -> tuple[str, ...]:
        """Callers with the same view may be sent the same bytes."""
        return self.subtrees("viewer")

    @cached_property
    def sees_all(self) -> bool:
        return self.has_everywhere("viewer")

    def sees(self, book: str) -> bool:
        return self.sees_all or f"{book}/".startswith(self._prefixes)

    @cached_property
    def _prefixes(self) -> tuple[str, ...]:
        return tuple(f"{top}/" for top in self.view)


NOBODY = Caller(())
READER = Caller((Grant("viewer", ALL_BOOKS),))
"""Whoever has the read token."""
WRITER = Caller((Grant("risk-manager", ALL_BOOKS),))
"""Whoever has the write token, or is on the machine of a worker that has no token and no users."""
