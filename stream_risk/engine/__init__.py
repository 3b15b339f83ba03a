"""The engine, whose pass turns input into results and alerts. It has no I/O and no clock.

Start with `Engine.run_pass` in `engine`, which shows a pass as numbered steps. `reporter` assembles
the results, and `live_backtest` tests each close's VaR against the P&L to the next.
"""
