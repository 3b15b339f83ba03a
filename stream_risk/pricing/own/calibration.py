"""The spread, volatility or basis at which the model gives a market price (2001, §5.5)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Numbers
from stream_risk.pricing.blocks import Priced
from stream_risk.pricing.inputs import STEP, Quotes

_SOLVER_STEPS, _PRICE_TOLERANCE = 60, 1e-12
# Newton's method squares its error, so a step of this share of the parameter needs no check.
_LAST_STEP = 1e-7

# A price says nothing of a volatility if doubling that would change it by less than this share.
_BLUNT = 1e-6

# How far a price may lie from the model's: a share of the price, plus a share of the principal.
# On its last day an option's model price is its payoff, so all of its time value must fit.
_NEAR_PRICE, _NEAR_PRINCIPAL, _NEAR_AT_EXPIRY = 0.25, 0.005, 0.05


class Fit(NamedTuple):
    """Arrays of shape (instruments,). The model's price at `level`, plus `offset`, is the market's.

    `level` is NaN for a price that is absurd.
    """

    implied: Floats
    """NaN where no parameter gives the price, or the price hardly depends on it."""
    level: Floats
    offset: Floats
    """Zero wherever `implied` is known."""


def fit(priced: Priced, quotes: Quotes, prices: Floats, before: Floats) -> Fit:
    """Calibrate a block to market prices.

    A real price can lie a little beyond the model's reach, as an option's does when it is quoted
    under its intrinsic value. The parameter then stays as it was, and an offset makes up the rest.

    Args:
        priced: The block.
        quotes: The inputs, in one column for all the instruments or in a column for each.
        prices: Their market prices, without accrued interest, of shape (instruments,).
        before: Their parameters so far, of the same shape. NaN where there is none.

    Returns:
        The parameters `p` that solve `value(p) = price + accrued`, and what stands in for the rest.
    """
    size, targets = len(prices), prices + priced.block.accrued
    principal = np.array([one.principal for one in priced.terms])

    def value(parameter: Numbers) -> Numbers:
        found = priced.value(quotes, parameter[:, None])
        return found[:, 0] if found.shape[1] == 1 else np.diagonal(found)

    with np.errstate(all="ignore"):
        if priced.block.calibration is None:
            model = value(np.zeros(size))
            basis = targets - model
            usable = np.abs(basis) <= _NEAR_PRICE * np.abs(model) + _NEAR_AT_EXPIRY * principal
            # A price that could be the contract's rate is taken for it, unless the model agrees.
            rates = (one.may_be_rate(p) for one, p in zip(priced.terms, prices, strict=True))
            far = np.abs(basis) > np.maximum(100 * np.abs(prices), 1e-4 * principal)
            usable &= ~(far & np.fromiter(rates, np.bool_, size))
            basis = np.where(usable, basis, np.nan)
            return Fit(basis, basis, np.zeros(size))
        low, guess, high = (np.full(size, bound) for bound in priced.block.calibration)
        is_volatility = priced.terms[0].FACTOR == "volatility"
        least = priced.block.resolution * np.abs(targets)
        implied, slopes = _solve(value, targets, (low, guess, high), least, is_volatility)
        if is_volatility:
            implied[np.abs(slopes * implied) < _BLUNT * np.abs(targets)] = np.nan
        unknown = low
        if (shortest := priced.block.least_duration) is not None:
            implied[np.abs(slopes) < shortest * np.abs(targets)], unknown = np.nan, guess
        missed = np.isnan(implied)
        if not missed.any():
            return Fit(implied, implied, np.zeros(size))
        level = np.where(missed, np.where(np.isnan(before), unknown, before), implied)
        offset = np.where(missed, targets - value(level), 0.0)
        last_day = np.array([one.last_date == priced.inputs.today for one in priced.terms])
        room = np.where(last_day, _NEAR_AT_EXPIRY, _NEAR_PRINCIPAL) * principal
        near = np.abs(offset) <= _NEAR_PRICE * np.abs(targets) + room
    return Fit(implied, np.where(near, level, np.nan), np.where(near, offset, 0.0))


def _solve(
    value: Callable[[Numbers], Numbers],
    targets: Floats,
    bracket: tuple[Floats, Floats, Floats],
    least: Floats,
    in_logs: bool,
) -> tuple[Floats, Floats]:
    """Find the parameters at which prices equal `targets`, NaN if none does, and the slopes there.

    This is Newton's method for all instruments at once, kept inside a bracket by bisection.

    Args:
        value: Gives the prices at some parameters. All arrays have the shape (instruments,).
        targets: The prices to reach.
        bracket: The least parameters, the first guesses and the greatest.
        least: A target has a solution only if it is this far from the price at the least parameter.
        in_logs: Steps follow the logarithm of that distance. Far from the money, an option's time
            value grows so fast with its volatility that plain steps would be many.
    """
    low, guess, high = bracket
    at_low = value(low) - targets
    solvable = (at_low * (value(high) - targets) < 0) & (np.abs(at_low) >= least)
    done = ~solvable
    for _ in range(_SOLVER_STEPS):
        found = value(guess + 1j * STEP)
        error, slope = found.real - targets, found.imag / STEP
        done |= (np.abs(error) <= _PRICE_TOLERANCE * np.abs(targets)) | (high - low < 1e-14)
        below = error * at_low > 0
        low, high = np.where(below, guess, low), np.where(below, high, guess)
        miss = (error - at_low) * np.log1p(-error / at_low) if in_logs else error
        newton = guess - miss / slope
        middle = np.sqrt(low * high) if in_logs else (low + high) / 2
        inside = (low < newton) & (newton < high)
        settled = inside & (np.abs(newton - guess) <= _LAST_STEP * np.abs(guess))
        guess = np.where(done, guess, np.where(inside, newton, middle))
        done |= settled
        if done.all():
            break
    return np.where(solvable, guess, np.nan), slope
