"""Patterns in a series of closes that trading seldom leaves: a halt, and a small split."""

import math

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.closes import Closes
from stream_risk.market.history import History
from stream_risk.market.quality import GAP_DAYS, GAP_WEIGHT, Flaw
from stream_risk.market.universe import Universe

FLAT_CLOSES = 5
_CHANCE = 1e-3
"""A run of equal closes is a halt if the symbol's other days make it less likely than this."""

SMALL_SPLITS = ((6, 5), (5, 4), (4, 3), (7, 5))
"""New and old shares. Larger splits exceed the default `jump_size`."""
_MOVES = np.log([new / old for new, old in SMALL_SPLITS])
SMALLEST_SPLIT = 0.15
"""No log return below this is taken for a split."""
NEIGHBOURS = 20
"""The usual move is measured on this many returns, on each side."""
_COMMON = ((5, 4), (4, 3))
_BLUR = 3.0
_BARS = {True: (7.0, 0.04), False: (10.0, 0.025)}
"""By whether a split is common: the fewest usual moves, and the largest miss of its ratio."""
_MEDIAN_TO_SIGMA = 1.4826
_RECENT_DAYS = 64
_TRADED = ("stock", "commodity", "future")
"""Rates, pegged currencies and factors may stand still."""


class Patterns:
    """The flaws that these patterns give each symbol. It is made anew when the history changes."""

    def __init__(self, history: History, closes: Closes, universe: Universe) -> None:
        size, returns = len(history.counts), history.returns
        kinds = np.array([universe.kind(number) for number in range(size)], str)
        self._returns, self._shares = returns, (kinds == "stock") & (history.shifts == 0)
        self._flaws = np.zeros(size, np.int64)

        days = history.days[-_RECENT_DAYS:][::-1]
        recent = np.array([closes.on(day, size) for day in days]).reshape(len(days), size).T
        traded = np.isin(kinds, _TRADED) | np.isin(np.arange(size), list(universe.implied))
        repeats = repeated(np.where(traded[:, None], recent, np.nan))
        self._halted = np.zeros(size, np.bool_)
        for row in np.flatnonzero(repeats.any(axis=1)).tolist():
            self._halted[row] = repeats[row, np.argmax(~np.isnan(recent[row]))]
            lags, decay = np.flatnonzero(repeats[row]), history.decays[0]
            if len(lags) > GAP_DAYS and (1 - decay) * np.sum(decay**lags) > GAP_WEIGHT:
                self._flaws[row] |= Flaw.GAPS

        largest = np.maximum(returns.max(1, initial=0), -returns.min(1, initial=0))
        for row in np.flatnonzero(self._shares & (largest > SMALLEST_SPLIT)).tolist():
            if small_splits(returns[row]):
                self._flaws[row] |= Flaw.JUMP

    def flaws(self, rows: Ints | slice, live_returns: Floats) -> Ints:
        """The `Flaw` bits of some symbols, given their returns since the last close.

        A halt ends with the first tick at another price, and a split shows at the first tick.
        """
        flaws: Ints = self._flaws[rows] | int(Flaw.STALE) * (
            self._halted[rows] & (live_returns == 0)
        )
        for place in np.flatnonzero(np.abs(live_returns) > SMALLEST_SPLIT).tolist():
            number = place if isinstance(rows, slice) else int(rows[place])
            usual = usual_move(self._returns[number, : 2 * NEIGHBOURS])
            if self._shares[number] and split_ratio(float(live_returns[place]), usual):
                flaws[place] |= Flaw.JUMP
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
    misses = np.abs(abs(move) - _MOVES)
    new, old = SMALL_SPLITS[int(misses.argmin())]
    ratio = (new, old) if move < 0 else (old, new)
    fewest, largest = _BARS[ratio in _COMMON]
    fits = abs(move) >= fewest * usual and misses.min() <= min(_BLUR * usual, largest)
    return ratio if fits else None


def small_splits(returns: Floats) -> dict[int, tuple[int, int]]:
    """By place in one symbol's log returns, the `split_ratio` of each that has one."""
    found = {}
    for day in np.flatnonzero(np.abs(returns) > SMALLEST_SPLIT).tolist():
        around = np.r_[returns[max(day - NEIGHBOURS, 0) : day], returns[day + 1 :][:NEIGHBOURS]]
        if ratio := split_ratio(float(returns[day]), usual_move(around)):
            found[day] = ratio
    return found
