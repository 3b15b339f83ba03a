"""Options as they will be at the end of a horizon, so that their time decay counts as a loss."""

from contextlib import suppress
from datetime import date

import numpy as np

from stream_risk.kernels.arrays import Floats
from stream_risk.market.hours.session import next_weekday
from stream_risk.market.market import Market
from stream_risk.pricing.blocks import Priced, build
from stream_risk.pricing.inputs import Quotes, Unpriced, ValuationDate
from stream_risk.pricing.numerical.grid import estimate
from stream_risk.pricing.optionality import OptionBlock


class Aged:
    """Other instruments are not aged, because their carry is small beside their risk."""

    def __init__(
        self, market: Market, blocks: list[Priced], horizon: int, before: "Aged | None"
    ) -> None:
        """Build the options' blocks again on a later date. What they pay until then still counts.

        Args:
            market: A refreshed market.
            blocks: All the blocks and stacks of today.
            horizon: In weekdays. With 0, or without the setting `ageing`, nothing is aged.
            before: One for the same horizon, which has some of these blocks already.
        """
        self._blocks: dict[Priced, Priced] = {}
        self._expires = np.zeros(len(market.universe), np.bool_)
        options = [priced for priced in blocks if isinstance(priced.block, OptionBlock)]
        if not (options and horizon and market.settings.ageing):
            return
        dates = {priced.inputs.valuation for priced in options}
        ends = {now: _after(market, now, horizon) for now in dates}
        kept = before._blocks if before else {}
        if before:
            self._expires[: len(before._expires)] = before._expires
        for priced in options:
            if priced in kept and not priced.block.READS_START:
                self._blocks[priced] = kept[priced]
                continue
            later = ends[priced.inputs.valuation]
            self._expires[priced.numbers] = [one.last_date <= later.today for one in priced.terms]
            with suppress(Unpriced):
                self._blocks[priced] = build(priced.terms, later)

    @property
    def any(self) -> bool:
        """Whether any instrument is aged."""
        return bool(self._blocks)

    def block(self, priced: Priced) -> Priced:
        """The block that stands for today's block `priced` at the end of the horizon."""
        if priced.part_of and (later := self._blocks.get(priced.part_of[0])):
            return later.only(priced.part_of[1])
        return self._blocks.get(priced, priced)

    def simulated(self, priced: Priced, quotes: Quotes, today: Quotes, prices: Floats) -> Floats:
        """Value a block at the end of the horizon, on a grid if it is costly.

        What the grid misses of the current price is added back, so no move gives no P&L.

        Args:
            priced: Today's block.
            quotes: The scenarios.
            today: The current marks, in one column.
            prices: What `priced` is worth at those, without offsets, of shape (instruments,).

        Returns:
            Prices as from `Priced.value`.
        """
        later, rows = self.block(priced), priced.numbers
        if not (priced.block.costly and later.block.costly):
            return later.value(quotes)
        with np.errstate(all="ignore"):
            missed = prices - estimate(priced.block.costly, rows, today, today)[:, 0]
            missed[self._expires[rows]] = 0.0
            return estimate(later.block.costly, rows, quotes, today) + missed[:, None]

    def offsets(self, offsets: Floats) -> Floats:
        """What is left of the `offsets` of all symbols. An option that has expired has none."""
        return np.where(self._expires, 0.0, offsets)


def _after(market: Market, now: ValuationDate, weekdays: int) -> ValuationDate:
    day, marks = now.today.toordinal(), market.marks.price
    for _ in range(weekdays):
        day = next_weekday(day)
    return ValuationDate(
        market, date.fromordinal(day), now.settled, ~np.isnan(marks), marks, True, weekdays
    )
