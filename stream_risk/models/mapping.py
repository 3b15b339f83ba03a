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
    """Tell where a log mapping cannot take a price, because `price + shift` is not positive.

    Args:
        prices: Prices, NaN where one is missing.
        shifts: Their mappings, in a shape that broadcasts with them.

    Returns:
        Flags, which are false for a missing price and for the difference mapping.
    """
    return prices + shifts <= SMALLEST_PRICE


def returns(new: Floats, old: Floats, shifts: Floats) -> Floats:
    """Find the mapped returns `x(new) - x(old)`.

    Where a log mapping cannot take one of the prices, the simple return stands in, so that a live
    price that falls through zero still counts as a move.

    Args:
        new, old: The later and the earlier prices, NaN where one is missing.
        shifts: Their mappings. All three arguments broadcast together.

    Returns:
        Log returns, or changes in price under the difference mapping. NaN where a price is missing.
    """
    change = new - old
    with np.errstate(all="ignore"):  # only where the simple return stands in
        simple = change / np.maximum(np.abs(old + shifts), SMALLEST_PRICE)
        # log1p keeps the digits of a small move, and the ratio those of a collapse.
        logged = np.where(simple > -0.5, np.log1p(simple), np.log((new + shifts) / (old + shifts)))
    mapped = np.where(outside(new, shifts) | outside(old, shifts), simple, logged)
    return np.where(np.isnan(shifts), change, mapped)


def sensitivity(marks: Floats, closes: Floats, shifts: Floats) -> Floats:
    """Find `dP/dx`, which is `|P + shift|` under a log mapping and 1 under the difference mapping.

    Args:
        marks: The current prices `P`, of shape (symbols,).
        closes: The last closes, which stand in where a log mapping cannot take the mark.
        shifts: The mappings, of shape (symbols,).

    Returns:
        The change in price per unit of mapped return. NaN where a log mapping has no mark.
    """
    at = np.where(outside(marks, shifts) & ~np.isnan(closes), closes, marks)
    return np.where(np.isnan(shifts), 1.0, np.abs(at + shifts))


def moved(marks: Floats, sensitivities: Floats, shifts: Floats, returns: Floats) -> Floats:
    """Apply mapped returns to prices, as `P + dP/dx × growth`.

    Args:
        marks: The current prices `P`, of shape (symbols,).
        sensitivities: `dP/dx` from `sensitivity`, of shape (symbols,).
        shifts: The mappings, of shape (symbols,).
        returns: Mapped returns, of shape (symbols, scenarios).

    Returns:
        Prices of shape (symbols, scenarios), NaN where the mark or the return is.
    """
    return marks[:, None] + sensitivities[:, None] * growth(shifts, returns)


def growth(shifts: Floats, returns: Floats) -> Floats:
    """Find the change in price that each return makes, per unit of sensitivity.

    Args:
        shifts: The mappings, of shape (symbols,).
        returns: Mapped returns `r`, of shape (symbols, scenarios).

    Returns:
        An array of the same shape: `eʳ - 1` under a log mapping, with `r` clipped to ±20, and `r`
        itself under the difference mapping.
    """
    grown: Floats = np.clip(returns, -_LARGEST_LOG_RETURN, _LARGEST_LOG_RETURN)
    np.expm1(grown, out=grown)
    plain = np.isnan(shifts)
    grown[plain] = returns[plain]
    return grown
