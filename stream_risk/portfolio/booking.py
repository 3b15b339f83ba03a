"""Filling in what a position record leaves out: its day, its price and its FX rate.

These depend on the market at the moment of arrival, so they are decided once and then stored.
"""

from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple

from stream_risk.market.market import Market
from stream_risk.market.session import NO_DAY, NO_TIME, REPLAY_DAYS, next_weekday
from stream_risk.pricing.pricer import Pricer
from stream_risk.schema.positions import Position

# The sender gave the rate, so it holds whatever the instrument's currency turns out to be.
GIVEN = "*"


class Booking(NamedTuple):
    position: Position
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


def bookings(
    sent: Iterable[tuple[Position, float]], market: Market, pricer: Pricer
) -> list[Booking]:
    """Complete records, each given with the time at which it was sent, from a refreshed market."""
    dating = lru_cache(1)(partial(_dating, market))
    return [_book(one, *dating(one.time, received), market, pricer) for one, received in sent]


def _dating(market: Market, time: datetime | None, received: float) -> tuple[int, int, bool]:
    """A booking's `date` and `day`, and whether it came before that day's session opened."""
    session, close_day = market.session, market.history.day
    if time is not None:
        moment = time.timestamp()
        day = session.trading_day(moment)
    else:
        replayed = market.clock != NO_TIME and received - market.clock > REPLAY_DAYS * 86_400
        moment = market.clock if replayed else received
        day = session.trading_day(moment)
        if close_day != NO_DAY:
            day = min(day, max(next_weekday(close_day), session.trading_day(market.clock)))
    date, guessed = session.date_of(moment), time is None and market.clock == NO_TIME
    return -date if guessed else date, day, moment < session.opens(day)


def _book(
    position: Position, date: int, day: int, early: bool, market: Market, pricer: Pricer
) -> Booking:
    price = position.price
    number = market.universe.numbers.get(position.symbol)
    pair, rate = (GIVEN, position.fx_rate) if position.fx_rate else ("", 0.0)
    if number is not None and (price is not None or position.change is not None):
        if (price is None or pricer.cash[number]) and (mark := pricer.quote(number)) is not None:
            price = mark * market.universe.split_factor(number, abs(date))
        if not pair and pair_of(pricer, number) and (current := pricer.rate(number)):
            pair, rate = pair_of(pricer, number), current
    overnight = position.change is None and price is None and early
    return Booking(position, date, day, price, pair, rate, overnight)


def needs_marks(position: Position, market: Market, pricer: Pricer) -> bool:
    """Whether a record is a trade that lacks its price, or the FX rate of a foreign cost."""
    if position.price is None:
        return position.change is not None
    number = market.universe.numbers.get(position.symbol)
    return position.fx_rate is None and number is not None and bool(pair_of(pricer, number))


def pair_of(pricer: Pricer, number: int) -> str:
    """The currencies between which an instrument's cost converts, if it is foreign."""
    currency = pricer.currencies[number]
    return "" if currency == pricer.base else f"{currency}/{pricer.base}"
