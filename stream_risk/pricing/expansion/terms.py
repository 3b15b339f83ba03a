"""The terms of instruments' polynomials."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints

NONE = -1
"""In place of a symbol, this stands for a factor of 1."""

HIGHEST_POWER = 4


class Terms(NamedTuple):
    """Each is `amount × Δfirst^power × Δsecond`, in the currency of the instrument `number`."""

    numbers: Ints
    powers: Ints
    firsts: Ints
    seconds: Ints
    amounts: Floats

    @classmethod
    def of(
        cls, numbers: Ints, power: int, firsts: Ints | int, seconds: Ints | int, amounts: Floats
    ) -> "Terms":
        """Broadcast `numbers`, `power`, `firsts`, `seconds` and `amounts`, and drop any zeros."""
        used = np.isfinite(amounts) & (amounts != 0)
        fields = (
            np.broadcast_to(one, used.shape)[used] for one in (numbers, power, firsts, seconds)
        )
        return cls(*fields, amounts[used])  # type: ignore[call-arg]

    @classmethod
    def joined(cls, parts: Iterable["Terms"]) -> "Terms":
        """All the terms of some `parts`, of which there is at least one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def products(changes: Floats, reach: Floats, powers: Ints, firsts: Ints, seconds: Ints) -> Floats:
    """Evaluate `Δfirst^power × Δsecond` for some terms.

    Args:
        changes: Changes in price, of shape (symbols + 1, scenarios). The last row is all ones.
        reach: For each row, the largest change that was priced. Powers above the second would run
            away beyond it, so they stop growing there.
        powers: That of each term, sorted. The first is `NONE` where this is 0.
        firsts, seconds: Each term's rows of `changes`.

    Returns:
        Shape (terms, scenarios).
    """
    rows = changes[firsts]
    squared, cubed, fourth = np.searchsorted(powers, [2, 3, HIGHEST_POWER])
    if cubed < len(rows):
        most = reach[firsts[cubed:], None]
        np.minimum(np.maximum(rows[cubed:], -most, out=rows[cubed:]), most, out=rows[cubed:])
        rows[cubed:fourth] *= np.square(rows[cubed:fourth])
        np.square(rows[fourth:], out=rows[fourth:])
        np.square(rows[fourth:], out=rows[fourth:])
    np.square(rows[squared:cubed], out=rows[squared:cubed])
    paired = np.flatnonzero(seconds != NONE)
    rows[paired] *= changes[seconds[paired]]
    return rows
