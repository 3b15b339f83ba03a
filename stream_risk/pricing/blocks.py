"""Building blocks from terms, and calibrating their parameters to market prices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.market import Market
from stream_risk.market.session import NO_DAY
from stream_risk.pricing.family import FAMILIES, Block, Derived, column
from stream_risk.pricing.inputs import Inputs, Unpriced, ValuationDate
from stream_risk.pricing.quotes import STEP, Quotes

_SOLVER_STEPS, _PRICE_TOLERANCE = 60, 1e-12


@dataclass(frozen=True, eq=False)
class Priced:
    """A block with its instruments' numbers and parameters. It never changes."""

    numbers: Ints
    block: Block[Any]
    inputs: Inputs
    parameter: Floats

    def value(self, quotes: Quotes) -> Numbers:
        with np.errstate(all="ignore"):
            return self.block.value(quotes, self.parameter)


def grouped(terms: Iterable[Derived]) -> list[list[Derived]]:
    groups: dict[object, list[Derived]] = {}
    for one in terms:
        groups.setdefault(one.block_key(), []).append(one)
    return list(groups.values())


class Builder:
    """For one revision of the market's history."""

    def __init__(self, market: Market) -> None:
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
        self._earlier = {market.history.day: self.last_close}

    def build(self, terms: Sequence[Derived], when: ValuationDate, parameter: Floats) -> Priced:
        """Raises Unpriced if a curve or symbol that the instruments need has no price."""
        inputs = Inputs(when, self._terms_day, lambda other: float(self.parameters([other])[0]))
        block = FAMILIES[type(terms[0])](terms, inputs)
        numbers = np.array([self._market.universe.numbers[one.symbol] for one in terms])
        return Priced(numbers, block, inputs, column(parameter))

    def parameters(self, terms: Sequence[Derived]) -> Floats:
        """For a block's instruments: as given, or implied by each one's own last close.

        NaN where that fails. A calibrated parameter holds until the instrument's next close.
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
        """Whether the underlying of terms with no date of issue has split after `day`."""
        universe, today = self._market.universe, self._terms_day.toordinal()
        if terms.dates_shares() or not universe.splits:
            return False
        splits = universe.splits.get(universe.numbers[getattr(terms, terms.SYMBOLS[0])], ())
        return any(day < ex_day <= today for ex_day, _ in splits)

    def _close_of(self, day: int) -> ValuationDate:
        if day not in self._earlier:
            universe, then = self._market.universe, date.fromordinal(day)
            _, closes = self._market.history.prices_on(np.arange(len(universe)), day)
            self._earlier[day] = ValuationDate(universe, then, then, ~np.isnan(closes), closes)
        return self._earlier[day]


def _solve(block: Block[Any], quotes: Quotes, targets: Floats) -> Floats:
    """Newton's method for all instruments at once, kept inside a bracket by bisection."""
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
