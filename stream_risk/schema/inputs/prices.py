"""Records on the ticks and closes topics.

They are typed dicts, which Pydantic fills about three times as fast as models. Unknown fields,
such as a tick's size or venue, are ignored. A price marked cancelled or deleted is refused.
"""

import re
from collections.abc import Iterable
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, AwareDatetime, Discriminator, Tag
from typing_extensions import TypedDict

from stream_risk.schema.errors import InputError
from stream_risk.schema.fields import Amount, Day, Name

VOID = r"(?i)^\s*(cancel|cxl|bust|void|delet|reject)"
"""A `status` by which a feed takes a price back. Any other, such as a trading phase, is ignored."""


def _not_void(status: object) -> object:
    if isinstance(status, str) and re.match(VOID, status):
        raise ValueError("a price cannot be taken back; send the right one instead")
    return status


def _not_deleted(deleted: object) -> object:
    if deleted and str(deleted).lower() != "false":
        raise ValueError("a price cannot be deleted; send the right one instead")
    return deleted


# A class would mangle the name that Debezium uses.
_Standing = TypedDict(
    "_Standing",
    {
        "status": NotRequired[Annotated[Any, AfterValidator(_not_void)]],
        "__deleted": NotRequired[Annotated[Any, AfterValidator(_not_deleted)]],
    },
)


class Tick(_Standing):
    """An intraday price: a trade, or a quote that is marked at its middle."""

    symbol: Name
    time: AwareDatetime
    price: NotRequired[Amount | None]
    bid: NotRequired[Amount | None]
    ask: NotRequired[Amount | None]


class Close(_Standing):
    """A symbol's price at the end of a day. A later one for the same date corrects it."""

    symbol: Name
    date: Day
    price: Amount


class EndOfDay(TypedDict):
    """No more closes are expected for this date, so it may enter the model."""

    end_of_day: Day
    all_markets: NotRequired[bool]
    """End the day even if a later market, which is declared to trade on it, has sent no close."""


PriceHistory = dict[date, dict[str, float]]
"""Many closes, by date and then by symbol."""


def _close_tag(item: Any) -> str:
    ends = isinstance(item, dict) and "end_of_day" in item and "symbol" not in item
    return "<end>" if ends else "<close>"


CloseItem = Annotated[
    Annotated[Close, Tag("<close>")] | Annotated[EndOfDay, Tag("<end>")], Discriminator(_close_tag)
]


def tick_price(tick: Tick) -> float:
    """The price at which a tick marks its symbol."""
    price = tick.get("price")
    if price is not None:
        return price
    bid, ask = tick.get("bid"), tick.get("ask")
    if bid is None or ask is None:
        raise ValueError("price: a tick needs a price, or both a bid and an ask")
    # Feeds print 0 or -1 for a side that has no orders.
    if (min(bid, ask) == 0 < max(bid, ask)) or (min(bid, ask) == -1 and max(bid, ask) > 1):
        raise ValueError("bid, ask: one side of the quote is empty, so it has no middle")
    return (bid + ask) / 2


def check_daily(days: Iterable[date], place: str) -> None:
    """Weekly or monthly rows would pass for days, and give a VaR several times too high."""
    ordered = sorted(days)
    if not ordered:
        raise InputError(f"{place}: there are no prices")
    gaps = sorted((later - earlier).days for earlier, later in pairwise(ordered))
    if len(gaps) >= 2 and (usual := gaps[(len(gaps) - 1) // 2]) >= 7:
        raise InputError(f"{place}: rows are about {usual} days apart, and daily closes are needed")
