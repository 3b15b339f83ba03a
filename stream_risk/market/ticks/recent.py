"""The newest few ticks of every symbol, in rings."""

import numpy as np

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.kernels.plain import keep_ticks
from stream_risk.market.hours.session import NO_TIME
from stream_risk.market.ticks.prints import DEPTH, Print


class RecentTicks:
    """A tick is kept unless it is older than its symbol's last, or an exact repeat of it."""

    def __init__(self) -> None:
        self._rings: Floats = np.zeros((0, DEPTH, 2))
        self._next: Ints = np.zeros(0, np.int64)
        """For each symbol, the place of its oldest tick, which the next will take."""
        self.make_room(1)

    def make_room(self, symbols: int) -> None:
        if symbols > len(self._next):
            added = symbols + symbols // 4 - len(self._next)
            self._rings = np.concatenate([self._rings, np.full((added, DEPTH, 2), NO_TIME)])
            self._next = np.pad(self._next, (0, added))
            self._views = self._rings.ravel().data, self._next.data

    def add(self, number: int, time: float, price: float) -> bool:
        self.make_room(number + 1)
        kept = [False]
        keep_ticks(*self._views, DEPTH, [number], [time], [price], kept)
        return kept[0]

    def add_many(self, numbers: Ints, times: Floats, prices: Floats) -> Flags:
        self.make_room(int(numbers.max()) + 1)
        return kernels.active.keep(self._rings, self._next, numbers, times, prices)

    def of(self, number: int) -> list[Print]:
        """Oldest first."""
        ring, oldest = self._rings[number].tolist(), self._next[number]
        return [(time, price) for time, price in ring[oldest:] + ring[:oldest] if time > NO_TIME]

    def take(self, number: int) -> list[Print]:
        """The same, and forget them."""
        self.make_room(number + 1)
        ticks, self._rings[number] = self.of(number), NO_TIME
        return ticks

    def newest(self, numbers: Ints, back: int = 1) -> Floats:
        """A row of times and one of prices, `back` ticks from the end; NO_TIME for no tick."""
        places = (self._next[numbers] - back) % DEPTH
        return self._rings.reshape(-1, 2).take(numbers * DEPTH + places, axis=0).T

    def stored(self) -> bytes:
        """Little-endian doubles: for each symbol, the time and price of each tick, oldest first."""
        order = (self._next[:, None] + np.arange(DEPTH)) % DEPTH
        order += np.arange(len(order))[:, None] * DEPTH
        return self._rings.reshape(-1, 2).take(order.ravel(), axis=0).astype("<f8").tobytes()

    def restore(self, stored: bytes) -> None:
        rings = np.frombuffer(stored, "<f8").reshape(-1, DEPTH, 2)
        self.make_room(len(rings))
        self._rings[: len(rings)] = rings
