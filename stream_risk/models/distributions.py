"""The distributions of the parametric models. Each has zero mean and unit variance."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from stream_risk.kernels.arrays import Floats


class Tail(NamedTuple):
    """The worst outcomes of a distribution, as losses in standard deviations."""

    var: float
    es: float
    sigma: float
    """The standard deviation of the loss, given that it is beyond `var`."""


class Distribution(ABC):
    @abstractmethod
    def tail(self, confidence: float) -> Tail:
        """The tail beyond the quantile of `confidence`, which is a fraction `c` such as 0.99."""

    @abstractmethod
    def cdf(self, residuals: Floats) -> Floats:
        """The probability of an outcome below each of `residuals`, in standard deviations."""


class Normal(Distribution):
    def tail(self, confidence: float) -> Tail:
        """VaR is the quantile `z`, ES is `e = φ(z)/(1-c)`, and the second moment is `1 + z e`."""
        z = float(special.ndtri(confidence))
        es = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - confidence)
        return Tail(z, es, math.sqrt(1 + z * es - es * es))

    def cdf(self, residuals: Floats) -> Floats:
        """`Φ(x)`."""
        return np.asarray(special.ndtr(residuals))


@dataclass(frozen=True)
class Student(Distribution):
    """Student's t with `ν` degrees of freedom, times `u = √((ν-2)/ν)` for unit variance."""

    degrees: int

    def tail(self, confidence: float) -> Tail:
        """With quantile `t` and density `f`, VaR is `q = u t`, ES is `e = u f (ν+t²)/((ν-1)(1-c))`.

        The second moment is `1 + q e (ν-1)/(ν-2)`.
        """
        nu = self.degrees
        t, unit = float(special.stdtrit(nu, confidence)), math.sqrt((nu - 2) / nu)
        density = (1 + t * t / nu) ** (-(nu + 1) / 2) / (nu**0.5 * float(special.beta(0.5, nu / 2)))
        var, es = unit * t, unit * density * (nu + t * t) / (nu - 1) / (1 - confidence)
        return Tail(var, es, math.sqrt(1 + var * es * (nu - 1) / (nu - 2) - es * es))

    def cdf(self, residuals: Floats) -> Floats:
        """`T_ν(x/u)`."""
        nu = self.degrees
        return np.asarray(special.stdtr(nu, residuals * math.sqrt(nu / (nu - 2))))


NORMAL = Normal()
STUDENT_5 = Student(5)
"""The residuals of Zumbach (2006)."""
