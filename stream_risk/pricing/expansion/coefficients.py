"""Fitting each derived instrument's polynomial to its prices at the end of the horizon.

The constant is its time decay. It is of the second order in its volatilities, and in its curves and
spreads if it has no underlying. In an underlying it goes on to the fourth order, since a hedged
spread has no delta and next to no gamma. The coefficients are differences over moves of the size
that VaR is about, which serve better there than derivatives at today's price.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.market import Market
from stream_risk.pricing.blocks import Priced
from stream_risk.pricing.derived import DerivedPrices
from stream_risk.pricing.expansion.moves import Deviations, gains
from stream_risk.pricing.expansion.terms import NONE, Terms, products
from stream_risk.pricing.inputs import Quotes

# A step, in standard deviations. One node of a curve moves a forward rate by several times as much.
_STEP, _NODE_STEP = 1.5, 0.5
# Under a log mapping, a deviation counts as at most this share of the price. Two steps down then
# leave the price positive.
_LARGEST_SHARE = 0.3

# A design has the steps along each axis in a row, and a row of zeros for the symbols that stay.
_SPOT_STEPS, _VOLATILITY_STEPS = (-2, -1, 0, 1, 2), (-1, 0, 1)
_SPOT_DESIGN = np.array([*product(_SPOT_STEPS, _VOLATILITY_STEPS, [0])], float).T


class _Axes(NamedTuple):
    """Some of the factors of a block, with a row per instrument."""

    symbols: Ints
    steps: Floats


class Expansion:
    """For one horizon. A block is fitted when it is asked for after its marks have moved."""

    def __init__(self, market: Market, derived: DerivedPrices, horizon: int) -> None:
        """Prepare for moves over `horizon` days of the instruments `derived`, in `market`."""
        self._market, self._derived, self._horizon = market, derived, horizon
        self._deviations, size = Deviations(market, derived), len(derived.price)
        self._fitted: dict[Priced, tuple[int, Terms]] = {}
        self._moves, self._moved = 0, np.zeros(size, np.int64)
        self._axis, self._step = np.full(size, -1), np.zeros(size)
        self.reach = np.zeros(size + 1)
        """For each underlying of the `terms` so far, the largest change that was priced."""

    def invalidate(self, numbers: Ints) -> None:
        """Note that the instruments `numbers` have been repriced."""
        self._moves += 1
        self._moved[numbers] = self._moves

    def terms(self, numbers: Ints) -> Terms:
        """Those of the instruments `numbers` that are in blocks."""
        parts, deviations = [Terms.of(numbers[:0], 0, NONE, NONE, np.zeros(0))], None
        for priced in self._derived.covering(numbers, _SPOT_DESIGN.shape[1]):
            if self._fitted.get(priced, (-1,))[0] < self._moved[priced.numbers].max():
                deviations = self._in_price() if deviations is None else deviations
                with np.errstate(all="ignore"):  # a symbol that never moves has a step of 0
                    self._fitted[priced] = self._moves, Terms.joined(self._fit(priced, deviations))
            parts.append(self._fitted[priced][1])
        found, wanted = Terms.joined(parts), np.zeros(len(self._moved), np.bool_)
        wanted[numbers] = True
        return Terms(*(field[wanted[found.numbers]] for field in found))  # type: ignore[arg-type]

    def pnl(self, numbers: Ints, changes: Floats) -> Floats:
        """Evaluate some instruments' polynomials.

        Args:
            numbers: The instruments' numbers, sorted.
            changes: Changes in price, of shape (all symbols, scenarios).

        Returns:
            Changes in price in the instruments' own currency, of shape (instruments, scenarios).
        """
        terms = self.terms(numbers)
        own, powers, firsts, seconds, amounts = (f[np.argsort(terms.powers)] for f in terms)
        changes = np.vstack([changes, np.ones(changes.shape[1])])
        rows = products(changes, self.reach, powers, firsts, seconds)  # type: ignore[arg-type]
        layout = np.searchsorted(numbers, own), np.arange(len(own))
        return np.asarray(csr_array((amounts, layout), shape=(len(numbers), len(own))) @ rows)

    def _in_price(self) -> Floats:
        """Each symbol's standard deviation over the horizon, in the units of its price."""
        market, mapped = self._market, self._deviations.now() * math.sqrt(self._horizon)
        logged = ~np.isnan(market.history.shifts)
        mapped[logged] = np.minimum(mapped[logged], _LARGEST_SHARE)
        return np.nan_to_num(mapped * market.sensitivity)

    def _fit(self, priced: Priced, deviations: Floats) -> Iterator[Terms]:
        """Each axis is one column of the block's factors, but the last is all its volatilities."""
        derived, rows, inputs = self._derived, priced.numbers, priced.inputs
        width, on_spot = len(inputs.factors), inputs.underlying is not None
        symbols = np.column_stack([rows, derived.factors[rows, :width]])
        slopes = np.column_stack([derived.own_slopes[rows], derived.slopes[rows, :width]])
        volatile = np.array(
            [
                derived.own.is_volatility[rows[0]],
                *(n in inputs.volatilities for n in inputs.factors),
            ]
        )
        curved = np.zeros(width + 1, np.bool_)
        if on_spot:
            curved[1], volatile[1] = True, False
        else:
            curved = ~volatile & (deviations[symbols] * slopes != 0).any(axis=0)
        straight, axes = ~curved & ~volatile, np.flatnonzero(curved)
        yield Terms.of(rows[:, None], 1, symbols[:, straight], NONE, slopes[:, straight])

        steps = deviations[symbols] * np.where(curved & (not on_spot), _NODE_STEP, _STEP)
        design = _SPOT_DESIGN if on_spot else _design(len(axes) + 1)
        pnl = self._gains(priced, symbols, steps, axes, np.flatnonzero(volatile), design)
        # The volatilities moved together, and each takes the share of that which its vega has.
        vegas = slopes[:, volatile] * steps[:, volatile]
        shares = vegas / vegas.sum(axis=1, keepdims=True)
        prices, vols = (_Axes(symbols[:, own], steps[:, own]) for own in (curved, volatile))
        if on_spot:
            self.reach[prices.symbols] = 2 * prices.steps
        fitted = _on_spot if on_spot else _on_curves
        yield from fitted(rows[:, None], pnl, prices, vols, shares)

    def _gains(
        self, priced: Priced, symbols: Ints, steps: Floats, axes: Ints, last: Ints, design: Floats
    ) -> Floats:
        """The block's changes in price, with the columns `axes` and `last` of `symbols` stepped."""
        derived, marks, axis, step = self._derived, self._market.marks.price, self._axis, self._step
        axis[symbols[:, last]], axis[symbols[:, axes]] = len(axes), np.arange(len(axes))
        step[symbols] = steps
        quotes = Quotes(lambda own: marks[own, None] + step[own, None] * design[axis[own]])
        found = gains(self._market, derived, priced, self._horizon, quotes, design.shape[1])
        axis[symbols] = -1
        return found


def _on_spot(rows: Ints, pnl: Floats, spot: _Axes, vols: _Axes, shares: Floats) -> Iterator[Terms]:
    """The polynomial through the points of `_SPOT_DESIGN`, less its smallest terms."""
    grid = pnl.reshape(len(rows), len(_SPOT_STEPS), len(_VOLATILITY_STEPS))
    fitted = _inverse(_SPOT_STEPS) @ grid @ _inverse(_VOLATILITY_STEPS).T
    per_step = shares / vols.steps
    for power in range(len(_SPOT_STEPS)):
        own, first = fitted[:, power] / spot.steps**power, spot.symbols if power else NONE
        yield Terms.of(rows, power, first, NONE, own[:, :1])
        if power:
            yield Terms.of(rows, power, first, vols.symbols, own[:, 1:2] * per_step)
        else:
            yield Terms.of(rows, 1, vols.symbols, NONE, own[:, 1:2] * per_step)
        if power < 2:
            yield Terms.of(rows, 2, vols.symbols, first, own[:, 2:] * per_step / vols.steps)


def _on_curves(
    rows: Ints, pnl: Floats, prices: _Axes, vols: _Axes, shares: Floats
) -> Iterator[Terms]:
    """Central differences over the points of `_design`."""
    count, per_step = prices.symbols.shape[1] + 1, shares / vols.steps
    still, up, down, corners = np.split(pnl, [1, 1 + count, 1 + 2 * count], axis=1)
    odd, even = (up - down) / 2, (up + down) / 2 - still
    yield Terms.of(rows, 0, NONE, NONE, still)
    for power, own in ((1, odd), (2, even)):
        yield Terms.of(rows, power, prices.symbols, NONE, own[:, :-1] / prices.steps**power)
        yield Terms.of(rows, power, vols.symbols, NONE, own[:, -1:] * shares / vols.steps**power)
    pairs = np.array([*combinations(range(count), 2)], np.int64).reshape(-1, 2)
    crossed = corners.reshape(len(rows), len(pairs), 4) @ np.array([1, -1, -1, 1]) / 4
    of_prices = pairs[:, 1] < count - 1
    a, b = pairs[of_prices].T
    amounts = crossed[:, of_prices] / (prices.steps[:, a] * prices.steps[:, b])
    yield Terms.of(rows, 1, prices.symbols[:, a], prices.symbols[:, b], amounts)
    vanna = (crossed[:, ~of_prices] / prices.steps)[:, :, None] * per_step[:, None]
    yield Terms.of(rows[:, None], 1, prices.symbols[:, :, None], vols.symbols[:, None], vanna)


@cache
def _inverse(points: tuple[int, ...]) -> Floats:
    """Turns values at `points` into the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(np.vander(np.array(points, float), increasing=True)))


@cache
def _design(axes: int) -> Floats:
    """No move, each axis up, each down, and the four corners of each pair."""
    unit = np.eye(axes + 1)[:axes]
    corners = [
        a * one + b * other
        for one, other in combinations(unit, 2)
        for a, b in product((1, -1), repeat=2)
    ]
    return np.array([np.zeros(axes + 1), *unit, *-unit, *corners]).T
