"""What position records add up to, worked out by sorting. It imports nothing from the product."""

from collections import Counter, defaultdict
from datetime import datetime


def settled(records):
    """Gives each book's holdings, the trades that count, and the books that have gone.

    A move or a deletion must come after the other records of its book, as in one partition.
    """
    own, gone = defaultdict(list), set()
    for record in records:
        if "move_to" in record or "delete" in record:
            if record["book"] in own:
                gone.add(record["book"])
                moved = own.pop(record["book"])
                if "move_to" in record:
                    own[record["move_to"]] = moved
        else:
            own[record["book"]].append(record)
    held, counted = {}, []
    for book, events in own.items():
        trades = [trade | {"book": book} for trade in _trades(events)]
        snapshots = [event for event in events if "holdings" in event]
        last = max(snapshots, key=_time, default=None)
        held[book] = Counter(last["holdings"] if last else {})
        for trade in trades:
            if last is None or _time(trade) > _time(last):
                held[book][trade["symbol"]] += trade["change"]
        counted += trades
    return held, counted, gone - own.keys()


def _trades(events):
    cancelled = {event["trade_id"] for event in events if event.get("cancel")}
    versions = [event for event in events if "symbol" in event and not event.get("cancel")]
    versions.sort(key=lambda trade: trade.get("revision", 1))
    named = {trade.get("trade_id", number): trade for number, trade in enumerate(versions)}
    return [
        trade | {"change": -trade["change"]} if trade.get("side") == "SELL" else trade
        for name, trade in named.items()
        if name not in cancelled
    ]


def _time(record):
    return datetime.fromisoformat(record["time"])
