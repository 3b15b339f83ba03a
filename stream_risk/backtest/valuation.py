"""Each holding at each close: what one unit is worth, and the state of the data behind it."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from stream_risk.backtest.replay import Replay
from stream_risk.backtest.subject import Subject
from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.market.quality import Flaw
from stream_risk.market.session import oldest_fresh_close
from stream_risk.pricing.blocks import Builder, grouped
from stream_risk.pricing.family import Derived
from stream_risk.pricing.inputs import Unpriced, ValuationDate
from stream_risk.pricing.priced_market import PricedMarket

# The problems that leave a day counted, and are named beside the figures.
NOTED = Flaw.JUMP | Flaw.PROXIED | Flaw.REMAPPED | Flaw.EXPIRED | Flaw.ESTIMATED
NOTED |= Flaw.OUTSIDE_MODEL


class ValuationHistory:
    """Arrays have a row per holding and a column per day."""

    price: Floats
    """In the holding's own currency, with accrued interest; NaN if it is unpriced."""
    paid: Floats
    """Coupons, principal and payoffs since the close before, in the units of `price`."""
    scale: Floats
    """The base currency that a price of 1 is worth."""
    moved: Flags
    """Some risk factor closed on the day."""
    stale: Flags
    """Some risk factor has not closed for longer than a holiday."""

    def __init__(self, holdings: int, days: int) -> None:
        shape = holdings, days
        self.price, self.paid, self.scale = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
        self.moved, self.stale = np.zeros(shape, np.bool_), np.zeros(shape, np.bool_)
        self.returns = np.zeros(shape, np.int16)
        """The fewest returns in the window among the risk factors."""
        self.flaws = np.zeros(shape, np.int16)

    def gains(self, margined: Flags) -> Floats:
        """One unit's P&L from each close to the next; NaN on the last day, or if unpriced.

        Only the change in a margined price is paid, so both its closes convert at the later rate.
        """
        later = self.scale[:, 1:]
        earlier = np.where(margined[:, None], later, self.scale[:, :-1])
        gains = (self.price + self.paid)[:, 1:] * later - self.price[:, :-1] * earlier
        return np.pad(gains, ((0, 0), (0, 1)), constant_values=np.nan)


def write_by_engine(subject: Subject, valued: ValuationHistory, days: Iterable[int]) -> None:
    """Value any instruments, one close at a time.

    If any holding is priced from other symbols, the days must follow one another.
    """
    replay, held = Replay(subject), subject.held
    payments = _Payments(subject)
    for day in days:
        replay.close(day)
        priced = replay.priced()
        history, pricer, unit = priced.market.history, priced.pricer, priced.unit
        factors, uses = pricer.factors[held], pricer.uses(unit)[held]
        closed = history.close_day[factors]
        flaws = np.bitwise_or.reduce(pricer.flaws(unit)[held], axis=1) & int(NOTED)
        just_expired = flaws & ~valued.flaws[:, day - 1] & int(Flaw.EXPIRED) != 0
        valued.price[:, day], valued.scale[:, day] = unit.price[held], unit.local_cost[held]
        valued.paid[:, day], valued.flaws[:, day] = payments.since_last_close(priced)[held], flaws
        valued.moved[:, day] = (uses & (closed == history.day)).any(axis=1) | just_expired
        valued.stale[:, day] = (uses & (closed < oldest_fresh_close(history.day))).any(axis=1)
        counts = np.where(uses, history.counts[factors], subject.settings.window)
        valued.returns[:, day] = counts.min(axis=1)


class _Payments:
    """What left each price at a close: its value with the day's payments still due, less the price.

    Without them, a coupon or an expiry would look like a loss.
    """

    def __init__(self, subject: Subject) -> None:
        declared = map(subject.market.universe.declared.get, subject.held.tolist())
        self._terms = [terms for terms in declared if isinstance(terms, Derived)]
        self._last: tuple[date, Floats] | None = None
        self._implied = np.full(len(subject.market.universe), np.nan)

    def since_last_close(self, priced: PricedMarket) -> Floats:
        """A row per symbol; NaN where that cannot be known."""
        market, price = priced.market, priced.unit.price
        today, paid = date.fromordinal(market.today), np.zeros(len(price))
        last, self._last = self._last, (today, market.marks.price.copy())
        # What has just expired is calibrated no more, and keeps its last parameter.
        implied = priced.pricer.derived.parameter
        self._implied = np.where(np.isnan(implied), self._implied, implied)
        if last is None or not self._terms:
            return paid
        builder, numbers = Builder(market), market.universe.numbers
        alive = [
            terms
            for terms in self._terms
            if terms.last_date > last[0] and not np.isnan(price[numbers[terms.symbol]])
        ]
        # A last day that had no close is settled at the close before, as in the engine.
        for ended, marks in ((False, market.marks.price), (True, last[1])):
            when = ValuationDate(market.universe, today, last[0], ~np.isnan(marks), marks)
            for group in grouped(one for one in alive if (one.last_date < today) == ended):
                rows = np.array([numbers[one.symbol] for one in group])
                given = np.array([one.parameter for one in group], dtype=float)
                parameter = np.where(np.isnan(given), self._implied[rows], given)
                paid[rows] = np.nan
                with suppress(Unpriced):
                    whole = builder.build(group, when, parameter).value(when.closing)[:, 0]
                    paid[rows] = whole - price[rows]
        return paid
