"""The statistical tests and scores by which a backtest judges a series of VaR forecasts."""
