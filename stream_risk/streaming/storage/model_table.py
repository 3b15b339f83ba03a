"""The entries of the models table: each symbol's recursive EWMA and LM-ARCH state.

An entry is trusted only if it has the stamp that the history has for its symbol. A checkpoint
stores the stamps with the closes, so a restart knows which entries belong to those closes without
summing a window, and without comparing floats that another processor computed.
"""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from datetime import date
from typing import Annotated

import msgspec
import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.changes import Change, Stored
from stream_risk.market.hours.session import NO_DAY
from stream_risk.market.market import Market
from stream_risk.models.volatility.weights import LM_ARCH_DECAYS
from stream_risk.streaming.storage.checkpoints import Manifest, Table, Write, settings_digest
from stream_risk.streaming.storage.formats import seal, unseal
from stream_risk.streaming.tasks import at_most

# A write that has not come back through the changelog after this long is sent again.
_ECHO_SECONDS, _LOOK_SECONDS = 30.0, 0.2

_Sum = Annotated[float, msgspec.Meta(ge=0)]
_COMPONENTS = msgspec.Meta(min_length=len(LM_ARCH_DECAYS), max_length=len(LM_ARCH_DECAYS))


class ModelState(msgspec.Struct, gc=False):
    """The sums `S` of the recursion. Format 1 has no `decay`, `window` or `stamp`."""

    close_date: date | None
    returns: int
    ewma: _Sum
    lm_arch: Annotated[list[_Sum], _COMPONENTS]
    decay: float | None = None
    window: int | None = None
    stamp: int | None = None


_decode = msgspec.json.Decoder(ModelState).decode


class ModelTable:
    def __init__(self, table: Table, write: Write, market: Market) -> None:
        self._table, self._write, self._market = table, write, market
        self._written: dict[bytes, bytes | None] = {}
        """Faust's copy follows only when the changelog comes back, so these are read first."""
        self._unsent: dict[bytes, bytes | None] = {}
        self._waiting, self._day, self._sent_day = asyncio.Event(), NO_DAY, NO_DAY
        self.new_day = asyncio.Event()
        """It is set when the changelog has a new day, which a restart needs a checkpoint to use."""
        # No other worker, before or after, will give the same stamps. JSON holds 53 bits exactly.
        market.history.changes.last_stamp = secrets.randbits(52)

    def resume(self, manifest: Manifest | None) -> int:
        """Give a market that was just restored from `manifest` its stored sums, and count them.

        Any other symbol is summed from its window.
        """
        market, changes = self._market, self._market.history.changes
        stamps = np.full(len(market.universe), -1)
        if manifest and manifest.settings == settings_digest(market.settings):
            stamps[: len(changes.stamps)] = changes.stamps
        changes.stored = stored = self._entries(np.arange(len(stamps)), stamps)
        market.refresh()
        changes.stored = None
        return int(np.count_nonzero(stored.found))

    def read(self, numbers: Ints, stamps: Ints) -> tuple[Floats, Flags]:
        """Return the symbols' sums, and whether each has an entry with its stamp. If not, zeros."""
        found, _, sums = self._entries(numbers, stamps)
        return sums, found

    def outdated(self, numbers: Ints | None = None) -> Ints:
        """Return those of the symbols, by default all, whose entries are not as the history's."""
        history, universe = self._market.history, self._market.universe
        numbers = np.arange(len(history.counts)) if numbers is None else numbers
        _, found = self.read(numbers, history.changes.stamps[numbers])
        wrong = [
            self._get(universe.symbols[n].encode()) is not None or self._kept(n, history.counts[n])
            for n in numbers[~found].tolist()
        ]
        return np.asarray(numbers[~found][np.array(wrong, bool)])

    def put(self, change: Change, sums: Floats) -> None:
        """Set the entries of a change. They can be read at once, and `send` logs them."""
        symbols, settings = self._market.universe.symbols, self._market.settings
        self._day = change.day
        columns = change.numbers, change.counts, change.stamps, sums
        for number, count, stamp, own in zip(*(c.tolist() for c in columns), strict=True):
            key, value = symbols[number].encode(), None
            if self._kept(number, count):
                day, terms = date.fromordinal(change.day), (settings.decay, settings.window)
                entry = ModelState(day, count, own[0], own[1:], *terms, stamp)
                value = seal(msgspec.json.encode(entry))
            if value or self._get(key):
                self._written[key] = self._unsent[key] = value
                self._waiting.set()

    def forget_writes(self) -> None:
        """Go back to what the changelog holds, which another leader may have written since."""
        self._written, self._unsent = {}, {}

    async def flush(self) -> None:
        """Return once the changelog has the entries that have been put so far."""
        unsent, self._unsent, day = self._unsent, {}, self._day
        await self._write(list(unsent.items()))
        if day != self._sent_day:
            self._sent_day = day
            self.new_day.set()

    async def send(self, may_write: Callable[[], Awaitable[None]]) -> None:
        """Keep the changelog up to date. Of the entries that wait together, the last is sent."""
        sent_at = time.monotonic()
        while True:
            if not self._unsent:
                await at_most(_LOOK_SECONDS, self._waiting.wait())
            self._waiting.clear()
            if self._unsent:
                await may_write()
                await self.flush()
                sent_at = time.monotonic()
            self._written = {k: v for k, v in self._written.items() if self._table.get(k) != v}
            if time.monotonic() > sent_at + _ECHO_SECONDS:
                self._unsent |= self._written

    def _kept(self, number: int, count: int) -> bool:
        """What an instrument's own prices imply is worked out again at each start."""
        return bool(count) and self._market.universe.has_returns(number)

    def _get(self, key: bytes) -> bytes | None:
        return self._written[key] if key in self._written else self._table.get(key)

    def _entries(self, numbers: Ints, stamps: Ints) -> Stored:
        symbols, rows, entries = self._market.universe.symbols, [], []
        for row, (number, stamp) in enumerate(zip(numbers.tolist(), stamps.tolist(), strict=True)):
            entry = _entry(self._get(symbols[number].encode()))
            if entry is not None and entry.stamp == stamp:
                rows.append(row)
                entries.append(entry)
        sums = np.zeros((len(numbers), 1 + len(LM_ARCH_DECAYS)))
        found, counts = np.zeros(len(numbers), np.bool_), np.zeros(len(numbers), np.int64)
        if rows:
            sums[rows] = [(entry.ewma, *entry.lm_arch) for entry in entries]
            found[rows], counts[rows] = True, [entry.returns for entry in entries]
        return Stored(found, counts, sums)


def _entry(value: bytes | None) -> ModelState | None:
    """A damaged entry counts as lost. One of a newer format raises ServiceError."""
    if not value or not value[:8].partition(b"\n")[0].isdigit():
        return None
    try:
        return _decode(unseal(value, "the models table"))
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
