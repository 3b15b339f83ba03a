"""The statistical tests and scores by which a backtest judges a series of VaR forecasts.

Read `exceedances` first. An exceedance is a period whose loss was greater than its VaR, and the
rate at which they should come is `1 - confidence`. The inputs here must hold no NaN.
"""
