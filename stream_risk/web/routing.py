"""How a route is declared, checked and answered, and how costly ones are throttled."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

from aiohttp import web
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_json

from stream_risk.schema import errors
from stream_risk.schema.decoding import MAX_RECORD_BYTES
from stream_risk.schema.outputs.web import Query
from stream_risk.schema.people import ROLES, Caller, Role
from stream_risk.web.confinement import Confinement, check_declaration, has_book, named_books

JSON = "application/json"
MAX_BODY_BYTES = MAX_RECORD_BYTES

_BODY_SECONDS = 10

Needed = Literal["anyone", Role]
Method = Literal["GET", "POST", "PATCH", "DELETE"]
Answer = TypeVar("Answer", bound=Callable[..., Awaitable[object]])

BUSY = {429: "Too many requests of this kind are waiting."}

_MAX_REST_SECONDS = 5.0


class Refusal(Exception):
    """Becomes a response with this status and `{"error": message}`."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


@dataclass(frozen=True)
class Route:
    """`answer` is given the query, the body or the caller. Its docstring describes the route.

    It returns a record, JSON bytes, a response, or a function that streams one to the request.
    """

    method: Method
    path: str
    answer: Callable[..., Awaitable[object]]
    takes: tuple[str, ...]
    """Which of `query`, `body` and `caller` each parameter of `answer` is."""
    role: Needed
    books: Confinement
    gives: Any = None
    query: type[Query] = Query
    body: Any = None
    strict: bool = True
    """Whether JSON types must match, as on the topics: `true` is not a quantity of 1."""
    media_type: str = JSON
    statuses: Mapping[int, str] = field(default_factory=dict)
    """Those that not every route can give, with their meanings."""

    def __post_init__(self) -> None:
        try:
            if self.role not in ROLES and (self.role, self.books) != ("anyone", "none"):
                raise TypeError(f"role must be one of {', '.join(ROLES)}")
            check_declaration(self.books, [self.query, self.body], "caller" in self.takes)
        except TypeError as error:
            raise TypeError(f"{self.method} {self.path}: {error}") from None

    @cached_property
    def _body(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.body)

    async def handle(self, request: web.Request, caller: Caller) -> web.StreamResponse:
        if repeated := [name for name in request.query if len(request.query.getall(name)) > 1]:
            raise errors.InputError(f"{repeated[0][:64]}: given more than once")
        try:
            query = self.query.model_validate({**request.query, **request.match_info})
            asked: dict[str, object] = {"query": query}
            if self.body is not None:
                asked["body"] = self._body.validate_json(await _read(request), strict=self.strict)
        except ValidationError as error:
            raise errors.InputError(errors.explain(error)) from None
        if self.role != "anyone" and not caller.has_everywhere(self.role):
            asked = {name: self._confined(part, caller, self.role) for name, part in asked.items()}
        found = await self.answer(*map((asked | {"caller": caller}).get, self.takes))
        if callable(found):
            found = await found(request)
        return found if isinstance(found, web.StreamResponse) else reply(found)

    def _confined(self, part: object, caller: Caller, role: Role) -> object:
        """A refusal depends only on the caller's roles, and so does not say which books exist."""
        if self.books == "all":
            raise Refusal(403, f"this needs the role {role} on all books")
        for book in named_books(part):
            require_role(caller, role, book)
        fills = self.books == "named" and has_book(type(part))
        if fills and isinstance(part, BaseModel) and not dict(part)["book"]:
            first, *others = caller.subtrees(role)
            if others:
                raise errors.InputError(f"book: choose one, such as {', '.join([first, *others])}")
            return part.model_copy(update={"book": first})
        return part


def require_role(caller: Caller, role: Role, book: str) -> None:
    if not caller.has(role, book):
        raise Refusal(403, f"book: you do not have the role {role} on {book}")


class Routes(list[Route]):
    def add(
        self, method: Method, path: str, *, role: Needed, books: Confinement, **options: Any
    ) -> Callable[[Answer], Answer]:
        """Declares a function as the answer of a route. `options` are fields of `Route`.

        A parameter that is neither a `Query` nor a `Caller` is the route's body. The return type
        is what the route `gives`, unless that is stated.
        """

        def declare(answer: Answer) -> Answer:
            *parameters, gives = answer.__annotations__.values()
            takes = tuple(map(_part, parameters))
            parts = {n: kind for n, kind in zip(takes, parameters, strict=True) if n != "caller"}
            rest = {"gives": gives} | parts | options
            self.append(Route(method, path, answer, takes, role, books, **rest))
            return answer

        return declare


def _part(kind: Any) -> str:
    if kind is Caller:
        return "caller"
    return "query" if isinstance(kind, type) and issubclass(kind, Query) else "body"


def reply(record: object, status: int = 200) -> web.Response:
    body = record if isinstance(record, bytes) else to_json(record)
    return web.Response(body=body, status=status, content_type=JSON)


async def _read(request: web.Request) -> bytes:
    # No form can send this type, and a script on another site needs a preflight, which fails.
    if request.content_type != JSON:
        raise Refusal(415, f"send {JSON}")
    too_large = Refusal(413, f"the body is over {MAX_BODY_BYTES:,} bytes")
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {_BODY_SECONDS} seconds") from None
    except (web.RequestPayloadError, ConnectionError):
        raise Refusal(400, "the body is cut short, or is not encoded as its headers say") from None


class Throttle:
    """One at a time, with a rest after each that keeps them to about `share` of the time."""

    def __init__(self, share: float, places: int) -> None:
        self._rest, self._places = 1 / share - 1, places
        self._lock, self._waiting, self._free_at = asyncio.Lock(), 0, 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._waiting >= self._places:
            message = f"{self._places} requests of this kind are waiting already"
            raise Refusal(429, message, {"Retry-After": "1"})
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(self._free_at - time.monotonic())
                began = time.monotonic()
                try:
                    yield
                finally:
                    ended = time.monotonic()
                    self._free_at = ended + min((ended - began) * self._rest, _MAX_REST_SECONDS)
        finally:
            self._waiting -= 1
