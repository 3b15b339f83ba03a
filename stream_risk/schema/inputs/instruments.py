"""Records on the instruments topic. Unknown fields are refused: a typo here misprices a book."""

import math
import re
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from stream_risk.schema.fields import MAX_MAGNITUDE, Amount, Currency, Day, Name
from stream_risk.schema.markets import MarketName

Multiplier = Annotated[float, Field(gt=0, le=1e9)]
RiskType = Literal[
    "equity", "fx", "commodity", "interest-rate", "credit-spread", "volatility", "other"
]
Units = Literal["percent", "fraction"]

# Tenors are ordered by these lengths in days.
_TENOR_DAYS = {"D": 1.0, "W": 7.0, "M": 365.25 / 12, "Y": 365.25}

# A rate is mapped as ln(4% + y): Zumbach (2006), §4.
_RATE_SHIFT = {"percent": 4.0, "fraction": 0.04}


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Split(_Strict):
    """From `date` (the ex-date) on, each old share is `ratio` new ones."""

    date: Day
    ratio: Annotated[float, Field(ge=1e-6, le=1e6)]


class ContractRoll(_Strict):
    """From `date` on, a continuous series has the prices of the next contract."""

    date: Day
    gap: Amount | None = None
    """The new contract's close less the old one's, on the last day before `date`."""
    contract: Name | None = None
    """The new contract, whose closes give the gap."""

    @model_validator(mode="after")
    def _measured_once(self) -> Self:
        if (self.gap is None) == (self.contract is None):
            raise ValueError("give either gap or contract, to say how far the price steps")
        return self


class Dividend(_Strict):
    """Cash for each share held before `date` (the ex-date), in the units of the price that day."""

    date: Day
    amount: Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]


class Instrument(_Strict):
    """The terms of a symbol. A subclass whose `type` is a Literal is a kind of instrument."""

    symbol: Name
    type: str
    labels: Annotated[dict[Name, Name], Field(max_length=64)] = {}
    market: MarketName | None = Field(None, exclude_if=lambda name: name is None)
    """Whose trading days and hours apply. With none, those of the session in the settings do."""
    update: bool = Field(False, exclude=True)
    renamed_from: Name | None = Field(None, exclude=True)
    """A record that has either of these two is read as a `market.amendments.Amendment`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        """Enter each kind in `KINDS` as it is defined."""
        for name in get_args(cls.model_fields["type"].annotation):
            if (other := KINDS.setdefault(name, cls)) is not cls:
                raise TypeError(f"{cls.__name__} and {other.__name__} both have the type {name!r}")

    def references(self) -> list[str]:
        """The other symbols that these terms name."""
        return []

    def check(self, declared: "Lookup", base: str) -> None:
        """Raise ValueError if the terms do not fit the instruments declared so far.

        Args:
            declared: Gives the terms of any symbol.
            base: The base currency, which stands in where terms name none.
        """


Lookup = Callable[[str], Instrument | None]
"""Gives the declared terms of a symbol, or None if it has none."""

KINDS: dict[str, type[Instrument]] = {}
"""The kinds defined so far, by `type`. Use `pricing.catalogue.TYPES`, which is complete."""


class Series(Instrument):
    """An instrument that is a risk factor. A `proxy` fills the days before its own history."""

    proxy: Name | None = None
    proxy_beta: Annotated[float, Field(ge=-1e6, le=1e6)] = 1.0

    def references(self) -> list[str]:
        return [self.proxy] if self.proxy else []

    @model_validator(mode="after")
    def _another_proxy(self) -> Self:
        if self.proxy == self.symbol:
            raise ValueError("a symbol cannot be its own proxy")
        return self


class Implied(Series):
    """An instrument whose risk factor is not its price, but a parameter that the price implies."""

    FACTOR: ClassVar[Literal["spread", "volatility", "basis"]] = "basis"
    """A basis is what the price has over the model's, which has no parameter of its own."""


class Quoted(Series):
    """An instrument with a price series of its own. Each kind must set both class variables."""

    MARGINED: ClassVar[bool]
    """Whether only changes in its price are paid, so that it has exposure and P&L but no value."""
    RISK_TYPE: ClassVar[RiskType]
    """The risk type of its price, unless the terms give a `risk_type`."""

    mapping: Literal["log", "shifted-log", "difference"] = "log"
    shift: Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)] | None = None
    risk_type: RiskType | None = None
    volatility_symbol: Name | None = Field(None, exclude_if=lambda name: name is None)
    """The symbol whose price is this one's implied volatility, for the model `implied`."""
    volatility_units: Units | None = Field(None, exclude_if=lambda units: units is None)
    half_life: float | None = Field(None, ge=1, le=1e5, exclude_if=lambda days: days is None)
    """The trading days in which it goes half way to its long-run level, for the model `ar1`."""
    long_run_level: Amount | None = Field(None, exclude_if=lambda level: level is None)

    def references(self) -> list[str]:
        return super().references() + ([self.volatility_symbol] if self.volatility_symbol else [])

    def check(self, declared: Lookup, base: str) -> None:
        if (name := self.volatility_symbol) and not isinstance(declared(name), Quoted | None):
            raise ValueError(f"volatility_symbol: {name} has no quotes of a volatility")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.mapping == "shifted-log") != (self.shift is not None):
            raise ValueError('shift and the mapping "shifted-log" go together')
        if bool(self.volatility_symbol) != bool(self.volatility_units):
            raise ValueError("volatility_units: goes with volatility_symbol, and is needed by it")
        if self.volatility_symbol == self.symbol:
            raise ValueError("volatility_symbol: a symbol cannot be its own volatility")
        if self.long_run_level is not None:
            if self.half_life is None:
                raise ValueError("long_run_level: needs half_life")
            if self.mapping != "difference" and self.long_run_level + (self.shift or 0.0) <= 0:
                raise ValueError(f'long_run_level: too low for the mapping "{self.mapping}"')
        return self


class Stock(Quoted):
    """A share, fund or index. An undeclared symbol is one of these, in the base currency."""

    MARGINED, RISK_TYPE = False, "equity"

    type: Literal["stock"] = "stock"
    currency: Currency | None = None
    multiplier: Multiplier = 1.0
    splits: Annotated[list[Split], Field(max_length=64)] = []
    dividends: Annotated[
        list[Dividend], Field(max_length=4096, exclude_if=lambda own: not own)
    ] = []

    @model_validator(mode="after")
    def _sound_splits(self) -> Self:
        if len({split.date for split in self.splits}) < len(self.splits):
            raise ValueError("two splits have the same date")
        if sum(abs(math.log10(split.ratio)) for split in self.splits) > 18:
            raise ValueError("the splits compound to more than 1e18")
        return self


class Commodity(Quoted):
    """A physical holding, paid for in full."""

    MARGINED, RISK_TYPE = False, "commodity"

    type: Literal["commodity"]
    currency: Currency | None = None
    multiplier: Multiplier = 1.0


class Future(Quoted):
    """A contract that is settled by margin, so it has exposure and P&L but no value."""

    MARGINED, RISK_TYPE = True, "other"

    type: Literal["future"]
    currency: Currency | None = None
    multiplier: Multiplier
    expiry: Day | None = None
    predecessor: Name | None = None
    """The contract before it, whose returns fill the days before its own history."""
    rolls: Annotated[list[ContractRoll], Field(max_length=1200)] = []

    def references(self) -> list[str]:
        named = self.predecessor, *(roll.contract for roll in self.rolls)
        return super().references() + [name for name in named if name]

    def check(self, declared: Lookup, base: str) -> None:
        super().check(declared, base)
        earlier = self.predecessor
        while earlier is not None:
            if earlier == self.symbol:
                raise ValueError(f"predecessor: {self.predecessor} follows {self.symbol}")
            earlier = getattr(declared(earlier), "predecessor", None)

    @field_validator("rolls")
    @classmethod
    def _by_date(cls, rolls: list[ContractRoll]) -> list[ContractRoll]:
        if len({roll.date for roll in rolls}) < len(rolls):
            raise ValueError("two rolls have the same date")
        return sorted(rolls, key=lambda roll: roll.date)

    @model_validator(mode="after")
    def _one_contract_or_a_series(self) -> Self:
        if self.expiry and self.rolls:
            raise ValueError("expiry: a series with rolls does not expire")
        if self.predecessor and (self.proxy or self.proxy_beta != 1):
            raise ValueError("predecessor: give it or proxy and proxy_beta, not both")
        if any(roll.contract == self.symbol for roll in self.rolls):
            raise ValueError("rolls: a series cannot roll into itself")
        return self


class Fx(Quoted):
    """A currency pair, priced in units of `quote` for one unit of `base`.

    It converts holdings in either currency. Held itself, it is long `base` and short `quote`.
    """

    MARGINED, RISK_TYPE = True, "fx"

    type: Literal["fx"]
    base: Currency
    quote: Currency

    @model_validator(mode="after")
    def _two_currencies(self) -> Self:
        if self.base == self.quote:
            raise ValueError("base and quote must differ")
        return self


class Cash(Instrument):
    """A balance. It needs no prices, only an FX pair when the currency is foreign."""

    type: Literal["cash"]
    currency: Currency | None = None


class Factor(Quoted):
    """A series that prices other instruments and cannot be held, such as an implied volatility."""

    MARGINED, RISK_TYPE = False, "other"

    type: Literal["factor"]
    mapping: Literal["log", "shifted-log", "difference"] = Field()


class Grid(Instrument):
    """A curve or a surface. Each node is a symbol, which closes and ticks like any other."""

    RISK_TYPE: ClassVar[RiskType]

    nodes: dict[str, Name]
    units: Units

    @property
    def shift(self) -> float:
        """The nodes are mapped as `ln(shift + price)`."""
        return _RATE_SHIFT[self.units]

    def references(self) -> list[str]:
        return list(self.nodes.values())

    @field_validator("nodes")
    @classmethod
    def _distinct(cls, nodes: dict[str, str]) -> dict[str, str]:
        if len(set(nodes.values())) < len(nodes):
            raise ValueError("two nodes have the same symbol")
        return nodes


def tenor_days(tenor: str) -> float:
    """The usual length of a tenor in days. Raises ValueError if it is not one."""
    if not re.fullmatch(r"[1-9]\d{0,2}[DWMY]", tenor, re.ASCII):
        raise ValueError(f"{tenor[:20]!r} is not a tenor such as 1D, 2W, 3M or 10Y")
    if (days := int(tenor[:-1]) * _TENOR_DAYS[tenor[-1]]) > 100 * _TENOR_DAYS["Y"]:
        raise ValueError("a tenor may be at most 100Y")
    return days


class Curve(Grid):
    """A yield curve."""

    RISK_TYPE: ClassVar[RiskType] = "interest-rate"

    type: Literal["curve"]
    currency: Currency | None = None
    nodes: Annotated[dict[str, Name], Field(min_length=1, max_length=40)]
    """By tenor, such as "3M" or "10Y", and sorted."""
    compounding: Literal["continuous", "simple", "annual", "semiannual", "quarterly"]
    quotes: Literal["zero", "par"] = "zero"
    day_count: Literal["ACT/365F", "ACT/360", "30/360"] = "ACT/365F"

    @field_validator("nodes")
    @classmethod
    def _by_tenor(cls, nodes: dict[str, str]) -> dict[str, str]:
        return {tenor: nodes[tenor] for tenor in sorted(nodes, key=tenor_days)}

    @model_validator(mode="after")
    def _par_has_coupons(self) -> Self:
        if self.quotes == "par" and self.compounding in ("continuous", "simple"):
            raise ValueError("compounding: par yields are annual, semiannual or quarterly")
        return self
