"""Backtests: each past day's VaR against what the holdings then made. Start with `run`.

`replay` and `valuation` drive the engine one close at a time, and suit any book and model. `linear`
and `linear_forecasts` give the same figures for linear holdings, many days at once.
"""
