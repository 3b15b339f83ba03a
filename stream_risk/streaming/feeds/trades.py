"""What a feed of positions can do to a book that a record's own fields do not show."""

from typing import Any

from pydantic_core import to_json

from stream_risk.schema.decoding import POSITIONS
from stream_risk.schema.feeds import Feed
from stream_risk.schema.inputs.position_words import VOID, plain
from stream_risk.schema.inputs.positions import Position
from stream_risk.schema.inputs.spellings import number

Item = dict[str, Any]

_AMOUNTS = ("change", "quantity")
_OF_TRADES = {"change", "side", "trade_id"}


class Unfit(ValueError):
    """A record cannot be obeyed, and puts in doubt the books of the items that it `meant`."""

    def __init__(self, reason: str, *meant: Item) -> None:
        super().__init__(reason)
        self.meant = meant


def beside_amount(item: Item, feed: Feed) -> Item:
    """Return the fields that no setting names, of a nested object that has the record's amount."""
    named, found = {*feed.fields.values(), *feed.ignore}, Item()
    for path in {feed.fields.get(amount, "").rpartition(".")[0] for amount in _AMOUNTS} - {""}:
        inner: Any = item
        for name in path.split("."):
            inner = inner.get(name) if isinstance(inner, dict) else None
        if isinstance(inner, dict):
            found |= {k: v for k, v in inner.items() if f"{path}.{k}" not in named}
    return found


def check_side(item: Item, feed: Feed) -> None:
    """Where a feed's sides give the sign, a positive trade without one may be a sale."""
    if "side" not in feed.fields or item.get("side") not in (None, ""):
        return
    is_void = item.get("cancel") or "__deleted" in item or plain(str(item.get("status"))) in VOID
    if (number(str(item.get("change"))) or 0) > 0 and not is_void:
        raise Unfit(f"side: the record has no {feed.fields['side']}, so it may be a sale", item)


def updated(before: Item | None, after: Item) -> list[Item]:
    """Return the records that have the effect of a change to one row of a database."""
    old, new = before and _position(before), _position(after)
    if not new:
        return [after]
    rows = [before, after] if before and old else [after]
    if new.change is not None and new.trade_id is None:
        if old == new:
            return []
        raise Unfit("op: an updated trade needs a trade_id, or it would count twice", *rows)
    if not old or (old.book, old.trade_id or old.symbol) == (new.book, new.trade_id or new.symbol):
        return [after]
    if new.trade_id is None:
        return [rows[0] | {"__deleted": "true"}, after]
    raise Unfit("op: to give a trade another book or id, cancel it and send a new one", *rows)


def is_table_of_holdings(feed: Feed | None) -> bool:
    """Whether a tombstone in the feed can only mean that a holding has gone."""
    return feed is not None and "quantity" in feed.fields and _OF_TRADES.isdisjoint(feed.fields)


def _position(item: Item) -> Position | None:
    ((_, position),) = POSITIONS.decode(to_json(item))
    return position if isinstance(position, Position) else None
