"""Fixed-coupon bonds that can be called or put (Mina and Xiao 2001, Examples 5.12 and 5.13)."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from stream_risk.kernels.arrays import Flags, Floats, Ints, Numbers
from stream_risk.pricing.families.bonds import Bond, Bonds, Coupon, schedule_of
from stream_risk.pricing.family import family
from stream_risk.pricing.inputs import STEP, Inputs, Quotes
from stream_risk.pricing.numerical import bdt
from stream_risk.pricing.numerical.grid import Costly, Split
from stream_risk.pricing.rates.volatility import RateVolatility, WithVolatility
from stream_risk.schema.fields import Day

# In days: the longest step, and the steps in the first year of a period of redemption.
_LONGEST_STEP, _MONTH = 93, 30
_AT_ONCE, _BUMP = 128, 1e-5
# The grid's gaps: in the level of yields, their slope, the spread, and the log of the volatility.
_GAPS = np.array([0.0025, 0.01, 0.005, 0.25])
# In fitting a curve's move, a date's weight decays over this many years from the first redemption.
_FIT_YEARS, _TODAYS_WEIGHT = 3.0, 0.01
# A bond that is about to be redeemed has a price that hardly depends on its spread. A few cents
# would imply huge moves, which a simulation would then apply to its whole life.
_LEAST_DURATION, _LEAST_SHARE_OF_LIFE = 0.5, 0.25


class Redemption(BaseModel):
    """The bond can be redeemed at a clean `price` per 100 on `date`, or on any day to `until`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    date: Day
    price: Annotated[float, Field(ge=5, le=1000)]
    until: Day | None = None


Redemptions = Annotated[list[Redemption], Field(max_length=1200)]


class CallableBond(Bond, WithVolatility):
    """Its spread is option-adjusted. The volatility is that of the short rate on `curve`."""

    SHARED: ClassVar[tuple[str, ...]] = WithVolatility.SHARED

    type: Literal["callable-bond"]  # type: ignore[assignment]
    calls: Redemptions = Field(default_factory=list)
    puts: Redemptions = Field(default_factory=list)
    notice_days: Annotated[int, Field(ge=1, le=366)] = 30
    """Within a period of redemption, the earliest date is this many days ahead."""

    @model_validator(mode="after")
    def _redeemed_within_its_life(self) -> Self:
        if not (self.calls or self.puts):
            raise ValueError("calls: give them or puts, or else use the type bond")
        for field, rights in (("calls", self.calls), ("puts", self.puts)):
            spans = sorted((right.date, right.until or right.date) for right in rights)
            for first, last in spans:
                if last < first:
                    raise ValueError(f"{field}: until, {last}, is before its date, {first}")
                if first < self.issue or last > self.maturity:
                    raise ValueError(f"{field}: that of {first} is not within the bond's life")
            for (first, last), (following, _) in pairwise(spans):
                if following < last or following == first:
                    raise ValueError(f"{field}: those of {first} and {following} overlap")
        return self


def _timeline(bond: CallableBond, today: date) -> Floats:
    """A row for each date of its tree: the ordinal, the payment, and the call and put amounts."""
    coupons, _, table = schedule_of(bond)
    now, end = today.toordinal(), bond.last_date.toordinal()
    table, earliest = table[table[:, 0] > now], today + timedelta(bond.notice_days)
    days, spans = {now, max(end, now + 1), *map(int, table[:, 0])}, []
    for side, rights in enumerate((bond.calls, bond.puts)):
        for right in sorted(rights, key=lambda right: right.date):
            due = max(right.date, earliest) if right.until else right.date
            first, last = (bond.rolled(day).toordinal() for day in (due, right.until or due))
            if due <= (right.until or due) and now < first < end:
                last = min(last, end - 1)
                spans.append((side, first, last, due, right.price))
                days |= {first, last, *range(first, min(last, now + 366), _MONTH)}
    for start, stop in pairwise(sorted(days)):
        count = -((start - stop) // _LONGEST_STEP)
        days.update(start + (stop - start) * part // count for part in range(1, count))
    ordered = sorted(days)
    rows = np.full((len(ordered), 4), np.nan)
    rows[:, 0] = ordered
    rows[:, 1] = np.bincount(np.searchsorted(ordered, table[:, 0]), table[:, 1], len(ordered))
    paid = [coupon.paid for coupon in coupons]
    for side, first, last, due, price in spans:
        for row in range(bisect_left(ordered, first), bisect_left(ordered, last) + 1):
            day = date.fromordinal(ordered[row])
            place = bisect_left(paid, day)
            near, until = (
                coupons[max(place - 1, 0) : place + 2],
                due if ordered[row] == first else day,
            )
            rows[row, 2 + side] = price + sum(_owed(bond, one, until, day) for one in near)
    return rows


def _owed(bond: Bond, coupon: Coupon, until: date, day: date) -> float:
    """What a coupon has earned up to `until`, less what it has paid by `day`."""
    period = coupon.period
    earned = period.years(period.start, until) / period.fraction
    return bond.amount(period) * (earned - (coupon.paid <= day))


class _Rights(Costly):
    """What calls and puts add to bonds' prices. Arrays have the dates of the trees first.

    The grid's coordinates are the level and the slope of the bond's yield curve, its spread, and
    the volatility.
    """

    RUNGS, COST = 2, 60

    def __init__(
        self,
        terms: Sequence[CallableBond],
        inputs: Inputs,
        straight: Callable[[Quotes, Numbers], Numbers],
    ) -> None:
        self._straight, self.volatility = straight, RateVolatility(terms, inputs)
        timelines = [_timeline(bond, inputs.today) for bond in terms]
        table = np.full((4, max(map(len, timelines)), len(terms)), np.nan)
        for row, own in enumerate(timelines):
            table[0, :, row], table[1, :, row] = own[-1, 0], 0.0
            table[:, : len(own), row] = own.T
        self._amounts, self._years = table[1:], (table[0] - table[0, 0]) / 365
        settles = [bond.settles(inputs.today).toordinal() for bond in terms]
        days = np.vstack([table[0], settles]).astype(np.int64)
        names = filter(None, (terms[0].curve, terms[0].spread_curve))
        self._curves = [
            (curve, curve.exponents(days.ravel()).reshape(*days.shape, -1))
            for curve in map(inputs.curve, names)
        ]
        self._times = self._curves[0][0].times_to(days.ravel()).reshape(*days.shape, 1)
        self._moves, self._fits = self._shapes()
        self._kept: tuple[bytes, bdt.Tree] | None = None

    def _shapes(self) -> tuple[Floats, Floats]:
        """How a level and a slope move each `-ln D`, and the weights that fit them to any move.

        The fit is by least squares, to the forward discount factors from redemption to maturity.
        """
        times = self._times[:-1, :, 0]
        left, can = times[-1] - times, ~np.isnan(self._amounts[1:]).all(axis=0)
        first = np.where(can, times, times[-1]).min(axis=0)
        weights = can * np.exp((first - times) / _FIT_YEARS)
        weights[0] = _TODAYS_WEIGHT
        slope = left * times / np.maximum(times[-1], 1e-9)

        def fitting(shape: Floats) -> Floats:
            return np.asarray(weights * shape / np.maximum((weights * shape**2).sum(axis=0), 1e-30))

        slope -= left * (fitting(left) * slope).sum(axis=0)
        fits = -np.array([fitting(left), fitting(slope)])
        fits[:, -1] -= fits.sum(axis=1)
        return np.array([left[0] - left, slope[0] - slope]), fits

    def _exponents(self, quotes: Quotes, spread: Numbers) -> tuple[Numbers, Numbers]:
        """`-ln D` on the curve, and what spreads add. The last date is that of settlement."""
        riskless, *credit = (matrix @ quotes.zeros(curve) for curve, matrix in self._curves)
        return riskless, sum(credit, self._times * spread)

    def value(self, quotes: Quotes, spread: Numbers, volatility: Numbers) -> Numbers:
        """The bond on the tree, less its payments' present value, as at settlement."""
        parts = *self._exponents(quotes, spread), volatility[None]
        riskless, credit, volatility = np.broadcast_arrays(*map(quotes.wanted, parts))
        rows = np.repeat(np.arange(riskless.shape[1]), riskless.shape[2])
        base, extra = (part.reshape(len(part), -1) for part in (riskless[:-1], credit[:-1]))
        today = self._worth(rows, base, extra, volatility[0].ravel()).reshape(riskless.shape[1:])
        return np.asarray(today * np.exp(riskless[-1] + credit[-1]))

    def _worth(self, rows: Ints, riskless: Numbers, credit: Numbers, sigma: Numbers) -> Numbers:
        found = []
        for start in range(0, len(rows), _AT_ONCE):
            own = slice(start, start + _AT_ONCE)
            years = self._years[:, rows[own]]
            dates = slice(int((years < years[-1]).sum(axis=0).max()) + 1)
            shifted = -riskless[:, own] - self.volatility.shift[rows[own], 0] * years
            tree = self._tree(years[dates], shifted[dates], sigma[own])
            curve, amounts = -(riskless + credit)[dates, own], self._amounts[:, dates, rows[own]]
            straight = (amounts[0] * np.exp(curve)).sum(axis=0)
            found.append(bdt.present_value(tree, curve, *amounts) - straight)
        return np.concatenate(found)

    def _tree(self, years: Floats, curve: Numbers, sigma: Numbers) -> bdt.Tree:
        """The last is kept, since the search for a spread asks for the same one again and again."""
        key, kept = years.tobytes() + curve.tobytes() + sigma.tobytes(), self._kept
        if kept is None or kept[0] != key:
            kept = self._kept = key, bdt.calibrated(bdt.Widening(years), curve, sigma)
        return kept[1]

    def has_negative_rates(self, quotes: Quotes) -> Flags:
        """Whether a forward rate plus the shift is negative, after the first day of redemption."""
        riskless = self._exponents(quotes, np.zeros(1))[0][:-1]
        interest = np.diff(riskless + self._years[..., None] * self.volatility.shift, axis=0)
        begun = np.logical_or.accumulate(~np.isnan(self._amounts[1:]).all(axis=0))
        return np.asarray(((interest < -1e-12) & begun[:-1, :, None]).any(axis=0))

    def split(self, quotes: Quotes, parameter: Floats) -> Split:
        riskless, credit = self._exponents(quotes, parameter)
        total, volatility = riskless + credit, self.volatility.at(quotes)
        level, slope = np.einsum("aij,ijk->ajk", self._fits, total[:-1])
        spread = np.einsum("ij,ijk->jk", self._fits[0], credit[:-1])
        found = level, slope, spread, np.log(np.fmax(volatility, 1e-9))
        straight = self._straight(quotes, parameter)
        return Split(
            [np.nan_to_num(own / gap) for own, gap in zip(found, _GAPS, strict=True)],
            lambda rights: straight + rights * np.exp(total[-1]),
        )

    def ladders(
        self, today: Quotes, parameter: Floats, rows: Ints, middles: Floats, shifts: Floats
    ) -> Floats:
        rungs = np.arange(-self.RUNGS - 1, self.RUNGS + 2)
        start = middles - self.split(today, parameter).coordinates[0][rows, 0]
        steps = np.vstack([(start[:, None] + rungs).ravel(), np.repeat(shifts, len(rungs), axis=1)])
        (level, slope, spread, volatility), rows = steps * _GAPS[:, None], rows.repeat(len(rungs))
        riskless, credit = (part[:-1, rows, 0] for part in self._exponents(today, parameter))
        parallel, tilt = self._moves[:, :, rows]
        riskless += (level - spread) * parallel + slope * tilt
        sigma = self.volatility.at(today)[rows, 0] * np.exp(volatility)
        return self._worth(rows, riskless, credit + spread * parallel, sigma).reshape(
            -1, len(rungs)
        )

    def remainder(self, today: Quotes, parameter: Floats, quotes: Quotes) -> Floats | float:
        """To first order, the effect of each node's move beyond its level and slope."""
        if quotes is today:
            return 0.0
        moves = [quotes.zeros(curve) - today.zeros(curve) for curve, _ in self._curves]
        width = max(move.shape[1] for move in moves)
        changes = np.vstack([np.broadcast_to(move, (len(move), width)) for move in moves])
        unmoved = np.zeros((*self._years.shape, 1))
        nodes = np.concatenate([unmoved, *(matrix[:-1] for _, matrix in self._curves)], axis=2)
        nodes -= np.einsum(
            "aij,ajk->ijk", self._moves, np.einsum("aij,ijk->ajk", self._fits, nodes)
        )
        riskless, credit = (part[:-1] for part in self._exponents(today, parameter))
        is_riskless = np.arange(nodes.shape[2]) <= len(moves[0])
        base, extra = (
            (part + _BUMP * nodes * own).reshape(len(part), -1)
            for part, own in ((riskless, is_riskless), (credit, ~is_riskless))
        )
        rows = np.repeat(np.arange(nodes.shape[1]), nodes.shape[2])
        worth = self._worth(rows, base, extra, self.volatility.at(today)[rows, 0])
        worth = worth.reshape(nodes.shape[1:])
        return np.asarray((worth[:, 1:] - worth[:, :1]) / _BUMP @ changes)


@family(CallableBond)
class CallableBonds(Bonds):
    def __init__(self, terms: Sequence[CallableBond], inputs: Inputs) -> None:
        super().__init__(terms, inputs)
        self.costly = self._rights = _Rights(terms, inputs, super().value)
        self._volatility = self._rights.volatility
        lives = np.array([(bond.maturity - inputs.today).days / 365 for bond in terms])
        self.least_duration = np.minimum(_LEAST_DURATION, _LEAST_SHARE_OF_LIFE * lives)

    def value(self, quotes: Quotes, parameter: Numbers) -> Numbers:
        """The price of the straight bond, plus the holder's puts and less the issuer's calls."""
        rights = self._rights.value(quotes, parameter, self._volatility.at(quotes))
        return np.asarray(quotes.wanted(super().value(quotes, parameter)) + rights)

    def constant_vega(self, quotes: Quotes, parameter: Numbers) -> Numbers | None:
        if not self._volatility.is_constant:
            return None
        bumped = self._volatility.at(quotes) * (1 + 1j * STEP)
        return np.asarray(self._rights.value(quotes, parameter, bumped).imag / STEP)

    def outside_model(self, quotes: Quotes, parameter: Numbers) -> Flags:
        return self._volatility.in_wrong_units(quotes) | self._rights.has_negative_rates(quotes)
