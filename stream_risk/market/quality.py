"""What can be wrong with a symbol's data."""

from enum import IntFlag, auto
from functools import cache

import numpy as np

from stream_risk.kernels.arrays import Flags, Ints
from stream_risk.market.history import History
from stream_risk.schema.settings import RiskSettings

# Holidays take up a few percent of the calendar. More than this share of the days, or of the EWMA
# weight, is missing data if it is also more than this many days.
_GAP_SHARE, GAP_WEIGHT, GAP_DAYS = 0.2, 0.4, 10


class Flaw(IntFlag):
    """In lower case, these are the keys of a result's `quality`."""

    UNPRICED = auto()
    NO_HISTORY = auto()
    STALE = auto()
    SUSPECT = auto()
    JUMP = auto()
    SHORT_HISTORY = auto()
    PROXIED = auto()
    REMAPPED = auto()
    EXPIRED = auto()
    ESTIMATED = auto()
    GAPS = auto()
    REFUSED_TERMS = auto()
    OUTSIDE_MODEL = auto()
    UNMODELLED_VOLATILITY = auto()
    UNMODELLED_SPREAD = auto()


@cache
def flaw_names(flaws: int) -> tuple[str, ...]:
    return tuple(str(flaw.name).lower() for flaw in Flaw(flaws))


def history_flaws(history: History, logged: Flags, settings: RiskSettings) -> Ints:
    """The flaws that change only with the closes. Jumps are sought in the `logged` prices."""
    counts = history.counts
    enough = max(history.lags, min(settings.min_history, settings.window))
    largest = np.maximum(history.returns.max(1, initial=0), -history.returns.min(1, initial=0))
    carried = history.carried_days()
    gaps = (carried > _GAP_SHARE * counts) | (history.carried_weight() > GAP_WEIGHT)
    gaps &= (carried > GAP_DAYS) & ~history.proxied
    flaws: Ints = (
        int(Flaw.NO_HISTORY) * ((counts == 0) | np.isnan(history.close))
        | int(Flaw.SHORT_HISTORY) * ((counts > 0) & (counts < enough))
        | int(Flaw.JUMP) * (logged & (largest > settings.jump_size))
        | int(Flaw.GAPS) * gaps
        | int(Flaw.PROXIED) * history.proxied
        | int(Flaw.REMAPPED) * history.remapped
    )
    return flaws


def mark_flaws(suspect: Flags, outside: Flags, jumped: Flags, stale: Flags) -> Ints:
    """The flaws that change with ticks and time."""
    flaws: Ints = (
        int(Flaw.STALE) * stale
        | int(Flaw.SUSPECT) * suspect
        | int(Flaw.JUMP) * jumped
        | int(Flaw.REMAPPED) * outside
    )
    return flaws
