"""A plain dense-covariance risk calculation that shares no code with the product."""

import math
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats


@cache
def weights(model, days, horizon=1):
    """Weights on `days` returns, newest first, straight from the papers' equations."""
    lag = np.arange(days)
    if model == "ewma":
        return 0.94**lag / (0.94**lag).sum()
    if model == "equal":
        return (lag < 250) / min(days, 250)
    tau = 4 * math.sqrt(2) ** np.arange(15)
    mu = np.exp(-1 / tau)
    w = 1 - np.log(tau) / np.log(1560)
    w /= w.sum()
    step = np.diag(mu) + np.outer(1 - mu, w)
    mix = sum(w @ np.linalg.matrix_power(step, j) for j in range(horizon)) / horizon
    return sum(share * m**lag / (m**lag).sum() for share, m in zip(mix, mu, strict=True))


def covariance(returns, model, horizon=1, window=512):
    """`returns` is a frame, oldest first, with NaN before each symbol's history starts."""
    columns = []
    for symbol in returns:
        own = returns[symbol].tail(window).dropna().to_numpy()[::-1]
        scaled = own * np.sqrt(weights(model, len(own), horizon)) if len(own) else own
        columns.append(np.pad(scaled, (0, window - len(own))))
    return np.array(columns) @ np.array(columns).T


def live_covariance(returns, today, elapsed, model, horizon=1, window=512):
    """`today` holds each symbol's return since the close."""
    quiet = pd.concat([returns, pd.DataFrame([0.0 * today], columns=returns.columns)])
    counts = np.minimum(returns.tail(window).count().to_numpy() + 1, window)
    newest = today * np.sqrt([weights(model, count, horizon)[0] for count in counts])
    return (
        (1 - elapsed) * covariance(returns, model, horizon, window)
        + elapsed * covariance(quiet, model, horizon, window)
        + np.outer(newest, newest)
    )


def var_and_es(variance, model, confidence=0.99, horizon=1):
    """ES is integrated numerically."""
    var, es = _tail(model, confidence)
    gamma = 1.06 + 0.008 * math.log(horizon) ** 2 if model == "lm-arch" else 1
    sigma = gamma * math.sqrt(variance * horizon)
    return sigma * var, sigma * es


@cache
def _tail(model, confidence):
    law = stats.t(5, scale=math.sqrt(3 / 5)) if model == "lm-arch" else stats.norm()
    var = law.ppf(confidence)
    return var, law.expect(lambda x: x, lb=var, epsabs=1e-13, epsrel=1e-13) / (1 - confidence)


def log_returns(prices):
    return np.log(prices.dropna(how="all").ffill()).diff().iloc[1:]


def book_returns(prices, window=512):
    """The returns of a book that holds all of `prices`: on its days, with each gap's merged."""
    prices = prices.dropna(how="all")
    returns, shut = log_returns(prices), (prices.isna() & prices.ffill().notna()).any(axis=1)
    run = (~shut.iloc[1:]).shift(fill_value=True).cumsum()
    merged = returns.groupby(run).transform(lambda days: days.sum() / len(days) ** 0.5)
    if len(run) > window:
        merged[run == run.iloc[-window - 1]] = 0.0
    return merged.where(returns.notna())


def log_deltas(value, marks):
    """Derivatives of `value(marks)` by each log price, exact by the complex-step method."""
    bumps = np.eye(len(marks)) * 1e-30j
    return np.array(
        [value(dict(zip(marks.index, marks * np.exp(b), strict=True))).imag / 1e-30 for b in bumps]
    )
