"""The RiskMetrics mathematics, as functions from arrays to arrays.

Read `volatility` first: a variance forecast is a weighted sum of squared returns, and the models
differ mainly in those weights. `mapping` defines the returns, and `var` is the catalogue of models.
`statistics` judges forecasts in a backtest.

Returns are daily, and lag 0 is the newest unless a function says otherwise. The window `W` is the
largest number of returns that a forecast uses.
"""
