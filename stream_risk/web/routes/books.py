"""Routes for the results of books."""

from collections.abc import Collection

from pydantic_core import to_json

from stream_risk.analytics.distribution import profile
from stream_risk.models.var import VarSpec
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.outputs.results import Result
from stream_risk.schema.outputs.web import (
    BookHistory,
    BookQuery,
    HistoryQuery,
    Profile,
    ProfileQuery,
    TreeQuery,
)
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.web.board import Board
from stream_risk.web.history import History
from stream_risk.web.routing import BUSY, Refusal, Routes
from stream_risk.web.sharing import SharedAnswers

_NO_BOOK = {404: "There is no such book."}


def declare(routes: Routes, board: Board, history: History) -> None:
    profiles = SharedAnswers[bytes]()

    def require(book: str) -> None:
        if book not in board.books():
            raise Refusal(404, f"book: there is no book {book}")

    def require_current(books: Collection[str]) -> None:
        if late := board.out_of_date().intersection(books):
            raise ServiceError("; ".join(board.problems(late).values()))
        if missing := [book for book in books if book not in board.results]:
            raise ServiceError(f"the worker that owns {missing[0]} has not yet sent its result")

    @routes.add(
        "GET", "/books", role="viewer", books="filtered", gives=list[Result], statuses=_NO_BOOK
    )
    async def list_books(query: TreeQuery, caller: Caller) -> bytes:
        """The newest result of every book, parents first.

        It answers 503 rather than give a list in which a result is old or missing.
        """
        board.catch_up()
        if query.book:
            require(query.book)
        seen = filter(caller.sees, board.books())
        books = [book for book in seen if query.book is None or is_within(book, query.book)]
        require_current(books)
        books.sort(key=lambda book: book.split("/"))
        return b"[%s]" % b",".join(board.results[book] for book in books)

    @routes.add(
        "GET", "/books/{book}", role="viewer", books="named", gives=Result, statuses=_NO_BOOK
    )
    async def get_book(query: BookQuery) -> bytes:
        """The newest result of one book. The slashes in its path may be escaped or not."""
        board.catch_up()
        require(query.book)
        require_current([query.book])
        return board.results[query.book]

    @routes.add("GET", "/history", role="viewer", books="named", statuses=_NO_BOOK)
    async def get_history(query: HistoryQuery) -> BookHistory:
        """A book's VaR and VaR limits, sampled since this worker started, for up to 12 hours.

        With `days`, it has the recorded closes instead, and for up to 31 days the recorded samples.
        """
        await get_book(query)
        return await history.of(query.book, query.days)

    @routes.add(
        "GET", "/profile", role="viewer", books="named", gives=Profile, statuses=_NO_BOOK | BUSY
    )
    async def get_profile(query: ProfileQuery) -> bytes:
        """A book's largest contributors to VaR, and its P&L histogram.

        Those who ask the same within half a second share one answer.
        """

        async def make() -> bytes:
            engine = board.worker.current()
            require(query.book)
            spec = VarSpec(query.model, query.confidence, query.horizon)
            return to_json(profile(engine, query.book, spec))

        return await profiles.get(query, make)
