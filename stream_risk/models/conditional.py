"""Expected moves of all symbols, given the moves of a few: Mina and Xiao (2001), eq. 4.8."""

import numpy as np

from stream_risk.kernels.arrays import Floats

# Core symbols with a correlation beyond about 0.9998 count as one.
_COLLINEAR = 1e-2


def expected_returns(loadings: Floats, core_loadings: Floats, core_returns: Floats) -> Floats:
    """Predict returns from those of the core symbols, as `Σ₁₂ Σ₂₂⁺ r₂`.

    Collinear core symbols that are shocked differently act by their average, in standard
    deviations, where an inverse would give any number at all. One with no variance is ignored.

    Args:
        loadings: Weighted returns `√λᵢ rᵢ`, of shape (symbols, lags), so that the product of two
            rows is a covariance.
        core_loadings: The same for the core symbols, of shape (core symbols, lags).
        core_returns: The mapped returns `r₂` given to those, of shape (core symbols,).

    Returns:
        The expected mapped returns, of shape (symbols,).
    """
    sigma = np.linalg.norm(core_loadings, axis=1)
    moves = sigma > 0
    unit, scores = core_loadings[moves] / sigma[moves, None], core_returns[moves] / sigma[moves]
    return np.asarray(loadings @ np.linalg.lstsq(unit, scores, rcond=_COLLINEAR)[0])
