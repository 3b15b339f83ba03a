"""Black's (1976) formula."""

import numpy as np
from scipy.special import ndtr

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Numbers


def black(forward: Numbers, strike: Numbers, deviation: Numbers, sign: Floats) -> Numbers:
    """The undiscounted value of a call (`sign` 1) or a put (-1). `deviation` is `σ√t`.

    With no time left, or a forward or strike that is not positive, it is the intrinsic value.
    """
    positive = strike.real > 0
    ratio = forward / (strike if positive.all() else np.where(positive, strike, 1))
    live = (ratio.real > 1e-200) & positive & (deviation.real > 1e-12)
    if not live.all():
        payoff = sign * (forward - strike)
        value = black(
            np.where(live, forward, 1),
            np.where(live, strike, 1),
            np.where(live, deviation, 1),
            sign,
        )
        return np.where(live, value, np.where(payoff.real > 0, payoff, 0))
    signed = sign * deviation  # a put takes -d₁ and -d₂
    d1 = np.log(ratio) / signed + signed / 2
    cdf = ndtr if np.iscomplexobj(d1) else kernels.active.normal_cdf
    return np.asarray(sign * (forward * cdf(d1) - strike * cdf(d1 - signed)))
