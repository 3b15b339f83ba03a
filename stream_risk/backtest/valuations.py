"""Each holding at each close: what one unit is worth, and the state of the data behind it."""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.market.quality import Flaw

# The problems that leave a day counted, and are named beside the figures.
NOTED = Flaw.JUMP | Flaw.PROXIED | Flaw.REMAPPED | Flaw.EXPIRED | Flaw.ESTIMATED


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
