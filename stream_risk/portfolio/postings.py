"""Applies one trade, revision, cancel or quantity to the ledger."""

import math
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import astuple, replace

from stream_risk.market.hours.session import previous_weekday
from stream_risk.portfolio.booking import Booking
from stream_risk.portfolio.holding import NEVER, UNTRADED, Deal, Holding, Lot
from stream_risk.portfolio.posting import Posting
from stream_risk.portfolio.trades import (
    FILLED_IN,
    NO_KEY,
    NO_ROW,
    Known,
    Ranks,
    State,
    Trade,
    key_of,
    revision_of,
    terms_of,
)

if TYPE_CHECKING:
    from stream_risk.portfolio.ledger import Ledger


class _Version(Struct, frozen=True, gc=False):
    """What one or more revisions say of a trade."""

    terms: int
    revision: int
    number: int = 0
    deal: Deal = Deal(0, 0, 0.0, None, "", 0.0)
    time: float = 0.0
    ranks: Ranks = Ranks(FILLED_IN, FILLED_IN, FILLED_IN)

    def joined(self, other: "_Version") -> "_Version":
        """The higher revision, with the time, the price and the rate that rank highest.

        On a tie this one's stand. A price and a rate do not carry over to another symbol.
        """
        newest = max(self, other, key=lambda version: version.revision)
        alike = [version for version in (self, other) if version.number == newest.number]
        timed = max(self, other, key=lambda version: version.ranks.time)
        priced = max(alike, key=lambda one: (one.ranks.price, one.deal.price is not None))
        rated = max(alike, key=lambda one: (one.ranks.rate, bool(one.deal.pair)))
        dates, rate = (timed.deal.day, timed.deal.date), (rated.deal.pair, rated.deal.fx_rate)
        deal = Deal(*dates, newest.deal.change, priced.deal.price, *rate)
        ranks = Ranks(timed.ranks.time, priced.ranks.price, rated.ranks.rate)
        return replace(newest, deal=deal, time=timed.time, ranks=ranks)


def post(ledger: "Ledger", position: Posting, booking: Booking) -> bool:
    """Apply a record about one holding, as `Ledger.apply` describes."""
    book, trade_id, key, known = position.book, position.trade_id, NO_KEY, None
    if booking.fault:
        raise ValueError(booking.fault)
    if trade_id is not None:
        key = key_of(book, trade_id)
        known = ledger.trades.find(book, key, trade_id)
        may_be_old = known or position.cancel or position.revision
        if may_be_old and not _is_news(ledger, position, trade_id, known):
            return False
        if known and known.trade:  # its book may have moved since
            book, key = ledger.trades.books.names[known.trade.book], known.trade.key
    if book not in ledger.books:
        ledger.tree.admit(book)
    if not position.cancel and position.symbol not in ledger.universe.numbers:
        ledger.universe.admit(position.symbol)
    applied = True
    if position.cancel and known and known.trade:
        _undo(ledger, book, known.row, known.trade, State.CANCELLED)
    elif position.cancel:  # it waits for its trade
        ledger.open(book, booking)
        _log(
            ledger, book, key, State.CANCELLED, _Version(terms_of(position), revision_of(position))
        )
    elif position.change is None:
        applied = _set_quantity(ledger, book, position, booking)
        if key != NO_KEY:
            _log(
                ledger,
                book,
                key,
                State.QUANTITY,
                _Version(terms_of(position), revision_of(position)),
            )
    else:
        _trade(ledger, book, position, booking, key, known)
    if ledger.rejected.by_book:
        ledger.rejected.clear(book, lambda refusal: refusal.is_corrected_by(position))
    return applied


def stated_deal(booking: Booking, quantity: float) -> Deal:
    """A quantity that is set before the session opens counts as that of the day before."""
    day = previous_weekday(booking.day) if booking.overnight else booking.day
    return Deal(day, booking.date, quantity, booking.price, booking.pair, booking.fx_rate)


def restated(
    ledger: "Ledger", book: str, number: int, booking: Booking, deal: Deal, time: float | None
) -> Holding | None:
    """Work out a holding after a `stated_deal`, and change nothing.

    Returns:
        Its quantity plus the trades after `time`, or alone if there is no time. None if a later
        quantity has overtaken it.

    Raises:
        ValueError: If some of those trades are no longer remembered.
    """
    before, trades = ledger.holding(book, number), ledger.trades
    later: list[Lot] = []
    next_row = 0 if before.last == NO_ROW else trades.size
    if time is None:
        marked = replace(before, cut=next_row or (UNTRADED if deal.change else 0))
    elif before.stated is not None and time < before.stated:
        return None
    else:
        row, ceiling = before.last, before.newest
        while ceiling is not None and ceiling > time:
            if before.cut > 0 and row < before.cut:
                return None
            if (trade := trades.get(row)) is None:
                raise ValueError(
                    f"time: this quantity of {ledger.universe.symbols[number]} is older than a "
                    "record that was applied, and which is too old to be remembered"
                )
            if trade.time > time and trade.state == State.LIVE:
                later.append((trade.date, trade.change))
            row, ceiling = trade.previous, trade.ceiling
        since = next_row if isinstance(booking.position, Posting) else NEVER
        marked = replace(before, stated=time, since=since)
    opening = ledger.is_opening(book, booking.day, booking.date)
    return marked.restated(deal, later, opening, ledger.factor(number))


def put_stated(ledger: "Ledger", book: str, number: int, after: Holding, deal: Deal | None) -> None:
    factor, before = ledger.factor(number), ledger.put(book, number, after)
    ledger.note(book, number, after.quantity(factor) - before.quantity(factor), deal)


def moment_of(booking: Booking) -> float:
    """A booking of format 1 has only the time that its record gave, if any."""
    if booking.moment is not None:
        return booking.moment
    time = getattr(booking.position, "time", None)
    return time.timestamp() if time else -math.inf


def _is_news(ledger: "Ledger", position: Posting, trade_id: str, known: Known | None) -> bool:
    """Whether a record says more than is `known` of its id. ValueError if it cannot be obeyed."""
    revision = revision_of(position)
    amends = position.cancel or (revision > 1 and position.change is not None)
    if known is None and not (amends and ledger.trades.may_have_forgotten(position.book, trade_id)):
        return True
    trade = known and known.trade
    if trade and trade.state == State.CANCELLED:
        return False
    if trade and revision < trade.revision and not position.cancel:
        return _fills_in(ledger, position, trade)
    if trade and (position.cancel or revision > trade.revision):
        is_quantity = position.change is None and not position.cancel
        if is_quantity != (trade.state == State.QUANTITY):
            raise ValueError(
                f"trade_id: {trade_id} would cancel a quantity, or swap one for a trade; send the "
                "right quantity with no id"
            )
        if not ledger.trades.books.names[trade.book]:
            raise ValueError(f"trade_id: the book of {trade_id} has been deleted")
        return True
    if known and not position.cancel and _is_repeat(ledger, position, known):
        return False
    if amends and not trade:
        raise ValueError(
            f"trade_id: {trade_id} is too old to be remembered, so it cannot be cancelled or "
            "amended; send an opposite trade, or the holding's quantity"
        )
    raise ValueError(
        f"trade_id: {trade_id} already names a different trade in this book; to amend it, give a "
        "higher revision"
    )


def _fills_in(ledger: "Ledger", position: Posting, trade: Trade) -> bool:
    """Whether an earlier revision gives a time, a price or a rate that the later one left out."""
    if position.change is None or trade.state == State.QUANTITY:
        return False
    if not ledger.trades.books.names[trade.book]:
        return False
    ranks = zip(astuple(Ranks.of(position)), astuple(trade.ranks), strict=True)
    time, *terms = (new > old for new, old in ranks)
    same = ledger.universe.numbers.get(position.symbol) == _symbol_of(ledger, trade)
    return time or (same and any(terms))


def _is_repeat(ledger: "Ledger", position: Posting, known: Known) -> bool:
    """The first may have come under another name of the same symbol."""
    if known.terms == terms_of(position):
        return True
    names = _names(ledger, position.symbol)
    return any(known.terms == terms_of(replace(position, symbol=s)) for s in names)


def _names(ledger: "Ledger", symbol: str) -> list[str]:
    """All the names that a symbol has had."""
    universe = ledger.universe
    present = universe.present_name(symbol)
    return [present, *(old for old in universe.former if universe.present_name(old) == present)]


def _set_quantity(ledger: "Ledger", book: str, position: Posting, booking: Booking) -> bool:
    number, quantity = ledger.universe.number(position.symbol), position.quantity or 0.0
    time = moment_of(booking) if position.time or position.date else None
    present = ledger.universe.present_name(position.symbol)
    if not quantity and present != position.symbol and ledger.holding(book, number).size:
        # Feeds close the old name as they open the new one, in either order.
        raise ValueError(
            f"symbol: {position.symbol} was renamed to {present}, so a quantity of 0 may close "
            f"only the old name; send the quantity of {present}"
        )
    after = restated(ledger, book, number, booking, deal := stated_deal(booking, quantity), time)
    if after is not None:
        ledger.open(book, booking)
        put_stated(ledger, book, number, after, deal)
        for name in _names(ledger, present) if ledger.rejected.by_book else ():
            ledger.rejected.restated(book, name, math.inf if time is None else time)
    return after is not None


def _trade(
    ledger: "Ledger", book: str, position: Posting, booking: Booking, key: int, known: Known | None
) -> None:
    change = position.change or 0.0
    new = _Version(
        0 if key == NO_KEY else terms_of(position),
        revision_of(position),
        ledger.universe.number(position.symbol),
        Deal(booking.day, booking.date, change, booking.price, booking.pair, booking.fx_rate),
        moment_of(booking),
        Ranks.of(position),
    )
    state = State.LIVE
    ledger.open(book, booking)
    if known and (old := known.trade):
        symbol, deal = _symbol_of(ledger, old), _deal_of(ledger, old)
        new = _Version(old.terms, old.revision, symbol, deal, old.time, old.ranks).joined(new)
        _undo(ledger, book, known.row, old, State.REPLACED)
        before = ledger.holding(book, new.number)
        if known.row < before.cut or (symbol == new.number and old.state == State.ABSORBED):
            state = State.ABSORBED
    else:
        before = ledger.holding(book, new.number)
        if before.stated is not None and new.ranks.time == FILLED_IN:
            # It follows the quantities that have come.
            strict = before.since == NEVER
            after_them = math.nextafter(before.stated, math.inf) if strict else before.stated
            new = replace(new, time=max(new.time, after_them))
    number, deal, time = new.number, new.deal, new.time
    newest = -math.inf if before.newest is None else before.newest
    row = _log(ledger, book, key, state, new, before.last, newest)
    counts, factor = state == State.LIVE and before.counts(row, time), ledger.factor(number)
    after = before.traded(deal, counts, ledger.is_opening(book, deal.day, deal.date), factor)
    ledger.put(book, number, replace(after, newest=time if time > newest else newest, last=row))
    ledger.note(book, number, deal.change * counts * factor(deal.date), deal)


def _undo(ledger: "Ledger", book: str, row: int, trade: Trade, state: State) -> None:
    number, deal = _symbol_of(ledger, trade), _deal_of(ledger, trade)
    before, factor = ledger.holding(book, number), ledger.factor(number)
    counts = trade.state == State.LIVE and before.counts(row, trade.time)
    opening = ledger.is_opening(book, deal.day, deal.date)
    ledger.put(book, number, before.untraded(deal, counts, opening, factor))
    ledger.note(book, number, -deal.change * counts * factor(deal.date), deal)
    ledger.trades.mark(row, state)


def _log(
    ledger: "Ledger",
    book: str,
    key: int,
    state: State,
    version: _Version,
    previous: int = NO_ROW,
    ceiling: float = 0.0,
) -> int:
    trades, deal, ranks = ledger.trades, version.deal, version.ranks
    return trades.append(
        Trade(
            key,
            version.terms,
            previous,
            ceiling,
            version.time,
            deal.change,
            math.nan if deal.price is None else deal.price,
            deal.fx_rate,
            trades.books.number(book),
            version.number,
            deal.date,
            deal.day,
            version.revision,
            ranks.time,
            ranks.price,
            ranks.rate,
            trades.pairs.number(deal.pair),
            state,
        )
    )


def _deal_of(ledger: "Ledger", trade: Trade) -> Deal:
    price = None if math.isnan(trade.price) else trade.price
    pair = ledger.trades.pairs.names[trade.pair]
    return Deal(trade.day, trade.date, trade.change, price, pair, trade.fx_rate)


def _symbol_of(ledger: "Ledger", trade: Trade) -> int:
    """A rename may have joined its symbol to another."""
    return ledger.universe.joined.get(trade.symbol, trade.symbol)
