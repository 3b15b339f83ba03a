"""The newest result of every book, whichever worker owns it, and whether it is current."""

import time
from collections.abc import Callable
from datetime import UTC, datetime

from pydantic_core import from_json

from stream_risk.market.hours.session import NO_TIME
from stream_risk.schema.errors import ServiceError
from stream_risk.schema.outputs.results import LimitUse
from stream_risk.schema.outputs.web import MarketStatus, Status, Trouble
from stream_risk.schema.people import READER, Caller
from stream_risk.streaming.runtime.worker import Worker


class Board:
    def __init__(self, worker: Worker, notice: str = "") -> None:
        self.worker, self._notice = worker, notice
        self.results: dict[str, bytes] = {}
        self.versions: dict[str, int] = {}
        self.on_change: list[Callable[[str], None]] = []
        """Told of each book with a new result. This is the engine's hot path."""
        self.behind: set[str] | None = None
        """Other workers' books that lag; None until Redis has answered since the last rebalance."""
        self.redis_failed = False
        worker.on_result.append(self.put)

    def put(self, book: str, version: int, value: bytes) -> None:
        if version > self.versions.get(book, -1):
            self.results[book], self.versions[book] = value, version
            for listener in self.on_change:
                listener(book)

    def books(self) -> set[str]:
        """Every node of the book tree, with or without a result."""
        return self.worker.engine.ledger.tree.nodes

    def foreign(self) -> set[str]:
        """The books that other workers own."""
        if self.worker.owns_all or not self.worker.ready:
            return set()
        return self.books().difference(self.worker.engine.books)

    def out_of_date(self) -> set[str]:
        if self.worker.owns_all or not self.worker.ready:
            return set()
        return self.foreign() if self.behind is None else self.behind

    def catch_up(self) -> None:
        """Take in all that the worker has read. Raises ServiceError if it has nothing current."""
        self.worker.current()
        if not self.worker.alive:
            raise ServiceError(self.worker.problems()["stalled"])

    def uses(self, book: str) -> list[LimitUse] | None:
        value = self.results.get(book)
        return None if value is None else [LimitUse(**use) for use in from_json(value)["limits"]]

    def problems(self, late: set[str]) -> dict[Trouble, str]:
        """What is wrong with the worker, and with these of the books that are out of date."""
        problems = self.worker.problems()
        count = f"{len(late):,} book{'s' * (len(late) != 1)}"
        if late and self.redis_failed:
            problems["redis_unreachable"] = f"Redis does not answer, and it carries {count}"
        elif late:
            problems["books_behind"] = f"other workers have sent no current result for {count}"
        return problems

    def status(self, caller: Caller = READER) -> Status:
        worker, market = self.worker, self.worker.engine.market
        late = set(filter(caller.sees, self.out_of_date()))
        as_of = market.timestamp(market.clock) if worker.ready else None
        return Status(
            time=datetime.fromtimestamp(time.time(), UTC),
            problems=self.problems(late),
            out_of_date=sorted(late),
            currency=worker.settings.base_currency,
            as_of=as_of,
            close_date=market.close_date if worker.ready else None,
            silence=market.silence[1] if as_of else None,
            notice=self._notice,
            markets=[
                MarketStatus(market=code, open=is_open, until=market.timestamp(until or NO_TIME))
                for code, is_open, until in (market.open_markets() if as_of else ())
            ],
        )
