"""A market with every instrument priced."""

import numpy as np
from scipy.sparse import csr_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.kernels.plain import Rows
from stream_risk.market.forecasts import Forecasts
from stream_risk.models.var import SIMULATION, VarSpec
from stream_risk.models.var.simulation import ScenarioSet
from stream_risk.pricing.pricer import Pricer
from stream_risk.pricing.revaluation import Revaluation


class PricedMarket:
    """Good until the pricer is outdated, provided that `reprice` is told of every move."""

    def __init__(self, forecasts: Forecasts, pricer: Pricer) -> None:
        self.market, self.forecasts = forecasts.market, forecasts
        self.pricer = pricer
        self.unit = self.pricer.price(np.arange(len(self.pricer.factors)))
        history = self.market.history
        self._full = (history.counts == history.lags)[pricer.factors]

    def dependents(self, moved: Ints) -> Ints:
        """The instruments that read any of these symbols."""
        if self.pricer.factors.shape[1] == 1:
            return moved
        has_moved = np.zeros(len(self.pricer.factors), np.bool_)
        has_moved[moved] = True
        return np.flatnonzero(has_moved[self.pricer.factors].any(axis=1))

    def reprice(self, numbers: Ints) -> None:
        self.unit.overwrite(numbers, self.pricer.price(numbers))

    def deltas(self) -> csr_array:
        return Rows(self.market.history.returns, self.pricer.factors, self.unit.deltas).mix()

    def full_deltas(self, numbers: Ints) -> Floats:
        """To the factors with a full history. `portfolio.variance` adds the others."""
        return np.asarray(self.unit.deltas[numbers] * self._full[numbers])

    def revaluation(self) -> Revaluation:
        return Revaluation(self.market, self.pricer, self.unit)

    def scenarios(self, spec: VarSpec, numbers: Ints) -> tuple[Revaluation, ScenarioSet]:
        """What `simulated_pnl` needs to reprice the sorted `numbers` for the simulation `spec`."""
        revaluation, model = self.revaluation(), SIMULATION[spec.model]
        symbols = revaluation.symbols(numbers)
        return revaluation, model.scenarios(self.forecasts, symbols, spec.horizon)
