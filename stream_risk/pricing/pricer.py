"""Every instrument in the base currency: its value, day P&L and delta equivalents."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.market import Market
from stream_risk.market.quality import Flaw
from stream_risk.models.mapping import SMALLEST_PRICE
from stream_risk.pricing.derived import DerivedPrices
from stream_risk.pricing.family import FAMILIES, Derived, currency_of
from stream_risk.schema.inputs.instruments import Cash, Factor, Fx, Grid, Quoted

MAX_HOPS = 3

Route = tuple[tuple[int, int], ...]
"""Symbol numbers and powers: the rate is the product of `price ** power`."""


@dataclass(frozen=True)
class Valuation:
    """A row per instrument, for one unit in the base currency. All zero if it is unpriced."""

    price: Floats
    """In the instrument's own currency, with accrued interest; NaN if it is unpriced."""
    value: Floats
    exposure: Floats
    """Market value; the notional of a margined contract or a swap; or an option's delta in one."""
    day_pnl: Floats
    """For a unit held since the close."""
    opening: Floats
    """What that P&L is measured from, less any interest that a buyer pays on top of the price."""
    local_cost: Floats
    """What paying 1 per unit costs, in the instrument's currency at the current rate."""
    base_cost: Floats
    """The same, paid in the base currency."""
    deltas: Floats
    """P&L per unit of mapped return, for each of the pricer's `factors`."""

    def overwrite(self, numbers: Ints, part: "Valuation") -> None:
        """Replace the rows `numbers` with those of `part`, which has a row for each."""
        for field in fields(self):
            getattr(self, field.name)[numbers] = getattr(part, field.name)


class Pricer:
    """The terms of every symbol as arrays. Make a new one when it is `outdated`."""

    factors: Ints
    """A row per instrument: its own symbol, what it is priced from, and the pairs to convert it."""
    powers: Floats
    """The exchange rate is the product of the last `factors`, each to its power."""

    def __init__(self, market: Market, before: "Pricer | None" = None) -> None:
        """Lay out the terms of a refreshed `market`, and find each currency's route to the base.

        The blocks of the outdated pricer `before` are taken over if nothing has touched them.
        """
        self._market, universe, size = market, market.universe, len(market.universe)
        self._pairs = {n: terms for n, terms in universe.declared.items() if isinstance(terms, Fx)}
        self.base = market.settings.base_currency
        known = routes({number: self._pairs[number] for number in self._priced_pairs()}, self.base)

        self.currencies = [self.base] * size
        self.margined, self.cash, self.is_derived = (np.zeros(size, np.bool_) for _ in range(3))
        self.size, self._holdable = np.ones(size), np.ones(size, np.bool_)
        # A symbol whose only terms were refused could be anything, so it is not taken for a stock.
        self._holdable[[*universe.nodes, *universe.refused]] = False
        pairs = np.repeat(np.arange(size)[:, None], MAX_HOPS, axis=1)
        powers = np.zeros((size, MAX_HOPS))
        for number, terms in universe.declared.items():
            if isinstance(terms, Derived):
                currency = terms.currency_in(universe.terms, self.base)
                self.is_derived[number], self.size[number] = True, terms.size
                self.margined[number] = FAMILIES[type(terms)].MARGINED
            else:
                currency = currency_of(terms, universe.terms, self.base)
                self.size[number] = getattr(terms, "multiplier", 1.0)
                self.margined[number] = isinstance(terms, Quoted) and terms.MARGINED
                self.cash[number] = isinstance(terms, Cash)
            self.currencies[number] = currency
            self._holdable[number] = currency in known and not isinstance(terms, Grid | Factor)
            for hop, (pair, power) in enumerate(known.get(currency, ())):
                pairs[number, hop], powers[number, hop] = pair, power
        hops = int(powers.any(axis=0).sum())
        self.pairs, self.powers = pairs[:, :hops], powers[:, :hops]
        before = before if before and before._still_holds() else None
        self._line: object = before._line if before else object()
        """The same for all that have taken over from one another."""
        self.derived: DerivedPrices = DerivedPrices(market, before.derived if before else None)
        self.factors = np.column_stack([np.arange(size), self.derived.factors, self.pairs])
        self.expired = market.expired
        self._settled = np.isin(np.arange(size), market.futures.expired_by(market.history.day))
        # Cash, derived instruments and settled futures open with the market.
        self.close_day: Ints = np.where(
            self.is_derived | self.cash | self._settled,
            market.history.day,
            market.history.close_day,
        )
        inputs = self.is_derived.copy()
        for terms in universe.declared.values():
            if isinstance(terms, Derived | Grid):
                inputs[[universe.numbers[symbol] for symbol in terms.references()]] = True
        self._inputs = np.flatnonzero(inputs)
        derived = (terms for terms in universe.declared.values() if isinstance(terms, Derived))
        self._fixed_from = sorted({universe.numbers[s] for t in derived for s in t.fixed_from()})
        self._revision, self._made_for = market.revision, self._circumstances()
        self.history = market.state()

    def outdated(self) -> bool:
        """Whether the history, the terms or a date changed, or an input got or lost its price."""
        return self._market.revision != self._revision or self._circumstances() != self._made_for

    def differs_from(self, before: "Pricer") -> Ints | None:
        """The instruments that are new or changed since the pricer `before`; None if any may be."""
        renewed = self._market.renewed_since(before.history)
        widths = {(one.factors.shape[1], one.pairs.shape[1]) for one in (before, self)}
        if before._line is not self._line or len(widths) > 1 or renewed is None:
            return None
        return renewed if len(renewed) and self._made_for[0] == before._made_for[0] else None

    def rate(self, number: int) -> float | None:
        """Find the exchange rate from an instrument's currency to the base currency.

        Args:
            number: The instrument's number.

        Returns:
            Units of the base currency for one of the instrument's. None if no priced pairs join the
            two, or if the symbol cannot be held.
        """
        if not self._holdable[number]:
            return None
        return float(np.prod(self._pair_prices(np.array([number]))[0] ** self.powers[number]))

    def quote(self, number: int) -> float | None:
        """Find an instrument's current price as the market would quote it.

        Args:
            number: The instrument's number.

        Returns:
            The price in its own currency, adjusted for splits and without accrued interest. It is 1
            for cash, and None if there is no price.
        """
        price = self._market.marks.price[number]
        if self.is_derived[number]:
            self.derived.reprice(np.array([number]))
            price = self.derived.price[number] - self.derived.accrued[number]
        return 1.0 if self.cash[number] else None if np.isnan(price) else float(price)

    def price(self, numbers: Ints) -> Valuation:
        """Value one unit of some instruments at the current marks.

        The value is `V = size × price × exchange rate` (eq. 5.34), or 0 for a margined contract.
        The delta equivalent to a factor with the mark `P` is `∂V/∂P × dP/dx`, where `x` is its
        mapped price. Under the log mapping that is `P ∂V/∂P` (eq. 2.24). A margined contract takes
        `∂V/∂P` from its notional, and has no delta to the pairs that convert it.

        Args:
            numbers: The instruments' numbers, of shape (instruments,).

        Returns:
            A row for each, in the base currency. An unpriced one has a NaN `price` and no value.
        """
        market, derived = self._market, self.derived
        derived.reprice(numbers)
        cash, margined, is_derived, expired = (
            a[numbers] for a in (self.cash, self.margined, self.is_derived, self.expired)
        )
        mark = np.where(is_derived, derived.price[numbers], market.marks.price[numbers])
        price = np.where(self._holdable[numbers], np.where(cash, 1.0, mark), np.nan)
        mark = np.nan_to_num(price)
        close = market.history.close[numbers] - market.ex_dates.since_close[numbers]
        close = np.where(is_derived, derived.opening[numbers], close)
        close = np.where(cash | self._settled[numbers] | np.isnan(close), mark, close)

        pairs, powers = self.pairs[numbers], self.powers[numbers]
        pair_marks, pair_closes = self._pair_prices(numbers), market.history.close[pairs]
        pair_closes = np.where(pair_closes > SMALLEST_PRICE, pair_closes, pair_marks)
        size = self.size[numbers] * ~np.isnan(price)
        scale = size * np.prod(pair_marks**powers, axis=1)
        # Only the change in a margined price is paid, so its close converts at today's rate.
        opening = close * np.where(margined, scale, size * np.prod(pair_closes**powers, axis=1))

        notional = mark * scale
        value = np.where(margined, 0.0, notional)
        first = np.where(is_derived, derived.own_slopes[numbers], ~cash & ~expired)
        own = scale[:, None] * np.column_stack([first, derived.slopes[numbers]])
        slopes = np.column_stack([own, value[:, None] * powers / pair_marks])
        exposure = np.where(expired | (cash & ~powers.any(axis=1)), 0.0, notional)
        if derived.factors.size:
            slopes *= derived.own.at_risk[self.factors[numbers]]
            spot = derived.factors[numbers, 0]
            on_spot = (derived.block_of[numbers] >= 0) & (derived.driver[numbers] == spot)
            exposure = np.where(on_spot, own[:, 1] * market.marks.price[spot], exposure)
            measured = derived.exposure[numbers]
            exposure = np.where(np.isnan(measured), exposure, measured * scale)
        return Valuation(
            price=price,
            value=value,
            exposure=exposure,
            day_pnl=notional - opening,
            opening=opening - derived.accrued[numbers] * scale,
            local_cost=scale,
            base_cost=size,
            deltas=slopes * np.nan_to_num(market.sensitivity[self.factors[numbers]]),
        )

    def reads(self, unit: Valuation) -> Flags:
        """Tell which of its `factors` each instrument's value depends on.

        Args:
            unit: The valuation of all instruments.

        Returns:
            Flags of shape (symbols, factors), all false for an expired or unpriced instrument.
        """
        alive = (~self.is_derived | (self.derived.block_of >= 0)) & ~np.isnan(unit.price)
        alive &= ~self.expired
        inputs = self.derived.direct | (self.derived.slopes != 0)
        return np.asarray(np.column_stack([~self.cash, inputs, self.powers != 0]) & alive[:, None])

    def uses(self, unit: Valuation) -> Flags:
        """Those of the factors that `reads` gives for `unit` whose moves must be known."""
        return np.asarray(self.reads(unit) & self.derived.own.needed[self.factors])

    def sizes(self, unit: Valuation, numbers: Ints) -> tuple[Floats, Floats]:
        """Weigh how much of a position a doubt about each of its factors concerns.

        Args:
            unit: The valuation of all instruments.
            numbers: The instruments' numbers, of shape (instruments,).

        Returns:
            The absolute deltas of one unit, of shape (instruments, factors), and their sums. A
            parameter is in other units than prices are, so it is left out of the sum, and a doubt
            about it concerns the whole position.
        """
        implied, sizes = self.is_derived[self.factors[numbers]], np.abs(unit.deltas[numbers])
        totals = (sizes * ~implied).sum(axis=1)
        return np.where(implied, totals[:, None], sizes), totals

    def flaws(self, unit: Valuation) -> Ints:
        """Find what is wrong with the data behind each instrument's price.

        Args:
            unit: The valuation of all instruments.

        Returns:
            `Flaw` bits of shape (symbols, factors), with the instrument's own in column 0. An
            unpriced instrument has no flaw from its factors.
        """
        own = self.derived.flaws
        by_symbol = np.where(self.is_derived, own, self._market.flaws)
        flaws: Ints = by_symbol[self.factors] * self.reads(unit)
        flaws[:, 0] |= own
        flaws[np.isnan(unit.price), 0] = int(Flaw.UNPRICED)
        flaws[self.expired, 0] = int(Flaw.EXPIRED)
        flaws[list(self._market.universe.refused), 0] |= int(Flaw.REFUSED_TERMS)
        if resized := list(self._market.declarations.resized):
            flaws[np.isin(self.factors, resized)] |= int(Flaw.CHANGED_TERMS)
        return flaws

    def causes_of_flaws(self, unit: Valuation) -> list[bytes]:
        """Something quick to find, which differs whenever the `flaws` of `unit` may."""
        causes: list[Any] = [self._market.flaws]
        if self.derived.blocks:
            causes += self.derived.flaws, np.isnan(unit.price), self.derived.slopes != 0
        return [cause.tobytes() for cause in causes]

    def _still_holds(self) -> bool:
        """Whether the derived instruments and the routes are untouched by what has changed."""
        renewed = self._market.renewed_since(self.history)
        if renewed is None or self._circumstances() != self._made_for:
            return False
        return not np.isin(renewed, [*self._inputs, *self._fixed_from, *self._pairs]).any()

    def _pair_prices(self, numbers: Ints) -> Floats:
        """The marks of the pairs that convert each instrument, padded with 1."""
        prices = self._market.marks.price[self.pairs[numbers]]
        return np.where(self.powers[numbers] != 0, prices, 1.0)

    def _priced_pairs(self) -> list[int]:
        return [n for n in self._pairs if self._market.marks.price[n] > SMALLEST_PRICE]

    def _circumstances(self) -> tuple[object, ...]:
        """What the layout depends on, besides the market's revision."""
        market = self._market
        if not self.is_derived.any():
            return (self._priced_pairs(),)
        return (
            self._priced_pairs(),
            market.dates,
            np.isnan(market.marks.price[self._inputs]).tobytes(),
            self._fixed_from and self._newest_fixings(),
        )

    def _newest_fixings(self) -> list[tuple[int, bytes]]:
        """The fixings of the days that are not yet in the model, which its revision leaves out."""
        market, size = self._market, len(self.size)
        days = market.closes.calendar[bisect_right(market.closes.calendar, market.history.day) :]
        rows = ((day, market.closes.on(day, size)[self._fixed_from]) for day in days)
        return [(day, row.tobytes()) for day, row in rows if not np.isnan(row).all()]


def routes(pairs: Mapping[int, Fx], base: str) -> dict[str, Route]:
    """Find the shortest chain of FX pairs from each currency to the base currency.

    Args:
        pairs: The pairs that have a price, by symbol number.
        base: The base currency.

    Returns:
        A route for each currency within `MAX_HOPS` pairs. Ties go to the first symbol by name.
    """
    found: dict[str, Route] = {base: ()}
    ordered = sorted(pairs.items(), key=lambda item: item[1].symbol)
    for _ in range(MAX_HOPS):
        reached = dict(found)
        for number, pair in ordered:
            if pair.quote in reached:
                found.setdefault(pair.base, ((number, 1), *reached[pair.quote]))
            if pair.base in reached:
                found.setdefault(pair.quote, ((number, -1), *reached[pair.base]))
    return found
