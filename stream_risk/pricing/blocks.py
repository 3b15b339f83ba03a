"""Building blocks from terms, and stacking the small ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Ints, Numbers
from stream_risk.market.market import Market
from stream_risk.pricing.family import FAMILIES, Block, Derived
from stream_risk.pricing.inputs import Inputs, Quotes, ValuationDate

# With a column per scenario, a larger stack would not fit the cache.
_STACK_ROWS = 64
# A block's fixed cost is about that of valuing this many instruments in one scenario.
_FIXED_COST = 1500


@dataclass(frozen=True, eq=False)
class Priced:
    """A block with its instruments' terms and numbers. It never changes."""

    terms: Sequence[Derived]
    numbers: Ints
    block: Block[Any]
    inputs: Inputs

    def value(self, quotes: Quotes, parameter: Numbers | None = None) -> Numbers:
        """Price the block's instruments.

        Args:
            quotes: The levels of the symbols that the block reads.
            parameter: Their spreads, volatilities or bases, with a row for each. By default they
                are those in `quotes`.

        Returns:
            Prices in the instruments' own currency, with accrued interest, of shape (instruments,
            scenarios). Absurd quotes can give NaN or infinity.
        """
        own = quotes.parameters(self.numbers) if parameter is None else parameter
        with np.errstate(all="ignore"):
            values = self.block.value(quotes, own)
        return values if self.block.calibration else values + own


def build(terms: Sequence[Derived], when: ValuationDate) -> Priced:
    """Build the block that values one group of instruments.

    Args:
        terms: Instruments with the same `block_key`, or the same `stack_key`.
        when: The valuation date.

    Returns:
        The block, ready to be valued on any quotes.

    Raises:
        Unpriced: If a curve or symbol that the instruments need has no price.
    """
    inputs, numbers = Inputs(when), np.array([when.universe.numbers[one.symbol] for one in terms])
    return Priced(terms, numbers, FAMILIES[type(terms[0])](terms, inputs), inputs)


def grouped(terms: Iterable[Derived]) -> list[list[Derived]]:
    """Split instruments into the groups that can share a block.

    Args:
        terms: The terms of any derived instruments.

    Returns:
        A list of terms for each distinct `block_key`, in order of first appearance.
    """
    groups: dict[object, list[Derived]] = {}
    for one in terms:
        groups.setdefault(one.block_key(), []).append(one)
    return list(groups.values())


def split_since(market: Market, terms: Derived, day: int) -> bool:
    """Tell whether a split leaves it unclear which shares the terms count.

    Args:
        market: Has the splits, and the day whose shares undated terms count.
        terms: The instrument's terms.
        day: The ordinal of a date.

    Returns:
        True if the terms have no date of issue and the underlying has split after `day`.
    """
    universe = market.universe
    if terms.dates_shares() or not universe.splits:
        return False
    stock = universe.numbers[getattr(terms, terms.SYMBOLS[0])]
    splits = universe.splits.get(stock, ())
    return any(day < ex_day <= market.terms_day_of(stock) for ex_day, _ in splits)


class Stacks:
    """All blocks, and stacks of the small ones that differ only in their underlying.

    Valuing a block has a fixed cost, which is most of the cost for a few options on one stock. A
    stack is one block that holds the instruments of several, so it pays that cost once.
    """

    def __init__(self) -> None:
        self.blocks: list[Priced] = []
        self.stacks: list[Priced] = []
        self._stack_of: dict[int, int] = {}

    def add(self, priced: Priced) -> int:
        """Keep the block `priced`, and return its number."""
        self.blocks.append(priced)
        return len(self.blocks) - 1

    def join(self) -> None:
        """Stack blocks that have the same valuation date. Call this once all are added."""
        alike: defaultdict[object, list[list[int]]] = defaultdict(lambda: [[]])
        for block, priced in enumerate(self.blocks):
            when = priced.inputs.valuation
            key = priced.terms[0].stack_key(when.universe.terms)
            if key is not None and not priced.inputs.reads_underlying_twice:
                groups = alike[when, key]
                if sum(len(self.blocks[n].terms) for n in (*groups[-1], block)) > _STACK_ROWS:
                    groups.append([])
                groups[-1].append(block)
        for group in (group for groups in alike.values() for group in groups if len(group) > 1):
            self._stack_of |= dict.fromkeys(group, len(self.stacks))
            when = self.blocks[group[0]].inputs.valuation
            self.stacks.append(build([one for n in group for one in self.blocks[n].terms], when))

    def covering(self, blocks: Ints, scenarios: int) -> list[Priced]:
        """Choose the blocks and stacks that are quickest to value for some instruments.

        Args:
            blocks: The block number of each wanted instrument, or -1 if it is in none.
            scenarios: How many scenarios will be valued.

        Returns:
            Blocks that hold all the wanted instruments, and perhaps others.
        """
        found: list[Priced] = []
        wanted: defaultdict[int | None, list[Priced]] = defaultdict(list)
        for block in np.unique(blocks[blocks >= 0]).tolist():
            wanted[self._stack_of.get(block)].append(self.blocks[block])
        for stack, own in wanted.items():
            if stack is not None:
                spare = len(self.stacks[stack].numbers) - sum(len(one.numbers) for one in own)
                if spare * scenarios < (len(own) - 1) * _FIXED_COST:
                    own = [self.stacks[stack]]
            found += own
        return found
