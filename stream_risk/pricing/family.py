"""What a family of instruments consists of: its terms, and a block that values many at once.

To add one, put a module in `pricing/families` with a `Derived` subclass and a `Block` subclass
under `@family`. Deltas, calibration, simulation and stress all follow from `Block.value`. If either
class is incomplete, importing `pricing.catalogue` raises TypeError.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints, Numbers
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.pricing.numerical.grid import Costly
from stream_risk.schema.fields import Currency
from stream_risk.schema.inputs.grids import SpreadCurve
from stream_risk.schema.inputs.instruments import KINDS, Curve, Factor, Implied, Instrument, Lookup


class Derived(Implied):
    """The terms of an instrument that is priced from other symbols.

    The class variables name fields: `CURVES` those that hold a curve, `SYMBOLS` those that hold an
    underlying, and `SHARED` any others of which a block can have only one value. Instruments that
    agree in all of them share a block.
    """

    CURVES: ClassVar[tuple[str, ...]] = ()
    """The first is the discount curve."""
    SYMBOLS: ClassVar[tuple[str, ...]] = ()
    SHARED: ClassVar[tuple[str, ...]] = ()

    currency: Currency | None = None

    @property
    @abstractmethod
    def last_date(self) -> date:
        """Once this day has closed, the instrument has expired."""

    @property
    def size(self) -> float:
        """The value of one unit when the price is 1."""
        return 1.0

    @property
    def parameter(self) -> float | None:
        """The spread, volatility or basis until it has a price of its own. None if not given."""
        return 0.0

    @property
    def shares_factor(self) -> bool:
        """Whether a curve, a surface or a symbol gives the risk of its spread or volatility."""
        return self.FACTOR == "basis"

    @property
    def principal(self) -> float:
        """The size of what the instrument is written on, in the units of its price."""
        return 0.0

    def may_be_rate(self, price: float) -> bool:
        """Whether a `price`, which is an amount of money, could be a rate sent by mistake."""
        return False

    def block_key(self) -> tuple[object, ...]:
        """A key that is equal for instruments that can share a block."""
        return self.type, *(getattr(self, f) for f in (*self.CURVES, *self.SYMBOLS, *self.SHARED))

    def stack_key(self, declared: Lookup) -> object:
        """Find what blocks must have in common to be valued as one, despite their underlyings.

        Args:
            declared: Gives the terms of any symbol.

        Returns:
            A hashable key, or None if blocks of this family are never stacked.
        """
        return None

    def references(self) -> list[str]:
        fields = *self.CURVES, *self.SYMBOLS, "proxy"
        return [name for field in fields if (name := getattr(self, field))]

    def inputs(self) -> list[str]:
        """The symbols from which it is priced, which are its `references` but for any proxy."""
        names = self.references()
        if self.proxy:
            names.remove(self.proxy)
        return names

    def fixed_from(self) -> list[str]:
        """The symbols whose past closes are fixings of the instrument. They are no risk factors."""
        return []

    def currency_in(self, declared: Lookup, base: str) -> str:
        """Find the currency of the instrument's price.

        Args:
            declared: Gives the terms of any symbol.
            base: The base currency, which stands in where none is named.

        Returns:
            The currency as given, or else that of the discount curve, or else of the underlying.
        """
        names = (getattr(self, field) for field in (*self.CURVES[:1], *self.SYMBOLS))
        return self.currency or currency_of(declared(next(filter(None, names))), declared, base)

    def check(self, declared: Lookup, base: str) -> None:
        """Require the curves to be declared, and every input to be in the right currency."""
        for field in self.CURVES:
            kind, words = (SpreadCurve, "spread ") if field == "spread_curve" else (Curve, "")
            if (name := getattr(self, field)) and type(declared(name)) is not kind:
                raise ValueError(
                    f"{field}: {name} is not a declared {words}curve; declare it first"
                )
        if self.proxy:
            self._check_proxy(declared(self.proxy))
        for field in (*self.CURVES, *self.SYMBOLS):
            if name := getattr(self, field):
                theirs = currency_of(declared(name), declared, base)
                if theirs != (ours := self.currency_for(field, declared, base)):
                    raise ValueError(f"{field}: {name} is in {theirs}, not {ours}")

    def _check_proxy(self, proxy: Instrument | None) -> None:
        """A price's returns are not a spread's. An undeclared symbol may be a volatility index."""
        alike = isinstance(proxy, Derived) and proxy.FACTOR == self.FACTOR
        if not (alike or isinstance(proxy, Factor) or (not proxy and self.FACTOR == "volatility")):
            raise ValueError(
                f"proxy: {self.proxy} must be a declared factor, or an instrument with a "
                f"{self.FACTOR} of its own; declare it first"
            )

    def currency_for(self, field: str, declared: Lookup, base: str) -> str:
        """Find the currency that one of the instrument's inputs must have.

        Args:
            field: The name of a field in `CURVES` or `SYMBOLS`.
            declared, base: As in `currency_in`.

        Returns:
            The currency's code, which by default is the instrument's own.
        """
        return self.currency_in(declared, base)

    def dates_shares(self) -> bool:
        """False if the terms count shares of an underlying, and do not say of which date."""
        return True


def currency_of(terms: Instrument | None, declared: Lookup, base: str) -> str:
    """Find the currency of a symbol's price.

    Args:
        terms: The symbol's terms, or None if it is undeclared.
        declared: Gives the terms of any symbol.
        base: The base currency, which stands in where none is named.

    Returns:
        The currency's code. For an FX pair it is the quote currency.
    """
    if isinstance(terms, Derived):
        curve = declared(getattr(terms, terms.CURVES[0]) or "")
        return terms.currency or currency_of(
            curve if isinstance(curve, Curve) else None, declared, base
        )
    return getattr(terms, "quote", None) or getattr(terms, "currency", None) or base


T = TypeVar("T", bound=Derived)


class Block(ABC, Generic[T]):
    """Instruments of one family that read the same symbols, on one valuation date."""

    MARGINED: ClassVar[bool] = False
    READS_START: ClassVar[bool] = False
    """Whether `value` reads its valuation date's `closing` quotes."""
    CALIBRATION: ClassVar[tuple[float, float, float] | None] = None
    """For a family with a parameter: its lowest value, a first guess, and its highest.

    A family without one is given a basis, which is added to whatever `value` returns.
    """
    UNCALIBRATED: ClassVar[float] = np.nan
    """The parameter of an instrument that has neither its own nor a market price."""

    accrued: Floats
    """What each price includes that its quote does not."""
    calibration: tuple[float, float, float] | None
    """That of the class, unless the terms call for another."""
    costly: Costly | None = None
    """If `value` is too slow for every scenario of a simulation, what estimates it on a grid."""
    divisible = False
    """Whether it has `only`."""
    resolution = 0.0
    """A price within this share of that at the least parameter says nothing of the parameter."""
    least_duration: Floats | None = None
    """Nor does one whose duration to its spread is under this, in years, for each instrument."""

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        """Prepare all that does not depend on prices, such as schedules and year fractions.

        Args:
            terms: Instruments with the same `block_key`, in the order of the rows of `value`.
            inputs: The valuation date, and readers for curves and symbols. Whatever a block asks of
                it becomes a risk factor of the block's instruments.

        Raises:
            Unpriced: If a curve or symbol that the instruments need has no price.
        """
        self.accrued, self.calibration = np.zeros(len(terms)), self.CALIBRATION
        self.estimated = np.zeros(len(terms), np.bool_)

    @abstractmethod
    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Price every instrument in every scenario.

        Both arguments are complex while a derivative is being taken, so use only analytic functions
        of them, and compare only their `.real` parts.

        Args:
            quotes: Prices and zero rates, with a column per scenario.
            parameter: Each one's spread or volatility as a yearly fraction, of shape (instruments,
                scenarios), or (instruments, 1) if it is the same in all.

        Returns:
            Prices of shape (instruments, scenarios), in the instruments' own currency, with accrued
            interest and before the terms' `size`. A NaN leaves the instrument unpriced.
        """

    def only(self, rows: Ints) -> Self:
        """A block that values only these `rows`, and is far quicker to make than one from terms."""
        raise NotImplementedError

    def envelope(self, quotes: Quotes, parameter: Numbers) -> Numbers | None:
        """Give a function whose slope by each input is about the steepest that `value` can have.

        With one, limits are watched between repricings of the instruments' scenarios. Without one,
        they are repriced in every scenario whenever an input moves.

        Args:
            quotes, parameter: As in `value`.

        Returns:
            Amounts in the units and the shape of `value`, or None.
        """
        return None

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers | None:
        """Find the size of each position, for a family in which its value does not show that.

        Args:
            quotes, parameter: As in `value`, but real.

        Returns:
            Signed amounts in the units of `value`, with a row per instrument. None leaves the
            exposure at the delta in a quoted underlying, or else at the value.
        """
        return None

    def constant_vega(self, quotes: Quotes, parameter: Numbers) -> Numbers | None:
        """Measure the risk of a volatility that is a constant in the terms, and not the parameter.

        Args:
            quotes, parameter: As in `value`, but real.

        Returns:
            `σ ∂V/∂σ`, with a row per instrument, or None if there is no such volatility.
        """
        return None

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags | None:
        """Find the instruments whose formula does not hold at these quotes.

        Args:
            quotes, parameter: As in `value`, but real.

        Returns:
            Flags with a row per instrument and a column per scenario, or None if it always holds.
        """
        return None


FAMILIES: dict[type[Derived], type[Block[Any]]] = {}

B = TypeVar("B", bound=type[Block[Any]])


def family(*kinds: type[Derived]) -> Callable[[B], B]:
    """Register a block as the pricer of some kinds of instrument.

    Args:
        kinds: The classes of the terms that the block values.

    Returns:
        A class decorator. It raises TypeError if the block or the terms are incomplete.
    """

    def register(block: B) -> B:
        for kind in kinds:
            _check_family(kind, block)
            FAMILIES[kind] = block
        return block

    return register


def _check_family(kind: type[Derived], block: type[Block[Any]]) -> None:
    """Raise TypeError if the terms or their block lack something that pricing needs."""
    for part in (kind, block):
        if missing := sorted(part.__abstractmethods__):
            raise TypeError(f"{part.__name__} must define {', '.join(missing)}")
    if unknown := sorted({*kind.CURVES, *kind.SYMBOLS, *kind.SHARED} - kind.model_fields.keys()):
        raise TypeError(f"{kind.__name__} names fields that it lacks: {', '.join(unknown)}")
    if kind not in KINDS.values() or not kind.CURVES:
        raise TypeError(f"{kind.__name__} needs a Literal `type`, and a discount curve in CURVES")
    if kind in FAMILIES:
        raise TypeError(f"{kind.__name__} is already priced by {FAMILIES[kind].__name__}")


def column(values: Any) -> Floats:
    """Turn an iterable of `values` into an array of shape (n, 1), to broadcast over scenarios."""
    return np.array(list(values), dtype=float)[:, None]
