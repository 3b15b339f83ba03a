"""GARCH(1,1) with a zero mean: `σ²(t+1) = ω + α r(t)² + β σ²(t)`.

See J.P. Morgan and Reuters (1996), eq. 5.22, and Allen, Boudoukh and Saunders (2004), §2.2.4.4.
Here `ω` is a share of the series' mean square. The parameters then have no units, and a forecast is
a weighted sum of past squares, as it is in the other parametric models.
"""

from collections import OrderedDict
from hashlib import blake2b
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtbsv

from stream_risk.kernels.arrays import Flags, Floats
from stream_risk.models.volatility.live import DayWeights

MIN_RETURNS = 100
"""Three parameters cannot be told from fewer returns."""

# The variance before the window is an EWMA of its oldest days, as in the `arch` package.
_START_DECAY, _START_DAYS = 0.94, 75

# The search is over ω, α and β/(1-α), in which α + β ≤ 1 is a box.
_LOWEST, _HIGHEST = np.array([1e-8, 0.0, 0.0]), np.array([10.0, 1.0, 1.0])
_GUESSES = np.array(
    [
        (1 - total, alpha, (total - alpha) / (1 - alpha))
        for total, alpha in product((0.5, 0.7, 0.9, 0.98), (0.01, 0.05, 0.1, 0.2))
    ]
)
# With outliers and little clustering the likelihood has more peaks: at short or at endless memory.
_OTHER_STARTS = np.array([(0.7, 0.3, 0.0), (0.002, 0.01, 0.998)])
# Those are tried if a fit gains less log likelihood than the first number over a constant variance.
# Another peak must be higher by the second, which is the likelihood ratio test at 5%.
_CLUSTERED, _CLEARLY = 15.0, 3.0
_MOST_STEPS, _MOST_HALVINGS = 100, 40
# Newton's method squares its error, so after a step this small only rounding is left.
_LAST_STEP = 1e-8
# A run of flat days lets the likelihood grow without end, as the variance falls below this share.
_COLLAPSED = 1e-5
# Series are fitted this many at a time, which keeps their arrays in the processor's cache.
_BLOCK = 32
# Series are the same if their squares, as shares of the mean, agree to this many decimals.
_DIGITS = 7


class Fit(NamedTuple):
    """The parameters of some series, each of shape (series,). All are NaN where a fit failed."""

    omega: Floats
    """As a share of the mean square."""
    alpha: Floats
    beta: Floats

    @property
    def failed(self) -> Flags:
        """Which series have no parameters."""
        return np.isnan(self.omega)

    def weights(self, lags: int, horizon: int) -> DayWeights:
        """Write the mean daily variance over a horizon as weights on past squares.

        The variance expected `k` days ahead follows `σ²(k+1) = ω + (α+β) σ²(k)`.

        Args:
            lags: The length of the series.
            horizon: In days.

        Returns:
            Weights with a row per series. Those for after today keep the parameters as they are.
        """
        omega, alpha, beta = (column[:, None] for column in self)
        level, powers = omega / lags, beta ** np.arange(lags + 1)
        first = level * powers.sum(axis=1, keepdims=True) + alpha * powers[:, :-1]
        first += powers[:, -1:] * (alpha + beta) * _start_weights(lags)[::-1]
        left = (alpha + beta) ** np.arange(horizon)
        kept = left.mean(axis=1, keepdims=True)
        gained = level * (left.cumsum(axis=1) - left).mean(axis=1, keepdims=True)
        following = level + beta * first
        return DayWeights(kept * first + gained, kept * following + gained, (kept * alpha)[:, 0])


class Fits:
    """Fits each series once. Its sign, its size and its rounding errors do not make it another."""

    def __init__(self) -> None:
        self._known: OrderedDict[bytes, Floats] = OrderedDict()

    def of(self, pnl: Floats, kept: int = 0) -> Fit:
        """Fit the rows of `pnl`, which are newest first, and remember the last `kept` series."""
        squares = np.square(pnl, order="C")
        mean = squares.sum(axis=1, keepdims=True) / max(squares.shape[1], 1)
        squares = np.round(squares / np.where(mean > 0, mean, 1.0), _DIGITS)
        keys, known = [blake2b(row, digest_size=16).digest() for row in squares], self._known
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            known.update(zip(new, np.transpose(fit(squares[list(new.values())])), strict=True))
        for key in keys:
            known.move_to_end(key)
        found = np.array([known[key] for key in keys]).reshape(-1, 3)
        while len(known) > max(kept, len(keys)):
            known.popitem(last=False)
        return Fit(*found.T)


def fit(squares: Floats) -> Fit:
    """Maximise the normal likelihood of each series, subject to `α + β ≤ 1`.

    The search is Newton's method from the best of a fixed set of guesses, and for a weak fit from
    two other points too, so the result depends on nothing but the series.

    Args:
        squares: Squared returns over their mean, of shape (series, lags), newest first.

    Returns:
        The parameters. A fit fails if the series is flat or has under `MIN_RETURNS` returns, if the
        search does not converge, or if the fitted variance collapses to nothing.
    """
    found = np.full((len(squares), 3), np.nan)
    rows = np.flatnonzero(squares.any(axis=1) & (squares.shape[1] >= MIN_RETURNS))
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        found[block] = _search(np.ascontiguousarray(squares[block, ::-1]))
    omega, alpha, share = found.T
    return Fit(omega, alpha, share * (1 - alpha))


def _start_weights(days: int) -> Floats:
    """Oldest first."""
    weights = np.where(np.arange(days) < _START_DAYS, _START_DECAY ** np.arange(days), 0.0)
    return np.asarray(weights / weights.sum())


def _search(squares: Floats) -> Floats:
    """The best point of the box for each row of `squares`, which are oldest first; or else NaN."""
    before = np.column_stack([(squares * _start_weights(squares.shape[1])).sum(axis=1), squares])
    before = np.ascontiguousarray(before[:, :-1])
    guessed = [_loss(np.tile(guess, (len(squares), 1)), squares, before) for guess in _GUESSES]
    points, losses = _descend(_GUESSES[np.argmin(guessed, axis=0)], squares, before)
    per_loss = squares.shape[1] / 2  # of log likelihood; a constant variance has a loss of 1
    weak = np.flatnonzero(np.isfinite(losses) & ((1 - losses) * per_loss < _CLUSTERED))
    for start in _OTHER_STARTS if len(weak) else ():
        other, loss = _descend(np.tile(start, (len(weak), 1)), squares[weak], before[weak])
        better = (losses[weak] - loss) * per_loss > _CLEARLY
        points[weak[better]], losses[weak[better]] = other[better], loss[better]
    failed = np.isnan(points[:, 0])
    collapsed = _variances(np.nan_to_num(points), before).min(axis=1) < _COLLAPSED
    points[failed | collapsed] = np.nan
    return np.asarray(points)


def _descend(points: Floats, squares: Floats, before: Floats) -> tuple[Floats, Floats]:
    """The nearest minimum of `_loss` from each point. If there is none, NaN and infinity."""
    rows, losses = np.arange(len(points)), _loss(points, squares, before)
    for _ in range(_MOST_STEPS):
        steps = _newton_steps(points[rows], *_slopes(points[rows], squares[rows], before[rows]))
        going = np.abs(steps).max(axis=1) > _LAST_STEP
        room = np.where(steps > 0, _HIGHEST, _LOWEST) - points[rows]
        reach = np.divide(room, steps, out=np.ones_like(steps), where=steps != 0).min(axis=1)
        trying, steps = rows, steps * np.minimum(reach * (1 + 1e-12), 1.0)[:, None]
        for _ in range(_MOST_HALVINGS):
            tried = np.clip(points[trying] + steps, _LOWEST, _HIGHEST)
            loss = _loss(tried, squares[trying], before[trying])
            better = loss <= losses[trying] + 1e-13
            points[trying[better]], losses[trying[better]] = tried[better], loss[better]
            trying, steps = trying[~better], steps[~better] / 2
            if not len(trying):
                break
        if not len(rows := rows[going]):
            break
    points[rows], losses[rows] = np.nan, np.inf
    return points, losses


def _filtered(inputs: Floats, beta: Floats, backwards: bool = False) -> Floats:
    """`y(t) = x(t) + β y(t-1)` along every row at once, which is one bidiagonal system."""
    band = np.empty((*inputs.shape, 2))
    band[:, :, 1] = -beta[:, None]
    band[:, -1, 1] = 0.0
    solved = dtbsv(1, band.reshape(-1, 2).T, inputs.ravel(), lower=1, trans=backwards, diag=1)
    return np.asarray(solved.reshape(inputs.shape))


def _variances(points: Floats, before: Floats) -> Floats:
    """Each day's forecast, from the squares of the days `before`."""
    omega, alpha, share = points.T
    inputs, beta = omega[:, None] + alpha[:, None] * before, share * (1 - alpha)
    inputs[:, 0] += beta * before[:, 0]
    return _filtered(inputs, beta)


def _loss(points: Floats, squares: Floats, before: Floats) -> Floats:
    """The mean of `ln σ² + r²/σ²`, which falls as the likelihood rises."""
    variances = _variances(points, before)
    return np.asarray((np.log(variances) + squares / variances).mean(axis=1))


def _slopes(points: Floats, squares: Floats, before: Floats) -> tuple[Floats, Floats]:
    """The gradients and the Hessians of `_loss`. Each derivative obeys the same recursion."""
    _, alpha, share = points.T
    variances, beta = _variances(points, before), share * (1 - alpha)
    inputs = np.ones_like(before), before, np.column_stack([before[:, 0], variances[:, :-1]])
    slopes = np.stack([_filtered(one, beta) for one in inputs], axis=1)
    inverse = 1 / variances
    surprise = squares * inverse
    first, second = (1 - surprise) * inverse, (2 * surprise - 1) * inverse * inverse
    gradient = (slopes @ first[:, :, None])[:, :, 0]
    hessian = (slopes * second[:, None]) @ slopes.transpose(0, 2, 1)
    mixed = (slopes[:, :, :-1] @ _filtered(first, beta, backwards=True)[:, 1:, None])[:, :, 0]
    hessian[:, 2] += mixed
    hessian[:, :, 2] += mixed
    # From (ω, α, β) to the box.
    chain = np.tile(np.eye(3), (len(points), 1, 1))
    chain[:, 1, 2], chain[:, 2, 2] = -share, 1 - alpha
    hessian = chain @ hessian @ chain.transpose(0, 2, 1)
    hessian[:, [1, 2], [2, 1]] -= gradient[:, 2:]
    days = squares.shape[1]
    return (chain @ gradient[:, :, None])[:, :, 0] / days, hessian / days


def _newton_steps(points: Floats, gradient: Floats, hessian: Floats) -> Floats:
    """Downhill whatever the curvature. A parameter that would leave the box is held on its edge."""
    held, steps = np.zeros(points.shape, np.bool_), -gradient
    for attempt in range(3):
        leaving = ((points <= _LOWEST) & (steps < 0)) | ((points >= _HIGHEST) & (steps > 0))
        if attempt and not leaving.any():
            break
        held |= leaving
        free = np.where(held[:, :, None] | held[:, None, :], np.eye(3), hessian)
        curvatures, axes = np.linalg.eigh(free)
        along = ((gradient * ~held)[:, None] @ axes)[:, 0] / np.maximum(np.abs(curvatures), 1e-7)
        steps = -(axes @ along[:, :, None])[:, :, 0] * ~held
    return steps
