"""Routes for what books hold, and for the input records that were refused."""

import asyncio
import time
from collections.abc import Iterator
from itertools import islice

from pydantic_core import to_json

from stream_risk.analytics.positions import PositionList
from stream_risk.models.var import VarSpec
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.inputs.positions import Clearance
from stream_risk.schema.outputs.positions import (
    BookPositions,
    PositionQuery,
    RecentRejection,
    RejectionAcknowledgement,
    RejectionQuery,
)
from stream_risk.schema.outputs.structs import encode
from stream_risk.schema.paths import is_within
from stream_risk.schema.people import Caller
from stream_risk.schema.topics import Topics
from stream_risk.streaming.kafka.recent_rejections import RecentRejections
from stream_risk.web.board import Board
from stream_risk.web.routing import BUSY, Refusal, Routes
from stream_risk.web.sharing import SharedAnswers

# The worker takes a turn after each of this many rows, which are a few milliseconds' work.
_ROWS_AT_ONCE = 1000
_CLEARED_SECONDS, _LOOK_SECONDS = 10.0, 0.05
_NO_BOOK = {404: "There is no such book."}


def declare(routes: Routes, board: Board) -> None:
    worker, rejections = board.worker, RecentRejections(board.worker.settings)
    lists, readings = SharedAnswers[bytes](), SharedAnswers[list[RecentRejection]]()

    def require(book: str) -> None:
        board.catch_up()
        if book not in board.books():
            raise Refusal(404, f"book: there is no book {book}")

    @routes.add(
        "GET",
        "/positions",
        role="viewer",
        books="named",
        gives=BookPositions,
        statuses=_NO_BOOK | BUSY,
    )
    async def list_positions(query: PositionQuery) -> bytes:
        """What a book and its descendants hold, with marks, day P&L and shares of VaR.

        Those who ask the same within half a second share one answer.
        """

        def pieces() -> Iterator[bytes]:
            require(query.book)
            spec = VarSpec(query.model, query.confidence, query.horizon)
            found = PositionList(worker.engine, query.book, spec)
            yield to_json(found.head, exclude={"positions"})[:-1] + b',"positions":['
            for number, rows in enumerate(found.slices(_ROWS_AT_ONCE)):
                yield b"," * (number > 0) + encode(rows)[1:-1]
            yield b"]}"

        return await lists.get_in_pieces(query, pieces())

    @routes.add("GET", "/rejected", role="viewer", books="filtered", statuses=BUSY)
    async def list_rejections(query: RejectionQuery, caller: Caller) -> list[RecentRejection]:
        """Recent rejected records, newest first.

        These are the newest 100 of each topic and book, among the last 50,000. One that names no
        single book is only for those who may see all books.
        """
        chosen = (
            one
            for one in await readings.get(None, rejections.read)
            if (caller.sees(one.book) if one.book else caller.sees_all)
            if query.book is None or is_within(one.book or "", query.book)
            if query.topic in (None, one.topic)
        )
        return list(islice(chosen, query.count))

    @routes.add(
        "POST", "/rejected/acknowledgements", role="risk-manager", books="named", statuses=_NO_BOOK
    )
    async def acknowledge_rejections(said: RejectionAcknowledgement, caller: Caller) -> list[str]:
        """Say that a book is right in spite of some rejected position records.

        The answer names those that still leave it in doubt.
        """
        require(said.book)
        by = caller.signature(said.by, worker.settings.has_users)
        records = [
            Clearance(book=said.book, acknowledge=name, by=by, comment=said.comment)
            for name in said.names
        ]
        await worker.submit(Topics.of(worker.settings.prefix).positions, records)
        # Position records reach this worker only through the leader's journal.
        deadline = time.monotonic() + _CLEARED_SECONDS
        while set(said.names) & set(left := worker.engine.ledger.rejected.names(said.book)):
            if time.monotonic() > deadline:
                raise ServiceError("the acknowledgement was sent, but has not yet been applied")
            await asyncio.sleep(_LOOK_SECONDS)
        return left
