"""What a family of instruments consists of: its terms, and a block that values many at once.

To add one, put a module in `pricing/families` with a `Derived` subclass and a `Block` subclass
under `@family`. Deltas, calibration, simulation and stress all follow from `Block.value`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.pricing.inputs import Inputs, Quotes
from stream_risk.schema.fields import Currency
from stream_risk.schema.instruments import KINDS, Curve, Instrument, Lookup


class Derived(Instrument):
    """Terms of an instrument that is priced from other symbols.

    The class variables name fields. Instruments that agree in all of them share a block.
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
        """The given spread or volatility. None if it is to be calibrated."""
        return 0.0

    def block_key(self) -> tuple[object, ...]:
        return self.type, *(getattr(self, f) for f in (*self.CURVES, *self.SYMBOLS, *self.SHARED))

    def stack_key(self, declared: Lookup) -> object:
        """Blocks that share this differ only in their underlying, and can be valued as one."""
        return None

    def references(self) -> list[str]:
        return [name for field in (*self.CURVES, *self.SYMBOLS) if (name := getattr(self, field))]

    def currency_in(self, declared: Lookup, base: str) -> str:
        """As given, or that of the discount curve, or that of the underlying."""
        names = (getattr(self, field) for field in (*self.CURVES[:1], *self.SYMBOLS))
        return self.currency or currency_of(declared(next(filter(None, names))), declared, base)

    def check(self, declared: Lookup, base: str) -> None:
        for field in self.CURVES:
            if (name := getattr(self, field)) and not isinstance(declared(name), Curve):
                raise ValueError(f"{field}: {name} is not a declared curve; declare it first")
        for field in (*self.CURVES, *self.SYMBOLS):
            if name := getattr(self, field):
                theirs = currency_of(declared(name), declared, base)
                if theirs != (ours := self.currency_for(field, declared, base)):
                    raise ValueError(f"{field}: {name} is in {theirs}, not {ours}")

    def currency_for(self, field: str, declared: Lookup, base: str) -> str:
        """The currency that the curve or symbol in a field must have."""
        return self.currency_in(declared, base)

    def dates_shares(self) -> bool:
        """False if the terms count shares of an underlying, and do not say of which date."""
        return True


def currency_of(terms: Instrument | None, declared: Lookup, base: str) -> str:
    """The currency of a symbol's price."""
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
    CALIBRATION: ClassVar[tuple[float, float, float] | None] = None
    """For a family with a parameter: its lowest value, a first guess, and its highest."""
    UNCALIBRATED: ClassVar[float] = np.nan
    """The parameter of an instrument that has neither its own nor a market price."""

    accrued: Floats
    """What each price includes that its quote does not."""

    def __init__(self, terms: Sequence[T], inputs: Inputs) -> None:
        self.accrued = np.zeros(len(terms))
        self.estimated = np.zeros(len(terms), np.bool_)

    @abstractmethod
    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Prices, with a row per instrument and a column per scenario.

        `parameter` is a column. Quotes and parameter may be complex, so compare only `.real`.
        """


FAMILIES: dict[type[Derived], type[Block[Any]]] = {}

B = TypeVar("B", bound=type[Block[Any]])


def family(*kinds: type[Derived]) -> Callable[[B], B]:
    """Register a block as the pricer of these terms."""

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
    """One number per instrument, in the shape that broadcasts over scenarios."""
    return np.array(list(values), dtype=float)[:, None]
