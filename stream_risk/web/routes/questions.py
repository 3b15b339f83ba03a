"""Routes that compute on a worker's live state and change nothing. Any worker has every book."""

import asyncio
import time

from stream_risk.analytics.explain import explain
from stream_risk.analytics.pretrade import pretrade
from stream_risk.analytics.stress_report import StressTest
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.outputs.reports import (
    ExplainRequest,
    Explanation,
    StressReport,
    StressRequest,
)
from stream_risk.schema.people import Caller
from stream_risk.web.board import Board
from stream_risk.web.routing import BUSY, Routes, Throttle


def declare(routes: Routes, board: Board) -> None:
    worker, throttle = board.worker, Throttle(share=0.5, places=16)

    @routes.add("POST", "/pretrade", role="viewer", books="filtered")
    async def check_trades(request: PretradeRequest, caller: Caller) -> PretradeCheck:
        """What proposed trades would do to VaR and to limits, and the best hedge."""
        board.catch_up()
        return pretrade(worker.engine, request, time.time(), caller.sees)

    @routes.add("POST", "/explain", role="viewer", books="named", strict=False, statuses=BUSY)
    async def explain_book(request: ExplainRequest) -> Explanation:
        """Where one book's risk comes from. The worker does nothing else meanwhile."""
        async with throttle.turn():
            return explain(worker.current(), request)

    @routes.add("POST", "/stress", role="viewer", books="named", strict=False, statuses=BUSY)
    async def stress_books(request: StressRequest) -> list[StressReport]:
        """The P&L of books under the given scenarios, and the scenario of a maximum loss.

        The worker does nothing else meanwhile, except while that scenario is searched for.
        """
        async with throttle.turn():
            test = StressTest(worker.current(), request)
            if test.reverse:
                await asyncio.to_thread(test.reverse.search)
            return test.reports()
