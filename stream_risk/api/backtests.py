"""Backtests and the choice of a decay, from data in memory."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, Unpack

from stream_risk.api import inputs
from stream_risk.api.batch import Batch, Data
from stream_risk.api.context import DailyContext, prepared
from stream_risk.backtest.decay import choose_decay
from stream_risk.backtest.run import run
from stream_risk.backtest.subject import Subject, relevant
from stream_risk.schema.backtests import Backtest, BacktestRequest, DecayChoice, DecayRequest
from stream_risk.schema.errors import validated
from stream_risk.schema.settings import RiskSettings


class Backtester(Batch):
    """A batch of the closes that can move its positions, or of all closes if it has none."""

    def __init__(self, settings: RiskSettings, data: Data, as_of: date | None = None) -> None:
        declared, self._closes = list(data.instruments), data.prices
        if held := {position.symbol for _, position in data.positions}:
            self._closes = relevant(data.prices, held, (terms for _, terms in declared))
        super().__init__(settings, Data(self._closes, data.positions, declared), as_of)

    def backtests(
        self,
        request: BacktestRequest,
        progress: Callable[[int], None] = lambda days: None,
        *,
        fast: bool = True,
    ) -> list[Backtest]:
        return run(Subject(self.engine, self._closes, request.book), request, progress, fast=fast)

    def decay(self, request: DecayRequest) -> DecayChoice:
        return choose_decay(self.engine.market, request)


def run_backtest(
    prices: Any,
    positions: Any,
    *,
    model: str | Sequence[str] | None = None,
    confidence: float | Sequence[float] | None = None,
    horizon: int | Sequence[int] | None = None,
    book: str | None = None,
    start: date | str | None = None,
    warm_up: int | None = None,
    daily: bool = False,
    **context: Unpack[DailyContext],
) -> list[Backtest]:
    """Compare each past day's VaR with what the last day's holdings would then have made.

    There is a record for each book, model, confidence and horizon, in that order. The other
    arguments are those of `risk`, but for `ticks` and `scenarios`.

    Args:
        book: Only this book and its descendants.
        start: The first close on which to forecast. Earlier closes still feed the models.
        warm_up: The returns that a holding needs before its days count; by default `min_history`.
        daily: Add each counted day's VaR, ES, P&L and probtile to the records.
    """
    first = None if start is None else inputs.as_date(start, "start")
    request = validated(BacktestRequest, book=book, start=first, warm_up=warm_up, daily=daily)
    measures = {"models": model, "confidences": confidence, "horizons": horizon}
    return _backtester(prices, positions, context, measures).backtests(request)


def best_decay(
    prices: Any, *, horizon: int = 1, warm_up: int | None = None, **context: Unpack[DailyContext]
) -> DecayChoice:
    """The EWMA decay for these prices, by J.P. Morgan and Reuters (1996), §5.3.2.

    The arguments are those of `run_backtest`.
    """
    request = validated(DecayRequest, horizon=horizon, warm_up=warm_up)
    return _backtester(prices, {}, context, {}).decay(request)


def _backtester(
    prices: Any, positions: Any, context: DailyContext, measures: dict[str, Any]
) -> Backtester:
    found = prepared(prices, positions, context, DailyContext.__optional_keys__, **measures)
    return Backtester(found.settings, found.data, found.as_of)
