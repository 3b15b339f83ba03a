"""Price mappings: the variable whose changes are the returns (Zumbach 2006, §4).

A mapping is a shift: `x = ln(price + shift)`, or `x = price` where the shift is NaN.
"""

import numpy as np

from stream_risk.kernels.arrays import Flags, Floats

DIFFERENCE = float("nan")

# A log mapping treats a price at or below this as not positive, which bounds every return.
SMALLEST_PRICE = 1e-12

# Keeps a scenario's price finite and above zero.
_LARGEST_LOG_RETURN = 20.0


def outside(prices: Floats, shifts: Floats) -> Flags:
    """Where a log mapping cannot take the price. False for a missing price."""
    return prices + shifts <= SMALLEST_PRICE


def returns(new: Floats, old: Floats, shifts: Floats) -> Floats:
    """`x(new) - x(old)`, NaN where a price is missing.

    Where a log mapping cannot take `new`, the simple return stands in, so that a live price that
    falls through zero still counts as a move.
    """
    change = new - old
    with np.errstate(divide="ignore", invalid="ignore"):
        simple = change / np.maximum(np.abs(old + shifts), SMALLEST_PRICE)
        # log1p keeps the digits of a small move, and the ratio those of a collapse.
        logged = np.where(simple > -0.5, np.log1p(simple), np.log((new + shifts) / (old + shifts)))
    mapped = np.where(outside(new, shifts) | outside(old, shifts), simple, logged)
    return np.where(np.isnan(shifts), change, mapped)


def sensitivity(marks: Floats, closes: Floats, shifts: Floats) -> Floats:
    """`d price / dx` at the mark, or at the close where a log mapping cannot take the mark."""
    at = np.where(outside(marks, shifts) & ~np.isnan(closes), closes, marks)
    return np.where(np.isnan(shifts), 1.0, np.abs(at + shifts))


def moved(marks: Floats, sensitivities: Floats, shifts: Floats, returns: Floats) -> Floats:
    """Prices after mapped returns, which have a row per symbol and a column per scenario."""
    return marks[:, None] + sensitivities[:, None] * growth(shifts, returns)


def growth(shifts: Floats, returns: Floats) -> Floats:
    """The change in price that each of those returns makes, per unit of sensitivity."""
    grown: Floats = np.clip(returns, -_LARGEST_LOG_RETURN, _LARGEST_LOG_RETURN)
    np.expm1(grown, out=grown)
    plain = np.isnan(shifts)
    grown[plain] = returns[plain]
    return grown
