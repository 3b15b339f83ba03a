"""The valuation of holdings that have prices of their own, for all days at once.

This is the fast path. `valuation` is its plain counterpart, and takes the days that it cannot.
"""

from datetime import date

import numpy as np

from stream_risk.backtest.subject import Subject, adjusted_closes
from stream_risk.backtest.valuation import ValuationHistory
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.history import days_read, most_lags
from stream_risk.market.hours.session import is_weekday, weekdays_to
from stream_risk.market.quality import Flaw
from stream_risk.models import holidays, mapping
from stream_risk.models.var import MODELS
from stream_risk.models.volatility import filtering
from stream_risk.schema.inputs.instruments import Fx


class LinearMarket:
    """Arrays have a row per risk factor and a column per day, oldest first."""

    prices: Floats
    """Carried over days with no close; NaN before the first."""
    returns: Floats
    """Into each day; NaN before a history starts."""
    closed: Flags
    """The days on which a factor has a close that ends a return."""
    legs: Ints
    """A row per holding: the rows of its own price, and of the pairs that convert it."""
    states: Ints
    """The rows of the symbols whose levels make the state of a day."""
    regular: Flags
    """The days on which these arrays say all that the engine would."""

    def __init__(self, subject: Subject) -> None:
        self._subject, pricer, held = subject, subject.pricer, subject.held
        universe, window = subject.market.universe, subject.settings.window
        pairs = [number for number, terms in universe.declared.items() if isinstance(terms, Fx)]
        legs = np.column_stack([held, pricer.pairs[held]])
        states = _states(subject)
        self._numbers = numbers = np.union1d(legs, states)
        self.states = np.searchsorted(numbers, states)
        self.legs, self.powers = np.searchsorted(numbers, legs), pricer.powers[held]
        self.cash, self.margined = pricer.cash[held], pricer.margined[held]
        self._uses = np.column_stack([~self.cash, self.powers != 0])
        self.shifts = np.array([universe.shift(number) for number in numbers.tolist()])
        self.prices, self._last_close, odd = _marks(subject, numbers)
        self.returns = np.full_like(self.prices, np.nan)
        shifts = self.shifts[:, None]
        with_paid = self.prices + subject.dividends(numbers)
        self.returns[:, 1:] = mapping.returns(with_paid[:, 1:], self.prices[:, :-1], shifts)
        days, reach = np.arange(len(subject.calendar)), most_lags(window)
        self.closed = (self._last_close == days) & ~np.isnan(self.returns)
        self.missed = (self._last_close != days) & ~np.isnan(self.prices)
        self.ranks = np.cumsum(self.closed, axis=1)
        """How many returns each factor has had."""
        self.counts = np.minimum(_within(self.ranks, reach), window)
        """How many of them are in its window."""
        listed = np.cumsum(~np.isnan(self.returns), axis=1)
        self._short = (self.counts < window) & (listed < np.minimum(days, reach))

        odd |= np.isin(numbers, list(universe.implied))[:, None]
        odd |= _recently(mapping.outside(self.prices, shifts), reach + 1)
        weekdays = weekdays_to(subject.calendar[::-1], subject.calendar[-1])
        gaps = self.missed & ~holidays.holidays(self.missed[:, ::-1], weekdays)[:, ::-1]
        odd |= _recently(gaps, reach + 1)
        # `filtered` reads two windows, so a proxy matters for that long.
        proxied = np.isin(numbers, list(universe.proxies))[:, None]
        if "filtered" in subject.settings.models:
            odd |= _within(self.ranks, days_read(window) - 2) < np.minimum(self.ranks, 2 * window)
            odd |= (self.ranks > 0) & (self.ranks < filtering.WARM_UP)
        odd |= proxied & (listed < np.minimum(days, days_read(window)))
        # The engine takes a future's days from its expiry, or from its first roll.
        for row, number in enumerate(numbers.tolist()):
            rolled = [roll.date.toordinal() for roll in universe.rolls.get(number, ())]
            ends = universe.expiries.get(number, np.inf)
            odd[row] |= subject.calendar >= min(
                [ends, *(d for d in rolled if d > subject.calendar[0])]
            )
        # The last day's currency routes hold while their pairs, and no others, are priced.
        rates, _, odd_pairs = _marks(subject, np.array(pairs, dtype=np.int64))
        priced = rates > mapping.SMALLEST_PRICE
        on_route = np.isin(pairs, legs[:, 1:][self.powers != 0])[:, None]
        odd_pairs |= (on_route & ~priced) | (priced & ~priced[:, -1:])
        self.regular = ~odd.any(axis=0) & ~odd_pairs.any(axis=0) & (days >= filtering.WARM_UP)

    def short(self) -> Flags:
        """By holding and day, whether a risk factor's history starts within the window."""
        return np.asarray((self._short[self.legs] & self._uses[:, :, None]).any(axis=1))

    def factors_of(self, book: int) -> tuple[Ints, bool]:
        """The rows of a book's risk factors, and whether their markets close at different times."""
        places = self._subject.of_book(book)[0]
        rows = np.unique(self.legs[places][self._uses[places]])
        return rows, self._subject.market.calendars.of(self._numbers[rows]).staggered

    def write(self, valued: ValuationHistory) -> None:
        """Every day, though only the regular ones are right."""
        subject, settings = self._subject, self._subject.settings
        universe, calendar = subject.market.universe, subject.calendar
        holdable = np.array([subject.pricer.rate(n) is not None for n in subject.held.tolist()])
        own = np.where(self.cash[:, None], 1.0, self.prices[self.legs[:, 0]])
        valued.price[:] = np.where(holdable[:, None], own, np.nan)
        priced = ~np.isnan(valued.price)
        valued.scale[:] = subject.pricer.size[subject.held, None] * priced
        for rows, powers in zip(self.legs.T[1:], self.powers.T, strict=True):
            rates = self.prices[rows]
            valued.scale *= np.where(rates > mapping.SMALLEST_PRICE, rates, 1.0) ** powers[:, None]

        def in_any_leg(marked: Flags) -> Flags:
            return np.asarray((marked[self.legs] & self._uses[:, :, None]).any(axis=1) & priced)

        closed = calendar[self._last_close]
        valued.moved[:] = in_any_leg(closed == calendar)
        timetable = subject.market.timetable
        due = np.array([timetable.closes_due(day) for day in calendar.tolist()]).T
        valued.stale[:] = in_any_leg(closed < due[timetable.markets[self._numbers]])
        logged = (self.shifts == 0) & [universe.kind(n) != "factor" for n in self._numbers.tolist()]
        jumped = logged[:, None] & (np.abs(self.returns) > settings.jump_size)
        last_jump = np.maximum.accumulate(np.where(jumped, self.ranks, -settings.window), axis=1)
        valued.flaws[:] = int(Flaw.JUMP) * in_any_leg(self.ranks - last_jump < self.counts)
        valued.returns[:] = settings.window
        for rows, used in zip(self.legs.T, self._uses.T, strict=True):
            known = np.where(used[:, None] & priced, self.counts[rows], settings.window)
            valued.returns[:] = np.minimum(valued.returns, known)


def _states(subject: Subject) -> Ints:
    """None unless a model reads them and all are known."""
    settings, known = subject.settings, subject.market.universe.numbers
    read = any(getattr(MODELS[name], "conditional", False) for name in settings.models)
    names = settings.mde_states if read and known.keys() >= {*settings.mde_states} else ()
    return np.array([known[name] for name in names], np.int64)


def _marks(subject: Subject, numbers: Ints) -> tuple[Floats, Ints, Flags]:
    """Carried closes, the day of each, and where a weekend's close is the mark instead."""
    closes, calendar = adjusted_closes(subject.market, numbers), subject.calendar
    days, symbols = np.arange(len(calendar)), subject.market.universe.symbols
    last_close = np.maximum.accumulate(np.where(np.isnan(closes), 0, days), axis=1)
    prices = np.take_along_axis(closes, last_close, axis=1)
    weekend = np.full(closes.shape, -1)
    names = [symbols[number] for number in numbers.tolist()]
    for day in map(date.toordinal, subject.closes):
        if not is_weekday(day) and day < calendar[-1]:
            row, following = subject.closes[date.fromordinal(day)], np.searchsorted(calendar, day)
            weekend[np.array([name in row for name in names], np.bool_), following] = following
    superseded = np.where(np.isnan(prices), -1, last_close)
    return prices, last_close, np.maximum.accumulate(weekend, axis=1) > superseded


def _within(totals: Ints, days: int) -> Ints:
    """How much running totals have grown over the last `days` days."""
    return np.asarray(totals - np.pad(totals, ((0, 0), (days, 0)))[:, : totals.shape[1]])


def _recently(marked: Flags, days: int) -> Flags:
    """Whether any of the last `days` days, today included, is marked."""
    today = np.arange(marked.shape[1])
    return np.asarray(np.maximum.accumulate(np.where(marked, today, -days), 1) > today - days)
