"""Expected moves of all symbols, given the moves of a few: Mina and Xiao (2001), eq. 4.8."""

import numpy as np

from stream_risk.kernels.arrays import Floats

# Core symbols with a correlation beyond about 0.9998 count as one.
_COLLINEAR = 1e-2


def expected_returns(loadings: Floats, core_loadings: Floats, core_returns: Floats) -> Floats:
    """`Σ₁₂ Σ₂₂⁺ r₂`, where a covariance is the product of two rows of loadings.

    Collinear core symbols that are shocked differently act by their average, in standard
    deviations, where an inverse would give any number at all.
    """
    sigma = np.linalg.norm(core_loadings, axis=1)
    moves = sigma > 0
    unit, scores = core_loadings[moves] / sigma[moves, None], core_returns[moves] / sigma[moves]
    return np.asarray(loadings @ np.linalg.lstsq(unit, scores, rcond=_COLLINEAR)[0])
