"""Whether a trade, the market or the limit itself took a figure over its threshold."""

from stream_risk.limits.tracker import LimitTracker, thresholds_passed
from stream_risk.measures.gauges import Trades
from stream_risk.measures.inspector import Inspector
from stream_risk.portfolio.ledger import Ledger
from stream_risk.portfolio.rollup import Rollup
from stream_risk.schema.limits import Cause


def cause(
    tracker: LimitTracker, rose: bool, ledger: Ledger, inspector: Inspector, rollup: Rollup
) -> Cause:
    """It is a trade if, at today's prices, the level would not have changed without the trades."""
    book, figure = tracker.limit.book, tracker.figure
    if rows := ledger.changes_within(book, tracker.trades_from):
        gauge = inspector.gauge(figure)
        undone = inspector.vector(figure, rollup, book) - gauge.trades(Trades.of(rows))
        slack = 0.0 if rose or tracker.redefined else tracker.limit.hysteresis
        without = thresholds_passed(tracker.limit, tracker.amount, gauge.value(undone), slack)
        if without < tracker.level if rose else without > tracker.level:
            return "trade"
    return "limit" if tracker.redefined else "market"
