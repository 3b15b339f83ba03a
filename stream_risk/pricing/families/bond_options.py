"""European options on a declared bond, by Black's model (Mina and Xiao 2001, Example 5.11)."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stream_risk.kernels.arrays import Flags, Numbers
from stream_risk.pricing.families.bonds import Bond, Bonds, Settlement
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import STEP, Inputs, Quotes, Unpriced
from stream_risk.pricing.legs import FixedFlows, Notional
from stream_risk.pricing.optionality import OptionBlock, OptionTerms, root_years
from stream_risk.schema.fields import Day, Name
from stream_risk.schema.inputs.instruments import Lookup


class BondOption(OptionTerms):
    """The strike and the price are per 100 of `face`. `curve` finances the bond until expiry."""

    CURVES = ("curve",)
    SYMBOLS = ("underlying",)

    type: Literal["bond-option"]
    underlying: Name
    curve: Name
    right: Literal["call", "put"]
    strike: Annotated[float, Field(gt=0, le=1e6)]
    strike_basis: Literal["clean", "cash"] = "clean"
    expiry: Day
    face: Notional = 100.0

    @property
    def last_date(self) -> date:
        return self.expiry

    @property
    def size(self) -> float:
        return self.face / 100

    @property
    def principal(self) -> float:
        return self.strike

    def check(self, declared: Lookup, base: str) -> None:
        bond = declared(self.underlying)
        if not isinstance(bond, Bond):
            raise ValueError(f"underlying: {self.underlying} is not a declared bond")
        if bond.type != "bond":
            raise ValueError(f"underlying: {self.underlying} can be redeemed before it matures")
        if self.expiry >= bond.maturity:
            raise ValueError(f"expiry: {self.expiry} is not before the bond matures")
        super().check(declared, base)


@family(BondOption)
class BondOptions(OptionBlock[BondOption]):
    def __init__(self, terms: Sequence[BondOption], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        bond = inputs.valuation.universe.terms(terms[0].underlying)
        if not isinstance(bond, Bond):
            raise Unpriced
        self._bond, self._spread = Bonds([bond], inputs), inputs.spread_of(bond.symbol)
        expiries = [option.expiry for option in terms]
        curve, coupons = terms[0].curve, bond.coupons()
        now = bond.settlement(inputs.today, inputs.settled)
        deliveries = [Settlement(*[bond.settles(day)] * 2) for day in expiries]
        due = [coupon for coupon in coupons if coupon.ex_date > now.closed]
        missed = [
            [(now.counts_at(c), bond.amount(c.period)) for c in due if c.ex_date <= delivery.day]
            for delivery in deliveries
        ]
        self._coupons = FixedFlows(inputs, curve, missed)
        self._to_settlement = inputs.discount(curve, [now.day])
        self._discount = inputs.discount(curve, [delivery.day for delivery in deliveries])
        self._root_years = root_years(terms, expiries, inputs.today)
        self._sign = column(1 if option.right == "call" else -1 for option in terms)
        self._strike = column(
            option.strike + bond.accrued(coupons, delivery) * (option.strike_basis == "clean")
            for option, delivery in zip(terms, deliveries, strict=True)
        )

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Black's formula (eq. 5.43) on the bond's forward price `(B - C) / D(T)` (eq. 5.46).

        `B` is the bond's price with accrued interest, and `C` is the present value of the coupons
        up to expiry. A clean strike is raised by the interest accrued at expiry.
        """
        price = self._bond.value(quotes, self._spread(quotes))
        return self._worth(price, quotes, parameter)

    def exposure(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """`B ∂V/∂B`, which is the value of the bonds that have the option's delta."""
        price = self._bond.value(quotes, self._spread(quotes))
        return np.asarray(self._worth(price * (1 + 1j * STEP), quotes, parameter).imag / STEP)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        return np.asarray(self.in_wrong_units(quotes) & (self._root_years > 0))

    def _worth(self, price: Numbers, quotes: Quotes, parameter: Numbers) -> Numbers:
        # Black's formula scales, so discounting the strike is the same as growing the bond.
        prepaid = price * self._to_settlement(quotes) - self._coupons.value(quotes)
        return self.black(quotes, parameter, prepaid, self._strike, self._discount(quotes))
