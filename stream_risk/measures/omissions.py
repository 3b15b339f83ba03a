"""What a figure leaves out of a book, and whether that could matter.

A parametric model leaves out convexity and time decay, and `delta-gamma` what its polynomials miss.
Every model leaves out the moves of a spread or a volatility that has no history. Each gets an
allowance, which is netted within an underlying or a curve, and added up across them. A limit that
the allowances could break cannot be called `ok`.
A figure over several days also leaves out any lead between closes whose markets are not declared.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.measures.days import DaysOfBooks, adds_days
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import MAX_NAMES, Quality, cut, names_of
from stream_risk.models.distributions import NORMAL, STUDENT_5
from stream_risk.models.var import MODELS, PARAMETRIC, VarSpec
from stream_risk.models.var.base import Pricing
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.residuals import Residuals

# The daily standard deviations that are assumed for want of a history: a share of a volatility or a
# spread, and the least for a spread. A stress scenario is taken to be this many of them.
_VOLATILITY_MOVE, _SPREAD_MOVE, _LEAST_SPREAD_MOVE = 0.07, 0.05, 0.0002
_STRESS_DEVIATIONS = 10.0

_MAX_HORIZONS = 16


class _Netted(NamedTuple):
    """An amount for each symbol that a book is exposed to, sorted by book."""

    books: Ints
    symbols: Ints
    amounts: Floats
    totals: Floats
    """By book."""

    def blamed(self, book: int) -> Ints:
        """The symbols with at least a tenth of the book's largest amount."""
        own = slice(*np.searchsorted(self.books, [book, book + 1]))
        return np.asarray(self.symbols[own][self.amounts[own] >= 0.1 * self.amounts[own].max()])


class Omissions:
    """For one priced market. Holdings have a row per book and a column per symbol."""

    def __init__(self, priced: PricedMarket, days: DaysOfBooks) -> None:
        self._priced, self._derived, self._days = priced, priced.pricer.derived, days
        self.numbers = np.flatnonzero(self._derived.block_of >= 0)
        """The instruments that can have any, other than for a lead between closes."""
        self._by_driver = self.numbers[np.argsort(self._derived.driver[self.numbers], stable=True)]
        self._residuals: dict[tuple[Pricing, int], Residuals] = {}

    def invalidate(self, numbers: Ints) -> None:
        for residuals in self._residuals.values():
            residuals.invalidate(numbers)

    def convexity(self, rollup: Rollup, books: Ints, specs: list[VarSpec]) -> "Convexity":
        """That of some books of a roll-up."""
        if not (len(self.numbers) and approximate(specs)):
            return Convexity(self._priced, {})
        return self.convexity_of(rollup.by_book[books], specs)

    def convexity_of(self, held: csr_array, specs: list[VarSpec]) -> "Convexity":
        """How far each book's P&L departs from the model's, either way, within each spec's VaR."""
        asked = {spec: (MODELS[spec.model].pricing, *spec[1:]) for spec in approximate(specs)}
        found = {
            (pricing, level, days): self._residual(
                held, pricing, days, NORMAL.tail(level).var, True
            )
            for pricing, level, days in set(asked.values())
        }
        return Convexity(self._priced, {spec: found[key] for spec, key in asked.items()})

    def allowance(self, key: MeasureKey, held: csr_array, values: Floats) -> Floats:
        """How much each book's figure, now at `values`, could be too low."""
        return self._total(self._allowances(key, held, values), len(values))

    def doubts(
        self, key: MeasureKey, held: csr_array, values: Floats, caps: Floats
    ) -> dict[int, Quality]:
        """By place, what is left out of the books whose figures it could take over their `caps`."""
        parts = self._allowances(key, held, values)
        total = self._total(parts, len(values))
        return {
            book: {
                kind: names_of(netted.blamed(book), self._priced)
                for kind, netted in parts.items()
                if netted.totals[book] > 0.1 * total[book]
            }
            for book in np.flatnonzero((total > 0) & (values + total > caps)).tolist()
        }

    def _allowances(self, key: MeasureKey, held: csr_array, values: Floats) -> dict[str, _Netted]:
        parts, deviations = {}, _STRESS_DEVIATIONS
        if spec := key.spec:
            deviations = STUDENT_5.tail(spec.confidence)[key.column] * math.sqrt(spec.horizon)
            if approximate([spec]) and len(self.numbers):
                settings, pricing = self._priced.market.settings, MODELS[spec.model].pricing
                model = PARAMETRIC.get(spec.model) or PARAMETRIC[settings.monte_carlo_weights]
                # A short straddle loses on a move either way, so both tails share the probability.
                reach = model.multiples((1 + spec.confidence) / 2, spec.horizon)[key.column]
                reach /= math.sqrt(spec.horizon)
                lost = self._residual(held, pricing, spec.horizon, reach, False)
                material = lost.totals > settings.non_linear_share * np.abs(values)
                parts[pricing.value] = lost._replace(totals=lost.totals * material)
            if adds_days(spec):
                parts["nonsynchronous"] = self._leads(held, values, spec.horizon)
        derived, levels = self._derived, np.abs(self._priced.market.marks.price)
        flaws = derived.flaws[self._by_driver]
        spreads = np.maximum(_SPREAD_MOVE * levels, _LEAST_SPREAD_MOVE)
        vegas = np.where(
            derived.own.is_volatility, derived.own_slopes * levels, derived.constant_vega
        )
        # One issuer's spread says little of another's, so spreads are not netted at all.
        for flaw, moves, groups in (
            (Flaw.UNMODELLED_VOLATILITY, _VOLATILITY_MOVE * vegas, derived.driver),
            (Flaw.UNMODELLED_SPREAD, derived.own_slopes * spreads, np.arange(len(levels))),
        ):
            numbers = self._by_driver[flaws & int(flaw) != 0]
            if len(numbers):
                lost_by = deviations * moves[numbers, None]
                netted = self._netted(held[:, numbers], numbers, groups[numbers], lost_by, True)
                parts[flaw_names(int(flaw))[0]] = netted
        return parts

    def _leads(self, held: csr_array, values: Floats, horizon: int) -> _Netted:
        """The most that `models.leads.lead_ratio` could add."""
        rows = np.split(held.indices, held.indptr[1:-1])
        found = [self._days.leading(own, self._days.of_holdings(own)) for own in rows]
        sizes = np.array([len(own) for own in found])
        books, symbols = np.repeat(np.arange(len(found)), sizes), np.array([*chain(*found)], int)
        totals = (sizes > 0) * np.abs(values) * (math.sqrt(2 - 1 / horizon) - 1)
        return _Netted(books, symbols, np.ones(len(books)), np.asarray(totals, float))

    def _residual(
        self, held: csr_array, pricing: Pricing, horizon: int, reach: float, either_way: bool
    ) -> _Netted:
        priced, key = self._priced, (pricing, horizon)
        if key not in self._residuals:
            if len(self._residuals) >= _MAX_HORIZONS:  # a question may name any
                del self._residuals[next(iter(self._residuals))]
            explained = (
                partial(_by_polynomials, priced, horizon) if pricing is Pricing.POLYNOMIAL else None
            )
            self._residuals[key] = Residuals(priced.market, self._derived, horizon, explained)
        used: Flags = np.bincount(held.indices, minlength=held.shape[1]) > 0
        numbers = self._by_driver[used[self._by_driver]]
        table = self._residuals[key].within(numbers, reach)
        drivers = self._derived.driver[numbers]
        return self._netted(held[:, numbers], numbers, drivers, table, either_way)

    def _netted(
        self, held: csr_array, numbers: Ints, groups: Ints, table: Floats, either_way: bool
    ) -> _Netted:
        """The worst column of `table` for each book's holdings in each run of equal `groups`."""
        held.sort_indices()
        books = np.repeat(np.arange(held.shape[0]), np.diff(held.indptr))
        own, unit = groups[held.indices], self._priced.unit
        starts = np.flatnonzero((np.diff(books, prepend=-1) != 0) | (np.diff(own, prepend=-1) != 0))
        layout = held.data, held.indices, np.append(starts, held.nnz)
        netting = csr_array(layout, shape=(len(starts), len(numbers)))
        changes = netting @ (table * unit.local_cost[numbers, None])
        amounts = np.maximum(np.abs(changes) if either_way else -changes, 0.0).max(axis=1)
        # What is left of offsetting options is rounding.
        sizes = np.maximum(np.abs(unit.exposure[numbers]), np.abs(unit.value[numbers]))
        amounts[amounts <= 1e-9 * (abs(netting) @ sizes)] = 0.0
        totals = np.bincount(books[starts], amounts, held.shape[0]).astype(float)
        return _Netted(books[starts], own[starts], amounts, totals)

    @staticmethod
    def _total(parts: dict[str, _Netted], books: int) -> Floats:
        return sum((netted.totals for netted in parts.values()), np.zeros(books))


def approximate(specs: Iterable[VarSpec]) -> list[VarSpec]:
    """Those that do not reprice in full."""
    return [spec for spec in specs if MODELS[spec.model].pricing is not Pricing.FULL]


def _by_polynomials(priced: PricedMarket, horizon: int, numbers: Ints, changes: Floats) -> Floats:
    return priced.expansion(horizon).pnl(numbers, changes)


class Convexity(NamedTuple):
    """Of some books, as it was when it was measured."""

    priced: PricedMarket
    by_spec: dict[VarSpec, _Netted]

    def material(self, figures: dict[VarSpec, Floats]) -> dict[int, Quality]:
        """By place, the underlyings and curves in which over a share of some VaR is left out."""
        market, blamed = self.priced.market, dict[tuple[int, str], set[int]]()
        for spec, netted in self.by_spec.items():
            allowed = market.settings.non_linear_share * np.abs(figures[spec][:, 0])
            for book in np.flatnonzero(netted.totals > allowed).tolist():
                own = blamed.setdefault((book, MODELS[spec.model].pricing.value), set())
                own.update(netted.blamed(book).tolist())
        found: dict[int, Quality] = {}
        for (book, kind), symbols in blamed.items():
            names = sorted(market.universe.symbols[number] for number in symbols)
            found.setdefault(book, {})[kind] = cut(names[:MAX_NAMES], len(names))
        return found
