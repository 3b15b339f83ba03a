"""Each book's P&L under one set of past scenarios, by full repricing."""

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.measures.vectors import PnlVectors
from stream_risk.models import mapping
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.portfolio.rollup import Rollup
from stream_risk.pricing.priced_market import PricedMarket
from stream_risk.pricing.revaluation import simulated_pnl

# Rows are made this many at a time, which bounds the temporary arrays.
_BLOCK = 1024


class Repriced:
    """An instrument has one row for all books. It follows the marks only when it is asked for.

    For most instruments that are not derived, a new mark only scales the row. The others are
    priced again.
    """

    def __init__(self, priced: PricedMarket, rollup: Rollup, spec: VarSpec) -> None:
        self._priced, self._rollup, self._spec = priced, rollup, spec
        pricer, history = priced.pricer, priced.market.history
        size = len(pricer.factors)
        self._table = np.zeros((size, max(history.lags, 1)))
        self.peaks = np.zeros(size)
        """The largest entry of each row, whatever its sign."""
        self.vectors = PnlVectors(rollup, self._table, np.arange(size)[:, None])
        self._stale, self._scales = np.ones(size, np.bool_), np.zeros(size, np.bool_)
        self._domestic = ~pricer.is_derived & ~pricer.powers.any(axis=1)
        logged = history.shifts == 0
        self._logged = ~pricer.is_derived & logged & logged[pricer.pairs].all(axis=1)

    def invalidate(self, numbers: Ints) -> None:
        self._stale[numbers] = True

    def current(self) -> PnlVectors:
        if self._stale.any():
            held = np.diff(self._rollup.quantities.indptr) > 0
            self._follow(np.flatnonzero(self._stale & held))
        return self.vectors

    def units(self, numbers: Ints) -> tuple[Floats, Floats]:
        """A table with a row per instrument, and the multiples that make one unit of `numbers`."""
        self._follow(numbers[self._stale[numbers]])
        return self._table, self.vectors.rows.amounts[numbers, 0]

    def _follow(self, numbers: Ints) -> None:
        if not len(numbers):
            return
        priced, unit = self._priced, self._priced.unit
        sizes = np.where(priced.pricer.cash[numbers], unit.value[numbers], unit.deltas[numbers, 0])
        positive = (unit.price[numbers] > mapping.SMALLEST_PRICE) & (sizes > 0)
        scales = self._domestic[numbers] | (self._logged[numbers] & positive)
        sizes = np.where(scales, sizes, 1.0)
        made = np.flatnonzero(~(scales & self._scales[numbers]))
        self.vectors.take_out(numbers[made])
        for start in range(0, len(made), _BLOCK):
            block = made[start : start + _BLOCK]
            self._make_rows(numbers[block], sizes[block])
            self.peaks[numbers[block]] = np.abs(self._table[numbers[block]]).max(axis=1)
        self.vectors.move(numbers, sizes[:, None])
        self._stale[numbers], self._scales[numbers] = False, scales

    def _make_rows(self, numbers: Ints, sizes: Floats) -> None:
        priced, domestic, spec = self._priced, self._domestic[numbers], self._spec
        if len(plain := numbers[domestic]):
            returns = SIMULATION[spec.model].scenarios(priced.forecasts, plain, spec.horizon).rows
            self._table[plain] = mapping.growth(priced.market.history.shifts[plain], returns)
        if len(others := numbers[~domestic]):
            pnl = simulated_pnl(*priced.scenarios(spec, others), others)
            self._table[others] = pnl / sizes[~domestic, None]
