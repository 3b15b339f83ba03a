"""Who is asking, and the roles that they have on subtrees of books."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, get_args

from pydantic import AfterValidator, TypeAdapter, ValidationError

from stream_risk.schema.errors import explain
from stream_risk.schema.fields import BookPath, Name
from stream_risk.schema.paths import is_within

Role = Literal["viewer", "risk-manager", "administrator"]
"""Each includes those before it."""
ROLES: tuple[Role, ...] = get_args(Role)
ALL_BOOKS = "*"

_BOOK: TypeAdapter[str] = TypeAdapter(BookPath)
_SHARED = "write token"
# What `by` says of a change that no user made.
_RESERVED = re.compile(rf"book change \d+|(.*\()?{_SHARED}\)?", re.IGNORECASE)


class Grant(NamedTuple):
    """A role on a book and its descendants, or on `ALL_BOOKS`."""

    role: Role
    book: str

    @classmethod
    def of(cls, text: str) -> "Grant":
        """Read `ROLE:BOOK`, or raise ValueError."""
        name, _, book = text.partition(":")
        role = next((role for role in ROLES if role == name), None)
        if role is None or not book:
            raise ValueError(f"write ROLE:BOOK or ROLE:*, with one of {', '.join(ROLES)}")
        if book.endswith("/*"):
            raise ValueError(f"write {role}:{book[:-2]}, which covers its sub-books")
        try:
            return cls(role, _BOOK.validate_python(book))
        except ValidationError as error:
            raise ValueError(f"book: {explain(error)}") from None

    def includes(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def covers(self, book: str) -> bool:
        return self.book == ALL_BOOKS or is_within(book, self.book)


def _grant_text(text: str) -> str:
    Grant.of(text)
    return text


def _user_name(name: str) -> str:
    if _RESERVED.fullmatch(name):
        raise ValueError("the audit trail uses this name for changes that no user made")
    return name


GrantText = Annotated[str, AfterValidator(_grant_text)]
UserName = Annotated[Name, AfterValidator(_user_name)]


@dataclass(frozen=True)
class Caller:
    grants: tuple[Grant, ...]
    name: str | None = None
    """None for a shared token, and where no token is needed."""
    subject: str = ""
    """The issuer's id for the user, which stays the same if their name changes."""

    def signature(self, typed: str | None, among_users: bool) -> str | None:
        """What `by` says of their change. Where there are users, a token cannot pass for one."""
        if self.name or not among_users:
            return self.name or typed
        typed = (typed or _SHARED).removesuffix(f" ({_SHARED})")
        return typed if typed == _SHARED else f"{typed[:100]} ({_SHARED})"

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
