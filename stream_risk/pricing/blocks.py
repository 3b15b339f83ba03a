"""Building blocks from terms, and stacking the small ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Ints, Numbers
from stream_risk.market.market import Market
from stream_risk.pricing.family import FAMILIES, Block, Derived
from stream_risk.pricing.inputs import Inputs, Quotes, ValuationDate

# Stacks come in two sizes, of which the larger fits the cache only with a few scenarios.
_STACK_ROWS, _FEW_SCENARIOS = (64, 2048), 32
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


_Built = dict[tuple[int, ...], Priced]
"""Stacks, by the numbers of their blocks."""


class _Tier(NamedTuple):
    """The stacks of one size."""

    stacks: list[Priced]
    stack_of: Ints
    """By block; -1 if it is in none."""
    sizes: Ints


class Stacks:
    """All blocks, and stacks of the small ones that differ only in their underlying.

    Valuing a block has a fixed cost, which is most of the cost for a few options on one stock. A
    stack is one block that holds the instruments of several, so it pays that cost once.
    """

    def __init__(self, before: "Stacks | None" = None) -> None:
        """Start with the blocks of `before`, and keep those of its stacks that still fit."""
        self.blocks: list[Priced] = [*before.blocks] if before else []
        self._tiers: list[_Tier] = []
        self._keys: list[object] = [*before._keys] if before else []
        self._built: _Built = before._built if before else {}

    @property
    def all(self) -> list[Priced]:
        """The blocks and the stacks."""
        return [*self.blocks, *(stack for tier in self._tiers for stack in tier.stacks)]

    def add(self, priced: Priced) -> int:
        """Keep the block `priced`, and return its number."""
        when = priced.inputs.valuation
        key = priced.terms[0].stack_key(when.universe.terms)
        self.blocks.append(priced)
        self._keys.append(
            None if key is None or priced.inputs.reads_underlying_twice else (when.today, key)
        )
        return len(self.blocks) - 1

    def join(self) -> None:
        """Stack blocks that have the same valuation date. Call this once all are added."""
        alike: defaultdict[object, list[int]] = defaultdict(list)
        for block, key in enumerate(self._keys):
            if key is not None:
                alike[key].append(block)
        self._sizes = np.array([len(priced.numbers) for priced in self.blocks], np.int64)
        small, large = _STACK_ROWS
        several = [own for own in alike.values() if self._sizes[own].sum() > small]
        cheap = [own for own in several if not self.blocks[own[0]].block.costly]
        built, self._built = self._built, {}
        self._tiers = [
            self._stacked(cheap, large, built),
            self._stacked(alike.values(), small, built),
        ]

    def _stacked(self, alike: Iterable[list[int]], rows: int, built: _Built) -> _Tier:
        stacks: list[Priced] = []
        stack_of = np.full(len(self.blocks), -1)
        for blocks in alike:
            groups: list[list[int]] = [[]]
            filled = 0
            for block, size in zip(blocks, self._sizes[blocks].tolist(), strict=True):
                if (filled := filled + size) > rows:
                    groups, filled = [*groups, []], size
                groups[-1].append(block)
            for group in (group for group in groups if len(group) > 1):
                if (stack := built.get(key := tuple(group))) is None:
                    # The newest block's valuation date knows of all the symbols that are read.
                    when = self.blocks[group[-1]].inputs.valuation
                    stack = build([one for n in group for one in self.blocks[n].terms], when)
                stack_of[group], self._built[key] = len(stacks), stack
                stacks.append(stack)
        return _Tier(stacks, stack_of, np.array([len(stack.numbers) for stack in stacks], np.int64))

    def covering(self, blocks: Ints, scenarios: int) -> list[Priced]:
        """Choose the blocks and stacks that are quickest to value for some instruments.

        Args:
            blocks: The block number of each wanted instrument, or -1 if it is in none.
            scenarios: How many scenarios will be valued.

        Returns:
            Blocks that hold all the wanted instruments, and perhaps others.
        """
        found: list[Priced] = []
        wanted = np.flatnonzero(np.bincount(blocks + 1)[1:])
        for tier in self._tiers[scenarios > _FEW_SCENARIOS :]:
            if tier.stacks and len(wanted) > 1:
                places, count = tier.stack_of[wanted] + 1, len(tier.stacks) + 1
                apart = np.bincount(places, self._sizes[wanted] * scenarios + _FIXED_COST, count)
                pays = np.append(False, tier.sizes * scenarios + _FIXED_COST < apart[1:])
                found += [tier.stacks[stack] for stack in np.flatnonzero(pays[1:]).tolist()]
                wanted = wanted[~pays[places]]
        return found + [self.blocks[block] for block in wanted.tolist()]
