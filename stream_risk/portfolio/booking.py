"""Filling in what a position record leaves out: its time, its day, its price and its FX rate.

These depend on the market at the moment of arrival, so they are decided once and then stored.
"""

import math
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache, partial
from typing import Any, NamedTuple

from msgspec import Struct, to_builtins

from stream_risk.market.hours.session import (
    NO_DAY,
    NO_TIME,
    REPLAY_DAYS,
    next_weekday,
    previous_weekday,
)
from stream_risk.market.market import Market
from stream_risk.portfolio.posting import Posting
from stream_risk.portfolio.rejected import Refusal
from stream_risk.pricing.pricer import Pricer
from stream_risk.schema.inputs.position_spellings import plain
from stream_risk.schema.inputs.positions import (
    Clearance,
    Deletion,
    Move,
    Position,
    PositionRecord,
    Snapshot,
)

# The sender gave the rate, so it holds whatever the instrument's currency turns out to be.
GIVEN = "*"

Bookable = PositionRecord | Refusal
Booked = Posting | Snapshot | Move | Deletion | Clearance | Refusal


class Booking(Struct, array_like=True, gc=False):
    """The order of the fields is stored format. Format 1 ends with `overnight`."""

    position: Booked
    date: int
    """The quantity and the price are in the shares of this date.

    It is negated if the record had no time and came before any prices, so that it is only a guess.
    """
    day: int
    """The trading day whose P&L the trade belongs to."""
    price: float | None
    """None if the change is a restatement, which counts as held since the close."""
    pair: str
    """The currencies that `fx_rate` converts, such as "EUR/USD"; GIVEN; or empty for no rate."""
    fx_rate: float
    overnight: bool = False
    """A quantity that was set before `day`'s session opened, and so is that of the last close."""
    moment: float | None = None
    """When it happened, or else when it was sent, in seconds since 1970."""
    fault: str = ""
    """Why it cannot be applied, if it contradicts the instrument's terms."""


def fields_of(record: Booked) -> dict[str, Any]:
    """As they would be written in JSON."""
    if isinstance(record, Posting):
        return dict(to_builtins(record))
    return record.model_dump(mode="json", exclude_none=True)


class _Dating(NamedTuple):
    date: int
    day: int
    early: bool
    """Whether it came before that day's session opened."""
    moment: float


def bookings(
    sent: Iterable[tuple[Bookable, float]], market: Market, pricer: Pricer, now: float = math.inf
) -> list[Booking]:
    """Complete records from a refreshed market.

    Args:
        sent: Each record, with the time at which it was sent.
        market, pricer: The source of days, marks and rates.
        now: The real time, if there is one. No record is dated later.
    """
    dating, found = lru_cache(1)(partial(_dating, market, now)), []
    markets = market.timetable.markets.data
    for one, received in sent:
        if isinstance(one, Position):
            is_trade = one.date is not None and one.quantity is None
            when = dating(one.time, one.date, is_trade, received)
            found.append(_book(one, when, market, pricer, markets))
            continue
        time, day = (one.time, one.date) if isinstance(one, Snapshot) else (None, None)
        when = dating(time, day, False, received)
        if isinstance(one, Move | Deletion):
            # These are dated by the day whose P&L is showing, and by the clock that dates limits.
            recent = now - received < REPLAY_DAYS * 86_400 or now == math.inf
            open_day = next_weekday(market.history.day)
            when = when._replace(day=open_day, moment=received if recent else now)
        found.append(Booking(one, when.date, when.day, None, "", 0.0, when.early, when.moment))
    return found


def _dating(
    market: Market,
    now: float,
    time: datetime | None,
    dated: date | None,
    is_trade: bool,
    received: float,
) -> _Dating:
    session, close_day = market.session, market.history.day
    if time is not None:
        moment = time.timestamp()
        day = session.trading_day(moment)
        return _Dating(session.date_of(moment), day, moment < session.opens(day), moment)
    replayed = market.clock != NO_TIME and received - market.clock > REPLAY_DAYS * 86_400
    moment = market.clock if replayed else received
    if dated is not None:
        own = dated.toordinal()
        ends, begins = session.closes(own), session.closes(previous_weekday(own))
        if is_trade:  # at some time in that day, and as near as may be to when it was sent
            moment = min(max(moment, begins + 1), ends - 1, now)
        else:  # a statement is of the day's close, or of its start if that has not come yet
            moment = ends if ends <= moment else min(begins, now)
        day = session.trading_day(moment)
        return _Dating(own, day, moment < session.opens(day), moment)
    day = session.trading_day(moment)
    if close_day != NO_DAY:
        day = min(day, max(next_weekday(close_day), session.trading_day(market.clock)))
    own, early = session.date_of(moment), moment < session.opens(day)
    return _Dating(-own if market.clock == NO_TIME else own, day, early, moment)


def _book(
    position: Position, when: _Dating, market: Market, pricer: Pricer, markets: memoryview
) -> Booking:
    """`markets` has the number of each symbol's market."""
    posting, (date, day, early, moment) = Posting.of(position), when
    price, number = posting.price, market.universe.numbers.get(posting.symbol)
    if number is not None and markets[number] and date > 0 and posting.date is None:
        hours = market.timetable.of(number)
        # An ex-date begins in the symbol's own market, which may be a day ahead of the firm.
        date = date if hours is market.session else hours.date_of(moment)
    pair, rate = (GIVEN, posting.fx_rate) if posting.fx_rate else ("", 0.0)
    if number is not None and (price is not None or posting.change is not None):
        if (price is None or pricer.cash[number]) and (mark := pricer.quote(number)) is not None:
            price = mark * market.universe.split_factor(number, abs(date))
        if not pair and pair_of(pricer, number) and (current := pricer.rate(number)):
            pair, rate = pair_of(pricer, number), current
    overnight = posting.change is None and price is None and early
    fault = _contradiction(posting, market, pricer) if position.__pydantic_extra__ else ""
    return Booking(posting, date, day, price, pair, rate, overnight, moment, fault)


def _contradiction(position: Posting, market: Market, pricer: Pricer) -> str:
    """Name a term that the record gives and its symbol does not have, such as a strike."""
    terms, number = (
        market.universe.terms(position.symbol),
        market.universe.numbers.get(position.symbol),
    )
    for field, text in () if position.cancel else position.terms().items():
        said, own = plain(text), getattr(terms, field, None)
        if said in ("", "0", "00", "none", "na", "null"):
            continue
        if field == "currency":
            # The base currency may be the account's, and GBX is how pence are written.
            own = pricer.base if number is None else pricer.currencies[number]
            agrees = number is None or market.universe.kind(number) in ("fx", "fx-forward")
            agrees = agrees or said == plain(pricer.base) or said[:2] == plain(own)[:2]
        elif field == "expiry":  # a quoted future has an expiry that its terms do not give
            agrees = own is None or not said[:8].isdigit() or said[:8] == plain(str(own))
        elif field == "right":
            agrees = own[0] == said[0] if own else said not in ("c", "p", "call", "put")
        else:
            own = own or (1.0 if field == "multiplier" else None)
            agrees = own is not None and _is_number(text, own)
        if not agrees:
            has = "none" if own is None else f"{own:g}" if isinstance(own, float) else own
            return (
                f"{field}: the record says {text}, but {position.symbol} has {has}; declare the "
                "instrument with these terms, under a symbol of its own, before its positions"
            )
    return ""


def _is_number(text: str, number: float) -> bool:
    try:
        return math.isclose(float(text), number)
    except ValueError:
        return False


def needs_marks(positions: Iterable[Bookable], market: Market, pricer: Pricer) -> bool:
    """Whether any record is a trade that lacks its price, or the FX rate of a foreign cost."""
    unconverted = set()
    for position in positions:
        if isinstance(position, Position):
            if position.price is None and position.change is not None:
                return True
            if position.price is not None and position.fx_rate is None:
                unconverted.add(position.symbol)
    numbers = map(market.universe.numbers.get, unconverted)
    return any(number is not None and pair_of(pricer, number) for number in numbers)


def pair_of(pricer: Pricer, number: int) -> str:
    """The currencies between which an instrument's cost converts, if it is foreign."""
    currency = pricer.currencies[number]
    return "" if currency == pricer.base else f"{currency}/{pricer.base}"
