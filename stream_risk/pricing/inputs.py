"""What a block reads: prices and curves by scenario, on a valuation date.

A block asks `Inputs` for readers once, when it is built. It then calls them on any `Quotes`.
"""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
from msgspec import Struct

from stream_risk.kernels.arrays import Flags, Floats, Ints, Numbers
from stream_risk.market.curves import ZeroCurve
from stream_risk.market.dates import Days, ordinals
from stream_risk.market.market import Market
from stream_risk.pricing.rates.published import Published
from stream_risk.pricing.surfaces import Surface
from stream_risk.schema.inputs.grids import VolatilitySurface
from stream_risk.schema.inputs.instruments import Curve, Grid

# The complex step: f(x + ih) has f'(x)·h as its imaginary part, with no cancellation.
STEP = 1e-30


class Quotes:
    """The prices and zero rates of some scenarios. Each curve is built only once."""

    _paired = False

    def __init__(self, levels: Callable[[Ints], Numbers], paired: bool = False) -> None:
        """Take `levels`, which maps symbol numbers to prices of shape (symbols, scenarios).

        It may give one column for symbols that are the same in every scenario. If the quotes are
        `paired`, each instrument has a scenario of its own, and is wanted in no other.
        """
        self._levels, self._paired = levels, paired
        self._zeros: dict[ZeroCurve, Numbers] = {}
        self._jacobians: dict[ZeroCurve, Floats] = {}

    def wanted(self, values: Numbers) -> Numbers:
        """Cut `values`, whose last axes are instruments and scenarios, to one column if paired."""
        if self._paired and values.shape[-1] > 1:
            return np.diagonal(values, axis1=-2, axis2=-1)[..., None]
        return values

    def prices(self, numbers: Ints) -> Numbers:
        """The prices of the symbols `numbers`, as quoted, of shape (symbols, scenarios)."""
        return self._levels(numbers)

    def parameters(self, numbers: Ints) -> Numbers:
        """The own spread, volatility or basis of the instruments `numbers`, with a row for each."""
        return self._levels(numbers)

    def spots(self, numbers: Ints) -> Numbers:
        """The prices of the underlyings `numbers`, of shape (instruments, scenarios)."""
        return self._levels(numbers)

    def zeros(self, curve: ZeroCurve) -> Numbers:
        """The continuous zero rates of `curve`, as fractions, of shape (nodes, scenarios)."""
        if curve not in self._zeros:
            self._zeros[curve] = curve.zeros(self._levels(curve.nodes))
        return self._zeros[curve]

    def jacobian(self, curve: ZeroCurve) -> Floats:
        """Differentiate a curve's zero rates by its quotes, in the first scenario.

        Args:
            curve: The curve.

        Returns:
            `∂zᵢ/∂qⱼ`, of shape (nodes, nodes), with each quote in the curve's own units.
        """
        if curve not in self._jacobians:
            bumped = self._levels(curve.nodes)[:, :1] + 1j * STEP * np.eye(len(curve.nodes))
            self._jacobians[curve] = curve.zeros(bumped).imag / STEP
        return self._jacobians[curve]


class Bumped(Quotes):
    """Quotes for complex-step derivatives: `Im value / STEP` has a column per risk factor."""

    def __init__(self, base: Quotes, factors: Ints) -> None:
        """Add `i·STEP` to one factor in each column.

        Args:
            base: The quotes whose first scenario is bumped.
            factors: Symbol numbers, of shape (factors,). If the instruments have underlyings, the
                first stands for each one's own. One more column bumps their own parameters.
        """
        self._base, self._factors = base, np.append(factors, -1)

    def prices(self, numbers: Ints) -> Numbers:
        bumps = 1j * STEP * (self._factors == numbers[:, None])
        return np.asarray(self._base.prices(numbers)[:, :1] + bumps)

    def parameters(self, numbers: Ints) -> Numbers:
        return np.asarray(self._base.parameters(numbers)[:, :1] + 1j * STEP * (self._factors < 0))

    def spots(self, numbers: Ints) -> Numbers:
        return np.asarray(
            self._base.spots(numbers)[:, :1] + 1j * STEP * np.eye(1, len(self._factors))
        )

    def zeros(self, curve: ZeroCurve) -> Numbers:
        slopes = self._base.jacobian(curve) @ (curve.nodes[:, None] == self._factors)
        return np.asarray(self._base.zeros(curve)[:, :1] + 1j * STEP * slopes)


Reader = Callable[[Quotes], Numbers]
"""Reads one input of a block from the quotes, with a column per scenario."""


class Spots(Struct, frozen=True, eq=False):
    """A `Reader` of each instrument's underlying price."""

    numbers: Ints
    shares: Floats

    def __call__(self, quotes: Quotes) -> Numbers:
        """Read them from `quotes`."""
        return quotes.spots(self.numbers) * self.shares

    def only(self, rows: Ints) -> "Spots":
        """A reader for some `rows`."""
        return Spots(self.numbers[rows], self.shares[rows])


class Discounts(Struct, frozen=True, eq=False):
    """A `Reader` of discount factors."""

    curve: ZeroCurve | None
    table: Floats
    """For each distinct day, `-z(t) t` by the zero rates. With no curve, the factor itself."""
    rows: Ints | slice

    def __call__(self, quotes: Quotes) -> Numbers:
        """Read them from `quotes`."""
        if self.curve is None:
            return self.table[self.rows]
        return np.asarray(np.exp(self.table @ quotes.zeros(self.curve))[self.rows])

    def only(self, rows: Ints) -> "Discounts":
        """A reader for some `rows`."""
        own = rows if isinstance(self.rows, slice) else self.rows[rows]
        return Discounts(self.curve, self.table[own], slice(None))


class Unpriced(Exception):
    """A block's curve or symbol has no price."""


class ValuationDate:
    """A valuation date, with the symbols that have a price on it.

    Payments after `settled`, the last close, still count. So a coupon stays in a bond's value
    until its day has closed, and day P&L needs no cash account.
    """

    def __init__(
        self,
        market: Market,
        today: date,
        settled: date,
        priced: Flags,
        closes: Floats,
        live: bool = False,
        horizon: int = 0,
    ) -> None:
        """Fix the date and the symbols that can be read on it.

        Args:
            market: Has the symbols, their terms and their fixings.
            today: The date to which payments are discounted.
            settled: The date of the last close.
            priced: Whether each symbol has a price, of shape (symbols,).
            closes: The prices for the `closing` quotes, of shape (symbols,); NaN where there is
                none.
            live: Whether it is for the current marks, rather than for the closes of `today`.
            horizon: If the date is the end of a simulation, its length in weekdays. The `closes`
                are then the marks from which it starts.
        """
        self.universe, self.published = market.universe, Published(market)
        self.today, self.settled, self._priced = today, settled, priced
        self._terms_day_of, self.horizon = market.terms_day_of, horizon
        self.closing = Quotes(lambda numbers: np.nan_to_num(closes[numbers, None]))
        self.curves: dict[str, ZeroCurve] = {}
        self._gone = market.ex_dates.gone if live else None

    def shares(self, number: int, issue: date | None) -> float:
        """What one share of the stock `number` on the date of `issue` has become, after splits.

        Terms with no date of issue count the shares that now trade in the stock's market.
        """
        if number not in self.universe.splits:
            return 1.0
        day = issue.toordinal() if issue else self._terms_day_of(number)
        return self.universe.split_factor(number, day or self.today.toordinal())

    def coming_dividends(self, number: int) -> list[tuple[int, float]]:
        """The ex-date and the amount of each dividend still in the price of the stock `number`."""
        gone = self.today.toordinal() if self._gone is None else self._gone.get(number, 0)
        return [one for one in self.universe.dividends.get(number, ()) if one[0] > gone]

    def priced(self, symbol: str, derived: bool = False) -> int | None:
        """The number of `symbol`, or None unless it is quoted, or `derived`, and has a price."""
        number = self.universe.numbers[symbol]
        fits = number in self.universe.implied if derived else self.universe.has_returns(number)
        return number if fits and self._priced[number] else None

    def nodes(self, grid: Grid) -> dict[str, int]:
        """By name, the numbers of those nodes of `grid` that have a price."""
        return {k: n for k, symbol in grid.nodes.items() if (n := self.priced(symbol)) is not None}

    def curve(self, name: str) -> ZeroCurve:
        """Build a curve on those of its nodes that have a price.

        Args:
            name: The curve's symbol.

        Returns:
            The curve, which is shared by all blocks of this date.

        Raises:
            Unpriced: If it is not a declared curve, or no node has a price.
        """
        terms = self.universe.terms(name)
        if not isinstance(terms, Curve):
            raise Unpriced
        if name not in self.curves:
            self.curves[name] = ZeroCurve(terms, self.nodes(terms), self.today)
        if not len(self.curves[name].nodes):
            raise Unpriced
        return self.curves[name]


class Inputs:
    """Gives one block its readers, and records what they read as the block's risk factors.

    A method raises `Unpriced` if the curve or symbol that it is asked for has no price.
    """

    def __init__(self, valuation: ValuationDate) -> None:
        """Start with no risk factors, on the date `valuation`."""
        self.valuation, self.today, self.settled = valuation, valuation.today, valuation.settled
        self.published = valuation.published
        self.underlying: int | None = None
        self.volatilities: list[int] = []
        self.curves: list[ZeroCurve] = []
        self._spreads: list[int] = []
        self.thinned = False
        """Whether a curve or a surface has a node with no price."""

    @property
    def factors(self) -> list[int]:
        """The numbers of the symbols read: any underlying, volatilities and spreads, then nodes."""
        underlying = [] if self.underlying is None else [self.underlying]
        return list(dict.fromkeys([*underlying, *self._others()]))

    @property
    def reads_underlying_twice(self) -> bool:
        """Whether the underlying is also a volatility, or a node of a curve."""
        return self.underlying in self._others()

    def _others(self) -> list[int]:
        nodes = [number for curve in self.curves for number in curve.nodes.tolist()]
        return [*self.volatilities, *self._spreads, *nodes]

    def spots(self, symbols: Sequence[str], issues: Sequence[date | None]) -> Spots:
        """Make a reader of each instrument's underlying price.

        Args:
            symbols: The underlying of each instrument.
            issues: The date of issue of each instrument, or None if it has none.

        Returns:
            A reader of shape (instruments, scenarios). Prices are per share of the date of issue,
            so a later split does not change a contract's value.
        """
        own = list(map(self._number, symbols))
        self.underlying, numbers = own[0], np.array(own)
        shares = np.array(list(map(self.valuation.shares, own, issues)), float)[:, None]
        return Spots(numbers, shares)

    def implied_volatility(self, symbol: str, percent: bool) -> Reader:
        """Make a reader of a quoted volatility.

        Args:
            symbol: The symbol whose price is the volatility.
            percent: Whether 25% is quoted as 25, rather than as 0.25.

        Returns:
            A reader of yearly fractions, of shape (1, scenarios).
        """
        self.volatilities = [self._number(symbol)]
        numbers = np.array(self.volatilities)
        return lambda quotes: quotes.prices(numbers) / (100 if percent else 1)

    def surface(self, name: str) -> Surface:
        """Return the volatility surface called `name`, and record its nodes as risk factors."""
        terms = self.valuation.universe.terms(name)
        if not isinstance(terms, VolatilitySurface) or not (nodes := self.valuation.nodes(terms)):
            raise Unpriced
        self.volatilities = list(nodes.values())
        self.thinned |= len(nodes) < len(terms.nodes)
        return Surface(terms, nodes, self.today)

    def spread_of(self, bond: str) -> Reader:
        """Make a reader of the own spread of `bond`, as a fraction of shape (1, scenarios)."""
        if (number := self.valuation.priced(bond, derived=True)) is None:
            raise Unpriced
        self._spreads.append(number)
        return lambda quotes: quotes.prices(np.array([number]))

    def curve(self, name: str) -> ZeroCurve:
        """Return the curve called `name`, and record its nodes as risk factors."""
        self.curves.append(curve := self.valuation.curve(name))
        self.thinned |= len(curve.nodes) < len(curve.terms.nodes)
        return curve

    def discount(self, curve: str | None, days: Days, rate: float | None = None) -> Discounts:
        """Make a reader of the discount factors `D(t) = exp(-z(t) t)`.

        Args:
            curve: The curve that gives the zero rate `z(t)`, or None for a constant rate.
            days: The dates of payment.
            rate: The constant rate, as a continuously compounded fraction. None means 0.

        Returns:
            A reader of shape (days, scenarios), or (days, 1) at a constant rate.
        """
        if curve is None:
            return Discounts(None, np.exp(-(rate or 0.0) * self.years(days)), slice(None))
        zero_curve = self.curve(curve)
        distinct, rows = np.unique(ordinals(days), return_inverse=True)
        return Discounts(zero_curve, -zero_curve.exponents(distinct), rows)

    def years(self, days: Days) -> Floats:
        """The years to each of `days` by ACT/365, of shape (days, 1); 0 for a past day."""
        return np.maximum(ordinals(days) - self.today.toordinal(), 0)[:, None] / 365

    def _number(self, symbol: str) -> int:
        number = self.valuation.priced(symbol)
        if number is None:
            raise Unpriced
        return number
