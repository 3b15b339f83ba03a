"""Forecasts of a variance, each of which is a weighted sum of squared returns.

Read `weights` first. `recursion` updates the sums at each close, and `live` carries them through
the day. `garch` and `states` choose weights for each book, `decay` chooses the EWMA's, and
`filtering` divides returns by their forecasts.
"""
