"""Awkward markets and books, and a way to run a backtest on either path."""

import numpy as np
import pandas as pd

from stream_risk import RiskSettings
from stream_risk.api import backtests
from stream_risk.schema.outputs.backtests import BacktestRequest
from tests import samples
from tests.pricing import desk

MODELS = [
    "ewma",
    "equal",
    "lm-arch",
    "rm2006",
    "historical",
    "hybrid",
    "filtered",
    "monte-carlo",
]
SMALL = RiskSettings(window=30, min_history=10, equal_days=20, monte_carlo_draws=200)

FOREIGN_TERMS = [
    {"symbol": "SAP", "currency": "EUR"},
    {"symbol": "SONY", "currency": "JPY", "multiplier": 0.5},
    {"symbol": "EURUSD", "type": "fx", "base": "EUR", "quote": "USD"},
    {"symbol": "EURJPY", "type": "fx", "base": "EUR", "quote": "JPY"},
    {"symbol": "DAX", "type": "future", "currency": "EUR", "multiplier": 25},
    {"symbol": "OIL", "type": "commodity", "mapping": "difference"},
    {"symbol": "RATE", "type": "future", "multiplier": 1, "mapping": "shifted-log", "shift": 4},
    {"symbol": "YEN", "type": "cash", "currency": "JPY"},
    {"symbol": "USD", "type": "cash"},
]
FOREIGN_BOOKS = {
    "firm/stocks": {"IBM": 50, "SAP": -30, "SONY": 900, "USD": 1e4},
    "firm/macro": {"DAX": 0.1, "OIL": -40, "RATE": 25, "YEN": 5e3, "EURUSD": -20, "IBM": -5},
}


def foreign_market(days=100, seed=1):
    """Every kind of quoted instrument, with holidays that differ."""
    frame = samples.prices(
        ["IBM", "SAP", "SONY", "EURUSD", "EURJPY", "DAX", "OIL", "RATE"], days, seed
    )
    frame["OIL"] -= 100
    frame.iloc[7::11, 1] = frame.iloc[5::13, 3] = np.nan
    return frame


def desk_market(days=40, seed=2, end=desk.DAY):
    """Walks that end at the levels on which the desk's derived instruments are priced."""
    return samples.prices(list(desk.LEVELS), days, seed, end) * pd.Series(desk.LEVELS) / 100


def backtest(prices, positions, *, fast=True, instruments=(), settings=SMALL, **measures):
    """Records with their days, by book, model, confidence and horizon."""
    context = {"instruments": instruments, "settings": settings}
    tester = backtests._backtester(prices, positions, context, measures)
    found = tester.backtests(BacktestRequest(daily=True), fast=fast)
    return {(r.book, r.model, r.confidence, r.horizon): r for r in found}


def series(record, field):
    return pd.Series(getattr(record.daily, field), pd.to_datetime(record.daily.dates), float)
