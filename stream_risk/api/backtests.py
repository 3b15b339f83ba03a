"""Backtests, the choice of a decay and the tests of a series, from data in memory."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, Unpack

from stream_risk.api import inputs
from stream_risk.api.batch import Batch, Data
from stream_risk.api.context import DailyContext, prepared
from stream_risk.backtest.decay import choose_decay
from stream_risk.backtest.diagnosis import diagnoses
from stream_risk.backtest.run import run
from stream_risk.backtest.subject import Subject, relevant
from stream_risk.schema.errors import validated
from stream_risk.schema.outputs.backtests import (
    Backtest,
    BacktestRequest,
    DecayChoice,
    DecayRequest,
)
from stream_risk.schema.outputs.diagnoses import Diagnosis, DiagnosisRequest
from stream_risk.schema.settings import RiskSettings


class Backtester(Batch):
    """A batch of the closes that can move its positions, or of all closes if it has none."""

    def __init__(self, settings: RiskSettings, data: Data, as_of: date | None = None) -> None:
        declared, self._closes = list(data.instruments), data.prices
        if held := {symbol for _, position in data.positions for symbol in position.symbols}:
            wanted = *held, *settings.mde_states
            self._closes = relevant(data.prices, wanted, (terms for _, terms in declared))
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

    def diagnoses(self, request: DiagnosisRequest) -> list[Diagnosis]:
        return diagnoses(self.engine.market, request)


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

    A day is an exceedance if the loss over the horizon was greater than the VaR. A correct model
    has them on a share `1 - confidence` of the days.

    Args:
        prices, positions, instruments, as_of, symbols, dates, settings: As in `risk`.
        model, confidence, horizon: The forecasts to test, as in `risk`.
        book: Test only this book and its descendants. By default all books are tested.
        start: The first close on which to forecast. Earlier closes still feed the models.
        warm_up: The number of returns that a holding needs before its days count. By default it is
            the setting `min_history`.
        daily: Whether to add each counted day's VaR, ES, P&L and probtile to the records. A
            probtile is the forecast's cumulative probability at the P&L that followed.

    Returns:
        A record for each book, model, confidence and horizon, in that order, with the count of
        exceedances and the statistical tests. Amounts are in the base currency.

    Raises:
        InputError: With the place and the cause.
    """
    first = None if start is None else inputs.as_date(start, "start")
    request = validated(BacktestRequest, book=book, start=first, warm_up=warm_up, daily=daily)
    measures = {"models": model, "confidences": confidence, "horizons": horizon}
    return _backtester(prices, positions, context, measures).backtests(request)


def best_decay(
    prices: Any, *, horizon: int = 1, warm_up: int | None = None, **context: Unpack[DailyContext]
) -> DecayChoice:
    """Choose the EWMA decay for these prices, by J.P. Morgan and Reuters (1996), §5.3.2.

    Each symbol's best decay is the one whose variance forecasts have the least root mean squared
    error (eq. 5.30). The overall decay is their mean, weighted by the inverses of those errors
    (eq. 5.32-5.35).

    Args:
        prices, instruments, as_of, symbols, dates, settings: As in `risk`.
        horizon: The number of trading days that the variance is forecast for.
        warm_up: The number of returns that a symbol needs before its forecasts count. By default it
            is the setting `min_history`.

    Returns:
        The overall decay, and each symbol's own.

    Raises:
        InputError: With the place and the cause, also if no symbol has enough returns.
    """
    request = validated(DecayRequest, horizon=horizon, warm_up=warm_up)
    return _backtester(prices, {}, context, {}).decay(request)


def diagnose(
    prices: Any,
    *,
    only: str | Sequence[str] = (),
    lags: int = 15,
    start: date | str | None = None,
    **context: Unpack[DailyContext],
) -> dict[str, Diagnosis]:
    """Test whether each symbol's daily returns are independent and normal.

    The tests are those of J.P. Morgan and Reuters (1996), chapter 4. They are also made on the
    residuals, which are the returns over their LM-ARCH forecasts (Zumbach 2006, §10-12).

    Args:
        prices, instruments, as_of, symbols, dates, settings: As in `risk`.
        only: The symbol to test, or several. By default all are tested.
        lags: How many autocorrelations to give and to test, from 1 to 260.
        start: The date of the first return to test. Earlier ones still feed the forecasts.

    Returns:
        A record for each symbol. One with too few returns has no tests, and its `quality` says so.

    Raises:
        InputError: With the place and the cause, also if no symbol can be tested.
    """
    request = validated(
        DiagnosisRequest,
        only=[only] if isinstance(only, str) else only,
        lags=lags,
        start=None if start is None else inputs.as_date(start, "start"),
    )
    return {one.symbol: one for one in _backtester(prices, {}, context, {}).diagnoses(request)}


def _backtester(
    prices: Any, positions: Any, context: DailyContext, measures: dict[str, Any]
) -> Backtester:
    found = prepared(prices, positions, context, DailyContext.__optional_keys__, **measures)
    return Backtester(found.settings, found.data, found.as_of)
