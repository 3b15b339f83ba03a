"""The pre-trade check on data in memory."""

from collections.abc import Iterable

from stream_risk.analytics.pretrade import pretrade
from stream_risk.api.batch import Batch
from stream_risk.schema.errors import at
from stream_risk.schema.limits import Limit
from stream_risk.schema.paths import ancestry
from stream_risk.schema.pretrade import PretradeCheck, PretradeRequest
from stream_risk.schema.scenarios import Scenario


def check_trades(
    batch: Batch,
    request: PretradeRequest,
    limits: Iterable[tuple[str, Limit]],
    scenarios: Iterable[tuple[str, Scenario]],
) -> PretradeCheck:
    engine = batch.engine
    for place, scenario in scenarios:
        with at(place):
            engine.save(scenario)
    books = {*engine.books, *(book for trade in request.trades for book in ancestry(trade.book))}
    for place, limit in limits:
        with at(place):
            if not limit.delete and limit.book not in books:  # it would let every trade fit
                raise ValueError(f"book: there is no book {limit.book}")
            engine.set_limit(limit)
    engine.step()
    return pretrade(engine, request)
