"""Black's (1976) formula, and Bachelier's (1900) for a forward that is normally distributed."""

import numpy as np
from scipy.special import ndtr

from stream_risk import kernels
from stream_risk.kernels.arrays import Floats, Numbers

# This many standard deviations from its strike, an option has no time value that a float can hold.
_FAR = 37.0


def black(forward: Numbers, strike: Numbers, deviation: Numbers, sign: Floats) -> Numbers:
    """Value a European option before discounting: Mina and Xiao (2001), eq. 5.43-5.45.

    The value is `±(F Φ(±d₁) - K Φ(±d₂))`, with `d₁ = ln(F/K) / s + s/2` and `d₂ = d₁ - s`. The
    arguments broadcast together, and all but `sign` may have a complex step.

    Args:
        forward: The forward price or rate `F`.
        strike: The strike `K`, in the same units.
        deviation: The standard deviation `s = σ√T` of `ln F` at expiry.
        sign: 1 for a call and -1 for a put.

    Returns:
        Values in the units of `forward`. With no time left, or a forward or strike that is not
        positive, it is the intrinsic value. A NaN forward or strike gives 0.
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
    stepped = np.iscomplexobj(ratio) or np.iscomplexobj(deviation)
    f, k, s = map(_real, (forward, strike, deviation)) if stepped else (forward, strike, deviation)
    signed = sign * s  # a put takes -d₁ and -d₂
    d1 = np.log(f / k if stepped else ratio) / signed + signed / 2
    by_forward, by_strike = kernels.active.normal_cdf(d1), kernels.active.normal_cdf(d1 - signed)
    if not stepped:
        return np.asarray(sign * (forward * by_forward - strike * by_strike))
    vega = f * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
    return np.asarray(
        forward * (sign * by_forward) - strike * (sign * by_strike) + 1j * vega * deviation.imag
    )


def _real(numbers: Numbers) -> Floats:
    """The real parts, in one column if all are the same, as in the columns of a complex step."""
    real = np.asarray(numbers.real)
    return real[..., :1] if real.ndim and (real == real[..., :1]).all() else real


def bachelier(forward: Numbers, strike: Numbers, deviation: Numbers, sign: Floats) -> Numbers:
    """Value a European option before discounting, on a forward that may be negative.

    The value is `s (d Φ(d) + φ(d))`, with `d = ±(F - K) / s`. The arguments broadcast together, and
    all but `sign` may be complex.

    Args:
        forward: The forward price or rate `F`.
        strike: The strike `K`, in the same units.
        deviation: The standard deviation `s = σ√T` of `F` at expiry, in the same units.
        sign: 1 for a call and -1 for a put.

    Returns:
        Values in the units of `forward`. With no time left it is the intrinsic value.
    """
    payoff = sign * (forward - strike)
    live = (deviation.real > 1e-12) & (np.abs(payoff.real) < _FAR * deviation.real)
    d = np.where(live, payoff, 0) / np.where(live, deviation, 1)
    value = deviation * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
    return np.where(live, value, np.where(payoff.real > 0, payoff, 0))
