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
    """Find the zone of a count of exceedances, by its binomial probability `P(X ≤ count)`.

    At 99% over 250 days, up to 4 are green, 5 to 9 yellow, and 10 or more red. A count of zero is
    always green, though over a few days its cumulative probability is above 95%.

    Args:
        exceedances: The number of days on which the loss was greater than the VaR.
        days: The number of independent days observed.
        confidence: The VaR's confidence, as a fraction.

    Returns:
        "green" below a probability of 95%, "yellow" below 99.99%, and otherwise "red".

    Raises:
        ValueError: If the count is impossible, or the confidence is not between 0 and 1.
    """
    if not 0 <= exceedances <= days:
        raise ValueError(f"{exceedances} exceedances cannot happen in {days} days")
    if not 0 < confidence < 1:
        raise ValueError(f"the confidence is {confidence}; write a fraction, such as 0.99")
    probability = special.bdtr(exceedances, days, 1 - confidence) if exceedances else 0.0
    return "green" if probability < _YELLOW else "yellow" if probability < _RED else "red"
