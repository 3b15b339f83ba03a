"""What the history tells a table that keeps each symbol's sums, and what it takes back from one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints


class Step(NamedTuple):
    """The arguments of `recursion.step` for a new day, and the symbols to which it applies."""

    taken: Flags
    newest: Floats
    dropped: Floats


class Change(NamedTuple):
    """New state for some symbols. Arrays have a row for each of `numbers`, and are not shared."""

    day: int
    numbers: Ints
    stamps_before: Ints
    stamps: Ints
    counts: Ints
    stepped: Flags
    """Whether the symbol has a return on a new day. Without one, its sums stay as they were."""
    newest: Floats
    dropped: Floats
    recomputed: Flags
    """Whether its sums do not follow from those before."""
    sums: Floats
    """The new sums, for a symbol that was recomputed or whose entry is lost."""

    def slices(self, size: int) -> Iterator["Change"]:
        for start in range(0, len(self.numbers), size):
            columns: list[Any] = [column[start : start + size] for column in self[1:]]
            yield Change(self.day, *columns)


class Stored(NamedTuple):
    """Sums that belong to the closes and terms as they now stand, with a row for each symbol."""

    found: Flags
    counts: Ints
    sums: Floats


class Changes:
    """Gives each state of a symbol a stamp, and tells a listener how one leads to the next."""

    def __init__(self) -> None:
        self.stamps: Ints = np.zeros(0, np.int64)
        """Until the history's first update, these are the ones of a restored checkpoint."""
        self.last_stamp = 0
        self.listener: Callable[[Change], None] | None = None
        self.stored: Stored | None = None
        """What the next update may take in place of summing windows."""
        self.step: Step | None = None
        """The update that is under way sets it, if that takes in one new day."""

    def resume(self, numbers: Ints, counts: Ints, sums: Floats) -> Flags:
        """Fill in the stored `sums` of these symbols, and return which of them had any."""
        if self.stored is None:
            return np.zeros(len(numbers), np.bool_)
        self.stored.found[numbers] &= self.stored.counts[numbers] == counts[numbers]
        found = self.stored.found[numbers]
        sums[numbers[found]] = self.stored.sums[numbers[found]]
        return found

    def note(self, day: int, recomputed: Ints, counts: Ints, sums: Floats) -> None:
        """End an update, in which the `recomputed` symbols were worked out from their windows."""
        numbers = np.arange(len(counts)) if self.step else recomputed
        if self.stored is not None:
            numbers = numbers[~self.stored.found[numbers]]
        if added := len(counts) - len(self.stamps):
            self.stamps = np.pad(self.stamps, (0, added))
        before, step, self.step = self.stamps[numbers], self.step, None
        self.stamps[numbers] = self.last_stamp = self.last_stamp + 1
        if self.listener:
            change = self.restated(day, numbers, counts, sums)._replace(stamps_before=before)
            if step:
                change = change._replace(
                    stepped=step.taken, newest=step.newest, dropped=step.dropped
                )
                change = change._replace(recomputed=np.isin(numbers, recomputed))
            self.listener(change)

    def restated(self, day: int, numbers: Ints, counts: Ints, sums: Floats) -> Change:
        """Return a change that gives these symbols' present state, whatever came before."""
        stamps, none, every = self.stamps[numbers], np.zeros(len(numbers)), numbers >= 0
        state = stamps, stamps, counts[numbers]
        return Change(day, numbers, *state, ~every, none, none, every, sums[numbers])
