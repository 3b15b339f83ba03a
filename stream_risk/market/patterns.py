"""Patterns in a series of closes that trading seldom leaves: a halt, and a small split."""

import math

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats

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
_RARE, _BLUR, _MOST_BLUR = 7.0, 3.0, 0.04
_MEDIAN_TO_SIGMA = 1.4826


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
    for row in np.flatnonzero(steps.sum(axis=1) >= FLAT_CLOSES - 2).tolist():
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
        usual: The symbol's `usual_move`. The move must be seven times this, and the split must
            explain all but an ordinary day's part of it.
    """
    misses = np.abs(abs(move) - _MOVES)
    if abs(move) < _RARE * usual or misses.min() > min(_BLUR * usual, _MOST_BLUR):
        return None
    new, old = SMALL_SPLITS[int(misses.argmin())]
    return (new, old) if move < 0 else (old, new)


def small_splits(returns: Floats) -> dict[int, tuple[int, int]]:
    """By place in one symbol's log returns, the `split_ratio` of each that has one."""
    found = {}
    for day in np.flatnonzero(np.abs(returns) > SMALLEST_SPLIT).tolist():
        around = np.r_[returns[max(day - NEIGHBOURS, 0) : day], returns[day + 1 :][:NEIGHBOURS]]
        if ratio := split_ratio(float(returns[day]), usual_move(around)):
            found[day] = ratio
    return found
