"""The public functions."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Unpack

import numpy as np

from stream_risk.api import inputs
from stream_risk.api.batch import Batch, check_trades
from stream_risk.api.context import Context, holdings, prepared
from stream_risk.kernels.arrays import Floats
from stream_risk.models.weights import Ewma
from stream_risk.schema.decoding import LIMITS, SCENARIOS, Decoder
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.pretrade import PretradeCheck, PretradeRequest, ProposedTrade
from stream_risk.schema.reports import (
    ExplainRequest,
    Explanation,
    Price,
    StressReport,
    StressRequest,
)
from stream_risk.schema.results import Result, Volatility
from stream_risk.schema.settings import RiskSettings

_TRADES: Decoder[ProposedTrade] = Decoder(ProposedTrade)


def risk(
    prices: Any,
    positions: Any,
    *,
    model: str | Sequence[str] | None = None,
    confidence: float | Sequence[float] | None = None,
    horizon: int | Sequence[int] | None = None,
    scenarios: Iterable[Any] = (),
    limits: Any = (),
    **context: Unpack[Context],
) -> dict[str, Result]:
    """VaR and expected shortfall of every book, by its path.

    Args:
        prices: Daily closes, NaN where there is none. A frame with a column per symbol and dates
            as its index; a frame with the columns date, symbol and price; a dict of lists; or an
            array with a row per day, oldest first.
        positions: `{symbol: quantity}` or one quantity per column of `prices`, which make the book
            "portfolio"; `{book: {symbol: quantity}}`; or position records, as dicts or a frame.
        model, confidence, horizon: One value or several. They override `settings`.
        scenarios: Scenario records, whose P&L is added to each result.
        limits: Limit records, whose use and state are added to their books' results.
        instruments, ticks: Records, as dicts or a frame.
        as_of: Leave out all data after this date.
        symbols, dates: Labels for an array of prices. By default "0", "1", … and weekdays.
        settings: A `RiskSettings`.

    Raises:
        InputError: With the place and the cause. A holding with no price is no error: it is
            named in the `quality` of each result that lacks it.
    """
    batch, _ = _batch(
        prices, positions, context, limits, models=model, confidences=confidence, horizons=horizon
    )
    return {r.book: r for r in batch.results(inputs.records(scenarios, SCENARIOS, "scenarios"))}


def explain(
    prices: Any,
    positions: Any,
    *,
    book: str | None = None,
    model: str = "ewma",
    confidence: float = 0.99,
    horizon: int = 1,
    by: str | Sequence[str] = "position",
    benchmark: str | None = None,
    correlate: Sequence[str] = (),
    since: date | str | None = None,
    positions_before: Any = None,
    **context: Unpack[Context],
) -> Explanation:
    """Where one book's risk comes from. The other arguments are those of `risk`.

    Args:
        book: May be left out if there is one top-level book.
        by: "position", "book", "currency", "risk-type", "bucket", "factor" or "label:NAME".
            Join up to three with "+" to cross them.
        benchmark: Another book, against which to give relative VaR and tracking error.
        correlate: Symbols whose volatilities and correlations to give.
        since: An earlier close, from which to split the change in VaR.
        positions_before: The holdings then. By default, the trades since are left out.
    """
    request = validated(
        ExplainRequest,
        book=book,
        model=model,
        confidence=confidence,
        horizon=horizon,
        by=[by] if isinstance(by, str) else by,
        benchmark=benchmark,
        correlate=correlate,
        since=None if since is None else inputs.as_date(since, "since"),
    )
    batch, names = _batch(prices, positions, context)
    return batch.explain(
        request, None if positions_before is None else holdings(positions_before, names)
    )


def stress(
    prices: Any,
    positions: Any,
    scenarios: Iterable[Any],
    *,
    book: str | None = None,
    by: str | Sequence[str] = (),
    **context: Unpack[Context],
) -> dict[str, StressReport]:
    """The P&L of every book, or of `book` and its descendants, under each scenario record.

    `by` splits the P&L of `book` as in `explain`. The other arguments are those of `risk`.
    """
    checked = [scenario for _, scenario in inputs.records(scenarios, SCENARIOS, "scenarios")]
    request = validated(
        StressRequest, scenarios=checked, book=book, by=[by] if isinstance(by, str) else by
    )
    return {report.book: report for report in _batch(prices, positions, context)[0].stress(request)}


def pretrade(
    prices: Any,
    positions: Any,
    trades: Any = (),
    *,
    book: str = inputs.DEFAULT_BOOK,
    limits: Any = (),
    scenarios: Iterable[Any] = (),
    hedge: str | None = None,
    model: str = "ewma",
    confidence: float = 0.99,
    horizon: int = 1,
    **context: Unpack[Context],
) -> PretradeCheck:
    """What trades would do to VaR and to limits. The other arguments are those of `risk`.

    Args:
        trades: `{symbol: change}`, or records with `book`, `symbol`, `change` and any `price`.
        book: The book of trades given as `{symbol: change}`, or of a hedge with no trades.
        hedge: An instrument in which to find the trade that leaves the least VaR.
    """
    if isinstance(trades, Mapping):
        trades = [{"book": book, "symbol": s, "change": change} for s, change in trades.items()]
    proposed = [trade for _, trade in inputs.records(trades, _TRADES, "trades")]
    request = validated(
        PretradeRequest,
        trades=proposed,
        hedge={"symbol": hedge, "book": None if proposed else book} if hedge else None,
        model=model,
        confidence=confidence,
        horizon=horizon,
    )
    return check_trades(
        _batch(prices, positions, context)[0],
        request,
        inputs.records(limits, LIMITS, "limits"),
        inputs.records(scenarios, SCENARIOS, "scenarios"),
    )


def price(prices: Any, **context: Unpack[Context]) -> dict[str, Price]:
    """The model price of each of `instruments` that is priced from other symbols."""
    return {found.symbol: found for found in _batch(prices, {}, context)[0].prices()}


def volatility(
    prices: Any,
    *,
    model: str | Sequence[str] | None = None,
    horizon: int | Sequence[int] | None = None,
    **context: Unpack[Context],
) -> dict[str, Volatility]:
    """The volatility forecasts of every symbol. The arguments are those of `risk`."""
    batch, _ = _batch(prices, {}, context, models=model, horizons=horizon)
    return {record.symbol: record for record in batch.volatilities()}


def ewma_covariance(
    returns: Any, decay: float = 0.94, *, start: Literal["window", "first"] = "window"
) -> Floats:
    """The zero-mean EWMA covariance matrix of returns that have a row per day, oldest first.

    `start="window"` scales the weights to sum to 1. `start="first"` starts the recursion from the
    first day's products, as the tables of J.P. Morgan and Reuters (1996) do.
    """
    chosen = validated(RiskSettings, decay=decay, ewma_start=start)
    newest_first = inputs.as_matrix(returns, "returns")[::-1]
    if not np.isfinite(newest_first).all():
        row = len(newest_first) - 1 - np.flatnonzero(~np.isfinite(newest_first).all(axis=1))[-1]
        raise InputError(f"returns, row {row}: a value is missing or infinite")
    days = len(newest_first)
    weights = Ewma(chosen.decay, start == "first").weights(np.array([days]), days)[0]
    return np.asarray((newest_first.T * weights) @ newest_first)


def _batch(
    prices: Any, positions: Any, context: Context, limits: Any = (), **changes: Any
) -> tuple[Batch, list[str]]:
    found = prepared(prices, positions, context, Context.__optional_keys__, limits, **changes)
    return Batch(found.settings, found.data, found.as_of), found.symbols
