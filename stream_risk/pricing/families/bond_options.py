"""European options on a declared bond, by Black's model (Mina and Xiao 2001, Example 5.11)."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stream_risk.kernels.arrays import Numbers
from stream_risk.models.black import black
from stream_risk.pricing.families.bonds import Bond, Bonds
from stream_risk.pricing.family import column, family
from stream_risk.pricing.inputs import Inputs, Quotes, Unpriced
from stream_risk.pricing.legs import FixedFlows, Notional
from stream_risk.pricing.optionality import OptionBlock, OptionTerms, root_years
from stream_risk.schema.fields import Day, Name
from stream_risk.schema.instruments import Lookup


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

    def check(self, declared: Lookup, base: str) -> None:
        bond = declared(self.underlying)
        if not isinstance(bond, Bond):
            raise ValueError(f"underlying: {self.underlying} is not a declared bond")
        if self.expiry >= bond.maturity:
            raise ValueError(f"expiry: {self.expiry} is not before the bond matures")
        super().check(declared, base)


@family(BondOption)
class BondOptions(OptionBlock[BondOption]):
    def __init__(self, terms: Sequence[BondOption], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        bond = inputs.valuation.universe.terms(terms[0].underlying)
        if not isinstance(bond, Bond) or np.isnan(spread := inputs.parameter_of(bond)):
            raise Unpriced
        self._bond, self._spread = Bonds([bond], inputs), column([spread])
        expiries = [option.expiry for option in terms]
        missed = [[paid for paid in bond.payments() if paid[0] <= day] for day in expiries]
        self._coupons = FixedFlows(inputs, terms[0].curve, missed)
        self._discount = inputs.discount(terms[0].curve, expiries)
        self._root_years = root_years(terms, expiries, inputs.today)
        self._sign = column(1 if option.right == "call" else -1 for option in terms)
        self._strike = column(
            o.strike + bond.accrued(o.expiry, o.expiry) * (o.strike_basis == "clean") for o in terms
        )

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """Black's formula (eq. 5.43) on the bond's forward price `(B - C) / D(T)` (eq. 5.46).

        `B` is the bond's price with accrued interest, and `C` is the present value of the coupons
        up to expiry. A clean strike is raised by the interest accrued at expiry.
        """
        # Black's formula scales, so discounting the strike is the same as growing the bond.
        prepaid = self._bond.value(quotes, self._spread) - self._coupons.value(quotes)
        deviation = self.volatility(quotes, parameter) * self._root_years
        return black(prepaid, self._strike * self._discount(quotes), deviation, self._sign)
