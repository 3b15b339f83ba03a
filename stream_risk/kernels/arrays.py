"""Names for array types."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Numbers = NDArray[Any]
"""Real, or complex while a derivative is being taken by the complex-step method."""

A = TypeVar("A", bound=NDArray[Any])


def any_column(flags: Flags) -> Flags:
    """`flags.any(axis=1)`, which NumPy is slow to find if there are few columns."""
    found = np.zeros(len(flags), np.bool_)
    found[np.flatnonzero(flags) // max(flags.shape[1], 1)] = True
    return found


def padded(values: A, size: int) -> A:
    """A copy with zeros added, so that it has `size` entries."""
    return cast(A, np.pad(values, (0, size - len(values))))
