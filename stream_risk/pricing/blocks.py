"""Building blocks from terms, calibrating them to market prices, and stacking the small ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.market import Market
from stream_risk.market.session import NO_DAY
from stream_risk.pricing.family import FAMILIES, Block, Derived, column
from stream_risk.pricing.inputs import STEP, Inputs, Quotes, Unpriced, ValuationDate
from stream_risk.pricing.rates.published import Published
from stream_risk.schema.instruments import Lookup

_SOLVER_STEPS, _PRICE_TOLERANCE = 60, 1e-12

# With a column per scenario, a larger stack would not fit the cache.
_STACK_ROWS = 64
# A block's fixed cost is about that of valuing this many instruments in one scenario.
_FIXED_COST = 1500


@dataclass(frozen=True, eq=False)
class Priced:
    """A block with its instruments' numbers and parameters. It never changes."""

    numbers: Ints
    block: Block[Any]
    inputs: Inputs
    parameter: Floats

    def value(self, quotes: Quotes) -> Numbers:
        """Price the block's instruments at their own parameters.

        Args:
            quotes: The levels of the symbols that the block reads.

        Returns:
            Prices in the instruments' own currency, with accrued interest, of shape (instruments,
            scenarios). Absurd quotes can give NaN or infinity.
        """
        with np.errstate(all="ignore"):
            return self.block.value(quotes, self.parameter)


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


class Builder:
    """Builds and calibrates blocks. It is valid for one revision of the market's history."""

    def __init__(self, market: Market) -> None:
        """Set the valuation dates `now` and `last_close` from `market`, which must have a date."""
        self._market, self._terms_day = market, date.fromordinal(market.terms_day or market.today)
        universe, closes, today = (
            market.universe,
            market.history.close,
            date.fromordinal(market.today),
        )
        settled = market.close_date or date.fromordinal(market.today - 1)
        priced, closed = ~np.isnan(market.marks.price), ~np.isnan(closes)
        self.last_close = self.now = ValuationDate(universe, today, settled, priced, closes)
        if settled != today or (priced != closed).any():
            self.last_close = ValuationDate(universe, settled, settled, closed, closes)
        self._published = Published(market)
        self._earlier = {market.history.day: self.last_close}

    def build(self, terms: Sequence[Derived], when: ValuationDate, parameter: Floats) -> Priced:
        """Build the block that values one group of instruments.

        Args:
            terms: Instruments with the same `block_key`.
            when: The valuation date.
            parameter: Each one's spread or volatility as a yearly fraction, of shape
                (instruments,).

        Returns:
            The block, ready to be valued on any quotes.

        Raises:
            Unpriced: If a curve or symbol that the instruments need has no price.
        """
        inputs = Inputs(
            when, self._terms_day, lambda other: float(self.parameters([other])[0]), self._published
        )
        block = FAMILIES[type(terms[0])](terms, inputs)
        numbers = np.array([self._market.universe.numbers[one.symbol] for one in terms])
        return Priced(numbers, block, inputs, column(parameter))

    def parameters(self, terms: Sequence[Derived]) -> Floats:
        """Find each instrument's spread or volatility: as given, or implied by its last close.

        An implied parameter `p` solves `value(p) = close + accrued` on the day of that close
        (§5.5). It holds until the instrument's next close.

        Args:
            terms: Instruments with the same `block_key`.

        Returns:
            Yearly fractions, of shape (instruments,). NaN where none is given and none can be
            implied, which leaves the instrument unpriced.
        """
        family, history = FAMILIES[type(terms[0])], self._market.history
        found = np.array([np.nan if one.parameter is None else one.parameter for one in terms])
        numbers = np.array([self._market.universe.numbers[one.symbol] for one in terms])
        wanted, days = np.isnan(found), history.close_day[numbers]
        found[wanted & (days == NO_DAY)] = family.UNCALIBRATED
        # After a split, nothing tells whether an old close is in the shares of undated terms.
        wanted &= [
            not self.split_since(one, day) for one, day in zip(terms, days.tolist(), strict=True)
        ]
        for day in np.unique(days[wanted & (days != NO_DAY)]).tolist():
            rows, when = np.flatnonzero(wanted & (days == day)), self._close_of(day)
            try:
                block = self.build([terms[row] for row in rows.tolist()], when, found[rows]).block
            except Unpriced:
                continue
            found[rows] = _solve(block, when.closing, history.close[numbers[rows]] + block.accrued)
        return found

    def split_since(self, terms: Derived, day: int) -> bool:
        """Tell whether a split leaves it unclear which shares the terms count.

        Args:
            terms: The instrument's terms.
            day: The ordinal of a date.

        Returns:
            True if the terms have no date of issue and the underlying has split after `day`.
        """
        universe, today = self._market.universe, self._terms_day.toordinal()
        if terms.dates_shares() or not universe.splits:
            return False
        splits = universe.splits.get(universe.numbers[getattr(terms, terms.SYMBOLS[0])], ())
        return any(day < ex_day <= today for ex_day, _ in splits)

    def _close_of(self, day: int) -> ValuationDate:
        """The valuation date at the close of the day with this ordinal."""
        if day not in self._earlier:
            universe, then = self._market.universe, date.fromordinal(day)
            _, closes = self._market.history.prices_on(np.arange(len(universe)), day)
            self._earlier[day] = ValuationDate(universe, then, then, ~np.isnan(closes), closes)
        return self._earlier[day]


def _solve(block: Block[Any], quotes: Quotes, targets: Floats) -> Floats:
    """Find the parameters at which a block's prices equal `targets`, or NaN where none does.

    This is Newton's method for all instruments at once, kept inside a bracket by bisection.
    """
    assert block.CALIBRATION is not None
    low, guess, high = (np.full(len(targets), bound) for bound in block.CALIBRATION)

    def miss(parameter: Floats) -> tuple[Floats, Floats]:
        value = block.value(quotes, parameter[:, None] + 1j * STEP)[:, 0]
        return value.real - targets, value.imag / STEP

    with np.errstate(all="ignore"):
        at_low = miss(low)[0]
        solvable = at_low * miss(high)[0] < 0
        done = ~solvable
        for _ in range(_SOLVER_STEPS):
            error, slope = miss(guess)
            done |= np.abs(error) <= _PRICE_TOLERANCE * np.abs(targets)
            if done.all():
                break
            below = error * at_low > 0
            low, high = np.where(below, guess, low), np.where(below, high, guess)
            newton = guess - error / slope
            inside = (low < newton) & (newton < high)
            guess = np.where(done, guess, np.where(inside, newton, (low + high) / 2))
    return np.where(solvable, guess, np.nan)


class Stacks:
    """All blocks, and stacks of the small ones that differ only in their underlying.

    Valuing a block has a fixed cost, which is most of the cost for a few options on one stock. A
    stack is one block that holds the instruments of several, so it pays that cost once.
    """

    def __init__(self) -> None:
        self.blocks: list[Priced] = []
        self._terms: list[Sequence[Derived]] = []
        self._stacks: list[Priced] = []
        self._stack_of: dict[int, int] = {}

    def add(self, priced: Priced, terms: Sequence[Derived]) -> int:
        """Keep the block `priced`, which was built from `terms`, and return its number."""
        self.blocks.append(priced)
        self._terms.append(terms)
        return len(self.blocks) - 1

    def join(self, builder: Builder, declared: Lookup) -> None:
        """Build the stacks. Call this once all blocks are added.

        Args:
            builder: The builder that made the blocks.
            declared: Gives the terms of any symbol.
        """
        alike: defaultdict[object, list[list[int]]] = defaultdict(lambda: [[]])
        for block, (priced, terms) in enumerate(zip(self.blocks, self._terms, strict=True)):
            key = terms[0].stack_key(declared)
            if key is not None and not priced.inputs.reads_underlying_twice:
                groups = alike[key]
                if sum(len(self._terms[n]) for n in groups[-1]) + len(terms) > _STACK_ROWS:
                    groups.append([])
                groups[-1].append(block)
        for group in (group for groups in alike.values() for group in groups if len(group) > 1):
            terms = [one for block in group for one in self._terms[block]]
            parameter = np.concatenate([self.blocks[block].parameter[:, 0] for block in group])
            self._stack_of |= dict.fromkeys(group, len(self._stacks))
            self._stacks.append(builder.build(terms, builder.now, parameter))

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
                spare = len(self._stacks[stack].numbers) - sum(len(one.numbers) for one in own)
                if spare * scenarios < (len(own) - 1) * _FIXED_COST:
                    own = [self._stacks[stack]]
            found += own
        return found
