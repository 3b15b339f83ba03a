"""How a route is kept to the caller's books, and how the books that a request names are found."""

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args

from pydantic import BaseModel

from stream_risk.schema.fields import BookPath

Confinement = Literal["named", "filtered", "all", "none"]
"""What a route's answer may hold. In every case, the caller needs the route's role on each book
that the query or the body names in a `BookPath`, and is refused before the answer runs.

- `named`: only the named books and their descendants. If a caller who has the role on one subtree
  leaves out the field `book`, it is filled in. One who has several is asked to choose.
- `filtered`: any book. The answer takes a `Caller`, and leaves out what that may not see.
- `all`: the whole firm, so the caller needs the role on all books.
- `none`: nothing of any book.
"""

_BOOK_CHECK = get_args(BookPath)[-1]


def check_declaration(books: Confinement, kinds: list[Any], takes_caller: bool) -> None:
    """Raises TypeError if a route that takes these types cannot be confined as it declares."""
    if books not in get_args(Confinement):
        raise TypeError(f"books must be one of {', '.join(get_args(Confinement))}")
    if books == "filtered" and not takes_caller:
        raise TypeError("a filtered route must take a Caller")
    if books == "named" and not any(map(has_book, kinds)):
        raise TypeError("a named route needs a BookPath called book in its query or body")
    if books == "none" and any(map(_names_books, kinds)):
        raise TypeError("a route that is given a book cannot hold nothing of any")


def has_book(kind: Any) -> bool:
    return _is_model(kind) and "book" in _book_fields(kind)


def named_books(value: object) -> Iterator[str]:
    """Yield every book path in a validated query or body, at any depth."""
    if isinstance(value, BaseModel):
        paths = _book_fields(type(value))
        for name, part in value:
            yield from _texts(part) if name in paths else ()
            yield from named_books(part)
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from named_books(part)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str) and value:
        yield value
    elif isinstance(value, dict | list | tuple | set | frozenset):
        for part in value:
            yield from _texts(part)


@cache
def _book_fields(model: type[BaseModel]) -> frozenset[str]:
    fields = model.model_fields.items()
    return frozenset(n for n, f in fields if any(map(_is_book, (f.annotation, *f.metadata))))


def _is_book(kind: Any) -> bool:
    return kind is _BOOK_CHECK or any(map(_is_book, get_args(kind)))


def _is_model(kind: Any) -> bool:
    return isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel)


def _names_books(kind: Any) -> bool:
    if _is_model(kind):
        inner = (field.annotation for field in kind.model_fields.values())
        return bool(_book_fields(kind)) or any(map(_names_books, inner))
    return any(map(_names_books, get_args(kind)))
