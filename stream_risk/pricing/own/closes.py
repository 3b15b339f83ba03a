"""What each close of a derived instrument implies. It is solved when first asked for, and kept."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.pricing.own.calibrator import Calibrator, places_of

_UNSOLVED = np.inf


class ImpliedCloses:
    def __init__(self) -> None:
        self._slots: dict[int, int] = {}
        self._days: dict[int, Floats] = {}
        """By day, the parameter in each instrument's slot."""

    def until(self, day: int) -> "ImpliedCloses":
        """A copy of what is known up to the day with the ordinal `day`, for another thread."""
        twin = ImpliedCloses()
        twin._slots = dict(self._slots)
        twin._days = {d: row.copy() for d, row in self._days.items() if d <= day}
        return twin

    def forget(self, firsts: dict[int, int]) -> None:
        """Drop each instrument's parameters from a day on. `firsts` maps numbers to ordinals."""
        known = [(self._slots[n], first) for n, first in firsts.items() if n in self._slots]
        slots, days = np.array(known, np.int64).reshape(-1, 2).T
        for day, row in self._days.items() if known else ():
            row[slots[(days <= day) & (slots < len(row))]] = _UNSOLVED

    def forget_before(self, day: int) -> None:
        """Drop the days before the one with the ordinal `day`, which have left the calendar."""
        self._days = {d: row for d, row in self._days.items() if d >= day}

    def imply(self, calibrator: Calibrator, numbers: Ints, days: Ints, prices: Floats) -> Floats:
        """Turn closes into the parameters that they imply, given that day's closes of the inputs.

        Args:
            calibrator: Has the instruments' terms.
            numbers, days, prices: The instrument, ordinal and price of each close, of shape
                (closes,).

        Returns:
            A spread, volatility or basis for each close. NaN where it implies none, or only repeats
            the close before, as the price of an instrument that has not traded does.
        """
        found = np.full(len(prices), np.nan)
        distinct, places = np.unique(numbers, return_inverse=True)
        sound = np.array([n in calibrator.terms for n in distinct.tolist()], np.bool_)[places]
        own = [self._slots.setdefault(n, len(self._slots)) for n in distinct.tolist()]
        slots = np.array(own, np.int64)[places]
        for rows in places_of(days):
            day, rows = int(days[rows[0]]), rows[sound[rows]]
            row = self._days.get(day, np.zeros(0))
            if len(row) < len(self._slots):
                added = np.full(len(self._slots) - len(row), _UNSOLVED)
                row = np.concatenate([row, added])
            if len(due := rows[row[slots[rows]] == _UNSOLVED]):
                when, unknown = calibrator.closing(numbers[due], day), np.full(len(due), np.nan)
                implied = calibrator.fit(numbers[due], prices[due], unknown, when).implied
                row[slots[due]] = np.where(calibrator.repeated(numbers[due], day), np.nan, implied)
            self._days[day], found[rows] = row, row[slots[rows]]
        return found
