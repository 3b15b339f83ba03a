"""How far an option's P&L in any scenario can have moved, without repricing it.

That P&L is `V(scenario) - V(marks)`. When a mark moves, the second term changes by at most the
move times the steepest slope that the price can have, and the first by that times the scenario's
growth. Both change in the same direction, so adding them leaves a margin of about two, which
covers what the slopes themselves may have changed.
"""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.models import mapping
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.pricing.priced_market import PricedMarket

# A ratio and a shared volatility steepen each other, so slopes are found again after this move.
_RESTEEPEN = 0.25


class Drift:
    """For one priced market and one set of past scenarios."""

    def __init__(self, priced: PricedMarket, spec: VarSpec) -> None:
        self._priced, self._spec, derived = priced, spec, priced.pricer.derived
        self._factors = priced.pricer.factors[:, : 1 + derived.factors.shape[1]]
        self._volatilities = np.flatnonzero(derived.is_volatility)
        self.width = self._factors.shape[1] + 2
        self._slopes, self._levels = derived.steepest(), self._marks[self._volatilities]
        self.known: Flags = ~np.isnan(self._slopes[:, 0])
        """The instruments for which it can be told."""
        self._growth = np.full(len(self.known), np.nan)
        self._weights = np.full(self._slopes.shape, np.nan)

    def inputs(self, numbers: Ints) -> Floats:
        """All that the instruments' P&L depends on, in `width` columns."""
        offsets, scales = self._priced.pricer.derived.offset, self._priced.unit.local_cost
        marks = self._marks[self._factors[numbers]]
        return np.column_stack([marks, offsets[numbers], scales[numbers]])

    def since(self, numbers: Ints, inputs: Floats, peaks: Floats) -> Floats:
        """The drift of rows that were made from `inputs`, and whose largest entries are `peaks`."""
        levels = self._marks[self._volatilities]
        if (np.abs(levels - self._levels) > _RESTEEPEN * self._levels).any():
            self._slopes, self._levels = self._priced.pricer.derived.steepest(), levels
            self._weights[:] = np.nan
        if len(unweighted := numbers[np.isnan(self._weights[numbers, 0])]):
            self._weigh(unweighted)
        now = self.inputs(numbers)
        moved = np.abs(now - inputs)
        local = np.einsum("ij,ij->i", self._weights[numbers], moved[:, :-2]) + 2 * moved[:, -2]
        with np.errstate(all="ignore"):
            drift = now[:, -1] * local + peaks * moved[:, -1] / inputs[:, -1]
        return np.where(np.isnan(drift), np.inf, drift)

    @property
    def _marks(self) -> Floats:
        return self._priced.market.marks.price

    def _weigh(self, numbers: Ints) -> None:
        pricer, growth = self._priced.pricer, self._growth
        symbols = np.unique(pricer.factors[numbers])
        growth[symbols[~pricer.derived.own.at_risk[symbols]]] = 1.0
        if len(symbols := symbols[np.isnan(growth[symbols])]):
            model, shifts = (
                SIMULATION[self._spec.model],
                self._priced.market.history.shifts[symbols],
            )
            returns = model.scenarios(self._priced.forecasts, symbols, self._spec.horizon).rows
            grown = mapping.growth(shifts, np.abs(returns).max(axis=1, keepdims=True))[:, 0]
            growth[symbols] = np.where(np.isnan(shifts), 1.0, 1.0 + grown)
        converted = (growth[pricer.pairs[numbers]] ** np.abs(pricer.powers[numbers])).prod(axis=1)
        margins = 1.0 + growth[self._factors[numbers]] * converted[:, None]
        self._weights[numbers] = self._slopes[numbers] * margins
