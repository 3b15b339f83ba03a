"""How a block finds the curves and symbols that it reads, which are then its risk factors."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints, Numbers
from stream_risk.market.curves import ZeroCurve
from stream_risk.market.universe import Universe
from stream_risk.schema.instruments import Curve

# The complex step: f(x + ih) has f'(x)·h as its imaginary part, with no cancellation.
STEP = 1e-30


class Quotes:
    """Each curve is built once, however many instruments read it."""

    def __init__(self, levels: Callable[[Ints], Numbers]) -> None:
        self._levels = levels
        self._zeros: dict[ZeroCurve, Numbers] = {}
        self._jacobians: dict[ZeroCurve, Floats] = {}

    def price(self, number: int) -> Numbers:
        """One row."""
        return self._levels(np.array([number]))

    def spots(self, numbers: Ints) -> Numbers:
        """A row for each instrument's underlying."""
        return self._levels(numbers)

    def zeros(self, curve: ZeroCurve) -> Numbers:
        """A row per node."""
        if curve not in self._zeros:
            self._zeros[curve] = curve.zeros(self._levels(curve.nodes))
        return self._zeros[curve]

    def jacobian(self, curve: ZeroCurve) -> Floats:
        """Each zero rate (rows) differentiated by each quote (columns), in the first scenario."""
        if curve not in self._jacobians:
            bumped = self._levels(curve.nodes)[:, :1] + 1j * STEP * np.eye(len(curve.nodes))
            self._jacobians[curve] = curve.zeros(bumped).imag / STEP
        return self._jacobians[curve]


class Bumped(Quotes):
    """The first scenario of `base`, with a column for a complex step in each of `factors`.

    If the instruments have underlyings, the first factor stands for each one's own.
    """

    def __init__(self, base: Quotes, factors: Ints) -> None:
        self._base, self._factors = base, factors

    def price(self, number: int) -> Numbers:
        return np.asarray(self._base.price(number)[:, :1] + 1j * STEP * (self._factors == number))

    def spots(self, numbers: Ints) -> Numbers:
        return np.asarray(
            self._base.spots(numbers)[:, :1] + 1j * STEP * np.eye(1, len(self._factors))
        )

    def zeros(self, curve: ZeroCurve) -> Numbers:
        slopes = self._base.jacobian(curve) @ (curve.nodes[:, None] == self._factors)
        return np.asarray(self._base.zeros(curve)[:, :1] + 1j * STEP * slopes)


Reader = Callable[[Quotes], Numbers]
"""Reads one input of a block from the quotes, with a column per scenario."""


class Unpriced(Exception):
    """A block's curve or symbol has no price."""


class ValuationDate:
    """A valuation date, with the symbols that have a price on it.

    Payments after `settled`, the last close, still count. So a coupon stays in a bond's value
    until its day has closed, and day P&L needs no cash account.
    """

    def __init__(
        self, universe: Universe, today: date, settled: date, priced: Flags, closes: Floats
    ) -> None:
        self.universe, self.today, self.settled, self._priced = universe, today, settled, priced
        self.closing = Quotes(lambda numbers: np.nan_to_num(closes[numbers, None]))
        self.curves: dict[str, ZeroCurve] = {}

    def priced(self, symbol: str) -> int | None:
        number = self.universe.numbers[symbol]
        usable = self.universe.has_returns(number) and self._priced[number]
        return number if usable else None

    def curve(self, name: str) -> ZeroCurve:
        terms = self.universe.terms(name)
        if not isinstance(terms, Curve):
            raise Unpriced
        if name not in self.curves:
            nodes = {
                t: n for t, symbol in terms.nodes.items() if (n := self.priced(symbol)) is not None
            }
            self.curves[name] = ZeroCurve(terms, nodes, self.today)
        if not len(self.curves[name].nodes):
            raise Unpriced
        return self.curves[name]


class Inputs:
    """Hands out readers, and notes what they read."""

    def __init__(
        self, valuation: ValuationDate, terms_day: date, parameter_of: Callable[[Any], float]
    ) -> None:
        self.valuation, self.today, self.settled = valuation, valuation.today, valuation.settled
        self._terms_day = terms_day
        self.parameter_of = parameter_of
        """The spread or volatility of another instrument, given its terms."""
        self.underlying: int | None = None
        self.volatility: int | None = None
        self.curves: list[ZeroCurve] = []

    @property
    def factors(self) -> list[int]:
        scalars = [number for number in (self.underlying, self.volatility) if number is not None]
        nodes = [number for curve in self.curves for number in curve.nodes.tolist()]
        return list(dict.fromkeys([*scalars, *nodes]))

    @property
    def reads_underlying_twice(self) -> bool:
        """Whether it is also the volatility, or a node of a curve."""
        others = [self.volatility, *(n for curve in self.curves for n in curve.nodes.tolist())]
        return self.underlying in others

    def spots(self, symbols: Sequence[str], issues: Sequence[date | None]) -> Reader:
        """Each instrument's underlying price, in the shares of its date of issue."""
        own, split_factor = list(map(self._number, symbols)), self.valuation.universe.split_factor
        self.underlying, numbers = own[0], np.array(own)
        days = [(issue or self._terms_day).toordinal() for issue in issues]
        shares = np.array(list(map(split_factor, own, days)), float)[:, None]
        return lambda quotes: quotes.spots(numbers) * shares

    def implied_volatility(self, symbol: str, percent: bool) -> Reader:
        number = self.volatility = self._number(symbol)
        return lambda quotes: quotes.price(number) / (100 if percent else 1)

    def curve(self, name: str) -> ZeroCurve:
        self.curves.append(self.valuation.curve(name))
        return self.curves[-1]

    def discount(
        self, curve: str | None, days: Sequence[date], rate: float | None = None
    ) -> Reader:
        """Discount factors, a row per day: from a curve, or at a constant continuous rate."""
        if curve is None:
            constant = np.exp(-(rate or 0.0) * self.years(days))
            return lambda quotes: constant
        zero_curve = self.curve(curve)
        distinct, rows = np.unique([day.toordinal() for day in days], return_inverse=True)
        exponents = zero_curve.exponents([date.fromordinal(day) for day in distinct.tolist()])
        return lambda quotes: np.exp(-exponents @ quotes.zeros(zero_curve))[rows]

    def years(self, days: Sequence[date]) -> Floats:
        """A column of times from the valuation date, ACT/365, and 0 for a day that has passed."""
        return np.array([max((day - self.today).days, 0) / 365 for day in days]).reshape(-1, 1)

    def _number(self, symbol: str) -> int:
        number = self.valuation.priced(symbol)
        if number is None:
            raise Unpriced
        return number
