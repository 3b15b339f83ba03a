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

from stream_risk import kernels
from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.quality import Flaw, flaw_names
from stream_risk.measures.days import DaysOfBooks, adds_days
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import MAX_NAMES, Quality, cut, names_of
from stream_risk.models.distributions import NORMAL, STUDENT_5
from stream_risk.models.var import MODELS, PARAMETRIC, VarSpec
from stream_risk.models.var.base import Pricing
from stream_risk.portfolio.columns import ranges
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.residuals import Residuals

# The daily standard deviations that are assumed for want of a history: a share of a volatility or a
# spread, and the least for a spread. A stress scenario is taken to be this many of them.
_VOLATILITY_MOVE, _SPREAD_MOVE, _LEAST_SPREAD_MOVE = 0.07, 0.05, 0.0002
_STRESS_DEVIATIONS = 10.0

_MAX_HORIZONS = 16
_LEADS = "nonsynchronous"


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


class Held(NamedTuple):
    """Some `books` among the rows of `whole`, which has a column per symbol."""

    whole: csr_array
    books: Ints
    derived: csr_array
    """A row for each of those, and a column for each of `numbers`."""
    numbers: Ints
    """The derived instruments that any of them holds, in the order of their drivers."""


class Allowances(NamedTuple):
    """Those of one figure of some books, as they were when they were measured."""

    priced: PricedMarket
    parts: dict[str, _Netted]
    """The total for a lead between closes is a share of the figure."""

    def at(self, values: Floats) -> tuple[dict[str, Floats], Floats]:
        """How much figures that are at `values` could be too low: for each reason, and in all."""
        totals = {kind: netted.totals for kind, netted in self.parts.items()}
        least = self.priced.market.settings.non_linear_share * np.abs(values)
        for kind in totals.keys() & {pricing.value for pricing in Pricing}:
            totals[kind] = totals[kind] * (totals[kind] > least)
        if _LEADS in totals:
            totals[_LEADS] = totals[_LEADS] * np.abs(values)
        return totals, sum(totals.values(), np.zeros(len(values)))

    def doubts(self, values: Floats, caps: Floats) -> dict[int, Quality]:
        """By place, what is left out of the books whose figures it could take over their `caps`."""
        parts, total = self.at(values)
        return {
            book: {
                kind: names_of(self.parts[kind].blamed(book), self.priced)
                for kind, own in parts.items()
                if own[book] > 0.1 * total[book]
            }
            for book in np.flatnonzero((total > 0) & (values + total > caps)).tolist()
        }


class Omissions:
    """For one priced market."""

    def __init__(self, priced: PricedMarket, rollup: Rollup, days: DaysOfBooks) -> None:
        self._priced, self._derived, self._days = priced, priced.pricer.derived, days
        self.numbers = np.flatnonzero(self._derived.block_of >= 0)
        """The instruments that can have any, other than for a lead between closes."""
        self._by_driver = self.numbers[np.argsort(self._derived.driver[self.numbers], stable=True)]
        self._residuals: dict[tuple[Pricing, int], Residuals] = {}
        self._rollup = rollup
        self._kept: csr_array | None = None

    def held(self, rows: csr_array) -> Held:
        """Any holdings, with a row per book and a column per symbol."""
        derived = rows[:, self._by_driver]
        derived.sort_indices()
        return self._some(rows, derived, np.arange(rows.shape[0]))

    def of_books(self, books: Ints) -> Held:
        """Those of some books of the roll-up."""
        if self._kept is None or self._kept.shape[0] != len(self._rollup.tree):
            self._kept = self._rollup.quantities[:, self._by_driver].tocsr()
        if not self._kept.nnz:
            return Held(self._rollup.by_book, books, self._kept, books[:0])
        return self._some(self._rollup.by_book, self._kept, books)

    def _some(self, whole: csr_array, derived: csr_array, books: Ints) -> Held:
        first, last = derived.indptr[books], derived.indptr[books + 1]
        columns = derived.indices[entries := ranges(first, last)]
        used, places = (
            np.zeros(len(self._by_driver), np.bool_),
            np.zeros(len(self._by_driver), np.int32),
        )
        used[columns] = True
        places[used] = np.arange(count := np.count_nonzero(used))
        starts = np.append(0, np.cumsum(last - first)).astype(np.int32)
        own = csr_array((derived.data[entries], places[columns], starts), (len(books), count))
        return Held(whole, books, own, self._by_driver[used])

    def trade(self, numbers: Ints) -> None:
        if (self._derived.block_of[numbers] >= 0).any():
            self._kept = None

    def invalidate(self, numbers: Ints) -> None:
        for residuals in self._residuals.values():
            residuals.invalidate(numbers)

    def convexity(self, held: Held, specs: list[VarSpec]) -> "Convexity":
        """How far each book's P&L departs from the model's, either way, within each spec's VaR."""
        specs = specs if len(held.numbers) else []
        asked = {spec: (MODELS[spec.model].pricing, *spec[1:]) for spec in approximate(specs)}
        found = {
            (pricing, level, days): self._residual(
                held, pricing, days, NORMAL.tail(level).var, True
            )
            for pricing, level, days in set(asked.values())
        }
        return Convexity(self._priced, {spec: found[key] for spec, key in asked.items()})

    def allowances(self, key: MeasureKey, held: Held) -> Allowances:
        parts, deviations = {}, _STRESS_DEVIATIONS
        if spec := key.spec:
            deviations = STUDENT_5.tail(spec.confidence)[key.column] * math.sqrt(spec.horizon)
            if approximate([spec]) and len(held.numbers):
                settings, pricing = self._priced.market.settings, MODELS[spec.model].pricing
                model = PARAMETRIC.get(spec.model) or PARAMETRIC[settings.monte_carlo_weights]
                # A short straddle loses on a move either way, so both tails share the probability.
                reach = model.multiples((1 + spec.confidence) / 2, spec.horizon)[key.column]
                reach /= math.sqrt(spec.horizon)
                parts[pricing.value] = self._residual(held, pricing, spec.horizon, reach, False)
            if adds_days(spec):
                parts[_LEADS] = self._leads(held, spec.horizon)
        if len(held.numbers):
            parts |= self._unmodelled(held, deviations)
        return Allowances(self._priced, parts)

    def _unmodelled(self, held: Held, deviations: float) -> dict[str, _Netted]:
        derived, numbers, parts = self._derived, held.numbers, {}
        flaws, levels = derived.flaws[numbers], np.abs(self._priced.market.marks.price[numbers])
        slopes, spreads = derived.own_slopes[numbers], _SPREAD_MOVE * levels
        is_own = derived.own.is_volatility[numbers]
        vegas = np.where(is_own, slopes * levels, derived.constant_vega[numbers])
        # One issuer's spread says little of another's, so spreads are not netted at all.
        for flaw, moves, groups in (
            (Flaw.UNMODELLED_VOLATILITY, _VOLATILITY_MOVE * vegas, derived.driver[numbers]),
            (Flaw.UNMODELLED_SPREAD, slopes * np.maximum(spreads, _LEAST_SPREAD_MOVE), numbers),
        ):
            if (flawed := flaws & int(flaw) != 0).any():
                lost_by = np.where(flawed, deviations * moves, 0.0)[:, None]
                parts[flaw_names(int(flaw))[0]] = self._netted(held, groups, lost_by, True, flawed)
        return parts

    def _leads(self, held: Held, horizon: int) -> _Netted:
        """The most that `models.leads.lead_ratio` could add, as a share of the figure."""
        days, whole = self._days, held.whole
        if whole is self._rollup.by_book:
            leading = days.leading_in(held.books)
            found = [leading.get(place, ()) for place in range(len(held.books))]
        else:
            rows = np.split(whole.indices, whole.indptr[1:-1])
            found = [days.leading(own, days.of_holdings(own)) for own in rows]
        sizes = np.array([len(own) for own in found])
        books, symbols = np.repeat(np.arange(len(found)), sizes), np.array([*chain(*found)], int)
        totals = (sizes > 0) * (math.sqrt(2 - 1 / horizon) - 1)
        return _Netted(books, symbols, np.ones(len(books)), np.asarray(totals, float))

    def _residual(
        self, held: Held, pricing: Pricing, horizon: int, reach: float, either_way: bool
    ) -> _Netted:
        priced, key = self._priced, (pricing, horizon)
        if key not in self._residuals:
            if len(self._residuals) >= _MAX_HORIZONS:  # a question may name any
                del self._residuals[next(iter(self._residuals))]
            explained = (
                partial(_by_polynomials, priced, horizon) if pricing is Pricing.POLYNOMIAL else None
            )
            self._residuals[key] = Residuals(priced.market, self._derived, horizon, explained)
        table = self._residuals[key].within(held.numbers, reach)
        drivers, every = self._derived.driver[held.numbers], np.ones(len(table), np.bool_)
        return self._netted(held, drivers, table, either_way, every)

    def _netted(
        self, held: Held, groups: Ints, table: Floats, either_way: bool, counted: Flags
    ) -> _Netted:
        """The worst column of `table` for each book's holdings in each run of equal `groups`.

        The arrays have a row for each column of `held.derived`, and only the `counted` matter.
        """
        unit, numbers = self._priced.unit, held.numbers
        sizes = np.maximum(np.abs(unit.exposure[numbers]), np.abs(unit.value[numbers])) * counted
        changes = table * unit.local_cost[numbers, None]
        books, own, sums = kernels.active.netted(held.derived, groups, changes, sizes)
        least, greatest, gross = sums.T
        amounts = np.maximum(-least, greatest if either_way else 0.0)
        amounts[amounts <= 1e-9 * gross] = 0.0  # what is left of offsetting options is rounding
        totals = np.bincount(books, amounts, len(held.books)).astype(float)
        return _Netted(books, own, amounts, totals)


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
