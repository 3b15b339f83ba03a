"""The quick way to read ticks, in which whole runs of records are applied as columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.schema.decoding import MAX_RECORD_BYTES
from stream_risk.schema.inputs import tick_batches
from stream_risk.streaming.kafka.batches import Packed, Raw

# A run with anything unusual in it is tried again in shorter runs, and then a record at a time.
_RUNS = (2048, 64, 1)


class Scanned(NamedTuple):
    numbers: Ints
    """Negative for a record that is not a usual tick."""
    times: Floats
    prices: Floats
    stamps: Floats
    """The time stamp of each tick's record, or of the one record that holds them all."""


Scan = Callable[[Packed], Scanned | None]
Translate = Callable[[Sequence[Raw]], Sequence[Raw]]


@dataclass
class TickIntake:
    """It takes the ticks of one batch, and counts them. Times are in seconds since 1970."""

    market: Market
    wall: float
    recent: float
    """A record stamped before this, or after `wall`, counts as sent at `wall`."""
    tolerance: float
    carefully: Callable[[Sequence[Raw]], tuple[int, int]]
    """It takes unusual records one by one, and returns how many ticks were taken and ignored."""
    taken: int = 0
    ignored: int = 0

    def take_packed(self, packed: Packed, scan: Scan | None, translate: Translate) -> None:
        """Only the parts that have an unusual record are unpacked. `translate` may raise."""
        ticks = scan(packed) if scan else None
        if ticks is None or ticks.numbers.max() < 0:
            return self.take(packed.unpack(), translate)
        runs = [
            (parts, rows, None if usual else translate(packed.unpack(parts)))
            for parts, rows, usual in _runs(packed, ticks)
        ]
        for parts, rows, records in runs:
            if records or not self._take_all(Scanned._make(column[rows] for column in ticks)):
                self.take(records or translate(packed.unpack(parts)))

    def take(
        self, records: Sequence[Raw], translate: Translate | None = None, depth: int = 0
    ) -> None:
        """`translate` is tried if any run is not plain, before any tick is taken. It may raise."""
        runs = [records[at : at + _RUNS[depth]] for at in range(0, len(records), _RUNS[depth])]
        read = [_columns(run) for run in runs]
        if translate and not all(read) and (plain := translate(records)) is not records:
            return self.take(plain)
        for run, ticks in zip(runs, read, strict=True):
            if ticks and self._at_once(run, ticks):
                continue
            if len(run) > _RUNS[1] or (len(run) > 1 and (run[0].value or b"")[:1] == b"["):
                self.take(run, depth=depth + 1)
            else:
                taken, ignored = self.carefully(run)
                self.taken, self.ignored = self.taken + taken, self.ignored + ignored

    def _at_once(self, records: Sequence[Raw], ticks: tick_batches.TickColumns) -> bool:
        stamps = np.fromiter([record.timestamp or 0 for record in records], np.int64) / 1000
        numbers = self.market.universe.numbers
        try:
            known = np.fromiter(map(numbers.__getitem__, ticks.symbols), np.int64, len(ticks.times))
        except KeyError:
            return False
        return self._take_all(Scanned(known, ticks.times, ticks.prices, stamps))

    def _take_all(self, ticks: Scanned) -> bool:
        """Take all the ticks and return true, or take none if any of them is unusual."""
        numbers, times, prices, stamps = ticks
        sent = np.where((stamps > self.recent) & (stamps < self.wall), stamps, self.wall)
        taken = self.market.add_ticks(numbers, times, prices, sent + self.tolerance)
        if taken is not None:
            self.taken, self.ignored = self.taken + taken, self.ignored + len(times) - taken
        return taken is not None


def _runs(packed: Packed, ticks: Scanned) -> Iterator[tuple[slice, slice, bool]]:
    """Yield runs of parts, their rows in `ticks`, and whether all of those are usual."""
    if ticks.numbers.min() >= 0:
        yield slice(None), slice(None), True
        return
    rows = np.cumsum([0, *packed.counts()])
    usual = np.minimum.reduceat(ticks.numbers, rows[:-1]) >= 0
    for start, end in pairwise([0, *np.flatnonzero(np.diff(usual)) + 1, len(usual)]):
        yield slice(start, end), slice(rows[start], rows[end]), bool(usual[start])


def _columns(records: Sequence[Raw]) -> tick_batches.TickColumns | None:
    values = cast(list[bytes], [record.value for record in records])
    if not all(values) or max(map(len, values)) > MAX_RECORD_BYTES:
        return None
    if values[0][:1] == b"[":
        return tick_batches.of_array(values[0]) if len(values) == 1 else None
    return tick_batches.of_objects(values)
