"""Patterns in a series of closes that trading seldom leaves: a halt, and a small split."""

import math

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints, padded
from stream_risk.market.closes import Closes
from stream_risk.market.history import History
from stream_risk.market.quality import GAP_DAYS, GAP_WEIGHT, Flaw
from stream_risk.market.terms.universe import Universe

FLAT_CLOSES = 5
_CHANCE = 1e-3
"""A run of equal closes is a halt if the symbol's other days make it less likely than this."""

_COMMON, _RARE = (7.0, 0.03), (10.0, 0.0125)
SMALL_SPLITS = {(6, 5): _RARE, (5, 4): _COMMON, (4, 3): _COMMON, (7, 5): _RARE}
SMALL_SPLITS |= {(4, 5): _RARE, (3, 4): _RARE}
"""By new and old shares: the fewest usual moves, and the largest miss of the ratio. Larger splits
exceed the default `jump_size`."""
SMALLEST_SPLIT = 0.15
"""No log return below this is taken for a split."""
NEIGHBOURS = 20
"""The usual move is measured on this many returns, on each side."""
_BLUR = 3.0
_MEDIAN_TO_SIGMA = 1.4826
_RECENT_DAYS = 64
_TRADED = ("stock", "commodity", "future")
"""Rates, pegged currencies and factors may stand still."""


class Patterns:
    """The flaws that these patterns give each symbol."""

    def __init__(self, history: History, closes: Closes, universe: Universe) -> None:
        self._history, self._closes, self._universe = history, closes, universe
        self._flaws, self._halted = np.zeros(0, np.int64), np.zeros(0, np.bool_)

    def update(self, numbers: Ints) -> None:
        """Look again at symbols whose history has changed."""
        history, universe, size = self._history, self._universe, len(self._history.counts)
        self._flaws, self._halted = padded(self._flaws, size), padded(self._halted, size)
        self._flaws[numbers], self._halted[numbers] = 0, False
        kinds = np.array(list(map(universe.kind, numbers.tolist())), str)

        days = history.days[-_RECENT_DAYS:][::-1]
        rows = [self._closes.on(day, size)[numbers] for day in days]
        recent = np.array(rows).reshape(len(days), len(numbers)).T
        traded = np.isin(kinds, _TRADED) | np.isin(numbers, list(universe.implied))
        repeats = repeated(np.where(traded[:, None], recent, np.nan))
        for row in np.flatnonzero(repeats.any(axis=1)).tolist():
            self._halted[numbers[row]] = repeats[row, np.argmax(~np.isnan(recent[row]))]
            lags, decay = np.flatnonzero(repeats[row]), history.decays[0]
            if len(lags) > GAP_DAYS and (1 - decay) * np.sum(decay**lags) > GAP_WEIGHT:
                self._flaws[numbers[row]] |= Flaw.GAPS

        shares = numbers[(kinds == "stock") & (history.shifts[numbers] == 0)]
        for number in shares[history.largest[shares] > SMALLEST_SPLIT].tolist():
            if small_splits(history.returns[number]):
                self._flaws[number] |= Flaw.JUMP

    def flaws(self, rows: Ints | slice, live_returns: Floats) -> Ints:
        """The `Flaw` bits of some symbols, given their returns since the last close.

        A halt ends with the first tick at another price. A small split shows only in the closes:
        during the day such a fall may as well be a crash, which limits must see as it is.
        """
        flaws: Ints = self._flaws[rows] | int(Flaw.STALE) * (
            self._halted[rows] & (live_returns == 0)
        )
        return flaws


def repeated(closes: Floats) -> Flags:
    """Mark the closes that only repeat the one before, as a vendor fills the days of a halt.

    A thinly traded symbol often closes unchanged, so with `p` the share of its other days that
    did, a run of `k` repeats counts only if `pᵏ` is small. A price that has always been a power
    of ten is a stable fund or a par value.

    Args:
        closes: Of shape (symbols, days), the newest first; NaN where there is none.

    Returns:
        Flags of the same shape.
    """
    marked = np.zeros(closes.shape, np.bool_)
    steps = closes[:, :-1] == closes[:, 1:]
    for row in np.flatnonzero((steps[:, :-1] & steps[:, 1:]).any(axis=1)).tolist():
        days = np.flatnonzero(~np.isnan(closes[row]))
        own = closes[row, days]
        same = own[:-1] == own[1:]
        if same.all() and (own[0] <= 0 or math.log10(own[0]).is_integer()):
            continue
        edges = np.flatnonzero(np.diff(same, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            run = end - start
            share = (int(same.sum()) - run + 1) / (len(same) - run + 2)
            if run >= FLAT_CLOSES - 1 and share**run < _CHANCE:
                marked[row, days[start:end]] = True
    return marked


def usual_move(returns: Floats) -> float:
    """A daily volatility that a few jumps do not raise; infinite if the returns are too few."""
    moves = np.abs(returns[returns != 0])
    return _MEDIAN_TO_SIGMA * float(np.median(moves)) if len(moves) >= FLAT_CLOSES else math.inf


def split_ratio(move: float, usual: float) -> tuple[int, int] | None:
    """The new and old shares of a small split that explains a move better than trading does.

    Args:
        move: A log return.
        usual: The symbol's `usual_move`. The move must be many times this, and the split must
            explain all but an ordinary day's part of it.
    """
    for (new, old), (fewest, largest) in SMALL_SPLITS.items():
        miss = abs(move + math.log(new / old))
        if abs(move) >= fewest * usual and miss <= min(_BLUR * usual, largest):
            return new, old
    return None


def small_splits(returns: Floats) -> dict[int, tuple[int, int]]:
    """By place in one symbol's log returns, the `split_ratio` of each that has one."""
    found = {}
    for day in np.flatnonzero(np.abs(returns) > SMALLEST_SPLIT).tolist():
        around = np.r_[returns[max(day - NEIGHBOURS, 0) : day], returns[day + 1 :][:NEIGHBOURS]]
        if ratio := split_ratio(float(returns[day]), usual_move(around)):
            found[day] = ratio
    return found
