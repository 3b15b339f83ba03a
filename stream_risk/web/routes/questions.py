"""Routes that compute on a worker's live state and change nothing. Any worker has every book."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic_core import to_json

from stream_risk.analytics.explain import explain
from stream_risk.analytics.pretrade import pretrade
from stream_risk.analytics.stress_report import StressTest
from stream_risk.engine.engine import Engine
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.reports import (
    ExplainRequest,
    Explanation,
    StressReport,
    StressRequest,
)
from stream_risk.schema.people import Caller
from stream_risk.streaming.aside import AbandonedWorkError, aside, done
from stream_risk.web.board import Board
from stream_risk.web.routing import BUSY, Routes, Throttle


def declare(routes: Routes, board: Board) -> None:
    worker, throttle = board.worker, Throttle(share=0.5, places=16)

    @routes.add("POST", "/pretrade", role="viewer", books="filtered")
    async def check_trades(request: PretradeRequest, caller: Caller) -> PretradeCheck:
        """What proposed trades would do to VaR and to limits, and the best hedge."""
        board.catch_up()
        return pretrade(worker.engine, request, time.time(), caller.sees)

    async def answer(prepare: Callable[[Engine], Callable[[], bytes]]) -> bytes:
        async with throttle.turn():
            with suppress(AbandonedWorkError):
                return await aside(partial(prepare, worker.current()))
            return await aside(partial(prepare, worker.current()))

    costly: dict[str, Any] = {"role": "viewer", "books": "named", "strict": False, "statuses": BUSY}

    @routes.add("POST", "/explain", gives=Explanation, **costly)
    async def explain_book(request: ExplainRequest) -> bytes:
        """Where one book's risk comes from."""
        return await answer(lambda engine: done(to_json(explain(engine, request))))

    @routes.add("POST", "/stress", gives=list[StressReport], **costly)
    async def stress_books(request: StressRequest) -> bytes:
        """The P&L of books under the given scenarios, and the scenario of a maximum loss."""

        def prepare(engine: Engine) -> Callable[[], bytes]:
            test = StressTest(engine, request)
            return lambda: to_json(test.reports())

        return await answer(prepare)
