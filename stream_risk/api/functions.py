"""The public functions."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Unpack

import numpy as np

from stream_risk.api import inputs
from stream_risk.api.batch import Batch, check_trades
from stream_risk.api.context import Context, holdings, prepared
from stream_risk.kernels.arrays import Floats
from stream_risk.models.volatility.weights import Ewma
from stream_risk.schema.decoding import LIMITS, SCENARIOS, Decoder
from stream_risk.schema.errors import InputError, validated
from stream_risk.schema.outputs.pretrade import PretradeCheck, PretradeRequest, ProposedTrade
from stream_risk.schema.outputs.reports import (
    ExplainRequest,
    Explanation,
    Price,
    StressReport,
    StressRequest,
)
from stream_risk.schema.outputs.results import Result, Volatility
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
    """Compute the VaR and expected shortfall of every book.

    VaR is the loss that is exceeded with the probability `1 - confidence`, and expected shortfall
    is the mean loss beyond it (Mina and Xiao 2001, eq. 6.18). The model "ewma" gives
    `VaR = z √(h δᵀΣδ)` (eq. 6.4), for the normal quantile `z`, the horizon `h`, the delta
    equivalents `δ` and the daily covariance `Σ`. Simulations reprice the book in each scenario.

    Args:
        prices: Daily closes in each symbol's own currency, NaN where there is none. Give a frame
            with a column per symbol and dates as its index; a frame with the columns date, symbol
            and price; a dict of lists; or an array of shape (days, symbols), oldest first.
        positions: Quantities in shares or contracts, negative if short. Give `{symbol: quantity}`
            or one quantity per column of `prices`, which make the book "portfolio";
            `{book: {symbol: quantity}}`; or position records, as dicts or a frame.
        model: The name of a model, such as "ewma" or "historical", or several.
        confidence: A fraction, such as 0.99, or several.
        horizon: A number of trading days, or several.
        scenarios: Scenario records, whose P&L is added to each result.
        limits: Limit records, whose use and state are added to their books' results.
        instruments: Instrument records, as dicts or a frame. An undeclared symbol is a stock in the
            base currency.
        ticks: Records of prices since the last close, as dicts or a frame.
        as_of: All data after this date is left out.
        symbols: The names of the columns of an array of prices. By default they are "0", "1", …
        dates: The dates of its rows. By default they are consecutive weekdays.
        settings: A `RiskSettings`. `model`, `confidence` and `horizon` override it.

    Returns:
        A result for each book by its path, parents before their children. Amounts are in the base
        currency, and VaR and expected shortfall are positive for a loss.

    Raises:
        InputError: With the place and the cause. A holding with no price is no error: it is named
            in the `quality` of each result that lacks it.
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
    """Show where one book's risk comes from.

    A part's component VaR is `wᵢ ∂VaR/∂wᵢ`, where `wᵢ` is its size, so the components add up to the
    book's VaR. Mina and Xiao (2001) call it incremental VaR (eq. 6.8).

    Args:
        prices, positions, instruments, ticks, as_of, symbols, dates, settings: As in `risk`.
        book: The book's path. It may be left out if there is one top-level book.
        model, confidence, horizon: The VaR to explain, as in `risk` but with one value each.
        by: How to split it: "position", "book", "currency", "risk-type", "bucket", "factor" or
            "label:NAME", or several of these. Join up to three with "+" to cross them.
        benchmark: Another book, against which to give relative VaR and tracking error.
        correlate: Symbols whose volatilities and correlations to give.
        since: The date of an earlier close, from which to split the change in VaR.
        positions_before: The holdings on that date, in any form that `positions` takes. By default
            they are today's without the trades made since.

    Returns:
        The book's VaR and its parts, in the base currency.

    Raises:
        InputError: With the place and the cause.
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
    scenarios: Iterable[Any] = (),
    *,
    book: str | None = None,
    by: str | Sequence[str] = (),
    maximum_loss: bool | Mapping[str, Any] = False,
    **context: Unpack[Context],
) -> dict[str, StressReport]:
    """Reprice books under stress scenarios, or find the scenario that costs a book most.

    A scenario's P&L is the value at the shocked prices less the value now (Mina and Xiao 2001,
    eq. 4.2). A predictive scenario also moves the other symbols, by eq. 4.8.

    Args:
        prices, positions, instruments, ticks, as_of, symbols, dates, settings: As in `risk`.
        scenarios: Scenario records.
        book: Report only on this book and its descendants. By default all books are reported.
        by: How to split the P&L of `book`, as in `explain`.
        maximum_loss: True to find the greatest loss of `book` in the region that holds 99% of
            one-day returns (eq. 6.24). A dict may give the region's `model` and `horizon`, and its
            `confidence` or its `radius` in standard deviations.

    Returns:
        A report for each book by its path. P&L is in the base currency, and negative for a loss.
        The report of `book` has any `maximum_loss`, with its scenario.

    Raises:
        InputError: With the place and the cause.
    """
    checked = [scenario for _, scenario in inputs.records(scenarios, SCENARIOS, "scenarios")]
    request = validated(
        StressRequest,
        scenarios=checked,
        book=book,
        by=[by] if isinstance(by, str) else by,
        maximum_loss=maximum_loss,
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
    """Show what proposed trades would do to VaR and to limits.

    Args:
        prices, positions, instruments, ticks, as_of, symbols, dates, settings: As in `risk`.
        trades: `{symbol: change}`, or records with `book`, `symbol`, `change` and any `price`. A
            change is in shares or contracts, and negative for a sale.
        book: The book of trades given as `{symbol: change}`, or of a hedge with no trades.
        limits: The limit records to check the trades against.
        scenarios: The scenario records that those limits name.
        hedge: An instrument in which to find the trade that leaves the least VaR.
        model, confidence, horizon: The VaR to report, as in `risk` but with one value each.

    Returns:
        The figures before and after the trades, in the base currency, and whether the trades fit.

    Raises:
        InputError: With the place and the cause, also if a limit is on a book that does not exist.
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
    """Price the bonds, swaps, options and other instruments that are priced from other symbols.

    The formulas are those of Mina and Xiao (2001), chapter 5.

    Args:
        prices, ticks, as_of, symbols, dates, settings: As in `risk`.
        instruments: The records of the instruments to price, and of the curves that they name.

    Returns:
        A record for each such instrument by its symbol. The price is in its own currency, without
        accrued interest or the multiplier, and is None if it cannot be found.

    Raises:
        InputError: With the place and the cause.
    """
    return {found.symbol: found for found in _batch(prices, {}, context)[0].prices()}


def volatility(
    prices: Any,
    *,
    model: str | Sequence[str] | None = None,
    horizon: int | Sequence[int] | None = None,
    **context: Unpack[Context],
) -> dict[str, Volatility]:
    """Forecast the volatility of every symbol.

    The forecast over `h` days is `√(h Σᵢ λᵢ rᵢ²)`, for the model's weights `λ` on the past daily
    returns `r` (Zumbach 2006, eq. 12).

    Args:
        prices, instruments, ticks, as_of, symbols, dates, settings: As in `risk`.
        model: The name of a model, or several.
        horizon: A number of trading days, or several.

    Returns:
        A record for each symbol. Each forecast is the standard deviation of the mapped return (by
        default the log return) over its horizon, and is not annualised.

    Raises:
        InputError: With the place and the cause.
    """
    batch, _ = _batch(prices, {}, context, models=model, horizons=horizon)
    return {record.symbol: record for record in batch.volatilities()}


def ewma_covariance(
    returns: Any, decay: float = 0.94, *, start: Literal["window", "first"] = "window"
) -> Floats:
    """Estimate a covariance matrix with exponential weights and zero means.

    Over `m` days it is `Σₖ λᵏ rₖ rₖᵀ (1-λ)/(1-λᵐ)`, where `k = 0` is the newest day (Mina and Xiao
    2001, eq. 2.11).

    Args:
        returns: Returns of shape (days, series), or (days,) for one series, oldest first.
        decay: The decay `λ`. RiskMetrics uses 0.94 for daily forecasts and 0.97 for monthly ones.
        start: "window" scales the weights to sum to 1, as above. "first" starts the recursion from
            the first day's products, as the tables of J.P. Morgan and Reuters (1996) do.

    Returns:
        The daily covariances, of shape (series, series), in the squared units of `returns`.

    Raises:
        InputError: If a return is NaN or infinite, or the decay is out of range.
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
