"""The normal distribution function with no branch, so that it runs in vector registers.

For `a ≥ 0`, `Φ(-a) = exp(-a²/2) · p(t) / (a + c)`, where `t = (a - c) / (a + c)` lies in [-1, 1].
`p` is smooth on all of that range, so one polynomial through SciPy's `erfcx` gives 14 digits.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from stream_risk.kernels.arrays import Floats
from stream_risk.kernels.jit import VECTOR, inlined, kernel

_CENTRE, _TERMS = 5.0, 22


def _exact(t: Any) -> Any:
    a = _CENTRE * (1 + t) / (1 - t)
    return erfcx(a / np.sqrt(2)) / 2 * (a + _CENTRE)


_COEFFICIENTS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_exact, _TERMS - 1))[::-1].copy()


def normal_cdf(x: Floats) -> Floats:
    flat = np.ravel(x)
    found = flat * flat
    found *= -0.5
    _from_density(np.exp(found, out=found), flat)  # NumPy's exp is vectorised, and numba's is not
    return found.reshape(np.shape(x))


@inlined
def _polynomial(t: float) -> float:
    total = 0.0
    for term in range(_TERMS):
        total = total * t + _COEFFICIENTS[term]
    return total


@kernel(f"{VECTOR}, {VECTOR}")
def _from_density(found: Any, x: Any) -> None:
    for place in range(len(x)):
        share = 1.0 / (abs(x[place]) + _CENTRE)
        tail = found[place] * share * _polynomial(1.0 - 2.0 * _CENTRE * share)
        found[place] = 1.0 - tail if x[place] > 0 else tail
