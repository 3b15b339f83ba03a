"""What the measures of the adaptive models have in common."""

from abc import abstractmethod

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from stream_risk.kernels.arrays import Flags, Floats, Ints
from stream_risk.measures.quality import Quality
from stream_risk.measures.var import VarMeasure, exposures_of
from stream_risk.models.var.adaptive import AdaptiveModel
from stream_risk.portfolio.rollup import Rollup

# Contributions are found for this many symbols at a time, which bounds the temporary arrays.
_BLOCK = 1024


class AdaptiveVar(VarMeasure):
    model: AdaptiveModel

    @abstractmethod
    def exposed(self, exposures: csr_array) -> Floats:
        """The vector for each row of delta equivalents, which have a column per symbol."""

    def vector(self, numbers: Ints, quantities: Floats) -> Floats:
        return np.asarray(self.vectors(numbers, csc_array(quantities[None]))[0])

    def vectors(self, numbers: Ints, held: csc_array, moving: Flags | None = None) -> Floats:
        return self.exposed(exposures_of(held, self._priced.deltas()[numbers], moving))

    def contributions(self, rollup: Rollup, node: int, total: Floats) -> tuple[Ints, Floats]:
        (numbers, quantities), gradient = rollup.row(node), self.gradient(total)[self.key.column]
        deltas = self._priced.deltas()[numbers]
        symbols, slopes = np.unique(deltas.indices), np.zeros(deltas.shape[1])
        units = diags_array(np.ones(len(slopes)), format="csr")
        for start in range(0, len(symbols), _BLOCK):
            vectors = self.exposed(units[symbols[start : start + _BLOCK]])
            slopes[symbols[start : start + _BLOCK]] = vectors @ gradient[: vectors.shape[1]]
        return numbers, quantities * (deltas @ slopes)

    def problems(self, numbers: Ints) -> Quality:
        symbols = np.unique(self._priced.pricer.factors[numbers])
        flawed = self.model.flawed_inputs(self._calculator.adaptive.conditions, symbols)
        return {"model_input": flawed} if flawed and len(numbers) else {}
