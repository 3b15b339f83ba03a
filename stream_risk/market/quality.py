"""What can be wrong with a symbol's data."""

from enum import IntFlag, auto
from functools import cache

import numpy as np

from stream_risk.kernels.arrays import Flags, Ints
from stream_risk.market.history import History
from stream_risk.market.hours.timetable import Timetable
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
    CHANGED_TERMS = auto()
    OUTSIDE_MODEL = auto()
    UNMODELLED_VOLATILITY = auto()
    UNMODELLED_SPREAD = auto()
    NO_CLOSE = auto()


@cache
def flaw_names(flaws: int) -> tuple[str, ...]:
    return tuple(str(flaw.name).lower() for flaw in Flaw(flaws))


def history_flaws(
    history: History, timetable: Timetable, logged: Flags, settings: RiskSettings
) -> Ints:
    """The flaws that change only with the closes. Jumps are sought in the `logged` prices."""
    counts, reach = history.counts, history.reach
    enough = max(min(history.lags, settings.window), min(settings.min_history, settings.window))
    gaps = _gaps(history, timetable, settings.decay) & ~history.proxied
    flaws: Ints = (
        int(Flaw.NO_HISTORY) * ((counts == 0) | np.isnan(history.close))
        | int(Flaw.SHORT_HISTORY) * ((counts > 0) & (reach < enough))
        | int(Flaw.JUMP) * (logged & (history.largest > settings.jump_size))
        | int(Flaw.GAPS) * gaps
        | int(Flaw.PROXIED) * history.proxied
        | int(Flaw.REMAPPED) * history.remapped
    )
    return flaws


def _gaps(history: History, timetable: Timetable, decay: float) -> Flags:
    """A declared market's holidays are no gaps, however many they are."""
    gaps = np.zeros(len(history.counts), np.bool_)
    numbers = np.flatnonzero(history.spans - history.counts > GAP_DAYS)
    if len(numbers):
        days = history.days[:0:-1]
        trades = np.array([[hours.trades(day) for day in days] for hours in timetable.hours], bool)
        missed = history.missed(numbers)[:, :-1] & trades[timetable.markets[numbers]]
        carried, weight = missed.sum(axis=1), missed @ ((1 - decay) * decay ** np.arange(len(days)))
        many = (carried > _GAP_SHARE * (history.counts[numbers] + carried)) | (weight > GAP_WEIGHT)
        gaps[numbers] = many & (carried > GAP_DAYS)
    return gaps


def mark_flaws(suspect: Flags, outside: Flags, jumped: Flags, stale: Flags) -> Ints:
    """The flaws that change with ticks and time."""
    flaws: Ints = (
        int(Flaw.STALE) * stale
        | int(Flaw.SUSPECT) * suspect
        | int(Flaw.JUMP) * jumped
        | int(Flaw.REMAPPED) * outside
    )
    return flaws
