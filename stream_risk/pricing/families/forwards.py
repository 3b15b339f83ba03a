"""FX forwards, and equity futures that are priced from spot (Mina and Xiao 2001, §5.3)."""

from collections.abc import Iterator, Sequence
from copy import copy
from datetime import date
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.dates import ordinals
from stream_risk.pricing.family import Block, Derived, column, family
from stream_risk.pricing.inputs import Inputs, Quotes, Reader
from stream_risk.pricing.legs import Notional, Rate, check_life
from stream_risk.schema.fields import MAX_MAGNITUDE, Day, Name
from stream_risk.schema.inputs.instruments import Future, Fx, Grid, Lookup, Multiplier

Strike = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]

# A scenario may take a stock below its dividends, which cannot take more than all of its price.
_LEAST_LEFT = 1e-9


class OnSpot(Derived):
    """A contract on a quoted symbol, discounted by `curve` or at a constant continuous `rate`.

    An FX pair earns `foreign_curve` or `foreign_rate`, and a stock earns `dividend_yield`.
    Prices and sizes are in the shares of `issue`, or without it in today's.
    """

    CURVES: ClassVar[tuple[str, ...]] = ("curve", "foreign_curve")
    SYMBOLS: ClassVar[tuple[str, ...]] = ("underlying",)
    SHARED: ClassVar[tuple[str, ...]] = ("rate", "foreign_rate")

    underlying: Name
    expiry: Day
    issue: Day | None = None
    curve: Name | None = None
    rate: Rate | None = None
    foreign_curve: Name | None = None
    foreign_rate: Rate | None = None
    dividend_yield: Rate = 0.0

    @property
    def last_date(self) -> date:
        return self.expiry

    def check(self, declared: Lookup, base: str) -> None:
        spot = declared(self.underlying)
        if isinstance(spot, Derived | Grid):
            raise ValueError(f"underlying: {self.underlying} must have prices of its own")
        if isinstance(spot, Future) and spot.rolls:
            raise ValueError(f"underlying: {self.underlying} rolls, so name one of its contracts")
        foreign = self.foreign_curve is not None or self.foreign_rate is not None
        if isinstance(spot, Fx) and not foreign:
            raise ValueError(f"foreign_curve: give it or foreign_rate, for {spot.base}")
        if foreign and not isinstance(spot, Fx):
            raise ValueError(f"underlying: {self.underlying} is not a declared FX pair")
        super().check(declared, base)

    def currency_for(self, field: str, declared: Lookup, base: str) -> str:
        spot = declared(self.underlying)
        if field == "foreign_curve" and isinstance(spot, Fx):
            return spot.base
        return super().currency_for(field, declared, base)

    def stack_key(self, declared: Lookup) -> object:
        is_future = isinstance(declared(self.underlying), Future)
        return is_future, self.model_copy(update={"underlying": ""}).block_key()

    def dates_shares(self) -> bool:
        return self.issue is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.curve is None) == (self.rate is None):
            raise ValueError("curve: give either it or rate")
        if self.issue:
            check_life(self.issue, self.expiry, ("issue", "expiry"))
        if self.foreign_curve and self.foreign_rate is not None:
            raise ValueError("foreign_curve: give it or foreign_rate, not both")
        return self


class Payout(NamedTuple):
    """A cash dividend, for one of the shares of the contract in some `row`."""

    row: int
    ex_date: date
    """Today at the earliest."""
    amount: float


class Carry:
    """The discount factor to each expiry, and today's value of the underlying delivered then."""

    def __init__(self, terms: Sequence[OnSpot], inputs: Inputs, days: Sequence[date] = ()) -> None:
        """Take readers from `inputs` for the underlyings and the rates that `terms` name.

        If `days` are given, they stand for the expiries.
        """
        first, expiries = terms[0], ordinals(days or [contract.expiry for contract in terms])
        self.spot = inputs.spots([c.underlying for c in terms], [c.issue for c in terms])
        self.discount = inputs.discount(first.curve, expiries, first.rate)
        self._foreign = inputs.discount(first.foreign_curve, expiries, first.foreign_rate)
        curve = inputs.valuation.curve(first.curve) if first.curve else None
        years = curve.times_to(expiries)[:, None] if curve else inputs.years(expiries)
        self._dividends = np.exp(-column(contract.dividend_yield for contract in terms) * years)
        self.dividends = list(_dividends_until(expiries, terms, inputs))
        """The cash dividends that will leave the price, in order for each contract."""
        self._cash = _present_values(self.dividends, terms, inputs)
        # A future costs nothing to hold, so it is its own forward price.
        self.is_future = inputs.valuation.universe.kind(inputs.underlying or 0) == "future"

    def only(self, rows: Ints) -> Self:
        """One that gives `spot`, `discount` and `prepaid` for some `rows`."""
        part = copy(self)
        part.spot, part.discount = self.spot.only(rows), self.discount.only(rows)
        part._foreign, part._dividends = self._foreign.only(rows), self._dividends[rows]
        part._cash = self._cash and (self._cash[0][rows], self._cash[1])
        return part

    def prepaid(self, quotes: Quotes) -> Numbers:
        """Find today's value of the underlying delivered at expiry, `(S - I) exp(-qT) Df(T)`.

        `S` is the spot price, `I` the present value of the cash dividends up to expiry, `q` the
        dividend yield and `Df` the foreign discount factor. If the underlying is a future, the
        value is `S D(T)`.

        Args:
            quotes: The scenarios.

        Returns:
            Values in the underlying's currency, of shape (contracts, scenarios).
        """
        kept = self.discount(quotes) if self.is_future else self._dividends * self._foreign(quotes)
        spot = self.spot(quotes)
        if self._cash is not None:
            left = spot - self._cash[0] @ self._cash[1](quotes)
            spot = np.where(left.real > _LEAST_LEFT * spot.real, left, _LEAST_LEFT * spot)
        return np.asarray(kept * spot)


def _dividends_until(expiries: Ints, terms: Sequence[OnSpot], inputs: Inputs) -> Iterator[Payout]:
    valuation, universe = inputs.valuation, inputs.valuation.universe
    for row, contract in enumerate(terms if universe.dividends else ()):
        number = universe.numbers[contract.underlying]
        shares = valuation.shares(number, contract.issue)
        for day, amount in valuation.coming_dividends(number):
            if day <= expiries[row]:
                yield Payout(row, max(date.fromordinal(day), inputs.today), amount * shares)


def _present_values(
    dividends: list[Payout], terms: Sequence[OnSpot], inputs: Inputs
) -> tuple[Floats, Reader] | None:
    """The two factors of each contract's `I = Σ amount × D(ex-date)`, or None if all are zero."""
    if not dividends:
        return None
    rows, days, amounts = zip(*dividends, strict=True)
    distinct, columns = np.unique(np.array(days), return_inverse=True)
    cash = np.zeros((len(terms), len(distinct)))
    for row, place, amount in zip(rows, columns.tolist(), amounts, strict=True):
        cash[row, place] += amount
    discount = inputs.discount(terms[0].curve, distinct.tolist(), terms[0].rate)
    return cash, discount


class FxForward(OnSpot):
    """Buys `notional` of the pair's base currency at `strike`."""

    type: Literal["fx-forward"]
    notional: Notional
    strike: Strike

    @property
    def principal(self) -> float:
        return self.notional * self.strike

    def may_be_rate(self, price: float) -> bool:
        return 0.5 < price / self.strike < 2

    def check(self, declared: Lookup, base: str) -> None:
        if not isinstance(declared(self.underlying), Fx):
            raise ValueError(f"underlying: {self.underlying} is not a declared FX pair")
        super().check(declared, base)


class EquityFuture(OnSpot):
    type: Literal["equity-future"]
    multiplier: Multiplier

    @property
    def size(self) -> float:
        return self.multiplier


@family(FxForward)
class FxForwards(Block[FxForward]):
    def __init__(self, terms: Sequence[FxForward], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._carry = Carry(terms, inputs)
        self._notional = column(forward.notional for forward in terms)
        self._strike = column(forward.strike for forward in terms)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`N (S Df(T) - K D(T))` for the notional `N`, spot rate `S` and strike `K` (eq. 5.30)."""
        paid = self._strike * self._carry.discount(quotes)
        return np.asarray(self._notional * (self._carry.prepaid(quotes) - paid))


@family(EquityFuture)
class EquityFutures(Block[EquityFuture]):
    MARGINED = True

    def __init__(self, terms: Sequence[EquityFuture], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self._carry = Carry(terms, inputs)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """The futures price `S exp(-qT) / D(T)`, at the dividend yield `q` (eq. 5.28 and 5.33)."""
        return np.asarray(
            self._carry.prepaid(quotes) / np.maximum(self._carry.discount(quotes), 1e-30)
        )
