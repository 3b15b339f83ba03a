"""The Basel traffic light: how likely a correct VaR is to be exceeded no more often than it was."""

from functools import lru_cache
from typing import Literal

from scipy import special

BASEL_DAYS = 250

# Basel Committee (1996): a zone starts where the cumulative binomial probability reaches these.
_YELLOW, _RED = 0.95, 0.9999


@lru_cache(maxsize=4096)
def traffic_light(
    exceedances: int, days: int, confidence: float
) -> Literal["green", "yellow", "red"]:
    """The zone of a count of exceedances in so many independent days.

    At 99% over 250 days, up to 4 are green, 5 to 9 yellow, and 10 or more red. A count of zero is
    always green, though over a few days its cumulative probability is above 95%.
    """
    if not 0 <= exceedances <= days:
        raise ValueError(f"{exceedances} exceedances cannot happen in {days} days")
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence is {confidence}; write a fraction, such as 0.99")
    probability = special.bdtr(exceedances, days, 1 - confidence) if exceedances else 0.0
    return "green" if probability < _YELLOW else "yellow" if probability < _RED else "red"
