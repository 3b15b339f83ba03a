"""Building blocks from terms, and stacking the small ones."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Ints, Numbers
from stream_risk.market.market import Market
from stream_risk.pricing.family import FAMILIES, Block, Derived
from stream_risk.pricing.inputs import Inputs, Quotes, ValuationDate

# With a column per scenario, more rows than this at a time would not fit the cache.
_ROWS, _CELLS = 64, 262_144
# A stack that can be divided may have this many, since only the wanted rows are ever valued.
_DIVISIBLE_ROWS = 2048
# A block's fixed cost is about that of valuing this many instruments in one scenario.
_FIXED_COST = 1500


@dataclass(frozen=True, eq=False)
class Priced:
    """A block with its instruments' terms and numbers. It never changes."""

    terms: Sequence[Derived]
    numbers: Ints
    block: Block[Any]
    inputs: Inputs
    part_of: "tuple[Priced, Ints] | None" = None
    """If it has only some rows of another, that and the rows. It then has no `terms`."""

    def only(self, rows: Ints) -> "Priced":
        """Some `rows` of a block that is `divisible`."""
        return Priced((), self.numbers[rows], self.block.only(rows), self.inputs, (self, rows))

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

    def __init__(self, before: "Stacks | None" = None) -> None:
        """Start with the blocks of `before`, and keep those of its stacks that still fit."""
        self.blocks: list[Priced] = [*before.blocks] if before else []
        self.all: list[Priced] = []
        """The blocks and then the stacks, once they are joined."""
        self._keys: list[object] = [*before._keys] if before else []
        self._stacks: dict[tuple[int, ...], Priced] = before._stacks if before else {}
        """By the numbers of their blocks."""

    def add(self, priced: Priced) -> int:
        """Keep the block `priced`, and return its number."""
        when = priced.inputs.valuation
        key = priced.terms[0].stack_key(when.universe.terms)
        self.blocks.append(priced)
        self._keys.append(
            None if key is None or priced.inputs.reads_underlying_twice else (when.today, key)
        )
        return len(self.blocks) - 1

    def join(self, symbols: int) -> None:
        """Stack blocks that have the same valuation date. Call this once all are added.

        Args:
            symbols: How many the market has.
        """
        before, self._stacks = self._stacks, {}
        self._whole_of = np.arange(len(self.blocks))
        """For each block, the place in `all` of its stack, or else its own."""
        for group in self._groups():
            if (stack := before.get(group)) is None:
                # The newest block's valuation date knows of all the symbols that are read.
                when = self.blocks[group[-1]].inputs.valuation
                stack = build([one for n in group for one in self.blocks[n].terms], when)
            self._whole_of[[*group]] = len(self.blocks) + len(self._stacks)
            self._stacks[group] = stack
        self.all = [*self.blocks, *self._stacks.values()]
        self._sizes = np.array([len(priced.numbers) for priced in self.all], np.int64)
        self._block_of, self._row_of = np.full((2, symbols), -1)
        """For each instrument: its block, and its row in a whole that can be divided."""
        for number, priced in enumerate(self.all):
            if number < len(self.blocks):
                self._block_of[priced.numbers] = number
            if priced.block.divisible:
                self._row_of[priced.numbers] = np.arange(len(priced.numbers))

    def covering(self, numbers: Ints, scenarios: int) -> list[Priced]:
        """Choose the blocks and stacks that are quickest to value for some instruments.

        Args:
            numbers: The instruments' numbers. Those that are in no block are ignored.
            scenarios: How many scenarios will be valued.

        Returns:
            Some of `all`, which hold these instruments and perhaps others.
        """
        blocks = np.flatnonzero(np.bincount(self._block_of[numbers] + 1)[1:])
        wholes, costs = self._whole_of[blocks], self._sizes * scenarios + _FIXED_COST
        pays = costs[wholes] < np.bincount(wholes, costs[blocks])[wholes]
        return [self.all[n] for n in np.unique(np.where(pays, wholes, blocks)).tolist()]

    def parts(self, numbers: Ints, scenarios: int) -> list[Priced]:
        """Like `covering` for `numbers` and `scenarios`, but with only the wanted rows of wholes
        that can be divided."""
        rows, step = self._row_of[numbers], max(_ROWS, _CELLS // scenarios)
        others = numbers[(rows < 0) & (self._block_of[numbers] >= 0)]
        found = self.covering(others, scenarios) if len(others) else []
        wholes, rows = self._whole_of[self._block_of[numbers[rows >= 0]]], rows[rows >= 0]
        for whole in set(wholes.tolist()):
            own, priced = np.sort(rows[wholes == whole]), self.all[whole]
            if len(own) == len(priced.numbers) <= step:
                found.append(priced)
            else:
                found += [priced.only(own[at : at + step]) for at in range(0, len(own), step)]
        return found

    def _groups(self) -> list[tuple[int, ...]]:
        """The numbers of the blocks of each stack."""
        groups: defaultdict[object, list[list[int]]] = defaultdict(lambda: [[]])
        filled: Counter[object] = Counter()
        for block, (key, priced) in enumerate(zip(self._keys, self.blocks, strict=True)):
            if key is not None:
                filled[key] += len(priced.numbers)
                if filled[key] > (_DIVISIBLE_ROWS if priced.block.divisible else _ROWS):
                    filled[key] = len(priced.numbers)
                    groups[key].append([])
                groups[key][-1].append(block)
        return [tuple(group) for own in groups.values() for group in own if len(group) > 1]
