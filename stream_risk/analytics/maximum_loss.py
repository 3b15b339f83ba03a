"""A reverse stress test: the scenario in a trust region that costs a book most."""

from itertools import count

import numpy as np
from pydantic import ValidationError
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.measures.calculator import Calculator
from stream_risk.measures.quality import Blame
from stream_risk.measures.stress import MAX_MISSING
from stream_risk.measures.var import ParametricVar, VarMeasure
from stream_risk.models import worst_case
from stream_risk.models.var import PARAMETRIC, VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import Revaluation
from stream_risk.schema.errors import InputError
from stream_risk.schema.inputs.scenarios import Scenario
from stream_risk.schema.outputs.reports import MAXIMUM_LOSS, FactorMove, MaximumLoss, TrustRegion
from stream_risk.schema.outputs.results import Stress

_CONFIDENCE = 0.99
# A loss beyond this is the mark of a scenario that could not be priced.
_ABSURD = 1e30
# Arrays of instruments by scenarios are kept to about this many numbers.
_BLOCK = 2_000_000


class _Book:
    """One book's P&L by full repricing, as a function of the returns of its `symbols`."""

    def __init__(
        self,
        prices: Revaluation,
        numbers: Ints,
        quantities: Floats,
        symbols: Ints,
        reads: csr_array,
    ) -> None:
        """`reads` has a row per instrument, with a 1 for each of the symbols that moves it."""
        self._prices, self._numbers, self._quantities = prices, numbers, quantities
        self._symbols, self._readers = symbols, reads.T.tocsr()
        self._groups = _apart(reads)

    def pnl(self, returns: Floats) -> Floats:
        parts = min(len(self._numbers) * returns.shape[1] // _BLOCK + 1, returns.shape[1])
        blocks = np.array_split(returns, parts, axis=1)
        return np.concatenate([self._rows(block).sum(axis=0) for block in blocks])

    def changes(self, returns: Floats, steps: Floats) -> tuple[float, Floats]:
        """Symbols that no instrument shares move in one scenario, so thousands need only a few."""
        places, groups = np.arange(len(returns)), self._groups + 1
        moved = np.repeat(returns[:, None], groups.max(initial=0) + 1, axis=1)
        moved[places, groups] += steps
        rows = self._rows(moved)
        return float(rows[:, 0].sum()), (self._readers @ (rows - rows[:, :1]))[places, groups]

    def _rows(self, returns: Floats) -> Floats:
        levels = self._prices.levels(self._symbols, returns)
        return self._prices.pnl(self._numbers, self._symbols, levels) * self._quantities[:, None]


class ReverseStress:
    """Copies what it needs of the market when it is made, so `search` can run in another thread.

    The region is that of the factors of the top book's net holdings. A factor that only its
    sub-books are exposed to, long in one and short in another, moves by its expectation.
    """

    levels: Floats
    """Every symbol's price in the worst scenario, after the search."""
    found: MaximumLoss
    stress: list[Stress]
    """The P&L of each book of the roll-up in that scenario."""

    def __init__(self, priced: PricedMarket, rollup: Rollup, top: str, asked: TrustRegion) -> None:
        market, pricer, universe = priced.market, priced.pricer, priced.market.universe
        self._asked, self._quantities = asked, rollup.quantities
        self.prices, self._instant = priced.revaluation(asked.horizon), priced.revaluation()
        self._marks = market.marks.price.copy()
        unknown: Flags = (market.history.counts == 0)[pricer.factors] & pricer.uses(priced.unit)
        unknown[:, 0] |= np.isnan(priced.unit.price)
        self.covered, books = np.asarray(~unknown.any(axis=1)), np.arange(len(rollup.tree))
        self._missing = Blame(pricer.factors, unknown, universe.symbols).of(
            books, [rollup.by_book], MAX_MISSING
        )
        reads = pricer.reads(priced.unit) & pricer.derived.own.at_risk[pricer.factors]
        self._held = np.flatnonzero((abs(rollup.quantities).sum(axis=0) > 0) & self.covered)
        self._moving = np.unique(pricer.factors[self._held][reads[self._held]])
        numbers, quantities = rollup.row(rollup.tree.numbers[top])
        spec = VarSpec(asked.model, _CONFIDENCE, asked.horizon)
        measure = Calculator(priced, rollup).var(spec).on(numbers)
        self._loadings = _loadings(priced, measure, (numbers, quantities), self._moving)
        self.warnings = measure.warnings(numbers)

        kept = self.covered[numbers] & (quantities != 0)
        numbers, self._sizes = numbers[kept], quantities[kept]
        self._numbers = numbers
        rows, legs = np.nonzero(reads[numbers])
        self._factors, columns = np.unique(pricer.factors[numbers[rows], legs], return_inverse=True)
        shape = len(numbers), len(self._factors)
        self._reads = csr_array((np.ones(len(rows)), (rows, columns)), shape=shape).sign()
        self._names = [universe.symbols[n] for n in self._moving.tolist()]
        self._implied = pricer.is_derived[self._moving]
        self._in_percent = (market.history.shifts == 0) & (self._marks > 0) & ~pricer.is_derived
        self._shares = np.array(
            [
                1.0 if own else universe.split_factor(n, market.today_of(n))
                for n, own in zip(self._moving.tolist(), self._implied, strict=True)
            ]
        )

    def search(self) -> None:
        asked, places = self._asked, np.searchsorted(self._moving, self._factors)
        book = _Book(self.prices, self._numbers, self._sizes, self._factors, self._reads)
        region = worst_case.Region.of(self._loadings[places])
        dimensions, distribution = len(region.days), PARAMETRIC[asked.model].distribution
        confidence = None if asked.radius else asked.confidence or _CONFIDENCE
        radius = asked.radius or worst_case.radius_for(confidence or 0, dimensions, distribution)
        point = worst_case.worst_point(book, region, radius)
        returns, everything = self._loadings @ (point @ region.days), np.arange(len(self._marks))
        self.levels = self._marks.copy()
        self.levels[self._moving] = self.prices.levels(self._moving, returns[:, None])[:, 0]

        def unit_pnl(prices: Revaluation) -> Floats:
            pnl = np.zeros(len(everything))
            pnl[self._held] = prices.pnl(self._held, everything, self.levels[:, None])[:, 0]
            return pnl

        aged, alone = unit_pnl(self.prices), np.zeros(len(returns))
        if np.abs(aged).max(initial=0.0) > _ABSURD:
            raise InputError(
                f"maximum_loss: the book cannot be priced {radius:.3g} standard deviations away; "
                "give a smaller radius or horizon"
            )
        alone[places] = book.changes(np.zeros(len(places)), returns[places])[1]
        moves, scenario = self._moves(returns, alone)
        self.found = MaximumLoss(
            model=asked.model,
            horizon=asked.horizon,
            confidence=confidence,
            radius=radius,
            dimensions=dimensions,
            distance=float(np.linalg.norm(point)),
            loss=0.0 - self._sizes @ aged[self._numbers],
            time_decay=self._sizes @ (aged - unit_pnl(self._instant))[self._numbers],
            moves=moves,
            scenario=scenario,
        )
        self.stress = [
            Stress(
                scenario=MAXIMUM_LOSS,
                pnl=None if node in self._missing else pnl,
                covered_pnl=pnl,
                missing=self._missing.get(node, []),
            )
            for node, pnl in enumerate((self._quantities @ aged).tolist())
        ]

    def _moves(self, returns: Floats, alone: Floats) -> tuple[list[FactorMove], Scenario | None]:
        """The costliest first, and as a scenario unless there are none or too many for one."""
        sigma, moves, shocks = np.linalg.norm(self._loadings, axis=1), [], {}
        for place in sorted(np.flatnonzero(returns), key=lambda n: (alone[n], self._names[n])):
            number, name, shares = self._moving[place], self._names[place], self._shares[place]
            mark, level = self._marks[number] * shares, self.levels[number] * shares
            percent = 100 * (level / mark - 1) if self._in_percent[number] else None
            moves.append(
                FactorMove(
                    symbol=name,
                    implied=self._implied[place],
                    mark=mark,
                    level=level,
                    percent=percent,
                    deviations=returns[place] / sigma[place],
                    pnl=alone[place],
                )
            )
            way = {"change": level - mark} if percent is None else {"percent": percent}
            shocks[name] = way | {"implied": bool(self._implied[place])}
        try:
            return moves, Scenario.model_validate({"name": MAXIMUM_LOSS, "shocks": shocks})
        except ValidationError:
            return moves, None


def _loadings(
    priced: PricedMarket, measure: VarMeasure, held: tuple[Ints, Floats], symbols: Ints
) -> Floats:
    """Over the horizon and on the book's days, so a linear book has the variance of its VaR."""
    assert isinstance(measure, ParametricVar)
    model, horizon = PARAMETRIC[measure.spec.model], measure.spec.horizon
    weighting = model.weighting(horizon, priced.market.settings)
    scale = model.scale(horizon) * measure.correction(measure.vector(*held)[None])
    return np.asarray(priced.forecasts.on(measure.days).loadings(symbols, weighting) * scale)


def _apart(reads: csr_array) -> Ints:
    """A group for each column, such that no row has two of a group. The busiest choose first."""
    together = (reads.T @ reads).tocsr()
    groups = np.full(reads.shape[1], -1)
    for column in np.argsort(-np.diff(together.indptr), kind="stable").tolist():
        taken = set(groups[together.indices[slice(*together.indptr[column : column + 2])]].tolist())
        groups[column] = next(group for group in count() if group not in taken)
    return groups
