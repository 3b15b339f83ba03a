"""VaR and expected shortfall, which share one computation, under either family of models."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.measures.days import adds_days
from stream_risk.measures.measure import RiskMeasure
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.quality import Quality, names_of
from stream_risk.measures.variance import Loadings, combined_rows
from stream_risk.measures.vectors import vector_of
from stream_risk.models import holidays, leads, search
from stream_risk.models.var import PARAMETRIC, SIMULATION, VarSpec
from stream_risk.models.var.parametric import Dynamics
from stream_risk.models.var.simulation import failed_fits, is_fitted
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.revaluation import simulated_pnl

if TYPE_CHECKING:
    from stream_risk.measures.calculator import Calculator

# Sums of P&L are good to about this share of the sizes of their terms.
ROUNDING = 1e-12

_MAX_KEPT = 64


def beyond_rounding(figures: Floats, sizes: Floats) -> Floats:
    """Zero the rows of `figures` that are only what rounding has left of positions of `sizes`."""
    largest = np.abs(figures).max(axis=1, initial=0.0, keepdims=True)
    return np.where(largest <= ROUNDING * sizes[:, None], 0.0, figures)


def exposures_of(held: csc_array, deltas: csr_array, moving: Flags | None) -> csr_array:
    """The delta equivalents of each row of `held` to the `moving` symbols, or to all."""
    exposures = csr_array(csr_array(held) @ deltas)
    if moving is not None:
        exposures.data *= moving[exposures.indices]
        exposures.eliminate_zeros()
    return exposures


class VarMeasure(RiskMeasure):
    """`values` gives VaR or ES, as the key says. The methods that are added here give both.

    Its vectors are on one set of `days`, which are those of an empty book until `on` gives others.
    """

    needs_close = modelled = historical = True

    def __init__(
        self, calculator: "Calculator", key: MeasureKey, days: BookDays | None = None
    ) -> None:
        super().__init__(calculator, key)
        self.days = days or calculator.days.of_holdings(np.zeros(0, np.int64))
        self.same_for_all = calculator.days.calendars.uniform is not None
        self._others: dict[BookDays, Self] = {}
        assert key.spec is not None
        self.spec: VarSpec = key.spec
        self._settings = self._priced.market.settings

    def on(self, numbers: Ints) -> Self:
        return self.on_days(self._calculator.days.of_holdings(numbers))

    def for_book(self, rollup: Rollup, book: str) -> Self:
        node, days = rollup.tree.numbers.get(book), self._calculator.days
        if self.same_for_all or node is None or rollup is not self._calculator.rollup:
            return super().for_book(rollup, book)
        return self.on_days(days.calendars.known[days.of_books(np.array([node]))[0]])

    def on_days(self, days: BookDays) -> Self:
        if days is self.days:
            return self
        if days not in self._others:
            if len(self._others) >= _MAX_KEPT:
                self._others = {}
            self._others[days] = type(self)(self._calculator, self.key, days)
        return self._others[days]

    @abstractmethod
    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        """A vector for each row of `held`, with only the `moving` symbols at risk.

        `held` has a column of quantities for each of the sorted `numbers`.
        """

    @abstractmethod
    def var_es(self, vectors: Floats) -> Floats:
        """VaR and ES, with a row per vector. A simulation may add columns of its own."""

    @abstractmethod
    def gradient(self, total: Floats) -> Floats:
        """Two rows, whose products with a part's vector are its shares in VaR and ES of `total`.

        This is the Euler split: Mina and Xiao (2001), eq. 6.13.
        """

    @abstractmethod
    def deviation(self, vector: Floats) -> float:
        """The standard deviation of P&L over the horizon."""

    def problems(self, numbers: Ints) -> Quality:
        return self.problems_on(self._calculator.days.of_holdings(numbers))

    def warnings(self, numbers: Ints) -> Quality:
        """What a result says of a book that holds `numbers`, beside its `problems`."""
        days = self._calculator.days
        found = adds_days(self.spec) and days.leading(numbers, days.of_holdings(numbers))
        return {"nonsynchronous": names_of(np.array(found), self._priced)} if found else {}

    def parts_days(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        """Like `vectors`, but giving what `days_of` reads the days of a part from."""
        return self._calculator.days.kinds_held(numbers, held, moving)

    def days_of(self, kinds: Floats) -> BookDays:
        return self._calculator.days.calendars.of_kinds(np.flatnonzero(kinds > 0.5))

    def problems_on(self, days: BookDays) -> Quality:
        """Those of the model itself, for a book with these days."""
        return {}

    def values(self, vectors: Floats) -> Floats:
        return self.var_es(vectors)[:, self.key.column]

    def of_books(self, books: Ints) -> Floats:
        return self.fitted(books)[0]

    def fitted(self, books: Ints) -> tuple[Floats, Flags]:
        table = self._calculator.figures([self.spec], books)[self.spec]
        return table[:, self.key.column], failed_fits(table)

    def fit_problems(self, vector: Floats) -> Quality:
        failed = self.fits and failed_fits(self.var_es(vector[None]))[0]
        return {"fit_failed": [self.spec.model]} if failed else {}

    def bounds(self, books: Ints) -> tuple[Floats, Floats] | None:
        if not self._calculator.has_bounds(self.spec):
            return None
        least, most = self._calculator.bounds(self.spec, books)
        return least[:, self.key.column], most[:, self.key.column]


class ParametricVar(VarMeasure):
    """A vector is the weighted P&L by day, whose norm is the daily standard deviation.

    If the model has dynamics or the days need adjusting, the plain P&L by day follows, and then
    that on ordinary returns over the unfinished days and today.
    """

    def __init__(
        self, calculator: "Calculator", key: MeasureKey, days: BookDays | None = None
    ) -> None:
        super().__init__(calculator, key, days)
        self._model, forecasts = PARAMETRIC[self.spec.model], self._priced.forecasts
        weighting = self._model.weighting(self.spec.horizon, self._settings)
        self._loadings, self._market = Loadings(forecasts, weighting, self.days), forecasts.market
        self._width = self._loadings.width
        self._is_norm = not (self._model.has_dynamics or self.days.adjusts(self.spec.horizon))
        self._multiples = self._model.multiples(self.spec.confidence, self.spec.horizon)

    def book(self, rollup: Rollup, node: int) -> Floats:
        kept = self._calculator.parametric.vectors
        pnl = vector_of(kept, node) if rollup is kept.rollup else None
        return self.vector(*rollup.row(node), pnl)

    def vector(self, numbers: Ints, quantities: Floats, pnl: Floats | None = None) -> Floats:
        amounts = (self._priced.unit.deltas[numbers] * quantities[:, None]).ravel()
        used = amounts != 0
        symbols, exposures = self._priced.pricer.factors[numbers].ravel()[used], amounts[used]
        weighted = self._loadings.combine(symbols, exposures, pnl)
        if self._is_norm:
            return weighted
        daily = self.days.measured(
            combined_rows(self._market.history.returns, symbols, exposures)[None]
        )
        return np.concatenate([weighted, daily[0], exposures @ self._ordinary(symbols)])

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        return self.exposed(exposures_of(held, self._priced.deltas()[numbers], moving))

    def exposed(self, exposures: csr_array) -> Floats:
        """The vector for each row of delta equivalents, which have a column per symbol."""
        weighted = self._loadings.combine_rows(exposures)
        if self._is_norm:
            return weighted
        daily = self.days.measured(exposures @ self._market.history.returns)
        symbols = np.unique(exposures.indices)
        return np.hstack([weighted, daily, exposures[:, symbols] @ self._ordinary(symbols)])

    def var_es(self, vectors: Floats) -> Floats:
        variance, dynamics, _ = self._moments(vectors)
        return self._model.var_es(variance, dynamics, *self.spec[1:])

    def gradient(self, total: Floats) -> Floats:
        """The book's dynamics, and the shares of its unfinished moves, are held as they are."""
        if not total.any():
            return np.zeros((2, len(total)))
        (variance,), dynamics, (counted,) = self._moments(total[None])
        scale = np.sqrt(dynamics.ratio / (variance or 1.0))
        direction = (total * counted**2)[: self._width] * scale
        slopes = np.zeros((2, len(total)))
        slopes[:, : self._width] = np.outer(self._multiples, direction)
        if dynamics.forecast is not None:
            daily = slice(self._width, -2)
            slopes[:, daily] = -dynamics.forecast * self.days.days.totals() * counted[daily]
        return slopes

    def deviation(self, vector: Floats) -> float:
        variance, dynamics, _ = self._moments(vector[None])
        return math.sqrt((variance * dynamics.ratio)[0] * self.spec.horizon)

    def correction(self, vectors: Floats) -> Floats:
        """What unfinished days and staggered closes do to each deviation, as a factor."""
        variance, dynamics, _ = self._moments(vectors)
        before = np.square(vectors[:, : self._width]).sum(axis=1)
        after = variance * dynamics.ratio
        ratio: Floats = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
        return np.sqrt(ratio)

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        numbers, quantities = rollup.row(node)
        deltas, gradient = self._priced.unit.deltas[numbers], self.gradient(total)[self.key.column]
        symbols, slopes = self._priced.pricer.factors[numbers][deltas != 0], np.zeros(deltas.shape)
        slopes[deltas != 0] = self._loadings.project(symbols, gradient[: self._width])
        if self._model.has_dynamics:
            slopes[deltas != 0] += self._loadings.project_daily(symbols, gradient[self._width : -2])
        return numbers, quantities * (deltas * slopes).sum(axis=1)

    def headroom(self, start: Floats, step: Floats, cap: float) -> float:
        if not self._is_norm:
            return super().headroom(start, step, cap)
        multiple = float(self._multiples[self.key.column])
        room = max((cap / multiple) ** 2 - float(start @ start), 0.0) if multiple else math.inf
        return search.quadratic_root(float(step @ step), float(start @ step), room)

    def lowest(self, start: Floats, step: Floats) -> float:
        if not self._is_norm:
            return super().lowest(start, step)
        return float(-(start @ step) / (step @ step))

    def _ordinary(self, symbols: Ints) -> Floats:
        return self._market.ordinary_returns(symbols, int(self.days.days.waiting_since()[0]))

    def _moments(self, vectors: Floats) -> tuple[Floats, Dynamics, Floats]:
        """The daily variances and the dynamics, with the share of each entry that counts."""
        days, width, horizon = self.days, self._width, self.spec.horizon
        counted: Floats = np.ones((len(vectors), 1))
        if days.resting:
            daily, counted = vectors[:, width:-2], np.ones(vectors.shape)
            waiting = np.full(len(daily), days.unfinished), np.full(len(daily), days.count)
            finished = holidays.finishing(daily, *waiting, vectors[:, -2])
            for start in (0, days.count, width):
                counted[:, start : start + finished.shape[1]] = finished
            counted[:, width - 1] = holidays.finished_share(vectors[:, -1], daily, *waiting)
            vectors = vectors * counted
        weighted, daily, dynamics = vectors[:, :width], vectors[:, width:-2], Dynamics()
        if self._model.has_dynamics:
            dynamics = self._model.dynamics(daily * days.days.totals(), horizon, self._settings)
        elif days.staggered and horizon > 1:
            dynamics = Dynamics(leads.lead_ratio(daily, days.days, horizon))
        variance = np.einsum("ij,ij->i", weighted, weighted)
        return variance, dynamics, np.broadcast_to(counted, vectors.shape)


class SimulatedVar(VarMeasure):
    """A vector is the P&L in each scenario.

    Draws have no order of days, so if those need adjusting, a parametric vector follows.
    """

    def __init__(
        self, calculator: "Calculator", key: MeasureKey, days: BookDays | None = None
    ) -> None:
        super().__init__(calculator, key, days)
        self._model, self._simulation = SIMULATION[self.spec.model], calculator.simulation
        self.fits = is_fitted(self.spec.confidence, self._settings)
        self._linear: ParametricVar | None = None
        if not self._model.cacheable and self.days.adjusts(self.spec.horizon):
            base = self.spec._replace(model=self._settings.monte_carlo_weights)
            self._linear = ParametricVar(calculator, MeasureKey("var", base), self.days)

    def book(self, rollup: Rollup, node: int) -> Floats:
        if self._model.cacheable and rollup is self._calculator.rollup:
            kept = vector_of(self._simulation.repriced(self.spec), node)
            return np.asarray(self.days.measured(kept[None], centred=True)[0])
        return super().book(rollup, node)

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        if not self._model.cacheable:
            return np.asarray(self.vectors(numbers, quantities[None])[0])
        table, places, sizes = self._simulation.repriced(self.spec).units(numbers)
        pnl = combined_rows(table, places, quantities * sizes)
        return np.asarray(self.days.measured(pnl[None], centred=True)[0])

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        scenarios = self._priced.scenarios(self.spec, numbers, self.days)
        pnl = simulated_pnl(*scenarios, numbers, held, moving)
        if self._linear:
            return np.hstack([pnl, self._linear.vectors(numbers, csc_array(held), moving)])
        return self.days.measured(pnl, centred=True) if self._model.cacheable else pnl

    def scenarios(self, vectors: Floats) -> leads.Scenarios:
        """The P&L that the figures are read from."""
        days, horizon, rows = self.days, self.spec.horizon, len(vectors)
        if not days.adjusts(horizon):
            return leads.Scenarios(vectors, np.ones((rows, 0)), np.ones(rows))
        if not self._linear:
            return leads.Scenarios.of(vectors, days.days, np.array([days.staggered]), horizon)
        draws, linear = np.hsplit(vectors, [self._settings.monte_carlo_draws])
        factors = self._linear.correction(linear)
        return leads.Scenarios(leads.stretched(draws, factors), np.ones((rows, 0)), factors)

    def var_es(self, vectors: Floats) -> Floats:
        pnl, rows = self.scenarios(vectors).pnl, np.arange(len(vectors))
        return self._model.var_es(pnl, rows, self.spec.confidence, self._settings)

    def gradient(self, total: Floats) -> Floats:
        slopes = np.zeros((2, len(total)))
        if total.any():  # or else no scenario is worse than another
            pnl, (finished,), (spread,) = self.scenarios(total[None])
            shares = self._model.shares(pnl[0], self.spec.confidence, self._settings)
            slopes[:, : pnl.shape[1]] -= leads.stretched(shares, np.full(2, spread))
            slopes[:, : len(finished)] *= finished
        return slopes

    def deviation(self, vector: Floats) -> float:
        (pnl,) = self.scenarios(vector[None]).pnl
        weights = self._model.weights(len(pnl), self._settings)
        return math.sqrt(weights @ np.square(pnl - weights @ pnl))

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        (numbers, quantities), gradient = rollup.row(node), self.gradient(total)[self.key.column]
        tail = np.flatnonzero(gradient)
        if self._model.cacheable:
            table, places, sizes = self._simulation.repriced(self.spec).units(numbers)
            if self.days.whole:
                rows = table[np.ix_(places, tail)] * sizes[:, None]
            else:
                rows = self.days.measured(table[places], centred=True)[:, tail] * sizes[:, None]
        else:
            revaluation, scenarios = self._priced.scenarios(self.spec, numbers, self.days)
            rows = simulated_pnl(revaluation, scenarios.only(tail), numbers)
        return numbers, quantities * (rows @ gradient[tail])

    def problems_on(self, days: BookDays) -> Quality:
        """With the confidence beyond the worst scenario, that one's loss stands in for VaR."""
        reached = self._model.reaches(self._priced.forecasts.on(days), self.spec.confidence)
        return {} if reached else {"few_scenarios": [self.spec.model]}
