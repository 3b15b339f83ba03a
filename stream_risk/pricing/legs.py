"""Cash flows and their present values, for many instruments at once."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Floats, Ints, Numbers
from stream_risk.market.dates import Days
from stream_risk.pricing.inputs import Inputs, Quotes, Reader

MAX_YEARS = 100


def _is_fraction(rate: float) -> float:
    if not -1 < rate < 1:
        raise ValueError("write a rate as a fraction, such as 0.05 for 5%")
    return rate


Rate = Annotated[float, AfterValidator(_is_fraction)]
Notional = Annotated[float, Field(gt=0, le=1e12)]
Frequency = Annotated[
    Literal[1, 2, 4, 12], BeforeValidator(lambda v: int(v) if isinstance(v, str) else v)
]


def check_life(start: date, end: date, fields: tuple[str, str]) -> None:
    """Raise ValueError unless an instrument ends after it starts, and within `MAX_YEARS`.

    Args:
        start, end: Its first and last dates.
        fields: The names of those two fields, for the message.
    """
    if end <= start:
        raise ValueError(f"{fields[1]}: {end} is not after {fields[0]}, {start}")
    if end.year - start.year > MAX_YEARS:
        raise ValueError(f"{fields[1]}: more than {MAX_YEARS} years after {fields[0]}")


class Flows:
    """Payments that are still due, each belonging to one of `count` instruments."""

    def __init__(
        self,
        inputs: Inputs,
        curve: str,
        count: int,
        owners: Sequence[int] | Ints,
        days: Days,
        settles: Sequence[date] = (),
        spread_curve: str | None = None,
    ) -> None:
        """Lay out the payments.

        Args:
            inputs: The block's inputs.
            curve: The discount curve.
            count: The number of instruments.
            owners: For each payment, the row of its instrument.
            days: For each payment, its date.
            settles: For each instrument, the date at which to value its payments, if it is not the
                valuation date.
            spread_curve: A curve whose rates are added to those of `curve`.
        """

        def discount(dates: Days) -> Reader:
            riskless = inputs.discount(curve, dates)
            if spread_curve is None:
                return riskless
            credit = inputs.discount(spread_curve, dates)
            return lambda quotes: riskless(quotes) * credit(quotes)

        self.discount = discount(days)
        self._owners = np.array(owners, dtype=np.int64)
        times_to = inputs.valuation.curve(curve).times_to
        self._times = times_to(days)[:, None]
        self._to_settlement = None
        if any(day != inputs.today for day in settles):
            self._to_settlement = discount(settles)
            self._times -= self.each(times_to(settles)[:, None])
        places = self._owners, np.arange(len(days))
        self._sum = csr_array((np.ones(len(days)), places), shape=(count, len(days)))

    def value(self, quotes: Quotes, amounts: Numbers, spread: Numbers | None = None) -> Numbers:
        """Sum each instrument's present value, `Σᵢ cᵢ D(tᵢ) exp(-s tᵢ)` (as in eq. 5.52).

        With a later settlement date, both `D` and `t` are measured from that date.

        Args:
            quotes: The scenarios.
            amounts: The payments `c`, of shape (payments, scenarios) or (payments, 1).
            spread: The continuous spread `s` over the curve as a fraction, with a row per
                instrument. None means 0.

        Returns:
            Values in the units of `amounts`, of shape (instruments, scenarios).
        """
        if spread is not None:
            amounts = amounts * np.exp(-spread[self._owners] * self._times)
        values = np.asarray(self._sum @ (amounts * self.discount(quotes)))
        return values / self._to_settlement(quotes) if self._to_settlement else values

    def total(self, amounts: Numbers) -> Numbers:
        """Sum `amounts`, which has a row per payment, so that it has a row per instrument."""
        return np.asarray(self._sum @ amounts)

    def each(self, values: Numbers) -> Numbers:
        """Repeat `values`, which has a row per instrument, so that it has a row per payment."""
        return values[self._owners]


class FixedFlows:
    """Payments whose amounts are known."""

    def __init__(
        self,
        inputs: Inputs,
        curve: str,
        payments: Sequence[Sequence[tuple[date, float]] | Floats],
        settles: Sequence[date] = (),
        spread_curve: str | None = None,
    ) -> None:
        """Keep the payments that fall after the last close.

        Args:
            inputs: The block's inputs.
            curve: The discount curve.
            payments: For each instrument, the date and amount of each payment, or an array
                of shape (payments, 2) with the date as an ordinal.
            settles, spread_curve: As in `Flows`.
        """
        tables = [
            own if isinstance(own, np.ndarray) else [(day.toordinal(), paid) for day, paid in own]
            for own in payments
        ]
        owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        rows = np.concatenate([np.zeros((0, 2)), *(table for table in tables if len(table))])
        due = rows[:, 0] > inputs.settled.toordinal()
        days, self._amounts = rows[due, 0].astype(np.int64), rows[due, 1:]
        self._flows = Flows(inputs, curve, len(tables), owners[due], days, settles, spread_curve)

    def value(self, quotes: Quotes, spread: Numbers | None = None) -> Numbers:
        """The present values on `quotes` at an optional `spread`, as in `Flows.value`."""
        return self._flows.value(quotes, self._amounts, spread)
