"""What the mark of a symbol was at an earlier moment of the day.

An instrument's tick must be compared with its inputs as they were at its time, whatever the order
in which their ticks arrived. So the newest ticks of those inputs are logged, and the few that
settle a mark which is in use are pinned, to outlive the log and a restart.
"""

from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.ticks.prints import DEPTH, Print
from stream_risk.pricing.own.calibrator import places_of

LOGGED = 1024
"""How many ticks of each input are kept from one pass to the next."""

_MOST_UNSORTED = 200_000

# An input's tick that follows within this many seconds is of the same move, unless an earlier one
# is nearer. At the open, an option's first tick may just precede its stock's.
_TOGETHER = 1.0


class Pin(NamedTuple):
    ticks: list[Print]
    exact: bool
    """False if the ticks of that moment were gone, so that the oldest known one stands in."""


class Snapshot(NamedTuple):
    prices: Floats
    exact: bool
    open: Ints
    """The inputs whose next tick can still change this."""


class PastMarks:
    pins: dict[int, tuple[float, dict[int, Pin]]]
    """For each instrument, a moment and the pinned ticks of its inputs."""

    def __init__(self, market: Market) -> None:
        """Start with no symbol of `market` logged."""
        self._market, self.pins = market, {}
        self._logs: dict[int, Floats] = {}
        """By symbol, a time and a price in each row."""
        self._cut: set[int] = set()
        """The symbols whose logs lack older ticks."""
        self._watched = np.zeros(1, np.bool_)
        self._unsorted: list[Floats] = []
        self._singles: list[tuple[int, float, float]] = []
        self._count = 0
        self._long: set[int] = set()

    def watch(self, numbers: Ints) -> None:
        """Log the ticks of the quoted ones among `numbers`, from those that the marks keep on."""
        recent = self._market.marks.recent
        recent.make_room(len(self._market.universe))
        quoted = set(numbers.tolist()) - self._market.universe.implied
        self._sort()
        self._logs = {number: log for number, log in self._logs.items() if number in quoted}
        self._long &= quoted
        for number in quoted - self._logs.keys():
            self._logs[number] = np.array(recent.of(number)).reshape(-1, 2)
            if len(self._logs[number]) == DEPTH:
                self._cut.add(number)
        # The last place stands for every symbol that is newer than this.
        self._watched = np.isin(np.arange(len(self._market.universe) + 1), list(self._logs))

    def add(self, number: int, time: float, price: float) -> None:
        """Log a tick that the marks have taken: its symbol's `number`, `time` and `price`."""
        if number in self._logs:
            self._singles.append((number, time, price))
            self._count += 1

    def add_many(self, numbers: Ints, times: Floats, prices: Floats) -> None:
        """Do the same for `numbers`, `times` and `prices` of shape (ticks,)."""
        wanted = self._watched.take(numbers, mode="clip")
        if wanted.any():
            self._gather_singles()
            self._unsorted.append(np.column_stack([a[wanted] for a in (numbers, times, prices)]))
            self._count += len(self._unsorted[-1])

    def trim(self) -> None:
        """Bound the log. Call this only once every moment that is in use has been pinned."""
        if self._count > _MOST_UNSORTED:
            self._sort()
        for number in self._long:
            self._logs[number] = self._logs[number][-LOGGED:].copy()
        self._cut |= self._long
        self._long = set()

    def at(self, holder: int, inputs: Ints, moment: float) -> Snapshot:
        """Find the marks of symbols at a moment. A derived instrument has its current one.

        Args:
            holder: The instrument that needs them. Its pins for any other moment are dropped.
            inputs: The symbols' numbers, of shape (symbols,).
            moment: Seconds since 1970.

        Returns:
            The prices, adjusted for splits. A close overrides the ticks before it, as in the marks.
        """
        market, marks = self._market, self._market.marks
        if self.pins.get(holder, (None,))[0] != moment:
            self.pins[holder] = moment, {}
        pins, prices, exact = self.pins[holder][1], marks.price[inputs], True
        later = (marks.recent.newest(inputs)[0] > moment) | (marks.time[inputs] > moment)
        later &= self._watched[inputs]
        for place in np.flatnonzero(later).tolist():
            number = int(inputs[place])
            if (
                marks.closed_at(number) >= moment
                or marks.recent.newest(inputs[[place]])[0] <= moment
            ):
                day = market.timetable.of(number).date_of(moment)
                (closed,), (close,) = market.history.prices_on(inputs[[place]], day)
                prices[place] = close - market.ex_dates.paid_since(number, closed)
                continue
            pin, final = (pins[number], True) if number in pins else self._pin(number, moment)
            if final:
                pins[number] = pin
            prices[place], later[place] = marks.settled(number, pin.ticks)[1], final
            exact &= pin.exact
        return Snapshot(
            np.where(np.isnan(prices), marks.price[inputs], prices), exact, inputs[~later]
        )

    def unpin(self, *holders: int) -> None:
        """Drop the pins of the `holders`, which need them no longer."""
        for holder in holders:
            self.pins.pop(holder, None)

    def _pin(self, number: int, moment: float) -> tuple[Pin, bool]:
        """The ticks that settle the mark of that moment, and whether no more can be needed."""
        self._sort()
        log, marks = self._logs[number], self._market.marks
        end = int(np.searchsorted(log[:, 0], moment, "right"))
        exact = bool(end > 0 or number not in self._cut or log[0, 0] <= marks.closed_at(number))

        def ticks(stop: int) -> list[Print]:
            return [(time, price) for time, price in log[max(stop - DEPTH, 0) : stop].tolist()]

        since = moment - log[end - 1, 0] if end else np.inf
        if not exact or (end < len(log) and log[end, 0] - moment < min(since, _TOGETHER)):
            end += 1
        # A jump is held until the next tick confirms it, though it has happened by then.
        held = marks.settled(number, ticks(end))[3]
        return Pin(ticks(end + held), exact), not held or end < len(log)

    def _gather_singles(self) -> None:
        if self._singles:
            self._unsorted.append(np.array(self._singles))
            self._singles = []

    def _sort(self) -> None:
        """Hand the new ticks to their symbols' logs. This waits until a log is read, or is long."""
        self._gather_singles()
        if not self._unsorted:
            return
        ticks, self._unsorted, self._count = np.concatenate(self._unsorted), [], 0
        for rows in places_of(ticks[:, 0].astype(np.int64)):
            number = int(ticks[rows[0], 0])
            self._logs[number] = np.concatenate([self._logs[number], ticks[rows, 1:]])
            if len(self._logs[number]) > LOGGED:
                self._long.add(number)
