"""Estimating a costly price under many scenarios (after Mina and Xiao 2001, Example 5.15).

A price is split into a closed formula, which is found in full, and a costly part that depends on a
few coordinates. That part is valued on a ladder of points along the first coordinate, and read off
a spline. In each other coordinate it is a quadratic through three such ladders.

One set of ladders serves a cell around today's market. A scenario outside it gets another cell, so
a large move is estimated as well as a small one. The cells depend only on the instrument and on
today's quotes. So an estimate does not depend on which other scenarios or instruments are priced.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from stream_risk.kernels.arrays import Floats, Ints
from stream_risk.pricing.inputs import Quotes
from stream_risk.pricing.numerical.lattice import cubic

# A cell reaches this many units either way in each coordinate but the first.
_HALF_CELL = 1.5
# A scenario beyond this many cells is absurd, and is taken to be at their edge.
_MOST_CELLS = 500
# A coordinate that moves by less than this has only been rounded.
_STILL = 1e-12


class Split(NamedTuple):
    """Prices that lack only their costly part."""

    coordinates: list[Floats]
    """Finite, and of shape (instruments, scenarios) or (instruments, 1). The unit of the first is
    the gap between rungs, and that of any other is the gap between ladders."""
    finish: Callable[[Floats], Floats]
    """Turns the costly part into prices."""


class Costly(ABC):
    """What a block must give for its prices to be estimated. It has at most four coordinates."""

    RUNGS: ClassVar[int]
    """How far a cell reaches either way in the first coordinate."""
    COST: ClassVar[int]
    """About how many full valuations take as long as the ladders of one cell."""

    @abstractmethod
    def split(self, quotes: Quotes, parameter: Floats) -> Split:
        """Do the cheap part of `Block.value`, for the same `quotes` and `parameter`."""

    @abstractmethod
    def ladders(
        self, today: Quotes, parameter: Floats, rows: Ints, middles: Floats, shifts: Floats
    ) -> Floats:
        """Value the costly part on some ladders.

        Args:
            today, parameter: The market that the ladders depart from, in one column.
            rows: The instrument of each ladder, of shape (ladders,).
            middles: The first coordinate of each one's middle rung, which is a whole number.
            shifts: How far the others are from today's, of shape (coordinates - 1, ladders).

        Returns:
            Values of shape (ladders, 2 × RUNGS + 3).
        """

    def remainder(self, today: Quotes, parameter: Floats, quotes: Quotes) -> Floats | float:
        """What the coordinates miss of the costly part's change from `today` to `quotes`.

        The `parameter` is today's, in one column.
        """
        return 0.0


def estimate(costly: Costly, numbers: Ints, quotes: Quotes, today: Quotes) -> Floats:
    """Estimate the prices of a block.

    Args:
        costly: The block's costly part.
        numbers: Its instruments' numbers.
        quotes: The scenarios.
        today: The current marks, in one column.

    Returns:
        Prices as from `Block.value`.
    """
    parameter, reach = today.parameters(numbers), costly.RUNGS
    origins = costly.split(today, parameter).coordinates
    origins[0] = np.rint(origins[0])
    coordinates, finish = costly.split(quotes, quotes.parameters(numbers))
    moves = [own - origin for own, origin in zip(coordinates, origins, strict=True)]
    shape = np.broadcast_shapes(*(move.shape for move in moves))
    axes = [0, *(n for n in range(1, len(moves)) if np.abs(moves[n]).max() > _STILL)]
    moving = [moves[n] if moves[n].shape == shape else moves[n] + np.zeros(shape) for n in axes]
    cell_of, rows, centres = _cells(moving, np.array([reach] + [_HALF_CELL] * (len(axes) - 1)))

    # Each cell has its own ladder, and then one above and one below in each coordinate that moves.
    shifts = np.zeros((len(moves) - 1, 2 * len(axes) - 1, len(rows)))
    for place, axis in enumerate(axes[1:], 1):
        shifts[axis - 1] = centres[place]
        shifts[axis - 1, 2 * place - 1 : 2 * place + 1] += [[1], [-1]]
    count, middles = shifts.shape[1], origins[0][rows, 0] + centres[0]
    places = np.tile(rows, count), np.tile(middles, count), shifts.reshape(len(shifts), -1)
    own, *sides = np.split(costly.ladders(today, parameter, *places), count)

    along = moving[0] + reach
    piece = np.minimum(along.astype(np.int64), 2 * reach - 1)
    along -= piece
    piece += cell_of * (2 * reach)
    found = _polynomial(cubic(own), piece, along)
    for move, above, below in zip(moving[1:], sides[::2], sides[1::2], strict=True):
        slope, curve = (
            _polynomial([table[:, 1:-2], np.diff(table)[:, 1:-1]], piece, along)
            for table in ((above - below) / 2, (above + below) / 2 - own)
        )
        curve *= move
        curve += slope
        curve *= move
        found += curve
    return finish(found + costly.remainder(today, parameter, quotes))


def _cells(moves: list[Floats], halves: Floats) -> tuple[Ints, Ints, Floats]:
    """Find the cells that scenarios fall in, and measure `moves` from their centres, in place.

    Returns:
        The cell of each instrument in each scenario, the instrument of each cell, and the cells'
        centres, of shape (coordinates, cells). The first cells are those around today's market.
    """
    count = len(moves[0])
    cell_of, rows = np.arange(count)[:, None], np.arange(count)
    centres, widths = np.zeros((len(moves), count)), 2 * halves[:, None]
    beyond = [np.abs(move) > half for move, half in zip(moves, halves, strict=True)]
    outside = np.logical_or.reduce(beyond)
    if not outside.any():
        return cell_of, rows, centres
    where = np.nonzero(outside)
    far = np.clip(np.array([move[where] for move in moves]) / widths, -_MOST_CELLS, _MOST_CELLS)
    steps = np.rint(far).astype(np.int64)
    for move, rest in zip(moves, (far - steps) * widths, strict=True):
        move[where] = rest
    sizes = count, *[2 * _MOST_CELLS + 1] * len(moves)
    keys = np.ravel_multi_index((where[0], *(steps + _MOST_CELLS)), sizes)
    _, firsts, cells = np.unique(keys, return_index=True, return_inverse=True)
    cell_of = np.repeat(cell_of, outside.shape[1], axis=1)
    cell_of[where] = count + cells
    centres = np.hstack([centres, steps[:, firsts] * widths])
    return cell_of, np.append(rows, where[0][firsts]), centres


def _polynomial(coefficients: list[Floats], piece: Ints, along: Floats) -> Floats:
    """Horner's rule, on tables of coefficients in which `piece` is a flat index."""
    found: Floats = coefficients[-1].take(piece, mode="clip")
    for table in coefficients[-2::-1]:
        found *= along
        found += table.take(piece, mode="clip")
    return found
