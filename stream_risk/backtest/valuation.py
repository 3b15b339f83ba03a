"""Each holding at each close: what one unit is worth, and the state of the data behind it."""

from collections.abc import Iterable

import numpy as np

from stream_risk.backtest.replay import Replay
from stream_risk.backtest.subject import Subject
from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.market.quality import Flaw
from stream_risk.pricing.own.closing import closing_prices

# The problems that leave a day counted, and are named beside the figures.
NOTED = Flaw.JUMP | Flaw.PROXIED | Flaw.REMAPPED | Flaw.EXPIRED | Flaw.ESTIMATED
NOTED |= Flaw.OUTSIDE_MODEL | Flaw.UNMODELLED_VOLATILITY | Flaw.UNMODELLED_SPREAD


class ValuationHistory:
    """Arrays have a row per holding and a column per day."""

    price: Floats
    """In the holding's own currency, with accrued interest; NaN if it is unpriced."""
    paid: Floats
    """Coupons, principal and payoffs since the close before, less the gap of any roll."""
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
        self.flaws = np.zeros(shape, np.int32)

    def gains(self, margined: Flags, dividends: Floats | float = 0.0) -> Floats:
        """One unit's P&L from each close to the next; NaN on the last day, or if unpriced.

        Only the change in a margined price is paid, so both its closes convert at the later rate.
        """
        later = self.scale[:, 1:]
        earlier = np.where(margined[:, None], later, self.scale[:, :-1])
        gains = (self.price + self.paid + dividends)[:, 1:] * later - self.price[:, :-1] * earlier
        return np.pad(gains, ((0, 0), (0, 1)), constant_values=np.nan)


def write_by_engine(subject: Subject, valued: ValuationHistory, days: Iterable[int]) -> None:
    """Value any instruments, one close at a time. With derived ones, no day may be left out."""
    replay, held = Replay(subject), subject.held
    for day in days:
        replay.close(day)
        priced = replay.priced()
        history, pricer, unit = priced.market.history, priced.pricer, priced.unit
        factors, uses = pricer.factors[held], pricer.uses(unit)[held]
        closed, timetable = history.close_day[factors], priced.market.timetable
        due = np.array(timetable.closes_due(history.day))[timetable.markets[factors]]
        flaws = np.bitwise_or.reduce(pricer.flaws(unit)[held], axis=1) & int(NOTED)
        just_expired = flaws & ~valued.flaws[:, day - 1] & int(Flaw.EXPIRED) != 0
        valued.price[:, day], valued.scale[:, day] = unit.price[held], unit.local_cost[held]
        valued.flaws[:, day] = flaws
        if day and pricer.is_derived[held].any():
            since = int(subject.calendar[day - 1])
            paid = closing_prices(priced.market, held, since) - unit.price[held]
            # What was priced at the close before has paid something, even if that is not known.
            unknown = just_expired & ~np.isnan(valued.price[:, day - 1]) & pricer.is_derived[held]
            valued.paid[:, day] = np.where(unknown, paid, np.nan_to_num(paid))
        if day and (priced.market.futures.steps or priced.market.futures.ended):
            futures, before = priced.market.futures, int(subject.calendar[day - 1])
            valued.paid[:, day] -= futures.gaps(before, history.day)[held]
            valued.scale[np.isin(held, futures.expired_by(before)), day] = 0.0
        valued.moved[:, day] = (uses & (closed == history.day)).any(axis=1) | just_expired
        valued.stale[:, day] = (uses & (closed < due)).any(axis=1)
        counts = np.where(
            uses & ~pricer.is_derived[factors], history.counts[factors], subject.settings.window
        )
        valued.returns[:, day] = counts.min(axis=1)
