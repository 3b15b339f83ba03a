"""VaR under a model that scales each symbol's returns, which is to scale the exposures to them."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.market.hours.book_days import BookDays
from stream_risk.measures.adaptive.measure import AdaptiveVar
from stream_risk.measures.plans import MeasureKey
from stream_risk.measures.var import ParametricVar
from stream_risk.models.var import PARAMETRIC
from stream_risk.models.var.adaptive import RescaledModel

if TYPE_CHECKING:
    from stream_risk.measures.calculator import Calculator


class RescaledVar(AdaptiveVar):
    """A vector is that of `ParametricVar` for the scaled exposures, and then the expected P&L."""

    model: RescaledModel

    def __init__(
        self, calculator: "Calculator", key: MeasureKey, days: BookDays | None = None
    ) -> None:
        super().__init__(calculator, key, days)
        model = PARAMETRIC[self.spec.model]
        assert isinstance(model, RescaledModel)
        self.model, self._plain = model, ParametricVar(calculator, key, self.days)

    def exposed(self, exposures: csr_array) -> Floats:
        conditions, horizon = self._calculator.adaptive.conditions, self.spec.horizon
        symbols, (scales, means) = np.unique(exposures.indices), np.zeros((2, exposures.shape[1]))
        scales[symbols] = self.model.scales(conditions, symbols, horizon, self._deviations)
        means[symbols] = self.model.means(conditions, symbols, horizon)
        scaled = self._plain.exposed(csr_array(exposures @ diags_array(scales)))
        return np.column_stack([scaled, exposures @ means])

    def var_es(self, vectors: Floats) -> Floats:
        return self._plain.var_es(vectors[:, :-1]) - vectors[:, -1:]

    def gradient(self, total: Floats) -> Floats:
        return np.column_stack([self._plain.gradient(total[:-1]), -np.ones(2)])

    def deviation(self, vector: Floats) -> float:
        return self._plain.deviation(vector[:-1])

    def _deviations(self, symbols: Ints) -> Floats:
        weighting = self.model.weighting(self.spec.horizon, self._settings)
        loadings = self._priced.forecasts.on(self.days).loadings(symbols, weighting)
        return np.asarray(np.linalg.norm(loadings, axis=1))
