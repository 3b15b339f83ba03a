"""The EWMA and LM-ARCH recursion, as a Faust agent and a Faust table.

    risk.closes ─► store_closes ─► channel of days ─► apply_days ─► table ─► volatility records

A day enters the model for all symbols at once, so closes wait in the market until their day is
complete. Its returns then go on the channel. Only the leader feeds the channel, and every worker
follows the table through its changelog.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import numpy as np
from faust.types import AppT, StreamT

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.changes import Change
from stream_risk.market.market import Market
from stream_risk.models.volatility import recursion
from stream_risk.schema.decoding import CLOSES
from stream_risk.streaming.ingest.handlers import each_item
from stream_risk.streaming.kafka import workarounds
from stream_risk.streaming.storage.model_table import ModelTable
from stream_risk.streaming.tasks import first_of

# Other work gets a turn after this many symbols.
_SLICE = 500

store_closes = each_item(CLOSES, lambda state: state.engine.market.add_close)
"""The handler of the closes topic."""


class Models:
    def __init__(self, app: AppT, market: Market) -> None:
        table = workarounds.global_table(app, "models")
        self.table = ModelTable(table.data, partial(workarounds.write, table), market)
        self._days = workarounds.LosslessChannel(app)
        app.agent(self._days, name="recursion")(self.apply_days)
        self._market, self._changes = market, asyncio.Queue[Change]()

    async def apply_days(self, days: StreamT[tuple[Change, asyncio.Future[None]]]) -> None:
        async for change, applied in days:
            if not applied.cancelled():
                try:
                    self.apply(change)
                except Exception as error:  # Faust would restart the agent and lose the day
                    applied.set_exception(error)
                else:
                    applied.set_result(None)

    def apply(self, change: Change) -> None:
        """Step each symbol's entry from the one before: `S(t) = μ S(t-1) + r(t)² - μᵂ r(t-W)²`.

        A symbol whose past was corrected, or whose entry is lost, takes its window's sums instead.
        """
        decays, window = self._market.history.decays, self._market.settings.window
        before, found = self.table.read(change.numbers, change.stamps_before)
        stepped, _ = recursion.step(before, change.newest, change.dropped, decays, window)
        after = np.where(change.stepped[:, None], stepped, before)
        self.table.put(change, np.where((found & ~change.recomputed)[:, None], after, change.sums))

    async def sums(self, numbers: Ints) -> Floats:
        """Read these symbols' entries as of the refreshed market. Use them before any `await`."""
        changes = self._market.history.changes
        while True:
            self._market.refresh()
            stamp = changes.last_stamp
            await self._changes.join()
            self._market.refresh()
            if changes.last_stamp == stamp:
                sums, found = self.table.read(numbers, changes.stamps[numbers])
                if not len(lost := self.table.outdated(numbers[~found])):
                    return sums
                self._restate(lost)

    async def lead(self, may_write: Callable[[], Awaitable[None]]) -> None:
        """Feed the agent and send the changelog, until cancelled. Lost entries are put back."""
        history = self._market.history
        self._market.refresh()
        self.table.forget_writes()
        self._changes = asyncio.Queue()
        self._restate(self.table.outdated())
        history.changes.listener = self._changes.put_nowait
        try:
            await first_of(self._feed(), self.table.send(may_write))
        finally:
            history.changes.listener = None

    def _restate(self, numbers: Ints) -> None:
        history = self._market.history
        change = history.changes.restated(history.day, numbers, history.counts, history.sums)
        self._changes.put_nowait(change)

    async def _feed(self) -> None:
        while True:
            change = await self._changes.get()
            for part in change.slices(_SLICE):
                delivery: Any = part, asyncio.get_running_loop().create_future()
                await self._days.put(delivery)
                await delivery[1]
            self._changes.task_done()
